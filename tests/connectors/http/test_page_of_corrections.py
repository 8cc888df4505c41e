"""The charts and marks of the past, in a real browser, after corrections and a late trade."""

from contextlib import closing

from playwright.sync_api import expect
from pytest import approx

from tests.support.calm import DATES, PRICES, START, at, close, closes, tick
from tests.support.records import value_at_risk
from tests.support.served import cell_of, exported
from volstream.connectors.archive.writer import ArchiveWriter

A = PRICES["A"]
BOOK = {"portfolios": {"book": {"positions": {"A": 10_000}}}, "confidence": [0.99]}
expect.set_options(timeout=40_000)


def day_of(day, factor=1.0):
    return [*closes(day, "ABC", A=factor), close("Y", day, 4 + day % 3 / 100)]


def archive(desk):
    with closing(ArchiveWriter(desk.settings)) as writer:
        writer.write(desk.published)


def charted(page, chart, column):
    return [float(row[column]) for row in exported(page, chart)]


def test_as_known_then_a_loss_is_set_against_the_restated_value_at_risk_as_it_was_live(serve, page):
    desk = serve(**BOOK)
    day = START + 3
    desk.send(*day_of(START), *day_of(START + 1, 0.85), *day_of(START + 2))
    false = value_at_risk(desk.close_of())
    desk.send(tick("A", day, 8, A[day - 1]), close("A", START + 1, correction=True), tick("A", day, 9, A[day - 1]))
    in_force = value_at_risk(desk.close_of())
    loss = 1.3 * in_force
    assert loss < false
    desk.send(*day_of(day, (A[day - 1] - loss / 10_000) / A[day]))
    archive(desk)

    page.goto(f"{desk.url}/#portfolio=book")
    live = [charted(page, "history", column) for column in ("Hypothetical P&L", "VaR")]
    page.goto(f"{desk.url}/#portfolio=book&at={DATES[day]}")
    expect(page.locator("#past")).to_be_visible()
    assert [charted(page, "history", column) for column in ("Hypothetical P&L", "VaR")] == live
    assert (live[0][-1], live[1][-1]) == (approx(-loss), in_force)
    assert charted(page, "day", "VaR judged against")[-1] == in_force
    expect(page.locator("#history .marks.hit:not(.key)")).to_have_count(1)
    expect(page.locator("#day .marks.hit:not(.key)")).to_have_count(1)


def test_a_bar_that_vanished_judges_no_other_and_closes_that_lack_a_late_trade_say_so(serve, page):
    desk = serve(**BOOK)
    desk.send(*day_of(START), *day_of(START + 1, 0.85), *day_of(START + 2), *day_of(START + 3))
    before = value_at_risk(desk.last(final=True, as_of=DATES[START]))
    desk.send(*(each | {"close": None, "correction": True} for each in day_of(START + 1)))
    desk.send({"portfolio": "book", "symbol": "A", "quantity": 30_000, "time": at(START + 3, 12)})
    archive(desk)

    page.goto(f"{desk.url}/#at={DATES[START + 3]}&view=restated")
    expect(cell_of(page, "firm", "book", "State")).to_contain_text("lacks a late trade")
    expect(page.locator("#past-notes")).to_contain_text("was booked later")
    page.goto(f"{desk.url}/#at={DATES[START + 3]}&view=restated&portfolio=book")
    rows = exported(page, "history")
    assert [row["Source"].endswith("lacks a late trade") for row in rows] == [False, False, False, True]
    assert float(rows[2]["VaR"]) == before
    expect(page.locator("#history")).to_contain_text("0 exceptions")
