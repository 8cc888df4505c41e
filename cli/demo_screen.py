"""The demo on a terminal: a table that is redrawn, or plain lines if the output is not a terminal."""

from collections import deque
from collections.abc import Iterator

from rich.console import Group
from rich.text import Text

from ..connectors.runtime.status import LiveUniverse
from ..engine.messages import Alert, Asset, Message, Portfolio
from .terminal import level, money, percent, table

_CONFIDENCE = 0.99
_NEWS_LINES = 3
_LIMIT_STYLES = {"warning": "yellow", "breach": "bold red"}


class Lines:
    """Prints a line for each close, and one for each alert and each staged event."""

    def show(self, live: LiveUniverse, news: list[str]) -> None:
        books = [
            "{}: VaR {} ES {} P&L {}".format(book.portfolio, *map(money, (*_figures(book), book.pnl)))
            for book in sorted(live.portfolios, key=lambda portfolio: bool(portfolio.children))
        ]
        line = f"{live.assets[0].as_of}  model {live.view.model_version}  {level(_CONFIDENCE)} EUR  {'  '.join(books)}"
        print(line, *news, sep="\n", flush=True)

    def say(self, line: str) -> None:
        print(line, flush=True)


class Screen:
    """Owns the latest close and the last few lines of news, which another thread draws."""

    def __init__(self) -> None:
        self._live: LiveUniverse | None = None
        self._news: deque[str] = deque(maxlen=_NEWS_LINES)
        self._last_word = ""

    def show(self, live: LiveUniverse, news: list[str]) -> None:
        self._news.extend(news)
        self._live = live

    def say(self, line: str) -> None:
        self._last_word = line

    def render(self) -> Group:
        """It fits 80 columns by 24 lines."""
        live = self._live
        if live is None:
            return Group()
        risk_headers = [f"VaR {level(_CONFIDENCE)}", f"ES {level(_CONFIDENCE)}"]
        by_name = {portfolio.portfolio: portfolio for portfolio in live.portfolios}
        tree = [("  " * depth + name, by_name[name]) for depth, name in live.view.settings.hierarchy().outline()]
        books = table(["portfolio", "P&L", *risk_headers, "limit", "status"], [_book_row(*each) for each in tree])
        for row, (_, book) in zip(books.rows, tree, strict=True):
            row.style = _LIMIT_STYLES.get(book.limits[0].state) if book.limits else None
        assets = [_asset_row(asset) for asset in live.assets]
        title = f"One-day risk in euros as of {live.assets[0].as_of}, model {live.view.model_version}"
        return Group(
            Text(self._last_word or title, style="bold"),
            books,
            Text("\n".join(tuple(self._news)), style="yellow", no_wrap=True, overflow="ellipsis"),
            table(["currency", "price", "return", "volatility", *risk_headers, "status"], assets),
        )


def alert_lines(messages: list[Message]) -> Iterator[str]:
    for alert in messages:
        if isinstance(alert, Alert) and alert.confidence in (None, _CONFIDENCE):
            yield f"{alert.as_of}  ALERT {alert.portfolio or alert.symbol or alert.universe} {_detail(alert)}"


def _detail(alert: Alert) -> str:
    amount = money if alert.portfolio else percent
    if alert.withdraws:
        return f"{alert.kind} withdrawn: {alert.reason}"
    if alert.kind == "exception":
        return f"lost {amount(alert.loss)}, beyond a VaR of {amount(alert.value_at_risk)}"
    if alert.kind == "limit":
        return f"limit {alert.state}: VaR {money(alert.value_at_risk)} against {money(alert.limit)}"
    return f"{alert.kind} {alert.state}: {alert.reason or alert.price}"


def _figures(result: Asset | Portfolio) -> tuple[float | None, float | None]:
    risk = next((each for each in result.risk or [] if each.confidence == _CONFIDENCE), None)
    return (risk.value_at_risk, risk.expected_shortfall) if risk else (None, None)


def _book_row(label: str, book: Portfolio) -> list[str]:
    use = "-"
    if book.limits and book.limits[0].utilisation is not None:
        limit = book.limits[0]
        state = f"{limit.state} " if limit.state in _LIMIT_STYLES else ""
        use = f"{state}{limit.utilisation:.0%}"
    return [label, *map(money, (book.pnl, *_figures(book))), use, book.status]


def _asset_row(asset: Asset) -> list[str]:
    shares = [asset.move, asset.volatility, *_figures(asset)]
    return [asset.symbol, f"{asset.price:.5f}", *map(percent, shares), asset.status]
