"""The alert on a trade that is booked after closes which should have had it."""

import pytest

from tests.support.calm import DATES, START, at, closes, desk_of
from tests.support.records import select


def trade(day, quantity=300, hour=12):
    return {"portfolio": "book", "symbol": "A", "quantity": quantity, "time": at(day, hour)}


def named(messages):
    spans = [alert["left_out"] for alert in select(messages, "alert", kind="late")]
    return [(DATES.index(each["first_close"]) - START, DATES.index(each["last_close"]) - START) for each in spans]


@pytest.fixture
def desk():
    desk = desk_of(horizons=[], volatility="ewma", covariance="ewma")
    desk.send(*closes(START), trade(START + 1, 150), *closes(range(START + 1, START + 4)))
    return desk


def test_it_names_the_closes_once_even_across_a_restart(desk):
    assert named(desk.send(trade(START + 2))) == [(2, 3)]
    desk.restart()
    assert named(desk.send(trade(START + 3, 400))) == []
    assert named(desk.send(trade(START - 30, 400))) == [(0, 3)]


@pytest.mark.parametrize(
    "record",
    [
        trade(START + 4),
        trade(START + 1, 150),
        trade(START + 1, 300, hour=9),
        {"portfolio": "book", "positions": {"A": 150, "B": -50}, "time": at(START + 2, 18)},
    ],
    ids=["on time", "sent twice", "overruled that day", "the same book"],
)
def test_a_record_that_would_have_changed_no_close_has_none(desk, record):
    assert named(desk.send(record)) == []


def test_one_that_is_put_at_its_own_bars_close_is_lacking_only_there(desk):
    desk.send({"symbol": "A", "date": DATES[START + 4], "dividend": 0.1}, *closes(START + 4))
    assert named(desk.send(trade(START + 2))) == [(2, 2)]
