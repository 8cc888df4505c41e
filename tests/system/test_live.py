"""A dying feed, official closes and a crash, on Kafka at the real present time."""

import time
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.support.series import simulate, to_prices
from tests.support.stack import eventually
from volstream.connectors import load_desk

SYMBOLS = ["A", "B", "C"]
DESK = """
[universes.u]
topics = ["PRICES"]
symbols = ["A", "B", "C"]
history = "history.csv"
timezone = "{zone}"
confidence = [0.99]
max_jump = inf
mark_every = "1s"
{settings}
[universes.u.portfolios.book]
positions = {positions}
"""


class Market:
    """A site whose last closes, all 100, were yesterday's, in a time zone where it is now about noon."""

    def __init__(self, deploy, folder, positions, settings=""):
        hours_ahead = 12 - datetime.now(UTC).hour
        self.today = (datetime.now(UTC) + timedelta(hours=hours_ahead)).date()
        prices = to_prices(simulate(300, 3, seed=3))
        dates = pd.date_range(end=self.today - timedelta(1), periods=301)
        pd.DataFrame(100 * prices / prices[-1], dates, SYMBOLS).to_csv(folder / "history.csv")
        text = DESK.format(zone=f"Etc/GMT{-hours_ahead:+d}", settings=settings, positions=positions)
        self.site = deploy(text, partitions=2)

    def limit(self, utilisation):
        risk = load_desk(self.site.config()).what_if("book", {}).before.risk[0]
        self.site.universes += f"limits = [{{ confidence = 0.99, value_at_risk = {risk.value_at_risk / utilisation} }}]"

    def start(self):
        worker = self.site.start()
        eventually(worker.ready)
        eventually(self.book)
        return worker

    def tick(self, **prices):
        self.site.send([{"symbol": symbol, "time": time.time(), "price": price} for symbol, price in prices.items()])

    def book(self):
        return (self.site.read("portfolios") or [None])[-1]

    def alerts(self, kind):
        return [alert for alert in self.site.read("alerts") if alert["kind"] == kind]


@pytest.fixture
def market(deploy, tmp_path):
    return lambda *arguments: Market(deploy, tmp_path, *arguments)


def test_one_symbol_falls_silent_and_then_all_do(market, page):
    live = market("{ A = 1000, B = -1000 }", 'max_price_age = "6s"')
    worker = live.start()
    page.goto(worker.url)
    live.tick(A=100, B=100, C=100)
    eventually(lambda: live.tick(B=100, C=100) or live.alerts("stale"))
    assert [alert["symbol"] for alert in live.alerts("stale")] == ["A"]
    live.tick(B=110, C=100)
    (exception,) = eventually(lambda: live.alerts("exception"))
    assert (exception["status"], exception["loss"], live.book()["status"]) == ("stale", approx(10_000), "stale")
    assert "A: it has had no price since" in exception["reason"]

    last_tick = time.time()
    eventually(lambda: worker.metric("stale_prices") == 3)
    assert worker.metric("asset_price_timestamp_seconds", symbol="B") == approx(last_tick, abs=6)
    assert worker.metric("asset_status", symbol="C", status="stale") == 1
    expect(page.locator("#trust")).to_contain_text("Every price is too old", timeout=40_000)

    live.tick(A=110, B=110, C=100)
    assert eventually(lambda: live.alerts("exception")[1:])[0]["withdraws"] == exception["id"]
    assert [alert["state"] for alert in live.alerts("stale") if alert["symbol"] == "A"][:2] == ["breach", "cleared"]


def test_a_burst_a_crash_and_official_closes_are_each_judged_without_a_further_tick(market, page):
    live = market("{ A = 10_000, B = 10_000, C = 100 }")
    live.limit(utilisation=0.99)
    worker = live.start()
    page.goto(worker.url)
    start = time.time() // 1  # all in one period of `mark_every`, so that only the first brings a revaluation
    burst = [("C", 101), ("A", 102), ("B", 102)]
    live.site.send([{"symbol": name, "time": start + n / 10, "price": price} for n, (name, price) in enumerate(burst)])
    breach = eventually(lambda: live.alerts("limit")[1:])[0]
    assert (breach["state"], breach["utilisation"]) == ("breach", approx(0.99 * 1.02, rel=1e-3))

    live.site.send([{"symbol": symbol, "date": str(live.today), "close": 90} for symbol in "AB"])
    eventually(lambda: live.book()["pnl"] == approx(-199_900))
    (use,) = live.book()["limits"]
    assert (live.book()["final"], use["state"], use["utilisation"]) == (False, "breach", approx(0.99 * 0.9, rel=0.01))
    assert len(eventually(lambda: live.alerts("exception"))) == 1
    assert [alert["state"] for alert in live.alerts("limit")] == ["warning", "breach"]

    provisional = live.book()["provisional"]["risk"][0]["value_at_risk"]
    eventually(lambda: worker.metric("portfolio_provisional_value_at_risk") == provisional)
    assert worker.metric("portfolio_limit_provisional_utilisation") == use["provisional_utilisation"] > 1.5
    expect(page.locator('#firm [data-label="Provisional"]')).to_have_text(f"{provisional:,.0f}", timeout=40_000)
