"""`volstream demo`: the ECB rates through the engine and its scheduler, with no broker."""

import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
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
from ..connectors.codecs.values import close_time_us
from ..connectors.files.history import to_bars
from ..connectors.files.reader import read_prices
from ..connectors.http.server import bind, serving
from ..connectors.runtime.clock import now_us
from ..connectors.runtime.executors import Background
from ..connectors.runtime.loop import Loop
from ..connectors.runtime.published import PublishedTally
from ..connectors.runtime.replay import ReplaySource
from ..connectors.runtime.schedule import WallClockSchedule
from ..connectors.runtime.status import LiveUniverse, StatusRegistry
from ..engine.messages import Alert, Asset, Message, Portfolio
from ..engine.universe import Universe
from .terminal import errors, level, money, percent, table

FOLDER = Path(demo.__file__).parent
CREDIT = "Source: European Central Bank, euro reference rates, free from the ECB; selected, re-sorted and inverted."
_UNIVERSE = "fx"
_HISTORY_ENDS = date(2014, 10, 31)  # some ten seconds before the franc's jump
_BAR_SECONDS = 0.2
_CONFIDENCE = 0.99

Display = Callable[[LiveUniverse, list[Message]], None]


def play_demo(fast: bool, listen: str | None, stop: threading.Event) -> None:
    settings = load_settings(FOLDER / "demo.toml")
    universe_settings = settings.universes[_UNIVERSE]
    registry = StatusRegistry([_UNIVERSE], demo=True)
    listener = _listen(listen, settings.http.listen)
    prices = read_prices([FOLDER / "ecb_euro_prices.csv"])
    history_ends_us = close_time_us(_HISTORY_ENDS)
    with ExitStack() as stack:
        url = stack.enter_context(serving(listener, registry, settings.http))
        print(f"{CREDIT}\nDesk page: {url}    Metrics: {url}/metrics    Stop: Ctrl-C", flush=True)
        with errors.status("Fitting. The first run compiles the models, which takes under a minute."):
            history = to_bars(universe_settings, [price for price in prices if price.time_us <= history_ends_us])
            start = Universe.start(_UNIVERSE, universe_settings, history)
        tally = PublishedTally()
        tally.add(start.messages)
        source = ReplaySource(start.universe, [price for price in prices if price.time_us > history_ends_us])
        refits = Background(_UNIVERSE)
        schedule = stack.enter_context(closing(WallClockSchedule(universe_settings.refit)))
        display = stack.enter_context(_live()) if sys.stdout.isatty() else _print_lines
        registry.trouble = None

        begun = time.monotonic()
        for messages, closed_bar in Loop(start.universe, source, refits, schedule).run():
            tally.add(messages)
            if closed_bar:
                tally.add_bar_latency(time.monotonic() - begun)
                live = tally.status(start.universe.view(now_us()), refits.last_seconds)
                registry.post(_UNIVERSE, live)
                display(live, messages)
            if stop.wait(_BAR_SECONDS if closed_bar and not fast else 0):
                break
            begun = time.monotonic()


def _listen(given: str | None, default: str) -> socket.socket:
    """If the default port is taken, any other will do. Raises InputError."""
    try:
        return bind(HttpSettings(listen=given or default).listen)
    except ValidationError:
        raise InputError(f"--listen: {given!r} is not a loopback address; write one as 127.0.0.1:9108") from None
    except InputError:
        if given is not None:
            raise
        return bind("127.0.0.1:0")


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


def _print_lines(live: LiveUniverse, messages: list[Message]) -> None:
    books = [
        "{}: VaR {} ES {} P&L {}".format(book.portfolio, *map(money, (*_figures(book), book.pnl)))
        for book in live.portfolios
    ]
    line = f"{live.assets[0].as_of}  model {live.view.model_version}  {level(_CONFIDENCE)} EUR  {'  '.join(books)}"
    print(line, *_alert_lines(messages), sep="\n", flush=True)


@contextmanager
def _live() -> Iterator[Display]:
    alerts: deque[str] = deque(maxlen=4)
    latest: list[LiveUniverse] = []
    risk_headers = [f"VaR {level(_CONFIDENCE)}", f"ES {level(_CONFIDENCE)}", "status"]

    def render() -> Group:
        if not latest:
            return Group()
        live = latest[0]
        assets = [
            [a.symbol, f"{a.price:.5f}", *map(percent, (a.move, a.volatility, *_figures(a))), a.status]
            for a in live.assets
        ]
        books = [
            [b.portfolio, *map(money, (b.value, b.pnl, b.volatility, *_figures(b))), b.status] for b in live.portfolios
        ]
        return Group(
            Text(f"One-day risk in euros as of {live.assets[0].as_of}, model {live.view.model_version}", style="bold"),
            table(["portfolio", "value", "P&L", "volatility", *risk_headers], books),
            Text(),
            table(["currency", "price", "return", "volatility", *risk_headers], assets),
            Text("\n".join(tuple(alerts)), style="yellow"),
        )

    def update(live: LiveUniverse, messages: list[Message]) -> None:
        alerts.extend(_alert_lines(messages))
        latest[:] = [live]

    with Live(get_renderable=render, refresh_per_second=8):
        yield update
