"""Times, dates, decimals and bytes, as JSON would have them.

None of these raises, since the field may be one that nobody reads. A value that makes no sense becomes words that say
so, and those are rejected wherever a time or a number is needed.
"""

import base64
import datetime
import re

import msgspec
import numpy as np

ZERO_TIME = "a time of zero"  # which is one that was never set
ZERO_DATE = "1970-01-01"
_BAD_TIME = "a time out of range"
_BAD_DECIMAL = "a decimal that is empty or out of range"
_MAX_DECIMAL_BYTES = 64
_MAX_SCALE = 150  # so that no decimal overflows a float, or rounds to zero
_EPOCH = datetime.datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=datetime.UTC)
_MICROSECOND = datetime.timedelta(microseconds=1)
_DECIMAL_TEXT = re.compile(r"[-+]?(\d{1,100}(\.\d{0,100})?|\.\d{1,100})([eE][-+]?\d{1,2})?", re.ASCII)


def instant(time_us: int, has_zone: bool = True) -> str:
    """RFC 3339. A time in no zone has no offset, so the engine does not take it."""
    if time_us == 0:
        return ZERO_TIME
    try:
        return msgspec.to_builtins((_EPOCH_UTC if has_zone else _EPOCH) + time_us * _MICROSECOND)
    except OverflowError:
        return _BAD_TIME


def time_of_day(time_us: int) -> str:
    """As text, since a number would pass for a time since 1970."""
    if not 0 <= time_us < 86_400_000_000:
        return _BAD_TIME
    return (_EPOCH + time_us * _MICROSECOND).time().isoformat()


def date_of_epoch_day(day: int) -> str:
    try:
        return (_EPOCH + datetime.timedelta(day)).date().isoformat()
    except OverflowError:
        return _BAD_TIME


def scaled(unscaled: int, scale: int) -> int | float:
    """The float that is nearest to unscaled / 10^scale. A whole number stays exact."""
    return unscaled * 10**-scale if scale <= 0 else unscaled / 10**scale


def decimal_of_bytes(unscaled: bytes, scale: int) -> int | float | str:
    """`unscaled` is big-endian, in two's complement."""
    if not 0 < len(unscaled) <= _MAX_DECIMAL_BYTES or abs(scale) > _MAX_SCALE:
        return _BAD_DECIMAL
    return scaled(int.from_bytes(unscaled, signed=True), scale)


def decimal_of_text(text: str) -> float | str:
    return float(text) if _DECIMAL_TEXT.fullmatch(text) else _BAD_DECIMAL


def float32(number: float) -> float:
    """The shortest decimal that gives these 32 bits: 0.9127, and not 0.9126999974250793."""
    return float(np.format_float_scientific(np.float32(number), unique=True))


def text_of_bytes(raw: bytes) -> str:
    """The prefix keeps the bytes of a decimal whose schema does not say so from ever passing for a number."""
    return "base64:" + base64.b64encode(raw).decode()
