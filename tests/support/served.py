"""Universes that are served on loopback as a worker serves them, with a wall clock that the test sets."""

import csv
import io
import json
import math
from dataclasses import replace
from datetime import datetime
from urllib.parse import urlencode

from tests.support.calm import START, at, close, closes
from tests.support.records import Desk
from tests.support.stack import get
from volstream.connectors.runtime.published import PublishedTally
from volstream.engine.events import Clock

MINUS = "\N{MINUS SIGN}"


def time_us(text):
    return round(datetime.fromisoformat(text).timestamp() * 1e6)


class ServedDesk(Desk):
    """It has the symbols A, B, C and Y, and posts its status after each step. `now` is its wall clock."""

    def __init__(self, registry, name="u", history=None, **settings):
        self.registry, self.name, self.now, self.published = registry, name, at(START, 1), []
        stated = {"volatility": "ewma", "covariance": "ewma", "horizons": [], "min_history": 40, "currency": "EUR"}
        days = range(START - 60, START)
        yields = [close("Y", day, 4 + math.sin(day * day) / 20) for day in days]
        usual = sorted([*closes(days, "ABC"), *yields], key=lambda each: each["date"])
        super().__init__(usual if history is None else history, **{"symbols": list("ABCY")} | stated | settings)

    def restart(self, **changes):
        self._tally = None
        return super().restart(**changes)

    def _publish(self, messages):
        if self._tally is None:
            self._tally = PublishedTally()
            self._tally.add([*self.universe.earlier_results(), *self.universe.last_results()])
        self._tally.add(messages)
        self.published += messages
        self.now = max([self.now, *(getattr(each, "time", None) or "" for each in messages)])
        self.post()
        return super()._publish(messages)

    def post(self):
        self.live = replace(self._tally.status(self.universe.view(time_us(self.now)), None), made_at=math.inf)
        self.registry.post(self.name, self.live)

    def wait_until(self, time):
        """No record comes, and the clocks run on."""
        waited_us, self.now = time_us(time) - time_us(self.now), time
        self._publish(self.universe.rest(Clock(time_us(time), waited_us)))


def document(url, part, universe="u", **query):
    status, text = get(f"{url}/api/universes/{universe}/{part}?{urlencode(query)}")
    assert status == 200, text
    return json.loads(text)


def money(figure, sign=""):
    """As the page shows an amount of 100 or more."""
    assert abs(figure) >= 100
    return f"{figure:{sign},.0f}".replace("-", MINUS)


def row_of(page, table, name):
    return page.locator(f"#{table} tbody tr").filter(has=page.locator("th").get_by_text(name, exact=True)).first


def cell_of(page, table, name, column):
    return row_of(page, table, name).locator(f'td[data-label="{column}"]')


def exported(page, table):
    """The rows of the file that a panel's button gives."""
    with page.expect_download() as download:
        page.locator(f"#{table}").get_by_role("button", name="as CSV").press("Enter")
    content = download.value.path().read_bytes()
    assert content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))
