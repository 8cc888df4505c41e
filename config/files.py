"""What can be said about price files where they do not say it themselves."""

import codecs
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field

from ..models.names import suggest
from .instruments import Date
from .portfolios import Label
from .presets import PRESETS
from .section import Section, one_of


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; {suggest(name, sorted(available_timezones()))}") from None
    return name


def _encoding(name: str) -> str:
    try:
        b"ab".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {name!r}; write one such as cp1252, cp1251, gbk or utf-16") from None
    return codecs.lookup(name).name


Zone = Annotated[str, AfterValidator(_zone)]
RETURNS = ("log", "simple", "log-percent", "simple-percent")


class FileOptions(Section):
    """Each is also an option of every command that reads files, with hyphens. The description is its help."""

    timezone: Zone | None = Field(default=None, description="Of times with no offset, such as UTC or Europe/Paris.")
    date_order: Annotated[str, one_of("date order", ("dmy", "mdy", "ymd", "ym"))] | None = Field(
        default=None, description="dmy, mdy or ymd; or ym, for months such as 202401."
    )
    decimal: Annotated[str, one_of("decimal mark", ("point", "comma"))] | None = Field(
        default=None, description="The decimal mark: point or comma."
    )
    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(default=None, description="Such as cp1250.")
    returns: Annotated[str, one_of("kind of returns", RETURNS)] | None = Field(
        default=None, description="The values are returns: log, simple, log-percent or simple-percent."
    )
    start: Date | None = Field(default=None, description="For rows with no date: count weekdays from this one.")
    name: Label | None = Field(default=None, description="The symbol of a file that names none.")
    price_column: Label | None = Field(
        default=None, description="The header of the prices; with no header, 2 is the second column."
    )
    time_column: Label | None = Field(default=None, description="The header of the dates or times.")
    symbol_column: Label | None = Field(default=None, description="The header of the symbols.")
    layout: Annotated[str, one_of("layout", ("wide",))] | None = Field(
        default=None, description="wide: every column of numbers is a symbol's prices, whatever it looks like."
    )
    rows: Annotated[str, one_of("kind of rows", ("ticks", "closes"))] | None = Field(
        default=None, description="What rows with a clock are: ticks or closes. By default, closes if a day has one."
    )
    header_line: int | None = Field(default=None, ge=1, description="The line that names the columns.")
    sheet: Label | None = Field(default=None, description="The sheet of a workbook.")
    preset: Annotated[str, one_of("preset", tuple(PRESETS))] | None = Field(
        default=None, description="The vendor of a file of recorded frames."
    )
    extended_hours: bool | None = Field(
        default=None, description="In recorded frames, count US shares' trades outside regular hours."
    )
    doubtful: Annotated[str, one_of("treatment", ("auto", "drop", "keep"))] | None = Field(
        default=None,
        description="Of closes that look wrong. auto: leave them out; drop: likely splits too; keep: all are real.",
    )
