import numpy as np
import pytest

from tests.support.engine import run
from tests.support.series import pick, simulate, to_prices
from volstream.models.volatility import choice, gate
from volstream.models.volatility.model import Margin, compose
from volstream.models.volatility.search import estimate

RETURNS = simulate(500)[:, 0]
MODEL = compose("gjr", "t", "zero")


@pytest.mark.parametrize(
    ("change", "loss", "converged", "verdict"),
    [
        ({}, 0, True, "accepted"),
        ({1: np.nan}, 0, True, "not_finite"),
        ({4: 1.0}, 0, True, "out_of_bounds"),
        ({}, 0, False, "not_converged"),
        ({}, 1, True, "worse"),
        ({1: 1.0}, 0, True, "implausible"),
    ],
)
def test_the_gate_names_what_is_wrong_with_a_fit(change, loss, converged, verdict):
    old, loglik, _ = estimate(MODEL, RETURNS)
    new = old.row.copy()
    new[list(change)] = list(change.values())
    assert gate.judge(RETURNS, Margin(MODEL, new), loglik - loss, converged, old) == verdict


def test_a_mean_far_from_the_samples_is_implausible():
    model = compose("ewma", "normal", "constant")
    margin, loglik, _ = estimate(model, RETURNS)
    assert gate.judge(RETURNS, margin, loglik, True, None) == "accepted"
    margin.row[0] = 0.005
    assert gate.judge(RETURNS, margin, loglik, True, None) == "implausible"


def test_a_crash_on_the_last_bar_does_not_fail_the_gate():
    returns = np.r_[simulate(2000, alpha=0.2, beta=0.7)[:, 0], -0.9]
    assert gate.judge(returns, *estimate(MODEL, returns), None) == "accepted"


def test_a_refit_that_raises_leaves_the_old_parameters_alerts_and_clears(monkeypatch):
    calls = iter(range(100))

    def fails_in_the_second_refit(*arguments):
        if next(calls) == 1:
            raise MemoryError("no room")
        return estimate(*arguments)

    monkeypatch.setattr(choice, "estimate", fails_in_the_second_refit)
    messages = run(to_prices(RETURNS[:210, None]), min_history=100, refit={"every_bars": 50})
    first, second, third = pick(messages, "model")
    assert (second.model_version, second.assets["A"].params) == (1, first.assets["A"].params)
    assert third.model_version == 2
    assert [asset.status for asset in pick(messages, "asset")[150::25]] == ["ok", "fallback", "fallback"]
    alerts = pick(messages, "alert", kind="refit", symbol=None)
    assert [(alert.state, alert.reason) for alert in alerts] == [
        ("failed", "MemoryError: no room"),
        ("cleared", "accepted"),
    ]
