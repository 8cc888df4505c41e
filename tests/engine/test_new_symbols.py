"""A book is never refused for one name: symbols that join, terms, new names, and records that cannot be read."""

import pytest

from tests.support.calm import DATES, PRICES, START, close, closes, desk_of, figures, tick
from tests.support.records import assert_no_id_has_two_contents, select, value_at_risk
from volstream.engine import listings

A, C = PRICES["A"], PRICES["C"]
SNAPSHOT = {"portfolio": "book", "positions": {"A": 1000, "C": 5}}


def renamed(records, old="A", new="Z"):
    return [each | {"symbol": new} if each["symbol"] == old else each for each in records]


def test_the_rest_of_a_book_is_taken_and_the_newcomer_is_listed_and_alerts():
    desk, known = desk_of(), desk_of({"positions": {"A": 1000}})
    (result,) = select(desk.send(SNAPSHOT), "portfolio")
    assert figures(result) == pytest.approx(figures(known.close_of()))
    assert (result["status"], result["unpriced"], result["unpriced_exposure"]) == ("warming", ["C"], None)
    assert result["reasons"] == ["C: it is not in the universe; it will join once it has a price"]
    (alert,) = desk.alerts(kind="positions")
    assert (alert["portfolio"], alert["symbol"], alert["state"]) == ("book", "C", "breach")
    desk.restart()
    desk.send(*closes(START))
    assert desk.close_of()["positions"] == {"A": 1000, "C": 5}
    desk.restart(symbols=["A", "B", "C"])
    desk.send(*closes(START + 1, "ABC"))
    assert desk.close_of()["value"] == pytest.approx(1000 * A[START + 1] + 5 * C[START + 1])


@pytest.mark.parametrize("quantity", [50, -50])
def test_it_joins_at_its_first_price_with_a_cautious_stand_in_and_moves_nothing_else(quantity):
    desk, without = desk_of(), desk_of()
    desk.send({"portfolio": "book", "symbol": "C", "quantity": quantity}, tick("C", START, 10, C[START]))
    desk.restart()
    desk.send(*closes(START, "CAB"))
    without.send(*closes(START))
    result = desk.close_of()
    assert (result["status"], result["unpriced"]) == ("warming", [])
    assert "stand-in" in result["reasons"][0]
    assert desk.alerts(kind="positions")[-1]["state"] == "cleared"
    # 4% a day, and the 99% point of a t with four degrees of freedom and a variance of 1.
    stand_in = 0.04 * 3.7469 / 2**0.5
    assert value_at_risk(desk.last("asset", symbol="C")) == pytest.approx(stand_in, rel=1e-4)
    assert value_at_risk(result) == pytest.approx(
        value_at_risk(without.close_of()) + 50 * C[START] * stand_in, rel=1e-4
    )
    assert sum(result["risk"][-1]["components"].values()) == pytest.approx(value_at_risk(result))


def test_with_its_history_sent_it_is_as_if_it_had_always_been_there():
    book = {"positions": {"A": 1000, "C": 5}}
    desk, always = desk_of(), desk_of(book, "ABC")
    desk.send(SNAPSHOT, *closes(range(START), "C"), *closes(START, "ABC"))
    always.send(*closes(START, "ABC"))
    assert desk.close_of()["status"] == "ok"
    assert figures(desk.close_of()) == pytest.approx(figures(always.close_of()), rel=1e-3)
    assert len(desk.alerts(kind="correction")) == 1


@pytest.mark.parametrize("terms_come_first", [True, False])
def test_an_instruments_terms_can_come_as_a_record_even_late(terms_come_first):
    desk = desk_of({"positions": {}}, currency="EUR", instruments={"B": {"rate": "USD/EUR"}})
    terms = {"symbol": "C", "terms": {"kind": "future", "currency": "USD", "multiplier": 50}}
    records = [{"portfolio": "book", "symbol": "C", "quantity": 2}, *closes(range(START, START + 3), "CAB")]
    desk.send(*([terms, *records] if terms_come_first else [*records, terms]))
    desk.restart()
    desk.send(*closes(START + 3, "CAB"))
    assert desk.close_of()["cash"] == pytest.approx({"USD": 100 * (C[START + 3] - C[START])})
    (reject,) = desk.send({"symbol": "A", "terms": {"multiplier": 5}})
    assert reject["reason"] == "the settings give 'A' other terms; change them there"


def test_joining_is_bounded(monkeypatch):
    monkeypatch.setattr(listings, "MAX_SYMBOLS", 2)
    desk = desk_of()
    desk.send(SNAPSHOT, *closes(START, "CAB"))
    assert desk.close_of()["reasons"] == [
        "C: it is not in the universe; it cannot join, as the universe has 2 symbols already"
    ]


def test_cash_that_no_rate_leads_from_is_kept_and_alerts():
    desk = desk_of(currency="EUR")
    desk.send({"portfolio": "book", "positions": {"A": 1}, "cash": {"CHF": 100}}, *closes(START))
    assert (desk.close_of()["cash"], desk.close_of()["unpriced"]) == ({"CHF": 100}, ["cash:CHF"])
    assert "no exchange rate leads from CHF to EUR" in desk.alerts(kind="positions")[0]["reason"]


@pytest.mark.parametrize(
    "record",
    [
        '{"portfolio": "book", "positions": {"A": 10',
        {"portfolio": "book", "symbol": "A", "quantity": "many"},
        {"portfolio": "book", "symbol": "A", "qty": 5},
        {"portfolio": "book", "universe": "elsewhere", "symbol": "A", "quantity": 5},
        [{"portfolio": "book", "symbol": "A"}, {"portfolio": "book", "symbol": "B", "quantity": -50}],
    ],
)
def test_a_malformed_record_leaves_its_portfolio_not_ok_until_a_good_one(record):
    desk = desk_of()
    published = desk.send(record)
    assert [each["status"] for each in select(published, "portfolio")] == ["stale"]
    assert len(select(published, "reject")) == len(desk.alerts(kind="positions", state="breach")) == 1
    desk.restart()
    desk.send(*closes(START))
    assert (desk.close_of()["status"], desk.close_of()["positions"]) == ("stale", {"A": 100, "B": -50})
    assert desk.close_of()["reasons"][0].startswith("its last record of positions was rejected: ")
    desk.send({"portfolio": "book", "symbol": "A", "quantity": 5})
    assert (desk.last()["status"], desk.alerts(kind="positions")[-1]["state"]) == ("ok", "cleared")


@pytest.mark.parametrize("announced", ["ahead", "twice", "after the new name has joined"])
def test_a_new_name_moves_nothing(announced):
    settings = {"benchmark": "A", "scenarios": {"fall": {"shocks": {"A": -0.1}}}}
    desk, plain = desk_of(**settings), desk_of(**settings)
    rename = {"symbol": "A", "date": DATES[START + 1], "renamed": "Z"}
    later = renamed(closes(range(START + 1, START + 4)))
    swap = [{"portfolio": "book", "symbol": "Z", "quantity": 100}, {"portfolio": "book", "symbol": "A", "quantity": 0}]
    if announced == "after the new name has joined":
        desk.send(*closes(START), *swap, *later, rename)
    else:
        desk.send(rename, close("A", START) | {"symbol": "Z", "close": 3}, *closes(START), *later[:2], *swap)
        desk.send(*[rename] * (announced == "twice"), *later[2:])
    desk.restart()
    desk.send(close("A", START + 4, 7), *renamed(closes(START + 4)))
    plain.send(*closes(range(START, START + 5)))
    ours, theirs = desk.close_of(), plain.close_of()
    assert (ours["status"], ours["positions"], ours["backtest"]) == ("ok", {"Z": 100, "B": -50}, theirs["backtest"])
    assert figures(ours) == pytest.approx(figures(theirs))
    assert (ours["hedge"]["symbol"], ours["scenarios"]["fall"]["pnl"]) == ("Z", theirs["scenarios"]["fall"]["pnl"])
    assert desk.last("covariance")["symbols"] == ["Z", "B"]
    assert_no_id_has_two_contents(desk.messages)
