"""A firm in the metrics, the API and the page, in a real browser."""

import json
import math
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from tests.support.calm import START, close, closes
from tests.support.records import Desk
from tests.support.stack import get, metric
from volstream.config.endpoints import HttpSettings
from volstream.connectors.http.server import bind, serving
from volstream.connectors.runtime.published import PublishedTally
from volstream.connectors.runtime.status import StatusRegistry

ODD = "<img src=x onerror=alert(1)>"
PORTFOLIOS = {
    "hedge": {"positions": {"A": -30_000}},
    "firm": {"children": ["desk", "hedge"], "limits": [{"confidence": 0.99, "value_at_risk": 1e6}]},
    "desk": {"children": [ODD, "__proto__"], "currency": "USD"},
    ODD: {"positions": {"A": 100_000}},
    "__proto__": {"positions": {"B": 50_000}},
    "region": {"children": ["hedge", "__proto__"]},
}
WITH_CONTRACTS = {
    "curves": {ODD: {"10y": "Y"}},
    "instruments": {
        "PUT": {"kind": "option", "underlying": "A", "right": "put", "strike": 95, "expiry": "2024-06-21"}
        | {"implied_volatility": 0.2},
        "NOTE": {"kind": "bond", "coupon": 0.04, "maturity": "2030-02-15", "curve": ODD},
    },
    "portfolios": {
        "firm": {"children": ["options", "shares"]},
        "options": {"positions": {"PUT": 50_000, "NOTE": 5e6}},
        "shares": {"positions": {"A": 10_000}},
    },
}
expect.set_options(timeout=40_000)


class Site:
    """A universe whose latest results are served on loopback."""

    def __init__(self, **settings):
        stated = {"volatility": "ewma", "covariance": "ewma", "horizons": [], "min_history": 40, "currency": "EUR"}
        stated |= {"instruments": {"C": {"rate": "USD/EUR"}}, "portfolios": PORTFOLIOS} | settings
        days = range(START - 60, START)
        yields = [close("Y", day, 4 + math.sin(day * day) / 20) for day in days]
        history = sorted([*closes(days, "ABC"), *yields], key=lambda each: each["date"])
        self.desk = Desk(history, symbols=list("ABCY"), **stated)
        self.registry = StatusRegistry(["u"])
        self.registry.trouble = self.url = None
        self.send()

    def send(self, *records):
        self.desk.send(*records)
        tally = PublishedTally()
        tally.add(self.desk.universe.last_results())
        self.registry.post("u", replace(tally.status(self.desk.universe.view(0), None), made_at=math.inf))


@pytest.fixture
def site(request):
    site = Site(**getattr(request, "param", {}))
    with serving(bind("127.0.0.1:0"), site.registry, HttpSettings()) as site.url:
        yield site


def test_the_metrics_have_the_split_and_tell_books_from_parents(site):
    text, result = get(f"{site.url}/metrics")[1], site.desk.close_of("desk")
    for measure in ("value_at_risk", "expected_shortfall"):
        split, labels = result["split"][-1][measure], {"portfolio": "desk", "confidence": "0.99"}
        assert metric(text, f"volstream_child_component_{measure}", child=ODD, **labels) == split["components"][ODD]
        assert metric(text, f"volstream_child_standalone_{measure}", child=ODD, **labels) == split["standalone"][ODD]
        assert metric(text, f"volstream_portfolio_diversification_{measure}", **labels) == split["diversification"]
    books = [name for name in PORTFOLIOS if metric(text, "volstream_portfolio_children", portfolio=name) == 0]
    total = sum(metric(text, "volstream_portfolio_value", portfolio=name) for name in books)
    assert total == pytest.approx(metric(text, "volstream_portfolio_value", portfolio="firm"))


def test_the_page_shows_the_tree_and_the_limits_above_a_trade(site, page):
    page.goto(site.url)
    rows = page.locator("#tree tbody tr")
    names = ["firm", "desk", ODD, "__proto__", "Diversification in desk", "hedge", "Diversification in firm"]
    names += ["region", "hedge", "__proto__", "Diversification in region"]
    expect(rows.locator("td:first-child")).to_have_text(names)
    expect(page.locator(".card .name")).to_have_text(["firm", "desk", ODD, "__proto__", "hedge", "region"])
    for name, child, row, last_row, currency in (("firm", "desk", 1, 6, "EUR"), ("desk", "__proto__", 3, 4, "USD")):
        split = site.desk.close_of(name)["split"][-1]["value_at_risk"]
        expect(rows.nth(row).locator("td").nth(4)).to_have_text(f"{split['standalone'][child]:,.0f} {currency}")
        expect(rows.nth(row).locator("td").nth(5)).to_have_text(f"+{split['components'][child]:,.0f} {currency}")
        expect(rows.nth(last_row)).to_contain_text(f"\N{MINUS SIGN}{split['diversification']:,.0f} {currency}")

    rows.get_by_role("button", name=ODD).click()
    page.get_by_placeholder("Symbol").fill("A")
    page.get_by_label("Quantity").fill("1000000")
    page.get_by_role("button", name="Assess").click()
    question = json.dumps({"universe": "u", "portfolio": ODD, "trades": {"A": 1e6}}).encode()
    (use,) = json.loads(get(f"{site.url}/api/what-if", {}, question)[1])["above"][-1]["after"]["limits"]
    expect(page.locator("#answer th:first-child")).to_have_text([f"{ODD}, EUR", "desk, USD", "firm, EUR"])
    expect(page.locator("#answer")).to_contain_text(f"{use['utilisation']:,.0%} used: breach")

    site.send({"portfolio": ODD, "symbol": "A", "quantity": "many"})
    site.send({"portfolio": "hedge", "symbol": "A", "quantity": -2000})
    expect(page.locator("#tree .doubt td:first-child")).to_have_text(["firm", "desk", ODD])
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("site", [WITH_CONTRACTS], indirect=True)
def test_greeks_dv01_and_notes_are_shown_with_the_value_at_risk(site, page):
    text, result = get(f"{site.url}/metrics")[1], site.desk.close_of("firm")
    assert result["status"] == "ok"
    (note,), greeks, dv01 = result["notes"], result["greeks"]["A"], result["dv01"][ODD]["10y"]
    assert metric(text, "volstream_portfolio_note", portfolio="firm", note=note) == 1
    assert metric(text, "volstream_portfolio_note", portfolio="shares") is None
    assert metric(text, "volstream_portfolio_dv01", portfolio="firm", curve=ODD, tenor="10y") == dv01
    for name, figure in greeks.items():
        assert metric(text, f"volstream_portfolio_{name}", portfolio="firm", underlying="A") == figure

    page.goto(site.url)
    for place in ("#tree", "#portfolios"):
        expect(page.locator(f"{place} .assumes")).to_contain_text(["volatility risk is left out for PUT"] * 2)
    figures = [f"{figure:+,.0f}".replace("-", "\N{MINUS SIGN}") for figure in (*greeks.values(), dv01)]
    expect(page.locator("#sensitivities td")).to_have_text(["A", *figures[:5], f"{ODD} 10y", figures[5]])

    page.locator("#tree").get_by_role("button", name="shares").click()
    expect(page.locator("#contracts")).to_be_hidden()
    page.get_by_placeholder("Symbol").fill("PUT")
    page.get_by_label("Quantity").fill("100")
    page.get_by_role("button", name="Assess").click()
    expect(page.locator("#answer .assumes")).to_have_count(2)
