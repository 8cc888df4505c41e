"""After a reset or a change of settings, nothing that is out of date passes as good."""

import json

import pytest

from tests.connectors.archive.test_history import MON, THU, TUE, WED, quietly
from tests.support.archive import UNIVERSE, Store, alert, manuals_query, result
from tests.support.calm import DATES, START, close, closes, desk_of
from volstream.cli.history import print_history
from volstream.connectors import history
from volstream.connectors.archive.history import Question

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FRI = "2024-01-12"
KAFKA = 1 << 60  # when it was published
MARKS = ["restated", "superseded", "before_reset"]


def by_the_manual(store, portfolio="book"):
    """Each close's date and VaR, whether it is superseded, and whether it is from before a reset."""
    rows = store.sql(manuals_query(portfolio))
    return [(row[0], *row[-4:-1]) for row in rows]


def run(revision, *days, portfolio="book"):
    return [result(day, None, 10 * revision + int(day[-2:]) - 7, revision, portfolio) for day in days]


def restated(store, **question):
    frame = quietly(store.config, view="restated", **question)
    return frame, " ".join(frame.attrs["warnings"])


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", 'timezone = "America/New_York"'),
        ('timezone = "Pacific/Honolulu"', 'timezone = "Pacific/Kiritimati"'),
        ("", 'calendar = "XNYS"'),
    ],
)
def test_a_date_has_one_good_close_whatever_the_archivers_clock(store, before, after):
    store.configure(UNIVERSE + before)
    store.keep(run(0, MON, TUE, WED) + run(1, MON, TUE, WED), KAFKA)
    store.configure(UNIVERSE + after)
    correction = alert(WED, "correction", "warning", revision=2, restated_from=TUE, closes=run(2, TUE))
    store.keep([correction, *run(2, WED), *run(1, THU)], KAFKA)

    right = [(MON, 11), (TUE, 22), (WED, 23), (THU, 14)]
    assert (
        store.sql("SELECT as_of, value_at_risk FROM portfolio_risk WHERE superseded_by IS NULL ORDER BY at_us") == right
    )
    assert restated(store)[0].value_at_risk.tolist() == [11, 22, 23, 14]
    for day, figure in right:
        assert restated(store, at=day)[0][["value_at_risk", "incomplete"]].values.tolist() == [[figure, False]]
        assert restated(store, start=day, end=day)[0].value_at_risk.tolist() == [figure]


def test_a_lower_revision_that_comes_second_is_superseded(store):
    store.keep(run(1, MON, TUE), KAFKA)
    store.keep(run(0, MON, TUE))
    assert store.sql("SELECT value_at_risk FROM portfolio_risk WHERE superseded_by IS NULL ORDER BY 1") == [
        (11,),
        (12,),
    ]


@pytest.mark.parametrize("again", [(WED, THU), (THU,)], ids=["overlapping", "wholly later"])
def test_what_a_reset_did_not_compute_again_is_marked_everywhere(store, again, capsys):
    old_alerts = [alert(TUE, kind, "breach", portfolio="book") for kind in ("exception", "limit")]
    store.keep([*run(0, MON, TUE, WED), *old_alerts], KAFKA)
    store.keep(run(1, *again, FRI), KAFKA + 1, at_once=1)
    marks = [day not in again for day in (MON, TUE, WED)] + [False, False]

    frame, warned = restated(store)
    assert frame.before_reset.tolist() == [row[-1] for row in by_the_manual(store)] == marks
    assert f"was reset, and ran again from {again[0]}" in warned
    assert "hole" not in warned
    assert not history(store.config).before_reset.any()
    assert history(store.config, view="restated", at=FRI)[MARKS].values.tolist() == [[False] * 3]
    alerts, warned = restated(store, alerts=True, at=FRI)
    assert alerts[["before_reset", "open"]].values.tolist() == [[True, False]] * 2
    assert "was reset" in warned
    with store.reader() as reader:
        state = reader.at("u", TUE, "restated")
        series = reader.points("u", "portfolio", "book", (None, None), "restated", True)
    assert [each["before_reset"] for each in state["portfolios"] + state["alerts"]] == [True] * 3
    assert [point["before_reset"] for point in series["points"]] == marks
    assert "was reset" in state["warnings"][0]
    assert "was reset" in series["warnings"][0]
    print_history(store.config, None, Question(view="restated"), "table")
    assert capsys.readouterr().out.count("BEFORE A RESET") == sum(marks)


def test_a_correction_is_taken_for_a_reset_only_until_its_alert_comes(store):
    store.keep([*run(0, MON, TUE), *run(1, TUE), *run(1, TUE, portfolio="new"), *run(0, WED)], KAFKA)
    store.keep([alert(TUE, "correction", "warning", revision=1, restated_from=TUE)], KAFKA)
    assert history(store.config, "book", view="restated")[MARKS].values.tolist() == [[0, 0, 0], [1, 0, 0], [0, 0, 0]]
    assert history(store.config, at=TUE).portfolio.tolist() == ["book"]


@pytest.mark.parametrize("alerts_last", [False, True])
def test_the_new_revision_after_a_withdrawn_last_bar_is_no_reset(tmp_path, alerts_last):
    desk = desk_of()
    desk.send(*closes(START), *closes(START + 1))
    desk.send(*(close(each, START + 1, correction=True) | {"close": None} for each in "AB"))
    desk.send(*closes(START + 1), *closes(START + 2))
    assert desk.messages[-1]["revision"] == 2
    store = Store(tmp_path)
    store.keep(sorted(desk.messages, key=lambda each: alerts_last and each["type"] == "alert"), KAFKA, at_once=3)
    frame = history(store.config, view="restated")
    assert frame.as_of.iloc[-1] == DATES[START + 2]
    assert not frame[["superseded", "before_reset"]].values.any()


def test_a_reset_that_lacks_closes_says_so_until_they_are_filled(store):
    store.keep(run(0, MON, TUE, WED, THU, FRI) + run(1, MON), KAFKA)
    assert "Unless it is still catching up" in restated(store)[1]
    store.keep(run(1, THU, FRI), KAFKA)
    for question in ({}, {"at": TUE}, {"at": THU}, {"start": FRI}):
        warned = restated(store, **question)[1]
        assert f"lacks 2 closes from {TUE} to {WED}" in warned
        assert f"P&L of {THU} spans a hole" in warned
    assert by_the_manual(store) == [(MON, 11, 0, 0), (TUE, 2, 1, 0), (WED, 3, 1, 0), (THU, 14, 0, 0), (FRI, 15, 0, 0)]
    store.keep(run(2, MON, TUE, WED, THU, FRI), KAFKA)
    assert "lacks" not in restated(store)[1]


def test_a_renamed_book_is_not_good_under_both_names_and_loses_no_day(store):
    elsewhere = result(MON, None, 99, 5, "old", universe="v", id="v")
    store.keep([*run(0, MON, TUE, WED, portfolio="old"), *run(0, MON, TUE, WED), elsewhere], KAFKA)
    store.keep([alert(WED, "correction", "warning", revision=1, restated_from=WED), *run(1, WED)], KAFKA)
    assert by_the_manual(store, "old") == [(MON, 1, 0, 0), (TUE, 2, 0, 0), (WED, 3, 1, 0)]
    store.keep([*run(2, TUE, WED, portfolio="new"), *run(2, TUE, WED)], KAFKA)
    assert by_the_manual(store, "old") == [(MON, 1, 0, 1), (TUE, 2, 1, 0), (WED, 3, 1, 0)]
    frame = restated(store, at=TUE)[0]
    assert frame.portfolio[~frame.superseded].tolist() == ["book", "new"]


def test_a_weekend_is_due_a_close_only_where_weekends_have_had_them(store):
    store.keep(run(0, FRI) + run(0, "2024-01-16"))
    assert history(store.config, at="2024-01-14").as_of.tolist() == [FRI]
    with pytest.warns(UserWarning, match="has no close"):
        history(store.config, at="2024-01-15")
    store.keep([result("2024-01-06")])
    with pytest.warns(UserWarning, match="has no close"):
        history(store.config, at="2024-01-13")


def test_history_says_which_instant_a_time_without_an_offset_is(tmp_path, capsys):
    store = Store(tmp_path)
    store.configure(UNIVERSE + 'calendar = "XNYS"')
    store.keep([result(MON, "15:00:00")])
    print_history(store.config, None, Question(at=f"{MON}T15:00"), "json")
    printed = capsys.readouterr()
    assert f"timezone, UTC, and was taken as {MON}T15:00:00Z" in printed.err
    assert json.loads(printed.out)["assumed_times"] == {"at": f"{MON}T15:00:00Z"}
    assert history(store.config, at=f"{MON}T10:00-05:00").attrs["assumed_times"] == {}
