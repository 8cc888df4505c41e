"""A crash between two closes: official closes amid ticks, limits on the provisional figure, and bursts."""

import pytest
from pytest import approx

from tests.engine.bars.test_freshness import DAY, A, B, Live, ticks
from tests.support.calm import PRICES, START, close, closes, desk_of
from tests.support.records import assert_no_id_has_two_contents, select, value_at_risk
from tests.support.series import pick
from volstream.engine.events import Price

C = PRICES["C"][START - 1]
BOOK = {"positions": {"A": 1e6 / A, "B": 1e6 / B, "C": 1e4 / C}}


def limited(utilisation, **limit):
    """A book of A alone, which uses that share of its limit."""
    positions = {"A": 1e6 / A}
    amount = value_at_risk(desk_of({"positions": positions}).close_of()) / utilisation
    limits = [{"confidence": 0.99, "value_at_risk": amount, **limit}]
    return desk_of({"positions": positions, "limits": limits}, max_jump=1.0)


def limit_states(desk):
    return [alert["state"] for alert in desk.alerts(kind="limit")]


def test_official_closes_amid_ticks_are_marked_and_judged_with_the_next_tick():
    desk = desk_of(BOOK, "ABC", confidence=[0.99])
    desk.send(*ticks("C", "15:00", "15:01"), close("A", START, 0.9 * A))
    desk.restart()
    desk.send(close("B", START, 0.9 * B), {"symbol": "C", "time": f"{DAY}T15:00:01Z", "price": 1.01 * C})
    assert desk.last()["pnl"] == approx(-199_900)
    assert [alert["loss"] for alert in desk.alerts(kind="exception")] == [approx(199_900)]
    assert_no_id_has_two_contents(desk.messages)


def test_official_closes_are_published_within_a_second_if_no_tick_follows():
    live = Live(desk_of(BOOK, "ABC", confidence=[0.99]).universe)
    live.wait(1, ("C", 1.01 * C))
    live.source.send("prices", [Price("A", live.time_us, 0.9 * A, True), Price("B", live.time_us, 0.9 * B, True)])
    messages = live.wait(0.1) + live.wait(0.6)
    assert [each.pnl for each in pick(messages, "portfolio")] == [approx(-199_900)]
    assert [each.loss for each in pick(messages, "alert")] == [approx(199_900)]


@pytest.mark.parametrize("fault", ["close", "split"])
def test_a_false_exception_that_is_put_right_within_its_bar_is_withdrawn_and_hides_no_true_one(fault):
    desk = desk_of(BOOK, "ABC", confidence=[0.99], max_jump=1.0)
    wrong = {"close": [close("A", START, 0.85 * A)], "split": ticks("A", "15:01", "15:02", A / 2)}[fault]
    mend = {"close": close("A", START, A, correction=True), "split": {"symbol": "A", "date": DAY, "split": 2}}[fault]
    desk.send(
        *ticks("C", "15:00", "15:01"),
        *wrong,
        *ticks("C", "15:02", "15:03"),
        mend,
        *ticks("B", "15:04", "15:05", 0.88 * B),
    )
    false, withdrawal, true = desk.alerts(kind="exception")
    assert (withdrawal["withdraws"], true["loss"]) == (false["id"], approx(120_000))


def test_a_corrected_close_is_marked_without_another_tick():
    desk = desk_of(BOOK, "ABC")
    desk.send(close("A", START, 1.1 * A), *ticks("C", "15:00", "15:01"), close("A", START, A, correction=True))
    assert desk.last()["pnl"] == approx(0)


def test_one_legs_close_is_not_judged_alone_where_nothing_ticks():
    live = Live(desk_of().universe)
    live.source.send("prices", [Price("A", live.time_us, 0.9 * A, True)])
    assert not live.wait(1) + live.wait(1) + live.wait(60)


def test_a_breach_stands_in_a_crash_while_the_provisional_figure_is_beyond_the_limit():
    desk = limited(1.01)
    desk.send(*ticks("A", "15:00", "15:02", 0.92 * A))
    (use,) = desk.last()["limits"]
    assert use["utilisation"] == approx(0.92 * 1.01)
    assert use["provisional_utilisation"] == approx(value_at_risk(desk.last()["provisional"]) / use["limit"])
    assert (use["provisional_utilisation"] > 1.5, use["state"], limit_states(desk)) == (True, "breach", ["breach"])

    desk.send({"portfolio": "book", "symbol": "A", "quantity": 1})
    assert limit_states(desk) == ["breach", "cleared"]


@pytest.mark.parametrize(("basis", "states"), [("current", []), ("provisional", ["breach"])])
def test_a_limit_on_the_provisional_basis_is_breached_as_the_crash_happens(basis, states):
    desk = limited(0.7, basis=basis)
    desk.send(*ticks("A", "15:00", "15:02", 0.92 * A))
    assert limit_states(desk) == states
    if states:
        assert desk.last("alert", kind="limit")["value_at_risk"] == value_at_risk(desk.last()["provisional"])
    desk.send(close("A", START, 0.92 * A), *closes(START, "B"))
    assert limit_states(desk) == ["breach"]


def test_a_burst_that_takes_a_book_over_its_limit_is_a_breach_within_mark_every():
    live = Live(limited(0.99).universe)
    live.wait(0.1, ("A", A))
    live.wait(0.1, ("A", 1.02 * A))
    assert not pick(live.wait(4), "alert")
    (alert,) = pick(live.wait(1), "alert")
    assert (alert.state, alert.utilisation) == ("breach", approx(0.99 * 1.02))


def test_in_a_feed_of_old_data_the_burst_is_judged_after_a_long_pause():
    live = Live(limited(0.99).universe, late_us=10**14)
    live.wait(0.1, ("A", A))
    live.wait(0.1, ("A", 1.02 * A))
    assert not pick(live.wait(10) + live.wait(1), "alert")
    assert [alert.state for alert in pick(live.wait(25), "alert")] == ["breach"]
    assert len({each.id for each in live.messages}) == len(live.messages)


def test_a_replay_raises_the_breach_of_a_burst_although_the_next_tick_undoes_it():
    desk = limited(0.99)
    burst = [{"symbol": "A", "time": f"{DAY}T15:00:0{second}Z", "price": A * (1 + second / 50)} for second in (0, 1)]
    desk.send(*burst, *ticks("A", "15:20", "15:21", A))
    (breach,) = select(desk.messages, "alert", state="breach")
    assert (breach["time"], breach["utilisation"]) == (f"{DAY}T15:00:01Z", approx(0.99 * 1.02))
