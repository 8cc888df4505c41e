"""The past as it was known and as it is restated, against what the engine published and what it should have."""

import random
import warnings
from datetime import UTC, date, datetime
from functools import cache

import pandas as pd
import pytest
from pytest import approx

from tests.support import calm
from tests.support.archive import Store, alert, manuals_query, result
from tests.support.bad_days import BadDays
from tests.support.records import Desk, select
from volstream.config.section import InputError
from volstream.connectors import history
from volstream.connectors.archive.series import MOST_POINTS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MON, TUE, WED, THU = (f"2024-01-{day:02}" for day in (8, 9, 10, 11))


def microseconds(time):
    return pd.Timestamp(time).value // 1000


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return history(*arguments, **options)


def shown(store, at, view="known", columns=("value_at_risk", "restated", "superseded")):
    return [tuple(row) for row in quietly(store.config, "book", at=at, view=view)[list(columns)].values]


@cache
def bad_days(seed):
    """The engine on data that go wrong and are mended, and on data that were right all along."""
    days = BadDays(seed, days=80)
    wrong, right = (Desk(**days.settings | {"horizons": []}) for _ in range(2))
    for sent, should_have_been in days:
        wrong.send(*sent)
        right.send(*should_have_been)
    return wrong, right


def as_topics_give_them(messages, chance):
    """Each type keeps its order, and the types run ahead of one another."""
    queues = {}
    for message in messages:
        queues.setdefault(message["type"], []).append(message)
    while queues:
        kind = chance.choice(sorted(queues))
        count = chance.choice([3, 50, 400])
        yield from queues[kind][:count]
        queues[kind] = queues[kind][count:]
        queues = {kind: queue for kind, queue in queues.items() if queue}


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(2, 12))])
def test_restated_history_is_that_of_a_run_with_the_right_data_and_known_history_is_what_was_said(store, seed):
    wrong, right = bad_days(seed)
    store.keep(as_topics_give_them(wrong.messages, random.Random(f"{seed} {store.server is None}")), 1 << 60, 150)

    for name in ("book", "fund"):
        truth = {each["as_of"]: each for each in select(right.messages, "portfolio", portfolio=name, final=True)}
        restated = quietly(store.config, name, view="restated", closes=True).groupby("as_of").tail(1)
        assert restated.as_of.tolist() == sorted(truth)
        assert restated.restated.sum() > 20
        assert not restated.superseded.any()
        for row in restated.itertuples():
            close = truth[row.as_of]
            figures = [close["value"], close["pnl"], (close["risk"] or [{}])[-1].get("value_at_risk")]
            expected = [float("nan") if each is None else each for each in figures]
            assert [row.value, row.pnl, row.value_at_risk] == approx(expected, 1e-6, 1e-6, nan_ok=True), row

    # A result is out of date once a restatement is published that reaches back to its bar.
    outdated = set()
    for number, message in enumerate(wrong.messages):
        if "restated_from" in message:
            earlier = [each for each in wrong.messages[:number] if each["as_of"] >= message["restated_from"]]
            outdated |= {each["id"] for each in earlier if each.get("revision", 0) < message["revision"]}
    for kind in ("portfolio", "asset"):
        marked = store.sql(f"SELECT id FROM messages WHERE type = '{kind}' AND part_of IS NULL AND superseded_by > 0")
        assert {each for (each,) in marked} == {each["id"] for each in select(wrong.messages, kind)} & outdated
        apart = f"{kind}_risk r JOIN messages m USING (seq) WHERE coalesce(r.superseded_by, 0)"
        assert store.sql(f"SELECT count(*) FROM {apart} <> coalesce(m.superseded_by, 0)") == [(0,)]

    first_said = {}
    for each in select(wrong.messages, "portfolio", portfolio="book", final=True):
        first_said.setdefault(each["as_of"], each)
    with store.reader() as reader:
        for day, said in list(first_said.items())[::4]:
            state = reader.at("u", day, "known")
            book = state["portfolios"][0]
            assert (book["id"], book["risk"], book["restated"]) == (said["id"], said["risk"], said["id"] in outdated)
            by_then = wrong.messages[: wrong.messages.index(said) + 20]
            assert {each["id"] for each in state["alerts"] + state["assets"]} <= {each["id"] for each in by_then}

    alerts = quietly(store.config, alerts=True, view="restated")
    standing = alerts[(alerts.kind == "exception") & (alerts.state == "breach") & ~alerts.withdrawn]
    assert len(standing) == len(wrong.standing()) < len(wrong.alerts(kind="exception", state="breach"))


def restated_week(store):
    """Tuesday's close was wrong. That is found on Thursday, between the ticks of 10:00 and 12:00."""
    false_alert = alert(TUE, "exception", "breach", portfolio="book")
    days = [result(MON, None, 1), result(TUE, "10:00:00", 2), result(TUE, None, 3), result(WED, None, 4)]
    store.keep([*days, false_alert, result(THU, "10:00:00", 5)], microseconds("2030-01-01T00:00Z"))
    correction = alert(WED, "correction", "warning", revision=1, restated_from=TUE, closes=[result(TUE, None, 30)])
    withdrawal = alert(TUE, "exception", "cleared", revision=1, portfolio="book", withdraws=false_alert["id"])
    again = [result(WED, None, 40, revision=1), result(THU, "10:00:00", 50, id="again"), result(THU, "12:00:00", 60)]
    return [correction, withdrawal, *again]


def test_each_moment_of_a_restated_week(store):
    store.keep(restated_week(store), microseconds("2030-01-01T00:00Z"))
    for at, known, restated in [
        (MON, (1, False, False), (1, False, False)),
        (f"{TUE}T09:59:59.999Z", (1, False, False), (1, False, False)),
        (f"{TUE}T05:00-05:00", (2, True, False), (2, False, True)),
        (f"{TUE}T23:59:59Z", (2, True, False), (2, False, True)),
        (date(2024, 1, 9), (3, True, False), (30, True, False)),
        (datetime(2024, 1, 11, 9, tzinfo=UTC), (4, True, False), (40, True, False)),
        (f"{THU} 11:00", (5, True, False), (50, True, False)),
        (f"{THU}T12:00Z", (60, False, False), (60, False, False)),
    ]:
        assert (shown(store, at), shown(store, at, "restated")) == ([known], [restated]), at
    assert shown(store, TUE, "all") == [(3, False, True), (30, True, False)]
    assert shown(store, f"{MON}T23:59Z") == []
    assert history(store.config, view="known").value_at_risk.tolist() == [1, 2, 3, 4, 5, 60]
    good = "SELECT value_at_risk FROM portfolio_risk WHERE superseded_by IS NULL ORDER BY at_us"
    assert store.sql(good) == [(1,), (30,), (40,), (50,), (60,)]

    with store.reader() as reader:
        for at, close, withdrawn in ((f"{THU}T11:00Z", 4, False), (f"{THU}T12:00Z", 40, True)):
            state = reader.at("u", at, "known")
            assert state["closes"][0]["risk"][0]["value_at_risk"] == close
            (raised,) = [each for each in state["alerts"] if each["state"] == "breach"]
            assert (raised["withdrawn"], raised["withdrawn_later"]) == (withdrawn, not withdrawn)


def test_a_span_as_known_at_one_time_has_the_restatements_that_had_come_by_then(store):
    store.keep(restated_week(store), microseconds("2030-01-01T00:00Z"))

    def span(known_at):
        found = history(store.config, end=f"{THU}T10:00Z", known_at=known_at)
        return [tuple(row) for row in found[["value_at_risk", "restated", "superseded"]].values]

    assert span(f"{THU}T11:00Z") == [(1, 0, 0), (2, 1, 0), (3, 1, 0), (4, 1, 0), (5, 1, 0)]
    assert span(f"{THU}T12:00Z") == [(1, 0, 0), (2, 0, 1), (30, 0, 0), (40, 0, 0), (5, 0, 1), (50, 0, 0)]


def test_the_alerts_of_a_portfolio_that_was_dropped_are_superseded_with_its_closes(store):
    day = calm.START
    book = {"positions": {"A": 100}, "limits": [{"confidence": 0.99, "value_at_risk": 800}]}
    desk = calm.desk_of(book, confidence=[0.99], horizons=[])
    desk.restart(portfolios={"book": book, "old": book})
    desk.send(*calm.closes(day), *calm.closes(day + 1, A=0.8), *calm.closes(day + 2))
    desk.restart(portfolios={"book": book})
    desk.send(calm.close("A", day + 1, correction=True), *calm.closes(day + 3))
    store.keep(desk.messages)

    def marks(**question):
        found = quietly(store.config, alerts=True, **question)
        found = found[(found.state == "breach") & found.portfolio.notna()]
        return {tuple(row) for row in found[["portfolio", "kind", "withdrawn", "superseded", "restated"]].values}

    kinds = ("exception", "limit")
    assert marks(view="restated") == {
        *(("book", kind, True, False, False) for kind in kinds),
        *(("old", kind, False, True, False) for kind in kinds),
    }
    assert marks(portfolio="old", at=calm.DATES[day + 1]) == {("old", kind, False, False, True) for kind in kinds}


@pytest.mark.parametrize("is_corrected", [False, True])
def test_the_closes_that_a_late_trade_would_have_changed_are_marked_and_no_others(store, is_corrected):
    day = calm.START
    books = {
        "book": {"positions": {"A": 100}},
        "other": {"positions": {"B": 5}},
        "firm": {"children": ["book", "other"]},
    }
    settings = {"symbols": ["A", "B"], "portfolios": books, "confidence": [0.99], "horizons": []}
    late, on_time = (Desk(calm.closes(range(day)), **settings) for _ in range(2))
    trade = {"portfolio": "book", "symbol": "A", "quantity": 300, "time": calm.at(day + 1, 12)}
    days = [*calm.closes(day + 1), *calm.closes([day + 2, day + 3], A=0.9)]
    ending = [calm.close("B", day, factor=1.01, correction=True)] * is_corrected + calm.closes(day + 4, A=0.9)
    late.send(*calm.closes(day), *days, trade, *ending)
    on_time.send(*calm.closes(day), trade, *days, *ending)
    store.keep(late.messages)

    right = {(each["portfolio"], each["as_of"]): each["value"] for each in select(on_time.messages, "portfolio")}
    for close in (close for each in on_time.alerts() for close in each.get("closes", [])):
        right[close["portfolio"], close["as_of"]] = close["value"]
    closes = quietly(store.config, view="restated", closes=True)
    is_wrong = [row.value != approx(right[row.portfolio, row.as_of]) for row in closes.itertuples()]
    assert closes.late_trade.tolist() == is_wrong
    assert sum(is_wrong) == 6
    assert [bool(row[-1]) for row in store.sql(manuals_query("book"))] == is_wrong[:6]
    alerts = quietly(store.config, "book", alerts=True, view="restated")
    assert alerts[alerts.late_trade].kind.tolist() == ["exception"]
    assert quietly(store.config, "firm", at=calm.DATES[day + 2], view="restated").late_trade.tolist() == [True]
    assert not quietly(store.config, view="known").late_trade.any()


def test_a_late_trade_marks_nothing_of_a_run_after_a_reset(store):
    left_out = {"first_close": TUE, "last_close": TUE, "portfolios": ["book"]}
    store.keep(
        [result(MON), result(TUE), alert(WED, "late", "warning", "10:00:00", portfolio="book", left_out=left_out)]
    )
    store.keep([result(MON, revision=1), result(TUE, revision=1)])
    assert quietly(store.config, start=TUE, view="all").late_trade.tolist() == [True, False]


def test_a_restatement_is_known_from_when_kafka_had_it(store):
    store.keep(restated_week(store), microseconds(f"{THU}T10:30Z"))
    assert [shown(store, f"{THU}T{time}Z")[0][0] for time in ("10:29", "10:31")] == [5, 50]
    assert shown(store, TUE) == [(3, True, False)]


def test_a_bar_that_vanished_is_superseded_and_one_that_appeared_was_not_known(store):
    correction = alert(THU, "correction", "warning", revision=1, restated_from=TUE, closes=[result(WED, None, 30)])
    store.keep([result(MON, None, 1), result(TUE, None, 2), result(THU, None, 4), correction, result(THU, None, 40, 1)])
    restated = history(store.config, view="restated")
    assert restated[["value_at_risk", "superseded"]].values.tolist() == [[1, 0], [2, 1], [30, 0], [40, 0]]
    with pytest.warns(UserWarning, match="a bar had ended by then that has no close"):
        assert history(store.config, at=WED)[["value_at_risk", "incomplete"]].values.tolist() == [[2, False]]


def test_after_a_reset_the_first_run_is_what_was_known_and_the_second_is_the_restatement(store):
    def run(revision):
        breach = alert(TUE, "limit", "breach", "10:00:00", revision, portfolio="book")
        results = [(MON, None), (TUE, f"1{revision}:00:00"), (TUE, None)]
        return [*(result(*when, 10 * revision + i + 1, revision) for i, when in enumerate(results)), breach]

    store.keep([*run(0), *run(1), result(WED, None, 14, 1)], at_once=2)
    assert history(store.config).value_at_risk.tolist() == [1, 2, 3, 14]
    with pytest.warns(UserWarning, match="The engine was reset"):
        restated = history(store.config, view="restated")
    assert restated.value_at_risk[~restated.superseded].tolist() == [11, 12, 13, 14]
    columns = ["revision", "open", "superseded"]
    assert history(store.config, alerts=True, at=TUE)[columns].values.tolist() == [[0, True, False]]
    assert history(store.config, alerts=True, at=WED)[columns].values.tolist() == [[0, False, True], [1, True, False]]


def test_an_older_file_with_a_restatement_does_not_supersede_what_is_held(store):
    store.keep([result(WED, None, 3), result(THU, None, 4)])
    correction = alert(MON, "correction", "warning", revision=1, restated_from=MON)
    store.keep([result(MON, None, 1), correction, result(MON, None, 10, 1), result(TUE, None, 2)])
    restated = history(store.config, view="restated")
    assert restated.value_at_risk[~restated.superseded].tolist() == [10, 2, 3, 4]


def test_an_old_incident_that_is_open_stays_among_the_alerts(store):
    limit = {"portfolio": "book", "measure": "value_at_risk", "limit": 5}
    noise = [alert(TUE, "spike", "warning", f"10:{i // 60:02}:{i % 60:02}") for i in range(300)]
    store.keep([alert(MON, "limit", "breach", **limit), *noise, alert(WED, "limit", "cleared", **limit)])
    with store.reader() as reader:
        still_open = [
            [each["as_of"] for each in reader.at("u", day, "known")["alerts"] if each["open"]] for day in (TUE, WED)
        ]
    assert still_open == [[MON], []]


@pytest.mark.parametrize(
    ("settings", "as_of", "closes_at"),
    [
        ('calendar = "XNYS"', "2024-07-03", "2024-07-03T17:00Z"),  # a half day
        ('calendar = "XTKS"', TUE, f"{TUE}T06:00Z"),
        ('timezone = "America/Chicago"', TUE, f"{WED}T06:00Z"),
        ('bar = "5m"', f"{TUE}T10:05:00Z", f"{TUE}T10:05Z"),
    ],
)
def test_a_close_is_known_only_from_its_bars_end(tmp_path, settings, as_of, closes_at):
    store = Store(tmp_path)
    store.configure(f'[universes.u]\nsymbols = ["A"]\n{settings}')
    store.keep([result(as_of)])
    assert shown(store, pd.Timestamp(closes_at) - pd.Timedelta("1ms")) == []
    assert history(store.config, at=closes_at)["at"].tolist() == [pd.Timestamp(closes_at)]
    assert len(history(store.config, start=closes_at, end=closes_at)) == 1
    assert len(quietly(store.config, start=as_of[:10], end=as_of[:10])) == 1


def test_a_time_after_the_archives_end_is_not_passed_off(store):
    store.keep([result(MON), result(TUE, "10:00:00")])
    with pytest.warns(UserWarning, match=f"For book, the archive ends before {TUE}T11:00:00Z"):
        found = history(store.config, at=f"{TUE}T11:00Z")
    assert found[["incomplete", "age_seconds"]].values.tolist() == [[True, 3600]]
    assert history(store.config, at=f"{TUE}T09:00Z")[["incomplete", "age_seconds"]].values.tolist() == [[0, 9 * 3600]]


def test_a_fresh_result_after_days_without_bars_is_good_but_an_engine_that_is_behind_is_told(store):
    store.keep([result(MON), result(THU, "10:00:00")])
    now_us = pd.Timestamp.now(UTC).value // 1000
    store.sql(f"UPDATE progress SET alive_us = {now_us + 10**9}, caught_up_us = {now_us + 10**9}")
    assert history(store.config, at=f"{THU}T11:00Z").incomplete.tolist() == [False]
    with pytest.warns(UserWarning, match="a bar had ended by then that has no close"):
        assert history(store.config, at=THU).incomplete.tolist() == [True]


def test_a_long_series_is_bounded_and_keeps_its_extremes(store):
    chance = random.Random(0)
    times = [f"10:{second // 60:02}:{second % 60:02}" for second in range(2500)]
    results = [result(TUE, time, 5 + chance.random(), pnl=chance.random(), value=chance.random()) for time in times]
    results[700]["pnl"] = -9.0
    results[701]["risk"][0]["value_at_risk"] = 90.0
    results[702]["status"] = "stale"
    results[703]["risk"] = None
    store.keep(results)
    with store.reader() as reader:
        series = reader.points("u", "portfolio", "book", (None, None), "restated", False)
    kept_times = [point["time"] for point in series["points"]]
    assert series["sampled"]
    assert len(kept_times) <= MOST_POINTS
    assert kept_times == sorted(kept_times)
    assert {results[i]["time"] for i in (0, 700, 701, 702, 703, -1)} <= set(kept_times)


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"portfolio": "bok"}, "did you mean 'book'"),
        ({"portfolio": "bok", "alerts": True}, "did you mean 'book'"),
        ({"symbol": "A"}, "no symbol 'A'"),
        ({"at": "09/01/2024"}, "not a date or a time"),
        ({"at": "0001-01-01"}, "not a date or a time"),
        ({"at": "2024-11-03T01:30"}, "add an offset"),
        ({"at": TUE, "end": TUE}, "not both"),
        ({"start": WED, "end": MON}, "start is after end"),
        ({"known_at": TUE, "view": "restated"}, "only with the view known"),
        ({"known_at": TUE, "at": TUE}, "only with a span"),
        ({"view": "latest"}, "none of known"),
        ({"universe": "v"}, "name one of its universes"),
    ],
)
def test_a_bad_question_is_refused(tmp_path, question, cause):
    store = Store(tmp_path)
    store.configure('[universes.u]\nsymbols = ["A"]\ntimezone = "America/New_York"')
    store.keep([result(MON)])
    with pytest.raises(InputError, match=cause):
        history(store.config, **question)
