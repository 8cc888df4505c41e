"""The past on the page, after a reset that begins later than the old run and in another currency."""

from contextlib import closing

from msgspec.structs import replace
from playwright.sync_api import expect

from tests.support.calm import DATES, START, closes
from tests.support.served import cell_of, exported
from volstream.connectors.archive.writer import ArchiveWriter
from volstream.engine.messages import Portfolio


def test_figures_from_before_a_reset_are_marked_and_a_chart_has_one_currency(serve, page):
    desk = serve(portfolios={"book": {"positions": {"A": 10_000}}})
    for day in range(START, START + 6):  # the last bar stays open, for want of Y
        desk.send(*closes(day, "ABC", A=0.9 if day == START + 1 else 1))
    second_run = [
        replace(each, id=f"{each.id}/again", revision=1, currency="USD")
        for each in desk.published
        if isinstance(each, Portfolio) and each.as_of >= DATES[START + 2]
    ]
    with closing(ArchiveWriter(desk.settings)) as archive:
        archive.write([*desk.published, *second_run])

    page.goto(f"{desk.url}/#at={DATES[START + 1]}&view=restated")
    expect(cell_of(page, "firm", "book", "State")).to_contain_text("before reset")
    expect(page.locator("#past-notes")).to_contain_text("The engine was reset")
    page.get_by_role("link", name="Alerts").click()
    expect(page.locator("#alerts")).to_contain_text("from before a reset")
    page.goto(f"{desk.url}/#at={DATES[START + 4]}&view=restated&portfolio=book")
    expect(page.locator("#past-notes")).to_contain_text("in another currency")
    assert [row["As of"] for row in exported(page, "history")] == DATES[START + 3 : START + 5]
