"""The ledger through corporate actions, futures, and positions that come at awkward times."""

import numpy as np
import pytest

from tests.support.calm import DATES, PRICES, START, at, close, closes, desk_of, figures, tick
from tests.support.engine import settings_of
from tests.support.records import Desk, assert_no_id_has_two_contents, select, value_at_risk

A, B = PRICES["A"], PRICES["B"]
FRIDAY, MONDAY = START, START + 1
LONG = {"positions": {"A": 100}}


def position(symbol, quantity, **fields):
    return {"portfolio": "book", "symbol": symbol, "quantity": quantity, **fields}


def action(day, symbol="A", **fields):
    return {"symbol": symbol, "date": DATES[day], **fields}


def test_a_future_has_no_principal_and_its_variation_is_settled_in_its_own_currency():
    instruments = {"A": {"kind": "future", "currency": "USD", "multiplier": 50}, "B": {"rate": "USD/EUR"}}
    desk = desk_of({"positions": {"A": 40}}, currency="EUR", instruments=instruments)
    assert (desk.close_of()["value"], desk.close_of()["cash"]) == (0, {})  # the history's last bar settles nothing

    rate = 0.98 * B[START - 1]
    desk.send(close("A", FRIDAY, A[START - 1]), close("B", FRIDAY, rate))
    assert (desk.close_of()["value"], desk.close_of()["pnl"]) == pytest.approx((0, 0))
    desk.send(close("A", MONDAY, A[START - 1] + 2), close("B", MONDAY, rate))
    result = desk.close_of()
    assert result["cash"] == pytest.approx({"USD": 4000})
    assert (result["value"], result["pnl"]) == pytest.approx((4000 * rate, 4000 * rate))
    own_risk = value_at_risk(desk.last("asset", symbol="A")) * 40 * 50 * (A[START - 1] + 2) * rate
    assert result["risk"][-1]["components"]["A"] == pytest.approx(own_risk, rel=0.1)


FUTURE = {"book": {"positions": {"A": 10}}, "currency": "EUR", "instruments": {"A": {"kind": "future"}}}
EVENING = {"portfolio": "book", "time": at(FRIDAY, 22), "positions": {"A": 30}, "cash": {"EUR": 500}}


@pytest.mark.parametrize("calendar", [{"calendar": "XNYS"}, {}])
@pytest.mark.parametrize("comes", ["on time", "before the last close", "with a close missing", "two days late"])
def test_an_evening_snapshot_has_the_days_margin_in_it_and_gets_the_next_days(comes, calendar):
    desk = desk_of(**FUTURE, **calendar)
    records = closes(range(FRIDAY, FRIDAY + 4))
    records.insert({"on time": 2, "two days late": 6}.get(comes, 1), EVENING)
    if comes == "with a close missing":
        del records[2]
    desk.send(*records[:-2])
    desk.restart()
    desk.send(*records[-2:])
    assert desk.last(as_of=DATES[FRIDAY], final=True)["pnl"] == pytest.approx(10 * (A[FRIDAY] - A[START - 1]))
    assert desk.close_of()["cash"] == pytest.approx({"EUR": 500 + 30 * (A[FRIDAY + 3] - A[FRIDAY])})


def test_a_purchase_that_is_reported_after_the_ex_date_gets_the_dividend():
    desk = desk_of(LONG, currency="EUR")
    desk.send(action(MONDAY, dividend=0.5), *closes([FRIDAY, MONDAY]), position("A", 500, time=at(FRIDAY, 12)))
    assert (desk.close_of()["positions"], desk.close_of()["cash"]) == ({"A": 500}, {"EUR": 250})


@pytest.mark.parametrize("share_of_price", [0.15, 1.5])
def test_a_dividend_that_the_price_does_not_show_is_not_paid(share_of_price):
    desk = desk_of(LONG, currency="EUR")
    desk.send(action(FRIDAY, dividend=share_of_price * A[FRIDAY]), *closes(FRIDAY))
    assert (desk.close_of()["status"], desk.close_of()["cash"]) == ("stale", {})
    assert "do not show the dividend" in desk.alerts(kind="split")[0]["reason"]
    desk.send(action(FRIDAY, dividend=0.5))
    assert (desk.close_of()["status"], desk.close_of()["cash"]) == ("ok", {"EUR": 50})


def test_a_split_that_is_announced_again_for_another_date_is_applied_once():
    desk = desk_of(LONG)
    desk.send(action(FRIDAY, split=2), *closes(FRIDAY), action(MONDAY, split=2), *closes(MONDAY, A=0.5))
    assert (desk.close_of()["status"], desk.close_of()["positions"]) == ("ok", {"A": 200})


def test_an_action_that_is_announced_before_the_purchase_is_kept():
    desk = desk_of({"positions": {}}, currency="EUR")
    desk.send(action(MONDAY, "C", dividend=1))
    desk.restart()
    desk.send(position("C", 100), close("C", FRIDAY, 20), *closes(FRIDAY), close("C", MONDAY, 19), *closes(MONDAY))
    assert (desk.close_of()["pnl"], desk.close_of()["cash"]) == (0, {"EUR": 100})


def test_a_delisted_share_that_goes_on_trading_alerts_and_its_delisting_can_be_taken_back():
    desk = desk_of(LONG)
    desk.send(action(FRIDAY, delisted=True), *closes(FRIDAY), *closes(MONDAY, A=0.9))
    assert "although it is delisted" in desk.alerts(kind="doubt")[0]["reason"]
    desk.send(action(FRIDAY, delisted=False, correction=True))
    assert (desk.close_of()["positions"], desk.close_of()["value"]) == ({"A": 100}, pytest.approx(90 * A[MONDAY]))


def test_a_roll_moves_neither_profit_nor_risk():
    settings = {"book": LONG, "instruments": {"A": {"kind": "future"}}}
    rolled, plain = desk_of(**settings), desk_of(**settings)
    gap = -0.05 * A[FRIDAY]
    rolled.send(action(FRIDAY, roll=gap), close("A", FRIDAY, A[FRIDAY] + gap), close("B", FRIDAY))
    plain.send(*closes(FRIDAY))
    assert rolled.close_of()["pnl"] == pytest.approx(plain.close_of()["pnl"])
    assert rolled.close_of()["cash"] == pytest.approx(plain.close_of()["cash"])
    assert value_at_risk(rolled.close_of()) == pytest.approx(0.95 * value_at_risk(plain.close_of()), rel=0.01)
    assert rolled.standing() == plain.standing()


@pytest.mark.parametrize("calendar", [{"calendar": "XNYS"}, {}])
@pytest.mark.parametrize("when", [{}, {"time": at(FRIDAY, 22)}])
def test_shares_sent_again_on_the_evening_before_a_split_are_split(calendar, when):
    desk, plain = desk_of(LONG, **calendar), desk_of(LONG, **calendar)
    desk.send(action(MONDAY, split=4), *closes(FRIDAY), position("A", 100, **when), *closes(MONDAY, A=0.25))
    plain.send(*closes([FRIDAY, MONDAY]))
    assert desk.close_of()["positions"] == {"A": 400}
    assert figures(desk.close_of()) == pytest.approx(figures(plain.close_of()))


def test_a_quantity_is_in_the_shares_of_its_own_time():
    desk = desk_of(LONG)
    desk.send(*closes(FRIDAY), action(MONDAY, split=3), position("A", 100, time=at(MONDAY, 12)))
    desk.send(*closes(MONDAY, A=1 / 3))
    assert desk.close_of()["positions"] == {"A": 100}

    desk = desk_of(LONG)
    desk.send(
        *closes(FRIDAY), action(MONDAY, split=3), *closes(MONDAY, A=1 / 3), position("A", 50, time=at(FRIDAY, 12))
    )
    desk.send(*closes(MONDAY + 1, A=1 / 3))
    assert desk.close_of()["positions"] == pytest.approx({"A": 150})


@pytest.mark.parametrize(("position_comes_first", "held"), [(True, 400), (False, 100)])
def test_where_no_night_parts_two_days_a_position_without_a_time_goes_by_the_order_of_records(
    position_comes_first, held
):
    records = [position("A", 100), action(FRIDAY, split=4)]
    desk = desk_of(LONG)
    desk.send(*records[:: 1 if position_comes_first else -1], *closes(FRIDAY, A=0.25))
    assert desk.close_of()["positions"] == {"A": held}


@pytest.mark.parametrize("announced_first", [True, False])
@pytest.mark.parametrize(("before", "after", "paid"), [(100, 0, 200), (0, 100, 0)])
def test_a_dividend_goes_to_whoever_held_the_share_when_it_went_ex(before, after, paid, announced_first):
    desk = desk_of({"positions": {"A": before}}, currency="EUR")
    ex_price = A[START - 1] - 2
    day = [
        tick("A", FRIDAY, 11, ex_price),
        position("A", after, time=at(FRIDAY, 12)),
        tick("B", FRIDAY, 13, B[START - 1]),
    ]
    day.insert(0 if announced_first else 3, action(FRIDAY, dividend=2))
    desk.send(*day, close("A", FRIDAY, ex_price), close("B", FRIDAY))
    assert desk.close_of()["cash"].get("EUR", 0) == pytest.approx(paid)
    assert desk.close_of()["pnl"] == pytest.approx(0, abs=1e-9)


def test_a_dividend_is_paid_while_warming_and_in_no_currency_until_the_settings_name_one():
    desk = Desk(symbols=["A"], portfolios={"book": LONG})
    desk.send(close("A", 0, 50), action(1, dividend=2), close("A", 1, 48))
    assert (desk.close_of()["cash"], desk.close_of()["pnl"]) == ({"XXX": 200}, 0)
    desk.restart(currency="EUR")
    desk.send(close("A", 2, 48))
    assert (desk.close_of()["cash"], desk.close_of()["value"]) == ({"EUR": 200}, 5000)


@pytest.mark.parametrize("calendar", [{"calendar": "XNYS"}, {}])
@pytest.mark.parametrize("again", ["date", 0, 14.5, "settings", "late"])
def test_a_split_is_applied_once_however_often_it_is_announced(again, calendar):
    declared = {"A": {"actions": [{"date": DATES[FRIDAY], "split": 2}]}} if again == "settings" else {}
    desk = desk_of(LONG, instruments=declared, **calendar)
    timed = [] if isinstance(again, str) else [{"symbol": "A", "time": at(FRIDAY, again), "split": 2}]
    desk.send(*[action(FRIDAY, split=2)] * 2, *timed, *closes(FRIDAY, A=0.5))
    desk.send(*[action(FRIDAY, split=2)] * (again == "late"), *closes(MONDAY, A=0.5))
    assert desk.close_of()["positions"] == {"A": 200}
    assert desk.last(as_of=DATES[FRIDAY])["pnl"] == pytest.approx(100 * (A[FRIDAY] - A[START - 1]))
    assert not desk.alerts(kind="correction")


def test_ticks_before_a_timed_split_are_of_the_old_shares_and_a_bad_print_after_it_is_caught():
    desk = desk_of(LONG, mark_every="1m")
    last = A[START - 1]
    ticks = [tick("A", FRIDAY, hour, last * share) for hour, share in [(9, 1), (14, 0.05), (14.02, 0.5), (15, 0.5)]]
    published = desk.send({"symbol": "A", "time": at(FRIDAY, 13.5), "split": 2}, *ticks)
    assert [each["pnl"] for each in select(published, "portfolio")] == pytest.approx([0, 0, 0], abs=1e-9)
    assert desk.universe.outcomes()["bad_print"] == 1


def test_a_split_is_not_applied_to_a_history_that_reflects_it():
    desk = desk_of(instruments={"A": {"actions": [{"date": DATES[280], "split": 4}]}})
    plain = desk_of()
    assert desk.send(*closes(FRIDAY)) == plain.send(*closes(FRIDAY))


def test_a_split_that_the_prices_show_a_day_after_its_date_is_applied_then():
    desk = desk_of(LONG)
    desk.send(action(FRIDAY, split=4), *closes(FRIDAY))
    result = desk.close_of()
    assert (result["status"], result["positions"]) == ("stale", {"A": 100})
    assert "do not show the split" in result["reasons"][0]
    assert "do not show the split" in desk.alerts(kind="split")[0]["reason"]
    desk.send(*closes(MONDAY, A=0.25))
    result = desk.close_of()
    assert (result["status"], result["positions"]) == ("ok", {"A": 400})
    assert result["pnl"] == pytest.approx(100 * (A[MONDAY] - A[FRIDAY]))


def test_holdings_that_the_settings_replace_count_from_the_last_close_whatever_was_traded_since():
    desk = desk_of({"positions": {"A": 100}})
    last, now = PRICES["A"][START - 1 : START + 1]
    desk.send(tick("A", START, 10, 1.01 * last), {"portfolio": "book", "symbol": "A", "quantity": 900})
    desk.restart(portfolios={"book": {"positions": {"A": 7}}})
    desk.restart()
    desk.send(*closes(START))
    assert desk.close_of()["pnl"] == pytest.approx(7 * (now - last))


def test_a_split_from_before_the_first_price_does_not_multiply_the_holdings_in_the_settings():
    desk = Desk(
        symbols=["A"], portfolios={"book": LONG}, instruments={"A": {"actions": [{"date": "2020-08-31", "split": 4}]}}
    )
    desk.send(close("A", 0))
    assert desk.close_of()["positions"] == {"A": 100}


def test_what_was_stated_for_a_later_time_stands():
    desk = desk_of()
    desk.send(position("A", 500, time=at(FRIDAY, 12)), *closes(FRIDAY), position("A", 7, time=at(FRIDAY - 3, 12)))
    desk.send(*closes(MONDAY))
    assert desk.close_of()["positions"] == {"A": 500, "B": -50}
    desk.send({"portfolio": "book", "positions": {"A": 1, "B": 2}, "time": at(FRIDAY - 1, 12)}, *closes(MONDAY + 1))
    assert desk.close_of()["positions"] == {"A": 500, "B": 2}


def test_a_trade_is_filled_at_the_last_price_before_it():
    last = A[START - 1]
    after_its_close = desk_of(LONG)
    after_its_close.send(close("A", FRIDAY, 0.9 * last), position("A", 0), close("B", FRIDAY))
    assert after_its_close.close_of()["pnl"] == pytest.approx(-10 * last)

    after_a_held_tick = desk_of(LONG)
    after_a_held_tick.send(tick("A", FRIDAY, 10, 0.9 * last), position("A", 0), tick("A", FRIDAY, 11, 0.88 * last))
    after_a_held_tick.restart()
    after_a_held_tick.send(*closes(FRIDAY))
    assert after_a_held_tick.close_of()["pnl"] == pytest.approx(-10 * last)

    dated = desk_of(LONG)
    dated.send(tick("A", FRIDAY, 10, 0.99 * last), position("A", 0, time=at(FRIDAY, 11)), tick("A", FRIDAY, 12, last))
    dated.send(*closes(FRIDAY))
    assert dated.close_of()["pnl"] == pytest.approx(-last)


def test_a_holding_of_a_weights_book_is_bought_when_it_gets_a_price():
    desk = Desk(
        symbols=["A", "B"], currency="EUR", portfolios={"book": {"weights": {"A": 0.6, "B": 0.4}, "value": 1000}}
    )
    desk.send(close("A", 0, 10), close("A", 1, 10), {"portfolio": "book", "currency": "EUR", "quantity": 50})
    desk.restart()
    desk.send(close("A", 2, 10), close("B", 2, 20))
    assert (desk.close_of()["positions"], desk.close_of()["value"]) == ({"A": 60, "B": 20}, 1050)


def test_a_restart_changes_no_result_under_its_id():
    day = [
        tick("A", MONDAY, 10, A[MONDAY]),
        position("B", 10),
        close("A", MONDAY),
        position("A", 30),
        close("B", MONDAY),
    ]
    records = [position("B", 0), *closes(FRIDAY), *day]
    straight = desk_of()
    straight.send(*records)
    for cut in range(len(records)):
        desk = desk_of()
        desk.send(*records[:cut])
        desk.restart()
        desk.send(*records[cut:])
        assert_no_id_has_two_contents(straight.messages + desk.messages)


def test_after_a_restart_the_open_bars_figures_are_shown():
    desk = desk_of(LONG)
    desk.send(tick("A", FRIDAY, 10, 0.99 * A[START - 1]), position("A", 10))
    desk.restart()
    shown = desk.universe.last_results()[-1]
    assert (shown.final, shown.value, shown.pnl) == pytest.approx((False, 9.9 * A[START - 1], -A[START - 1]))


def test_rates_can_be_rebalanced_and_a_book_with_nothing_to_weigh_is_refused():
    book = {"positions": {"A": 100, "B": 100}, "rebalance": {"objective": "minimum_variance"}}
    desk = desk_of(book, currency="EUR", instruments={"A": {"rate": "USD/EUR"}, "B": {"rate": "GBP/EUR"}})
    assert sum(desk.last("weights")["weights"].values()) == pytest.approx(1)
    with pytest.raises(ValueError, match="nothing to rebalance"):
        settings_of("AB", portfolios={"book": book}, instruments={"A": {"kind": "future"}, "B": {"differences": True}})


def test_a_hedge_in_another_currency_leaves_the_least_variance():
    instruments = {"B": {"currency": "USD"}, "C": {"rate": "USD/EUR"}}
    desk = desk_of(LONG, "ABC", currency="EUR", benchmark="B", instruments=instruments)
    hedge = desk.close_of()["hedge"]
    matrix = np.array(desk.last("covariance")["matrix"])
    book, unit = np.array([100 * A[START - 1], 0, 0]), np.array([0, 1, 1])
    assert hedge["amount"] == pytest.approx(-(book @ matrix @ unit) / (unit @ matrix @ unit))
    what_if = desk.universe.view(0).portfolios.what_if
    less, best, more = (what_if("book", {"B": share * hedge["quantity"]}).after.volatility for share in (0.98, 1, 1.02))
    assert best < min(less, more)


def test_a_delisted_share_is_paid_out_and_is_never_bought_or_waited_for_again():
    book = {"positions": {"A": 100, "B": 50, "C": 10}, "rebalance": {"objective": "risk_parity"}}
    desk = desk_of(book, "ABC", currency="EUR")
    desk.send(action(FRIDAY, delisted=True, payout=54.2), *closes([FRIDAY, MONDAY], "BC"))
    paid = desk.last(as_of=DATES[FRIDAY], final=True)
    others = 50 * (B[FRIDAY] - B[START - 1]) + 10 * (PRICES["C"][FRIDAY] - PRICES["C"][START - 1])
    assert paid["pnl"] == pytest.approx(100 * (54.2 - A[START - 1]) + others)
    result = desk.close_of()
    assert (result["as_of"], result["status"], result["cash"]) == (DATES[MONDAY], "ok", {"EUR": 5420})
    assert list(result["positions"]) == list(desk.last("weights")["weights"]) == desk.last("covariance")["symbols"]
    assert not desk.alerts(kind="stale")

    desk.send(position("A", 100), *closes(MONDAY + 1, "BC"))
    assert (desk.close_of()["unpriced"], desk.alerts(kind="positions")[-1]["reason"]) == (["A"], "it is delisted")
