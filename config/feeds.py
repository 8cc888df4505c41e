"""How a topic's own JSON maps onto prices, and the vendors' mappings."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from ..models.names import choose
from .portfolios import Label
from .section import Section, one_of

UNITS_US = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}


def _path(text: str) -> str:
    if text not in ("@key", "@timestamp") and not re.fullmatch(r"[^.@][^.]*(\.[^.]+)*", text):
        raise ValueError(f"{text!r} is not a path; write one as data.price or $.time, or @key or @timestamp")
    return text


JsonPath = Annotated[str, AfterValidator(_path)]
Values = Annotated[list[str | int | bool], BeforeValidator(lambda each: each if isinstance(each, list) else [each])]


class FeedSettings(Section):
    preset: str | None = None
    items: JsonPath | None = None
    only: dict[JsonPath, Values] = {}
    ignore: dict[JsonPath, Values] = {}
    symbol: JsonPath = "symbol"
    time: JsonPath = "time"
    time_unit: Annotated[str, one_of("unit", tuple(UNITS_US))] | None = None
    date: JsonPath | None = None
    price: JsonPath = "price"
    bid: JsonPath | None = None
    ask: JsonPath | None = None
    aliases: dict[str, Label] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        if self.preset is not None:
            choose("preset", self.preset, PRESETS)
            if extra := sorted(given - {"preset", "aliases", "ignore"}):
                raise ValueError(f"a preset has its own {extra[0]}; remove one of the two")
        if (self.bid is None) != (self.ask is None) or (self.bid and "price" in given):
            raise ValueError("give price, or both bid and ask")
        if self.date and given & {"time", "time_unit", "bid"}:
            raise ValueError("date is for daily closes, and goes with price alone")
        return self

    def shapes(self) -> "list[FeedSettings]":
        """The forms that a frame may take."""
        own = {"aliases": self.aliases, "ignore": self.ignore}
        return [FeedSettings.model_validate(shape | own) for shape in PRESETS[self.preset]] if self.preset else [self]


Feed = Annotated[FeedSettings, BeforeValidator(lambda each: {"preset": each} if isinstance(each, str) else each)]

_BINANCE = {"only": {"e": ["trade", "aggTrade"]}, "symbol": "s", "time": "T", "price": "p"}
PRESETS: dict[str, list[dict[str, Any]]] = {
    "alpaca": [{"only": {"T": "t"}, "symbol": "S", "time": "t", "price": "p"}],
    "binance": [_BINANCE, _BINANCE | {"items": "data"}],
    "coinbase": [
        {"only": {"type": ["match", "last_match", "ticker"]}, "symbol": "product_id"},
        {"only": {"$.channel": "market_trades"}, "items": "events.trades", "symbol": "product_id"},
        {
            "only": {"$.channel": ["ticker", "ticker_batch"]},
            "items": "events.tickers",
            "symbol": "product_id",
            "time": "$.timestamp",
        },
    ],
    "finnhub": [{"only": {"$.type": "trade"}, "items": "data", "symbol": "s", "time": "t", "price": "p"}],
    "kraken": [{"only": {"$.channel": "trade"}, "items": "data", "time": "timestamp"}],
    "polygon": [
        {"only": {"ev": "T"}, "symbol": "sym", "time": "t", "price": "p"},
        {"only": {"ev": "XT"}, "symbol": "pair", "time": "t", "price": "p"},
        {"only": {"ev": "C"}, "symbol": "p", "time": "t", "bid": "b", "ask": "a"},
    ],
}
