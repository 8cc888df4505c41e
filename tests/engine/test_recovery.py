from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.fuzz import fuzz_state
from tests.support.saved import SETTINGS, Run, events, ticks
from tests.support.series import give, pick
from volstream.config.section import InputError
from volstream.config.universe import UniverseSettings
from volstream.connectors.history import to_bars
from volstream.engine import frames
from volstream.engine.events import Update
from volstream.engine.stored import VERSION, StateError
from volstream.models.covariance.names import CORRELATED

TICKS, EVENTS = ticks(200), events(200)
HALF = len(TICKS) // 2
UNPOOLED = {"seasonality": False}  # with it, one symbol's returns inform the others'
SAMPLES = Path(__file__).with_name("samples")


def half_run(**changes):
    run = Run([], **changes)
    for stop in range(0, HALF + 1, 37):
        run.read(TICKS, stop)
    return run


steps = st.lists(st.tuples(st.integers(0, 150), st.integers(0, 30), st.booleans()), min_size=5, max_size=25)


@settings(max_examples=20)
@given(steps, st.sampled_from([*CORRELATED, "ogarch"]), st.sampled_from([60, "expanding"]))
def test_restarting_after_any_transactions_gives_the_uninterrupted_messages_bit_for_bit(steps, covariance, window):
    options, published = {"covariance": covariance, "window": window}, []
    run = Run([], **options)
    for prices, bars, restart in steps:
        run.read(EVENTS, run.offset + prices, bars)
        if restart:
            published += run.messages
            latest, recent, run = run.universe.latest(), run.universe.recent, Run(run.log, **options)
            assert (run.universe.latest(), run.universe.recent, run.notes) == (latest, recent, [])
    assert published + run.read(EVENTS, len(EVENTS)).messages == Run([], **options).read(EVENTS, len(EVENTS)).messages


def test_recovery_reads_a_bounded_journal_however_long_the_run():
    run, prices = Run([]), ticks(600)
    for stop in range(0, len(prices), 6):
        run.read(prices, stop)
    _, *entries = frames.unframe(enumerate(run.log))[0]
    assert sum(len(entry.closed) for entry in entries) <= 100
    assert np.median([len(record) for record in run.log]) < 2000


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_committed_sample_of_every_format_opens_and_runs_on(version):
    sample = msgspec.msgpack.decode((SAMPLES / f"state-{version}.msgpack").read_bytes())
    assert {record[4:6] for record in sample["records"]} == {version.to_bytes(2)}
    run = Run(sample["records"])
    assert (run.offset, run.notes) == (sample["offset"], [])
    messages = run.read([None] * run.offset + [tuple(tick) for tick in sample["ticks"]], 10**6).messages
    assert [asset.variance for asset in pick(messages, "asset")] == approx(sample["variances"], rel=1e-4)
    assert [(alert.as_of, alert.kind, alert.state) for alert in pick(messages, "alert")] == [
        *map(tuple, sample["alerts"])
    ]


def test_a_snapshot_in_parts_is_joined_and_any_missing_repeated_or_changed_record_is_refused(monkeypatch):
    monkeypatch.setattr(frames, "_PART_BYTES", 300)
    log = Run(half_run().log).read(TICKS, HALF).read(TICKS, HALF + 20).read(TICKS, HALF + 40).log
    whole = frames.unframe(enumerate(log))
    snapshot_starts = max(i for i, record in enumerate(log) if b"snapshot" in record)
    log = log[snapshot_starts:]
    assert frames.unframe(enumerate(log)) == whole
    for i, record in enumerate(log):
        flipped = bytes(byte ^ (place == 7 * i % len(record)) for place, byte in enumerate(record))
        for replacement in ([], [record, record], [flipped], [None]):
            with pytest.raises(StateError):
                frames.unframe(enumerate(log[:i] + replacement + log[i + 1 :]))


@settings(max_examples=300)
@given(st.binary(min_size=8, max_size=40))
@example(b"oL\x16\x00oLH")  # a variance so large that a scenario's overflows
def test_state_with_a_good_checksum_and_changed_contents_runs_on_or_is_refused_by_name(data):
    assert fuzz_state(data) in ("ran", "refused")


def test_dropping_and_reordering_symbols_changes_nothing_for_the_others():
    options = {"symbols": ["C", "A"], "portfolios": {}}
    same, changed = (Run(half_run(**UNPOOLED).log, **UNPOOLED, **each).read(TICKS, HALF + 30) for each in ({}, options))
    assert changed.notes == ["dropped the symbols ['B']", "dropped the portfolio 'book'"]
    for symbol in "AC":
        assert pick(changed.messages, "asset", symbol=symbol) == pick(same.messages, "asset", symbol=symbol)
    assert pick(changed.messages, "covariance")[0].matrix[0][1] == approx(
        pick(same.messages, "covariance")[0].matrix[2][0], rel=0.05
    )


def test_an_added_symbol_warms_up_or_starts_from_the_history_file():
    symbols, before = list("DABC"), half_run(**UNPOOLED)
    same, cold = (
        Run(list(before.log), **UNPOOLED, **each).read(TICKS, HALF + 30) for each in ({}, {"symbols": symbols})
    )
    assert pick(cold.messages, "asset", symbol="A") == pick(same.messages, "asset", symbol="A")
    assert pick(cold.messages, "asset", symbol="D")[-1].status == "warming"
    history = to_bars(UniverseSettings.model_validate(SETTINGS | {"symbols": symbols}), TICKS[:HALF])
    warm, always = Run(list(before.log), history, symbols=symbols, **UNPOOLED), half_run(symbols=symbols, **UNPOOLED)
    assert pick(warm.messages, "model")[0].assets["D"].verdict == "accepted"
    assert warm.universe.market.returns.last(60) == approx(always.universe.market.returns.last(60), nan_ok=True)
    assert Run(warm.read(TICKS, HALF).log, symbols=symbols, **UNPOOLED).notes == []


@pytest.mark.parametrize(
    "change", [{"volatility": "garch"}, {"covariance": "ewma"}, {"mean": "constant"}, {"covariance": "ccc"}]
)
def test_another_model_is_fitted_at_once_to_the_saved_returns(change):
    before = half_run()
    after = Run(before.log, **change)
    (model,) = pick(after.messages, "model")
    assert after.notes[-1] == "refitted the models on the saved returns"
    assert model.model_version == before.universe.market.parameters.version + 1
    assert model.covariance.model == change.get("covariance", "dcc")
    ours, theirs = (pick(run.read(TICKS, len(TICKS)).messages, "asset")[-1] for run in (after, Run([], **change)))
    assert ours.variance == approx(theirs.variance, rel=0.01)


@pytest.mark.parametrize(("before", "after"), [("robust", "blend"), ("blend", "robust")])
def test_another_method_gets_scenarios_of_its_own(before, after):
    changed, always = (
        Run(half_run(method=before, window=500).log, method=after, window=500),
        half_run(method=after, window=500),
    )
    assert changed.notes == [f"rebuilt the scenarios for the {after} method"]
    assert changed.universe.desk.forecast.risk == approx(always.universe.desk.forecast.risk)


def test_a_breach_is_remembered_and_is_cleared_when_its_limit_is_removed():
    book = {"positions": {"A": 100}, "limits": [{"confidence": 0.99, "value_at_risk": 1}]}
    before = half_run(portfolios={"book": book})
    assert len(pick(before.messages, "alert", kind="limit")) == 1
    assert not pick(
        Run(list(before.log), portfolios={"book": book}).read(TICKS, HALF + 30).messages, "alert", kind="limit"
    )
    after = Run(before.log, portfolios={"book": book | {"limits": []}}).read(TICKS, HALF + 30)
    assert [(a.state, a.reason) for a in pick(after.messages, "alert", kind="limit")] == [
        ("cleared", "the limit was removed")
    ]


@pytest.mark.parametrize("window", [30, 90, "expanding"])
def test_another_window_applies_from_the_restart_on(window):
    after = Run(half_run().log, window=window).read(TICKS, len(TICKS))
    assert len(after.universe.desk.forecast.outlook.returns) == window or window == "expanding"
    assert Run(after.log, window=window).universe.latest() == after.universe.latest()


def test_another_bar_length_is_refused():
    with pytest.raises(InputError, match="is 1d, and the saved state is of 1h bars"):
        Run(half_run().log, bar="1d")


def test_holdings_from_the_topic_outlive_a_restart_until_the_settings_state_others():
    before, book = half_run(), SETTINGS["portfolios"]["book"]
    give(before.universe, Update("book", None, False, {"C": 7.0}, {}, {}, None))
    log = before.read(TICKS, before.offset).log
    assert Run(list(log)).universe.latest()[-1].positions == {"A": 100, "B": -60, "C": 7}
    restated = Run(list(log), portfolios={"book": book | {"positions": {"B": 1}}})
    assert restated.universe.latest()[-1].positions == {"B": 1}
    assert restated.universe.desk.books["book"].state.in_force.positions == {"A": 100, "B": -60}
    with pytest.raises(InputError, match="'C' is not in the universe's symbols; close them first"):
        Run(log, symbols=["A", "B"])


def test_a_scenario_added_later_takes_its_date_from_the_history_file():
    scenarios = {"other": {"date": "2020-01-03"}}
    history = to_bars(UniverseSettings.model_validate(SETTINGS), TICKS)
    later, always = Run(half_run().log, history, scenarios=scenarios), half_run(scenarios=scenarios)
    assert (
        later.universe.latest()[-1].scenarios["other"].pnl == always.universe.latest()[-1].scenarios["other"].pnl != 0
    )
