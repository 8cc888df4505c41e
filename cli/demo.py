"""`volstream demo`: the ECB rates through the engine and its scheduler, with no broker."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path

from pydantic import ValidationError
from rich.console import Group
from rich.live import Live
from rich.text import Text

from ..config import demo
from ..config.endpoints import HttpSettings
from ..config.section import InputError
from ..config.settings import load_settings
from ..connectors.board import Board, View
from ..connectors.driver import Driver
from ..connectors.files.reader import read_prices
from ..connectors.history import play, to_bars
from ..connectors.records import close_time_us
from ..connectors.schedule import scheduled
from ..connectors.web import bind, serving
from ..engine.messages import Alert, Asset, Message, Portfolio
from ..engine.universe import Universe
from .terminal import errors, level, money, percent, table

FOLDER = Path(demo.__file__).parent
CREDIT = "Source: European Central Bank, euro reference rates, free from the ECB; selected, re-sorted and inverted."
_HISTORY_ENDS = date(2014, 10, 31)  # some ten seconds before the franc's jump
_BAR_SECONDS = 0.2
_CONFIDENCE = 0.99

Display = Callable[[View, list[Message]], None]


def play_demo(fast: bool, listen: str | None, stop: threading.Event) -> None:
    settings, board = load_settings(FOLDER / "demo.toml"), Board(["fx"], demo=True)
    try:
        listener = bind(HttpSettings(listen=listen or settings.http.listen).listen)
    except ValidationError:
        raise InputError(f"--listen: {listen!r} is not a loopback address; write one as 127.0.0.1:9108") from None
    except InputError:
        if listen is not None:
            raise
        listener = bind("127.0.0.1:0")
    driver = Driver(universe := Universe("fx", settings.universes["fx"]))
    prices, history_ends_us = read_prices([FOLDER / "ecb_euro_prices.csv"]), close_time_us(_HISTORY_ENDS)
    with ExitStack() as stack:
        url = stack.enter_context(serving(listener, board, settings.http))
        print(f"{CREDIT}\nDesk page: {url}    Metrics: {url}/metrics    Stop: Ctrl-C", flush=True)
        with errors.status("Fitting. The first run compiles the models, which takes under a minute."):
            history = to_bars(universe.settings, [price for price in prices if price[1] <= history_ends_us])
            driver.published(first := universe.warm_start(history))
            universe.remember(first)
        stack.enter_context(scheduled(universe.settings.refit, driver.refit_wanted.set))
        display = stack.enter_context(_live()) if sys.stdout.isatty() else _print_lines
        board.trouble = None
        for _ in play(universe.bars, [price for price in prices if price[1] > history_ends_us]):
            begun = time.monotonic()
            if (messages := driver.step()) is not None:
                driver.published(messages, time.monotonic() - begun)
                universe.remember(messages)
                board.post(universe.name, view := driver.view())
                display(view, messages)
            if stop.wait(0 if fast else _BAR_SECONDS):
                break


def _figures(result: Asset | Portfolio) -> tuple[float | None, float | None]:
    risk = next((each for each in result.risk or [] if each.confidence == _CONFIDENCE), None)
    return (risk.value_at_risk, risk.expected_shortfall) if risk else (None, None)


def _alert_lines(messages: list[Message]) -> Iterator[str]:
    for alert in messages:
        if isinstance(alert, Alert) and alert.confidence in (None, _CONFIDENCE):
            amount = money if alert.portfolio else percent
            detail = {
                "exception": f"lost {amount(alert.loss)}, beyond a VaR of {amount(alert.value_at_risk)}",
                "limit": f"limit {alert.state}: VaR {money(alert.value_at_risk)} against {money(alert.limit)}",
            }.get(alert.kind, f"{alert.kind} {alert.state}: {alert.reason or alert.price}")
            yield f"{alert.as_of}  ALERT {alert.portfolio or alert.symbol or alert.universe} {detail}"


def _print_lines(view: View, messages: list[Message]) -> None:
    books = [
        "{}: VaR {} ES {} P&L {}".format(book.portfolio, *map(money, (*_figures(book), book.pnl)))
        for book in view.portfolios
    ]
    line = f"{view.assets[0].as_of}  model {view.model_version}  {level(_CONFIDENCE)} EUR  {'  '.join(books)}"
    print(line, *_alert_lines(messages), sep="\n", flush=True)


@contextmanager
def _live() -> Iterator[Display]:
    alerts: deque[str] = deque(maxlen=4)
    latest: list[View] = []
    risk_headers = [f"VaR {level(_CONFIDENCE)}", f"ES {level(_CONFIDENCE)}", "status"]

    def render() -> Group:
        if not latest:
            return Group()
        view = latest[0]
        assets = [
            [a.symbol, f"{a.price:.5f}", *map(percent, (a.move, a.volatility, *_figures(a))), a.status]
            for a in view.assets
        ]
        books = [
            [b.portfolio, *map(money, (b.value, b.pnl, b.volatility, *_figures(b))), b.status] for b in view.portfolios
        ]
        return Group(
            Text(f"One-day risk in euros as of {view.assets[0].as_of}, model {view.model_version}", style="bold"),
            table(["portfolio", "value", "P&L", "volatility", *risk_headers], books),
            Text(),
            table(["currency", "price", "return", "volatility", *risk_headers], assets),
            Text("\n".join(tuple(alerts)), style="yellow"),
        )

    def update(view: View, messages: list[Message]) -> None:
        alerts.extend(_alert_lines(messages))
        latest[:] = [view]

    with Live(get_renderable=render, refresh_per_second=8):
        yield update
