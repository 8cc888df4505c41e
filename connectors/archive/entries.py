"""From a message's JSON to its rows. Only the fields that have columns are read, so new ones do no harm."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Struct

from ...engine.messages import SCHEMA, Stamp, rfc3339
from .bar_clock import time_us
from .held_bars import HeldBars
from .schema import CHANGE_PARTS
from .slips import check_words

Row = dict[str, Any]

_MOST_INDEXED_BYTES = 2000  # PostgreSQL's limit for all the columns of an index is about 2700
_LASTING_KINDS = ("limit", "stale", "nonpositive", "doubt", "positions", "refit")  # which stand until they are cleared
_Name = Annotated[str, Meta(max_length=100)]


class Incoming(NamedTuple):
    """A record that should hold a message."""

    value: bytes
    origin: str  # its place, for a person
    published_us: int | None = None  # by the wall clock, if it is from Kafka


class Unreadable(ValueError):
    """A record is no message that can be kept."""


class _Header(Struct):
    """What any type of message has, or may have."""

    type: _Name
    id: str
    universe: _Name
    as_of: _Name
    schema: float = SCHEMA
    revision: Annotated[float, Meta(ge=0, lt=2**53, multiple_of=1)] = 0  # some programs write 1 as 1.0
    portfolio: str | None = None
    symbol: str | None = None
    time: _Name | None = None


class _Level(Struct):
    """The risk at one confidence."""

    confidence: float | None
    value_at_risk: float | None
    expected_shortfall: float | None
    change: dict[str, Any] | None = None


class _Portfolio(Struct):
    """The figures of a portfolio's message, or of a close that a restatement lists."""

    portfolio: str
    as_of: _Name
    status: str
    value: float | None
    pnl: float | None
    risk: list[_Level] | None
    final: bool = True
    currency: str | None = None
    hypothetical_pnl: float | None = None
    volatility: float | None = None
    judged_against: list[_Level] | None = None


class _Asset(Struct):
    """The figures of an asset's message."""

    symbol: str
    status: str
    price: float | None
    volatility: float | None
    risk: list[_Level] | None
    log_return: float | None = msgspec.field(default=None, name="return")


class _Change(Struct):
    """One thing that a restatement put right."""

    as_of: _Name
    what: str | None = None


class _LeftOut(Struct):
    """The closes that lack a trade which was booked late."""

    first_close: _Name
    last_close: _Name
    portfolios: list[str]


class _Alert(Struct):
    """The fields of an alert that have columns, or tell of a restatement."""

    kind: str
    state: str
    reason: str | None = None
    incident: str | None = None
    withdraws: str | None = None
    confidence: float | None = None
    value_at_risk: float | None = None
    loss: float | None = None
    utilisation: float | None = None
    measure: str | None = None
    limit: float | None = None
    left_out: _LeftOut | None = None
    restated_from: _Name | None = None
    changes: list[_Change] | None = None
    closes: list[dict[str, Any]] | None = None


@dataclass
class Entry:
    """A message's row, and what goes with it into other tables."""

    message: Row
    risk: list[Row] = field(default_factory=list)  # one for each level; and one with no level if risk is unknown
    alert: Row | None = None
    restatements: list[Row] = field(default_factory=list)
    late_trades: list[Row] = field(default_factory=list)
    closes: list["Entry"] = field(default_factory=list)  # those that a restatement lists


_NO_LEVEL = _Level(None, None, None)
_decode_header = msgspec.json.Decoder(_Header).decode
_decode_portfolio = msgspec.json.Decoder(_Portfolio).decode
_decode_asset = msgspec.json.Decoder(_Asset).decode
_decode_alert = msgspec.json.Decoder(_Alert).decode


def column_text(text: str | None) -> Any:
    """PostgreSQL has no NUL in text, so columns have its symbol. The message's JSON keeps it, escaped."""
    return text and text.replace("\0", "\N{SYMBOL FOR NULL}").encode(errors="replace").decode()


def digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=16).digest()


def read_entry(record: Incoming, clock_of: Callable[[str], HeldBars]) -> Entry:
    """Raises Unreadable."""
    try:
        return _entry(record.value, record.published_us, clock_of)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise Unreadable(str(error)[:300]) from None


def _entry(value: bytes, published_us: int | None, clock_of: Callable[[str], HeldBars]) -> Entry:
    header = _decode_header(value)
    if header.schema != SCHEMA:
        raise ValueError(f"its schema is {header.schema:g}, and this volstream knows only {SCHEMA}")
    whole = msgspec.json.decode(value)  # whatever is kept must be readable in whole
    if published_us is None:
        check_words(whole)
    clock = clock_of(column_text(header.universe))
    bar_us = _time_of("as_of", header.as_of, clock.close_us)
    tick_us = None if header.time is None else _time_of("time", header.time, time_us)
    header.time = None if tick_us is None else rfc3339(tick_us)  # so that the column has one form
    message = {
        "id": _indexed("id", header.id),
        "type": column_text(header.type),
        "universe": column_text(header.universe),
        "subject": _indexed("name", header.portfolio or header.symbol or ""),
        "as_of": header.as_of,
        "final": tick_us is None,
        "revision": int(header.revision),
        "at_us": bar_us if tick_us is None else min(tick_us, bar_us),
        "bar_us": bar_us,
        "late": False,
        "superseded_by": None,
        "time_us": tick_us,
        "published_us": published_us,
        "part_of": None,
        "body": value.decode(),
    }
    entry = Entry(message)
    if header.type == "portfolio":
        portfolio = _decode_portfolio(value)
        message["final"] = portfolio.final
        entry.risk = _portfolio_rows(portfolio, header.time)
    elif header.type == "asset":
        entry.risk = _asset_rows(_decode_asset(value))
    elif header.type == "alert":
        _add_alert(entry, header, _decode_alert(value), clock_of)
    return entry


def _time_of(name: str, text: str, parse: Callable[[str], int]) -> int:
    try:
        return parse(text)
    except ValueError:
        raise ValueError(f"its {name}, {text!r}, is not a date or a time as the engine writes one") from None


def _indexed(name: str, text: str | None) -> Any:
    stored = column_text(text)
    if stored and len(stored.encode()) > _MOST_INDEXED_BYTES:
        raise ValueError(f"its {name} is longer than {_MOST_INDEXED_BYTES} bytes")
    return stored


def _level_columns(level: _Level) -> Row:
    return {
        "confidence": level.confidence,
        "value_at_risk": level.value_at_risk,
        "expected_shortfall": level.expected_shortfall,
    }


def _portfolio_rows(result: _Portfolio, time: str | None) -> list[Row]:
    common = {
        "portfolio": column_text(result.portfolio),
        "time": time,
        "status": column_text(result.status),
        "value": result.value,
        "pnl": result.pnl,
        "currency": column_text(result.currency),
        "hypothetical_pnl": result.hypothetical_pnl,
        "volatility": result.volatility,
    }
    thresholds = {level.confidence: level.value_at_risk for level in result.judged_against or []}
    rows = []
    for level in result.risk or [_NO_LEVEL]:
        change = level.change or {}
        parts = {f"change_{part}": msgspec.convert(change.get(part), float | None) for part in CHANGE_PARTS}
        rows.append(common | _level_columns(level) | parts | {"judged_against": thresholds.get(level.confidence)})
    return rows


def _asset_rows(result: _Asset) -> list[Row]:
    common = {
        "symbol": column_text(result.symbol),
        "status": column_text(result.status),
        "price": result.price,
        "log_return": result.log_return,
        "volatility": result.volatility,
    }
    return [common | _level_columns(level) for level in result.risk or [_NO_LEVEL]]


def _add_alert(entry: Entry, header: _Header, alert: _Alert, clock_of: Callable[[str], HeldBars]) -> None:
    message = entry.message
    entry.alert = {name: message[name] for name in ("id", "universe", "as_of", "revision", "at_us", "published_us")}
    entry.alert |= {name: column_text(getattr(header, name)) for name in ("time", "portfolio", "symbol")}
    entry.alert |= {name: column_text(getattr(alert, name)) for name in ("kind", "state", "reason", "incident")}
    entry.alert |= {name: getattr(alert, name) for name in ("confidence", "value_at_risk", "loss", "utilisation")}
    entry.alert |= {"withdraws": _indexed("withdraws", alert.withdraws), "condition": _condition(header, alert)}

    if alert.left_out is not None:
        entry.late_trades = _late_trade_rows(message, alert.left_out, clock_of(message["universe"]))

    first_bar = alert.restated_from or min((change.as_of for change in alert.changes or ()), default=None)
    if alert.kind != "correction" or first_bar is None:
        return
    clock = clock_of(message["universe"])
    correction = {name: message[name] for name in ("universe", "revision", "as_of", "published_us")} | {
        "kind": "correction",
        "restated_from": first_bar,
        "from_us": _time_of("restated_from", first_bar, clock.close_us),
        "until_us": message["bar_us"],
    }
    entry.restatements = [correction]
    withdrawn = [each.as_of for each in alert.changes or () if each.what == "close" and each.as_of > header.as_of]
    if withdrawn:  # the last bar has gone whole, so the engine gives all that follows the next revision
        bar_us = _time_of("changes", min(withdrawn), clock.close_us)
        reopening = {"kind": "reopening", "revision": message["revision"] + 1, "restated_from": min(withdrawn)}
        entry.restatements.append(correction | reopening | {"from_us": bar_us, "until_us": bar_us})
    for close in alert.closes or ():
        stamp = Stamp(header.universe, str(close.get("as_of")), message["revision"])
        whole = close | stamp.header("portfolio", "restated", close.get("portfolio"))
        whole |= {"type": "portfolio", "final": True, "partial": True}
        entry.closes.append(_entry(msgspec.json.encode(whole), message["published_us"], clock_of))


def _late_trade_rows(message: Row, left_out: _LeftOut, clock: HeldBars) -> list[Row]:
    common = {
        "universe": message["universe"],
        "revision": message["revision"],
        "from_us": _time_of("first_close", left_out.first_close, clock.close_us),
        "until_us": _time_of("last_close", left_out.last_close, clock.close_us),
    }
    return [common | {"portfolio": _indexed("name", name)} for name in left_out.portfolios]


def _condition(header: _Header, alert: _Alert) -> str | None:
    """What an alert says has begun or ended. The latest alert on a condition tells whether it is open."""
    is_of_one_record = (alert.kind, alert.state) == ("positions", "failed")
    if alert.kind not in _LASTING_KINDS or alert.withdraws is not None or is_of_one_record:
        return None
    parts = [alert.kind, header.portfolio, header.symbol, alert.measure, alert.confidence, alert.limit]
    return msgspec.json.encode(parts).decode()
