"""A universe whose variances share a market."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from pytest import approx

from tests.support.calm import DATES, START, figures
from tests.support.panel import simulate_panel
from tests.support.records import Desk, assert_no_id_has_two_contents, select
from tests.support.series import simulate, to_prices
from tests.support.stack import volstream
from volstream.models import fit_covariance

TRUTH = {"omega": 0.02, "alpha": 0.03, "gamma": 0.02, "beta": 0.7, "kappa": 0.15, "kappa_down": 0.16, "theta": 0.1}
SYMBOLS = "ABCD"
RETURNS = 0.01 * simulate_panel([TRUTH] * 4, len(DATES) - 1, seed=1)[0]
PRICES = dict(zip(SYMBOLS, to_prices(RETURNS).T.tolist(), strict=True))
BOOKS = {"book": {"positions": {"A": 100, "B": -50, "C": 30}}, "lone": {"positions": {"B": 10}}}


def close(symbol, day, factor=1.0, **fields):
    return {"symbol": symbol, "date": DATES[day], "close": factor * PRICES[symbol][day], **fields}


def closes(first, stop=None, symbols=SYMBOLS, **factors):
    days = range(first, first + 1 if stop is None else stop)
    return [close(symbol, day, factors.get(symbol, 1.0)) for day in days for symbol in symbols]


def desk_of(history=None, **settings):
    stated = {"symbols": list(SYMBOLS), "volatility": "panel", "portfolios": BOOKS, "horizons": []}
    return Desk(history or closes(0, START), **(stated | settings))


def variances(desk, symbols=SYMBOLS):
    return [desk.last("asset", symbol=symbol)["variance"] for symbol in symbols]


def test_the_engine_publishes_what_the_library_computes_and_leaves_another_model_out_of_the_market():
    desk = desk_of(refit={"every_bars": 500}, instruments={"D": {"volatility": "gjr"}})
    fit = fit_covariance(RETURNS[: START - 1, :3], volatility="panel")
    for symbol, margin in zip("ABC", fit.margins, strict=True):
        assert desk.last("model")["assets"][symbol]["params"] == approx(margin.params, rel=1e-5)
        assert desk.last("asset", symbol=symbol)["risk"][-1]["value_at_risk"] == approx(
            margin.value_at_risk(), rel=1e-5
        )
    state = fit.state()
    for day in range(START, START + 5):
        desk.send(*closes(day))
        state.update(RETURNS[day - 1, :3])
        assert variances(desk, "ABC") == approx(np.diag(state.covariance()), rel=1e-5)


def test_the_others_fall_raises_a_symbol_that_did_not_move():
    calm, crash = desk_of(), desk_of()
    calm.send(*closes(START))
    crash.send(*closes(START, A=0.95, C=0.95, D=0.95))
    assert variances(crash, "B")[0] > 2 * variances(calm, "B")[0]


def test_a_lone_holding_agrees_with_its_asset_and_components_sum():
    desk = desk_of()
    lone = desk.close_of("lone")
    assert figures(lone) / lone["value"] == approx(figures(desk.last("asset", symbol="B")), rel=0.015)  # compounding
    for level in desk.close_of("book")["risk"]:
        assert sum(level["components"].values()) == approx(level["value_at_risk"])


def test_a_correction_to_one_symbol_restates_them_all():
    clean, desk = (desk_of(refit={"every_bars": 5}) for _ in range(2))
    clean.send(*closes(START, START + 9))
    desk.send(*closes(START, START + 2), *closes(START + 2, A=0.96), *closes(START + 3, START + 9))
    assert variances(desk, "B") != approx(variances(clean, "B"), rel=0.01)
    desk.send(close("A", START + 2, correction=True))
    for symbol in SYMBOLS:
        ours, right = (each.last("asset", symbol=symbol) for each in (desk, clean))
        assert figures(ours) == approx(figures(right), rel=1e-9)
    assert figures(desk.close_of()) == approx(figures(clean.close_of()), rel=1e-6)
    assert_no_id_has_two_contents(desk.messages)


def test_a_restart_changes_nothing_through_gaps_holidays_ranges_and_a_late_listing():
    history = closes(0, START - 245, "ABC") + closes(START - 245, START)
    options = {"refit": {"every_bars": 4}, "instruments": {"A": {"calendar": "XNYS"}, "B": {"calendar": "XLON"}}}
    whole, stopped = desk_of(history, **options), desk_of(history, **options)
    for day in range(START, START + 20):
        records = closes(day, symbols="ABD" if day % 5 == 0 else SYMBOLS)
        records[1] |= {"high": 1.01 * records[1]["close"], "low": 0.99 * records[1]["close"]}
        assert stopped.send(*records) == whole.send(*records)
        if day % 3 == 0:
            assert stopped.restart() == []
    assert [each["verdict"] for each in whole.last("model")["assets"].values()] == ["accepted"] * 4


def test_a_closed_market_keeps_its_variance_and_the_next_refit_agrees_that_it_did():
    desk = desk_of(refit={"every_bars": 500}, instruments={"A": {"calendar": "XNYS"}, "B": {"calendar": "XLON"}})
    easter_monday = DATES.index("2024-04-01")
    desk.send(*closes(START, easter_monday))
    before = variances(desk)
    desk.send(*closes(easter_monday, symbols="ACD", A=0.95, C=0.95, D=0.95))
    assert desk.last("asset", symbol="A")["as_of"] == "2024-04-01"
    assert variances(desk, "B") == before[1:2]
    assert variances(desk, "A")[0] > 2 * before[0]


def test_changed_settings_take_a_universe_to_panel_and_a_symbol_out_of_it():
    desk = desk_of(volatility="gjr")
    desk.restart(volatility="panel")
    always = desk_of()
    desk.send(*closes(START))
    always.send(*closes(START))
    assert variances(desk) == approx(variances(always), rel=1e-9)
    desk.restart(symbols=list("ABC"))
    desk.send(*closes(START + 1, symbols="ABC"))
    assert [each["status"] for each in select(desk.messages, "asset", as_of=DATES[START + 1])] == ["ok"] * 3


def test_a_mean_that_panel_lacks_is_refused_with_the_settings():
    with pytest.raises(ValidationError, match="panel takes a zero or a constant mean, not 'ar'"):
        desk_of(instruments={"B": {"mean": "ar"}})


def test_the_commands_fit_a_files_symbols_together(tmp_path):
    file = tmp_path / "prices.csv"
    pd.DataFrame(PRICES, index=pd.Index(DATES, name="date")).to_csv(file)
    margins = fit_covariance(RETURNS, volatility="panel").margins
    assets = json.loads(volstream("fit", file, "--volatility=panel", "--json").stdout)["assets"]
    assert [each["variance"] for each in assets.values()] == approx(
        [each.state().variance for each in margins], rel=1e-5
    )
    assets = json.loads(volstream("diagnose", file, "--volatility=panel", "--json").stdout)["assets"]
    assert [each["loglik"] for each in assets.values()] == approx([each.loglik for each in margins])

    report = json.loads(
        volstream("select", file, "--volatility=panel", "--volatility=gjr", "--distribution=t", "--json").stdout
    )
    panels = [each for found in report["assets"].values() for each in found if each["volatility"] == "panel"]
    assert [each["loglik"] for each in panels] == approx([each.loglik for each in margins])
    assert tomllib.loads(report["settings"]) == {"volatility": "panel", "distribution": "t", "mean": "zero"}


@pytest.mark.parametrize("volatility", ["panel", "gjr"])
def test_a_feed_that_repeats_yesterday_is_no_calm_day(volatility):
    prices = to_prices(simulate(START + 1, 5))

    def day_of(day, row):
        return [{"symbol": s, "date": DATES[day], "close": p} for s, p in zip("ABCDE", row.tolist(), strict=True)]

    history = [record for day in range(START) for record in day_of(day, prices[day])]
    repeated, nearly = (desk_of(history, symbols=list("ABCDE"), volatility=volatility) for _ in range(2))
    before = variances(repeated)
    repeated.send(*day_of(START, prices[START - 1]))
    assert repeated.close_of()["status"] == "stale"
    assert "A: its price has not moved for 1 bar" in repeated.close_of()["reasons"]
    assert repeated.alerts(kind="stale", state="breach")
    assert min(np.divide(variances(repeated), before)) > 0.97
    repeated.send(*day_of(START + 1, prices[START + 1]))
    assert repeated.close_of()["status"] == "ok"
    nearly.send(*day_of(START, np.r_[prices[START - 1, :4], prices[START, 4]]))
    assert nearly.close_of()["status"] == "ok"
