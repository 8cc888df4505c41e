"""`volstream history`."""

import csv
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..connectors.archive.history import Question, ask
from ..engine.messages import rfc3339
from .terminal import level, money, percent, plain, print_json, show, table

_NOTES = {
    "superseded": "SUPERSEDED",
    "before_reset": "BEFORE A RESET",
    "late_trade": "LACKS A TRADE BOOKED LATER",
    "incomplete": "MAY NOT BE THE LATEST",
    "withdrawn": "WITHDRAWN",
    "withdrawn_later": "later withdrawn",
    "open": "open",
}
_UNITS_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}

Row = dict[str, Any]


def print_history(config: Path, universe: str | None, question: Question, form: str) -> None:
    answer = ask(config, universe, question, ("--at", "--from", "--to", "--known-at"))
    rows = [dict(zip(answer.columns, row, strict=True)) for row in answer.rows]
    if "at" in answer.columns:
        for row in rows:
            row["at"] = rfc3339(row["at"])
    if form == "json":
        assumed_times = {name.removeprefix("--").replace("-", "_"): time for name, time in answer.assumed_times.items()}
        print_json({"view": question.view, "rows": rows, "warnings": answer.warnings, "assumed_times": assumed_times})
    elif form == "csv":
        _print_csv(answer.columns, rows)
    elif answer.rows:
        _print_table(rows, question)
    for name, time in answer.assumed_times.items():
        zone = f"the universe's timezone, {answer.timezone}"
        print(f"note: {name} has no offset, so it is in {zone}, and was taken as {time}", file=sys.stderr)
    for warning in answer.warnings:
        print(plain(f"warning: {warning}"), file=sys.stderr)


def _print_csv(columns: list[str], rows: list[Row]) -> None:
    sys.stdout.reconfigure(encoding="utf-8")  # pyright: ignore[reportAttributeAccessIssue]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_cell, row.values()) for row in rows)


def _cell(value: object) -> object:
    """Text is made such that neither a spreadsheet nor a terminal acts on it."""
    if not isinstance(value, str):
        return value
    text = "".join(repr(each)[1:-1] if each < " " or "\x7f" <= each < "\xa0" else each for each in value)
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text


def _print_table(rows: list[Row], question: Question) -> None:
    columns = {"portfolio": _portfolio_columns, "asset": _asset_columns, "alert": _alert_columns}[question.kind]()
    if "age_seconds" in rows[0]:
        columns["age"] = lambda row: _age(row["age_seconds"])
    columns["note"] = lambda row: _note(row, question.view)
    cells = [[plain(cell(row)) for cell in columns.values()] for row in rows]
    show(table(list(columns), cells))


def _when(row: Row) -> str:
    return row.get("time") or row["as_of"]


def _risk_columns(amount: Callable[[float | None], str]) -> dict[str, Callable[[Row], str]]:
    return {
        "level": lambda row: "-" if row["confidence"] is None else level(row["confidence"]),
        "VaR": lambda row: amount(row["value_at_risk"]),
        "ES": lambda row: amount(row["expected_shortfall"]),
        "status": lambda row: row["status"],
        "revision": lambda row: str(row["revision"]),
    }


def _portfolio_columns() -> dict[str, Callable[[Row], str]]:
    return {
        "portfolio": lambda row: row["portfolio"],
        "when": lambda row: _when(row) + " close" * row["final"],
        "value": lambda row: " ".join(filter(None, (money(row["value"]), row["currency"]))),
        "P&L": lambda row: money(row["pnl"]),
        **_risk_columns(money),
    }


def _asset_columns() -> dict[str, Callable[[Row], str]]:
    return {
        "symbol": lambda row: row["symbol"],
        "when": _when,
        "price": lambda row: "-" if row["price"] is None else f"{row['price']:.10g}",
        "volatility": lambda row: percent(row["volatility"]),
        **_risk_columns(percent),
    }


def _alert_columns() -> dict[str, Callable[[Row], str]]:
    return {
        "when": _when,
        "about": lambda row: " ".join(filter(None, (row["portfolio"], row["symbol"]))) or "the universe",
        "kind": lambda row: row["kind"],
        "state": lambda row: row["state"],
        "level": lambda row: "-" if row["confidence"] is None else level(row["confidence"]),
        "detail": _detail,
    }


def _detail(alert: Row) -> str:
    amount = money if alert["portfolio"] else percent
    parts = []
    if alert["loss"] is not None:
        parts.append(f"lost {amount(alert['loss'])}, beyond a VaR of {amount(alert['value_at_risk'])}")
    if alert["utilisation"] is not None:
        parts.append(f"uses {alert['utilisation']:.0%} of {money(alert['limit'])}")
    return "; ".join(filter(None, (*parts, alert["reason"])))


def _note(row: Row, view: str) -> str:
    notes = [words for name, words in _NOTES.items() if row.get(name)]
    if row["restated"]:
        notes.append("later restated" if view == "known" else "restated")
    return ", ".join(notes)


def _age(seconds: float) -> str:
    unit, size = next(((unit, size) for unit, size in _UNITS_SECONDS.items() if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:.0f}{unit}"
