"""The page in a real browser, over the real engine."""

import re
from contextlib import closing

from playwright.sync_api import expect
from pytest import approx

from tests.support import world
from tests.support.calm import DATES, PRICES, START, at, close, closes, tick
from tests.support.records import select, value_at_risk
from tests.support.served import ServedDesk, cell_of, exported, money, row_of
from volstream.connectors.archive.writer import ArchiveWriter

A, B, C = (PRICES[symbol][START - 1] for symbol in "ABC")
FIRM = {
    "firm": {"children": ["calm", "desk"]},
    "calm": {"positions": {"C": 20_000}},
    "desk": {"children": ["short", "long"]},
    "short": {"positions": {"B": -10_000}},
    "long": {"positions": {"A": 10_000, "B": 2000}, "limits": [{"confidence": 0.99, "value_at_risk": 150_000}]},
}
HOSTILE = ["<img src=x onerror=alert(1)>", '=cmd|"a",\n@b', "__proto__", "constructor", "007", "a&b=c#d/é", "W" * 120]
expect.set_options(timeout=40_000)


def names(page):
    return page.locator("#firm tbody th")


def expect_banner(page, tone, *texts):
    for text in texts:
        expect(page.locator("#trust")).to_contain_text(text)
    expect(page.locator("#trust")).to_have_class(tone)


def test_a_breach_and_an_exception_rise_to_the_top_are_explained_and_stay_until_they_end(serve, page):
    desk = serve(portfolios=FIRM, horizons=[10], benchmark="B", scenarios={"crash": {"shocks": {"A": -0.2}}})
    last_close = desk.close_of("long")
    page.goto(desk.url)
    expect_banner(page, "plain", "At the close", f"Prices are the closes of Thu {DATES[START - 1]}")
    desk.send(tick("B", START, 9, B), tick("C", START, 9.5, C), tick("A", START, 10, 1.001 * A))
    expect_banner(page, "good", "Live", "newest price is of 10:00:00 UTC", "B's, is of 09:00:00 UTC")
    expect(names(page)).to_have_text(list(FIRM))
    expect(cell_of(page, "firm", "long", "Oldest price")).to_have_text("60 min")

    desk.send({"portfolio": "long", "symbol": "A", "quantity": 200_000})
    result = desk.last(portfolio="long")
    change = value_at_risk(result) - value_at_risk(last_close)
    expect_banner(page, "bad", "1 limit breach")
    expect(names(page)).to_have_text(["firm", "desk", "long", "short", "calm"])
    figures = {
        "VaR": money(value_at_risk(result)),
        "Change": money(change, "+"),
        "Provisional": money(value_at_risk(result["provisional"])),
        "ES": money(result["risk"][-1]["expected_shortfall"]),
        "P&L": money(10 * A, "+"),
        "Limit use": f"{value_at_risk(result) / 150_000:,.0%}",
    }
    for column, text in figures.items():
        expect(cell_of(page, "firm", "long", column)).to_have_text(text)
    page.get_by_role("button", name="Books within desk").click()
    expect(names(page)).to_have_text(["firm", "desk", "calm"])
    expect(row_of(page, "firm", "desk")).to_contain_text("✕ 1 within")

    desk.send(tick("A", START, 11, 0.9 * A), tick("A", START, 11.1, 0.9 * A))
    page.locator("#incidents").get_by_role("link", name="long").first.click()
    expect(page.locator("#incidents")).to_contain_text(f"Lost {money(1000 * A)}, beyond its 99% VaR")
    expect(cell_of(page, "exceptions", "A", "Loss")).to_have_text(money(1000 * A))
    expect(cell_of(page, "positions", "A", "Value, EUR")).to_have_text(money(180_000 * A))
    expect(cell_of(page, "positions", "A", "P&L")).to_have_text(money(10 * A - 200_000 * 0.101 * A))
    expect(page.locator("#day .readout")).to_contain_text(f"P&L {money(-1000 * A)}")
    expect(page.locator("#day .readout")).to_contain_text(f"VaR {money(value_at_risk(last_close))}")
    risk = desk.last(portfolio="long")["risk"][-1]
    steps = {row["Cause"]: float(row["VaR"]) for row in exported(page, "change")}
    assert (steps["The last close"], steps["Now"]) == (approx(value_at_risk(last_close)), risk["value_at_risk"])
    assert (steps["Positions"], steps["Mover: A"]) == (risk["change"]["positions"], risk["movers"]["A"])

    desk.restart()
    page.reload()
    expect_banner(page, "bad", "1 limit breach", "exceptions")
    expect(cell_of(page, "stress", "crash", "P&L")).to_have_text(money(-2000 * A))
    expect(page.locator("#stress")).to_contain_text(f"As of the close of Thu {DATES[START - 1]}")
    expect(cell_of(page, "horizons", "10 days", "VaR")).to_have_text(money(value_at_risk(last_close["horizons"][0])))
    expect(cell_of(page, "hedge", "B", "Amount")).to_have_text(money(last_close["hedge"]["amount"], "+"))
    page.locator("#positions").get_by_role("link", name="A", exact=True).click()
    expect(page.locator("#volatility .figure")).to_have_text(
        f"{100 * desk.last('asset', symbol='A')['volatility']:#.3g}%"
    )
    expect(cell_of(page, "holders", "long", "Quantity")).to_have_text("200,000")
    parameters = {row["Parameter"]: float(row["Estimate"]) for row in exported(page, "model")}
    assert parameters == desk.last("model")["assets"]["A"]["params"]
    expect(page.locator("#incidents")).to_contain_text("limit breach")

    desk.send({"portfolio": "long", "symbol": "A", "quantity": 100})
    expect(page.locator("#incidents")).not_to_contain_text("limit breach")
    expect_banner(page, "bad", "exceptions")


def test_a_closed_market_a_dead_symbol_a_dead_feed_and_a_lost_connection_are_told_apart(serve, page):
    desk = serve(portfolios=FIRM, calendar="24/5", max_price_age="5m", silence="20m")
    desk.send(*(tick(symbol, START, 23.99, price) for symbol, price in {"A": A, "B": B, "C": C, "Y": 4}.items()))
    desk.wait_until("2024-02-24T00:00:01Z")  # a Saturday
    page.goto(desk.url)
    expect_banner(page, "plain", "Market closed", "Fri 2024-02-23 23:59:00 UTC")

    monday = START + 1
    desk.send(*closes(START, "ABC"), close("Y", START, 4.01))
    prices = {"A": PRICES["A"][START], "B": PRICES["B"][START], "C": PRICES["C"][START], "Y": 4.01}
    for minute in range(9):
        desk.send(*(tick(each, monday, minute / 60, prices[each]) for each in prices if each != "C" or not minute))
    expect_banner(page, "warn", "1 stale price", "Live")
    expect(names(page)).to_have_text(list(FIRM))
    expect(cell_of(page, "firm", "calm", "Oldest price")).to_have_text("▲ 8 min")
    expect(cell_of(page, "firm", "calm", "State")).to_have_text("▲ stale")
    expect(cell_of(page, "firm", "long", "State")).to_have_text("✓ ok")

    desk.wait_until(at(monday, 2))
    expect_banner(page, "bad", "Feed dead", "00:08:00 UTC, 112 min ago", "The market is open")
    assert {(row["Status"], row["Source"]) for row in exported(page, "firm")} == {("stale", "feed silent")}
    desk.send(*(tick(each, monday, 2, price) for each, price in prices.items()))
    desk.wait_until(at(monday, 2.02))
    expect_banner(page, "good", "Live")

    desk.stop()
    expect_banner(page, "bad", "Connection lost")
    expect(cell_of(page, "firm", "long", "VaR")).to_have_css("text-decoration-line", "line-through")
    assert {row["Status"] for row in exported(page, "firm")} == {"not live"}


def test_the_closes_chart_has_the_value_at_risk_that_each_bar_was_judged_against(serve, page):
    prices = world.closes({"A": "XTKS", "B": "XNYS"}, 120, first="2023-09-01").dropna()
    desk = serve(
        history=world.as_records(prices[:-3]),
        symbols=["A", "B"],
        instruments=world.instruments({"A": "XTKS", "B": "XNYS"}),
        synchronise=True,
        portfolios={"hedged": {"positions": {"A": 1000, "B": -1000}}},
    )
    desk.send(*world.as_records(prices[-3:]))
    published = select(desk.messages, "portfolio", final=True)[:-1]
    thresholds = [each["judged_against"][-1]["value_at_risk"] for each in published]
    assert thresholds[0] > 1.1 * value_at_risk(published[0])
    page.goto(desk.url)
    row_of(page, "firm", "hedged").get_by_role("link").click()
    assert [float(row["VaR"]) for row in exported(page, "history")] == thresholds

    with closing(ArchiveWriter(desk.settings)) as archive:
        archive.write(desk.published)
    page.get_by_role("button", name="Look back").click()
    page.get_by_label("Time, UTC").fill(f"{desk.close_of('hedged')['as_of']}T12:00")
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.locator("#history")).to_contain_text("in 2 bars")
    assert [float(row["VaR"]) for row in exported(page, "history")] == thresholds[:2]


def test_a_correction_restates_the_present_and_last_week_shows_as_known_then_and_as_restated(serve, page):
    def play_week(desk, wrong_day=None):
        for day in range(START, START + 7):
            desk.send(tick("A", day, 10, PRICES["A"][day - 1]), tick("A", day, 14, PRICES["A"][day]))
            desk.send(*closes(day, "ABC", A=0.93 if day == wrong_day else 1), close("Y", day, 4 + day % 3 / 100))
        return desk

    def on(desk, day, **fields):
        return desk.last(portfolio="long", as_of=DATES[day], **fields)

    day = START + 1  # a Monday
    desk = play_week(serve(portfolios=FIRM), wrong_day=day)
    right = play_week(ServedDesk(desk.registry, "right", portfolios=FIRM))
    desk.registry.withdraw("right")
    page.goto(desk.url)
    page.get_by_role("button", name="Look back").click()
    expect(page.locator("#look-back")).to_contain_text("volstream archive CONFIG")
    page.get_by_role("button", name="Look back").click()

    expect(cell_of(page, "firm", "long", "VaR")).to_have_text(money(value_at_risk(desk.close_of("long"))))
    assert value_at_risk(desk.close_of("long")) > 1.1 * value_at_risk(right.close_of("long"))
    desk.send(close("A", day, correction=True))
    expect(cell_of(page, "firm", "long", "VaR")).to_have_text(money(value_at_risk(right.close_of("long"))))
    row_of(page, "firm", "long").get_by_role("link").click()
    history = [(row["As of"], row["Status"], float(row["Hypothetical P&L"])) for row in exported(page, "history")]
    days = range(START, START + 7)
    assert history == [(DATES[each], "ok", approx(on(right, each, final=True)["pnl"])) for each in days]
    page.go_back()
    with closing(ArchiveWriter(desk.settings)) as archive:
        archive.write(desk.published)

    page.get_by_role("button", name="Look back").click()
    page.get_by_label("Time, UTC").fill(f"{DATES[day + 1]}T01:00")
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.locator("#past")).to_contain_text(f"The past: Tue {DATES[day + 1]} 01:00:00 UTC")
    expect(cell_of(page, "firm", "long", "VaR")).to_have_text(money(value_at_risk(on(desk, day, final=True))))
    expect(cell_of(page, "firm", "long", "State")).to_contain_text(re.compile("exception.*superseded"))
    assert all(row["Source"].endswith("as known then; superseded") for row in exported(page, "firm"))
    page.get_by_role("button", name="As restated").click()
    expect(cell_of(page, "firm", "long", "VaR")).to_have_text(money(value_at_risk(on(right, day, final=True))))
    expect(cell_of(page, "firm", "long", "State")).to_have_text("↺ restated")
    expect(names(page)).to_have_text(list(FIRM))

    row_of(page, "firm", "long").get_by_role("link").click()
    expect(page.locator("#pnl .figure")).to_have_text(money(on(right, day, final=True)["pnl"], "+"))
    expect(page.locator("#positions")).to_contain_text("only the totals")
    page.get_by_role("button", name="As known then").click()
    expect(cell_of(page, "positions", "A", "Price")).to_have_text(f"{0.93 * PRICES['A'][day]:.2f}")
    loss = 10_000 * (PRICES["A"][day - 1] - 0.93 * PRICES["A"][day])
    expect(cell_of(page, "exceptions", "A", "Loss")).to_have_text(money(loss))
    path = exported(page, "day")
    assert [row["Time"] for row in path[:2]] == [at(day, 10), at(day, 14)]
    assert {float(row["VaR judged against"]) for row in path} == {value_at_risk(on(desk, day - 1, final=True))}
    page.locator("#positions").get_by_role("link", name="A", exact=True).click()
    expect(page.locator("#price .figure")).to_have_text(f"{0.93 * PRICES['A'][day]:.2f}")
    expect(cell_of(page, "holders", "long", "Quantity")).to_have_text("10,000")

    page.get_by_role("button", name="Back to now").click()
    expect(page.locator("#past")).to_be_hidden()
    expect(page.locator("#price .figure")).to_have_text(f"{PRICES['A'][START + 6]:.2f}")
    page.get_by_role("link", name="Alerts").click()
    expect(page.locator("#alerts")).to_contain_text(f"A's close of {DATES[day]} from")
    page.goto(f"{desk.url}/#at=2001-01-01T00:00:00Z")
    expect(page.locator("main")).to_contain_text("no figures for that time")
    page.goto(f"{desk.url}/#at=soon")
    expect(page.locator("main")).to_contain_text("'soon' is not a date or a time")


def test_users_text_stays_text_on_a_phone_and_in_a_file(serve, page):
    books = {name: {"positions": {"A": 1e4 / 3 * number}} for number, name in enumerate(HOSTILE, 1)}
    scenarios = {HOSTILE[0]: {"shocks": {"A": -0.1}}, HOSTILE[-1]: {"shocks": {"A": 0.1}}}
    desk = serve(portfolios=books | {"-firm": {"children": HOSTILE}}, scenarios=scenarios)
    desk.send(*({"portfolio": name, "symbol": name, "quantity": 1} for name in HOSTILE))
    page.set_viewport_size({"width": 390, "height": 844})
    page.emulate_media(color_scheme="dark")
    page.goto(desk.url)
    expect(names(page)).to_have_text(["-firm", *HOSTILE])
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 18, 24)")

    rows = exported(page, "firm")
    assert [row["Book"] for row in rows] == [
        "'-firm",
        HOSTILE[0],
        f"'{HOSTILE[1]}",
        *HOSTILE[2:4],
        "'007",
        *HOSTILE[5:],
    ]
    for name, row in zip(HOSTILE, rows[1:], strict=True):
        result = desk.last(portfolio=name)
        assert (float(row["VaR"]), row["Limit use"]) == (value_at_risk(result), "")
        assert (row["Status"], row["As of"], row["Time"]) == ("warming", result["as_of"], result["time"])

    def check_page():
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.locator("img").count() == 0

    for index, name in enumerate(["-firm", *HOSTILE]):
        names(page).nth(index).get_by_role("link").click()
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator("#value-at-risk .figure")).to_have_text(money(value_at_risk(desk.last(portfolio=name))))
        expect(page.locator("main")).not_to_contain_text(re.compile("NaN|undefined"))
        check_page()
        page.go_back()
    check_page()
    for address, panel in (("screen=alerts", "alerts"), ("screen=assets", "correlations"), ("symbol=A", "holders")):
        page.goto(f"{desk.url}/#{address}")
        expect(page.locator(f"#{panel}")).to_be_visible()
        check_page()
    assert all(url.startswith((desk.url, f"blob:{desk.url}")) for url in page.requests)


def test_the_keyboard_alone_will_do_and_updates_disturb_neither_focus_nor_typing(serve, page):
    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(80):
            if target.evaluate("element => element === document.activeElement"):
                return
            page.keyboard.press("Tab")
        raise AssertionError("it cannot be reached with Tab")

    desk = serve(portfolios=FIRM)
    page.goto(desk.url)
    tab_to(page.get_by_label("Confidence"))
    page.keyboard.press("ArrowUp")
    tab_to(page.get_by_role("button", name="VaR", exact=True))
    page.keyboard.press("Enter")
    tab_to(row_of(page, "firm", "short").get_by_role("link"))
    desk.send({"portfolio": "short", "symbol": "B", "quantity": -900_000})
    expect(names(page)).to_have_text(["firm", "desk", "short", "long", "calm"])
    desk.send({"portfolio": "short", "symbol": "B", "quantity": -300})
    expect(names(page).filter(has_text=re.compile("short|long"))).to_have_text(["long", "short"])
    expect(row_of(page, "firm", "short").get_by_role("link")).to_be_focused()
    page.keyboard.type("/lon")
    expect(names(page)).to_have_text(["firm", "desk", "long"])
    page.reload()
    expect(names(page)).to_have_text(["firm", "desk", "long"])
    at_lower_level = desk.last(portfolio="long")["risk"][0]["value_at_risk"]
    expect(cell_of(page, "firm", "long", "VaR")).to_have_text(money(at_lower_level))

    tab_to(row_of(page, "firm", "long").get_by_role("link"))
    page.keyboard.press("Enter")
    tab_to(page.get_by_placeholder("Symbol"))
    page.keyboard.type("A")
    page.keyboard.press("Tab")
    page.keyboard.type("50")
    desk.send(tick("A", START, 10, 1.001 * A), tick("A", START, 11, 1.002 * A))
    expect(page.locator("#pnl .figure")).to_have_text(money(20 * A, "+"))
    page.keyboard.type("0000\n")
    expect(page.locator("#answer")).to_contain_text("✕ breach")
    desk.send({"portfolio": "long", "symbol": "A", "quantity": 510_000})
    after = {row["Portfolio"]: float(row["After"]) for row in exported(page, "answer") if row["Measure"] == "97.5% VaR"}
    assert after == approx({name: desk.last(portfolio=name)["risk"][0]["value_at_risk"] for name in after})
    assert list(after) == ["long", "desk", "firm"]


def test_trouble_in_another_universe_shows_and_other_workers_are_linked(serve, page):
    desk = serve(http={"workers": ["https://risk-2.example.com"]}, universes=["u", "v", "w"], portfolios=FIRM)
    ServedDesk(desk.registry, "v", portfolios=FIRM).send({"portfolio": "long", "symbol": "A", "quantity": 200_000})
    page.goto(desk.url)
    expect_banner(page, "bad", "1 limit breach")
    expect(cell_of(page, "firm", "long", "State")).to_have_text("✓ ok")
    expect(page.locator("#universes a")).to_have_text(["u", "v✕ 1 open", "wnot on this worker", "risk-2.example.com ↗"])
    expect(page.locator("#universes a").last).to_have_attribute("href", "https://risk-2.example.com")
    page.locator("#incidents").get_by_role("link", name="long").click()
    expect(cell_of(page, "positions", "A", "Quantity")).to_have_text("200,000")

    desk.registry.post("v", "failed: its state cannot be read")
    expect_banner(page, "bad", "Not live", "its state cannot be read")
    expect(page.locator("#value-at-risk .figure")).to_have_css("text-decoration-line", "line-through")
    page.locator("#universes a").first.click()
    expect_banner(page, "bad", "1 universe down")


def test_a_universe_of_short_bars_is_shown_from_before_its_first_price_and_as_symbols_come_and_go(serve, page):
    desk = serve(history=[], bar="5m", symbols=["A", "B"], portfolios={"book": {"positions": {"A": 10_000}}})
    page.goto(desk.url)
    expect_banner(page, "plain", "Waiting for prices")
    for bar in range(50):
        desk.send(*(tick(symbol, START, 2 + bar / 12, PRICES[symbol][bar]) for symbol in "AB"))
    desk.send({"portfolio": "book", "symbol": "NEW", "quantity": 3000}, tick("NEW", START, 6.2, 50))
    desk.send({"symbol": "A", "time": at(START, 6.22), "renamed": "Z"})
    for bar in range(52, 55):
        desk.send(*(tick(symbol, START, 2 + bar / 12, price) for symbol, price in {"Z": A, "B": B, "NEW": bar}.items()))

    row_of(page, "firm", "book").get_by_role("link").click()
    expect(cell_of(page, "positions", "Z", "Value, EUR")).to_have_text(money(10_000 * A))
    expect(cell_of(page, "positions", "NEW", "Value, EUR")).to_have_text(money(3000 * 53))  # its last tick waits
    expect(cell_of(page, "positions", "NEW", "Price's age").locator("span")).to_have_attribute(
        "title", f"NEW: Fri {DATES[START]} 06:25:00 UTC"
    )
    expect(cell_of(page, "positions", "NEW", "State")).to_have_text(f"▲ {desk.last('asset', symbol='NEW')['status']}")
    path = {row["As of"]: float(row["P&L"] or "nan") for row in exported(page, "day")}
    last_close = desk.close_of()
    assert (len(path) > 40, path[last_close["as_of"]]) == (True, last_close["pnl"])
    page.locator("#positions").get_by_role("link", name="NEW").click()
    expect(page.locator("#price .figure")).to_have_text("53.00")

    desk.restart(portfolios={})
    page.get_by_role("link", name="Firm").click()
    page.get_by_role("link", name="See the assets").click()
    expect(cell_of(page, "assets", "NEW", "Price")).to_have_text(f"{desk.last('asset', symbol='NEW')['price']:.2f}")
