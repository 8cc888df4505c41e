"""How a topic's own JSON maps onto prices."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from ..models.names import choose
from .portfolios import Label
from .presets import PRESETS, Shape
from .section import Section, one_of

UNITS_US = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}


def _path(text: str) -> str:
    if text not in ("@key", "@timestamp") and not re.fullmatch(r"[^.@][^.]*(\.[^.]+)*", text):
        raise ValueError(f"{text!r} is not a path; write one as data.price or $.time, or @key or @timestamp")
    return text


JsonPath = Annotated[str, AfterValidator(_path)]
Values = Annotated[list[str | int | bool], BeforeValidator(lambda each: each if isinstance(each, list) else [each])]


class FeedSettings(Section):
    """How to read one topic of a vendor's JSON: by a preset, or by the path to each field of a price."""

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
    open: JsonPath | None = None
    high: JsonPath | None = None
    low: JsonPath | None = None
    realised_variance: JsonPath | None = None
    aliases: dict[str, Label] = {}
    extended_hours: bool | None = None  # None leaves it to the universe

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        if self.preset is not None:
            choose("preset", self.preset, PRESETS)
            if extra := sorted(given - {"preset", "aliases", "ignore", "extended_hours"}):
                raise ValueError(f"a preset has its own {extra[0]}; remove one of the two")
        has_sessions = self.preset is not None and any(shape.extended_hours for shape in PRESETS[self.preset])
        if self.extended_hours and not has_sessions:
            raise ValueError("extended_hours goes with a preset for US shares; remove it")
        if (self.bid is None) != (self.ask is None) or (self.bid and "price" in given):
            raise ValueError("give price, or both bid and ask")
        if self.date and given & {"time", "time_unit", "bid"}:
            raise ValueError("date is for daily closes, and goes with price alone")
        if any(self._range_paths()) and not self.date:
            raise ValueError("open, high, low and realised_variance are for daily closes; map date too, or remove them")
        if (self.high is None) != (self.low is None) or (self.open and not self.high):
            raise ValueError("give both high and low, and open only with them")
        return self

    def _range_paths(self) -> list[str | None]:
        return [self.open, self.high, self.low, self.realised_variance]

    def paths(self) -> set[str | None]:
        """All that the settings themselves give."""
        fields = {self.symbol, self.time, self.date, self.price, self.bid, self.ask, *self._range_paths()}
        return {self.items, *self.only, *self.ignore, *fields}

    def shapes(self) -> list[Shape]:
        """The kinds of item that a frame may hold. The settings' own `ignore` holds for each, besides a preset's."""
        if self.preset is not None:
            return PRESETS[self.preset]
        shape = Shape(
            items=self.items,
            only=self.only,
            symbol=self.symbol,
            time=self.time,
            time_unit=self.time_unit,
            date=self.date,
            price=self.price,
            bid=self.bid,
            ask=self.ask,
            range=self._range_paths() if any(self._range_paths()) else (),
        )
        return [shape]


Feed = Annotated[FeedSettings, BeforeValidator(lambda each: {"preset": each} if isinstance(each, str) else each)]
