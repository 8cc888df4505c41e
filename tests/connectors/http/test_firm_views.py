"""A firm in the metrics, the API and the page, in a real browser."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.served import cell_of, exported, money
from tests.support.stack import get, metric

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


@pytest.fixture
def site(request, serve):
    return serve(
        **{"instruments": {"C": {"rate": "USD/EUR"}}, "portfolios": PORTFOLIOS} | getattr(request, "param", {})
    )


def test_the_metrics_have_the_split_and_tell_books_from_parents(site):
    text, result = get(f"{site.url}/metrics")[1], site.close_of("desk")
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
    names = ["firm", "desk", ODD, "__proto__", "hedge", "region", "hedge", "__proto__"]
    expect(page.locator("#firm tbody th")).to_have_text(names)
    expect(cell_of(page, "firm", "desk", "Ccy")).to_have_text("USD")
    for name, child, currency in (("firm", "desk", "EUR"), ("desk", "__proto__", "USD")):
        page.locator("main").get_by_role("link", name=name, exact=True).first.click()
        split = site.close_of(name)["split"][-1]["value_at_risk"]
        expect(cell_of(page, "split", child, "VaR alone")).to_have_text(money(split["standalone"][child]))
        expect(cell_of(page, "split", child, "Adds to VaR")).to_have_text(money(split["components"][child], "+"))
        expect(page.locator("#split")).to_contain_text(f"All in {currency}")
        expect(page.locator("#split")).to_contain_text(f"saves {money(split['diversification'])}")

    page.locator("#split").get_by_role("link", name=ODD).click()
    expect(page.locator("h1")).to_have_text(ODD)
    page.get_by_placeholder("Symbol").fill("A")
    page.get_by_label("Quantity").fill("1000000")
    page.get_by_role("button", name="Assess").click()
    question = json.dumps({"universe": "u", "portfolio": ODD, "trades": {"A": 1e6}}).encode()
    (use,) = json.loads(get(f"{site.url}/api/what-if", {}, question)[1])["above"][-1]["after"]["limits"]
    expect(page.locator("#answer .name")).to_have_text([f"{ODD}, EUR", "desk, USD", "firm, EUR"])
    expect(page.locator("#answer")).to_contain_text(f"{use['utilisation']:,.0%}✕ breach")

    site.send({"portfolio": ODD, "symbol": "A", "quantity": "many"})
    site.send({"portfolio": "hedge", "symbol": "A", "quantity": -2000})
    page.get_by_role("link", name="All books").click()
    expect(page.locator("#firm tbody tr", has_text="stale").locator("th")).to_have_text(["firm", "desk", ODD])
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("site", [WITH_CONTRACTS], indirect=True)
def test_greeks_dv01_and_notes_are_shown_with_the_value_at_risk(site, page):
    text, result = get(f"{site.url}/metrics")[1], site.close_of("firm")
    assert result["status"] == "ok"
    (note,), greeks, dv01 = result["notes"], result["greeks"]["A"], result["dv01"][ODD]["10y"]
    assert metric(text, "volstream_portfolio_note", portfolio="firm", note=note) == 1
    assert metric(text, "volstream_portfolio_note", portfolio="shares") is None
    assert metric(text, "volstream_portfolio_dv01", portfolio="firm", curve=ODD, tenor="10y") == dv01
    for name, figure in greeks.items():
        assert metric(text, f"volstream_portfolio_{name}", portfolio="firm", underlying="A") == figure

    page.goto(site.url)
    expect(page.locator("#firm .assumes")).to_have_count(2)
    page.locator("#firm").get_by_role("link", name="firm").click()
    expect(page.locator(".heading .assumes")).to_contain_text("volatility risk is left out for PUT")
    (row,) = exported(page, "greeks")
    assert {name: float(row[name.replace("_", " ").capitalize()]) for name in greeks} == greeks
    expect(cell_of(page, "dv01", ODD, "DV01")).to_have_text(money(dv01, "+"))
    values = [float(row["Value"]) for row in exported(page, "positions")]
    assert (len(values), sum(values)) == (3, pytest.approx(result["value"]))

    page.locator("#split").get_by_role("link", name="shares").click()
    expect(page.locator("h1")).to_have_text("shares")
    expect(page.locator("#greeks")).to_be_hidden()
    page.get_by_placeholder("Symbol").fill("PUT")
    page.get_by_label("Quantity").fill("100")
    page.get_by_role("button", name="Assess").click()
    expect(page.locator("#answer .assumes")).to_contain_text("volatility risk is left out for PUT")
