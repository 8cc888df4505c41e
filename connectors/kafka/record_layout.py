"""Finds where the parts of each record are, in the decompressed bytes of batches.

A record is its length, a byte of attributes, its timestamp and offset less the batch's, its key, its value and its
headers. The numbers are varints. A key or a value starts with its length, which is negative for a null. Headers are
skipped unread, since the broker accepts some that client libraries cannot parse.
"""

import numpy as np

from ...models.arrays import Integers
from ...models.jit import strict_kernel

# The columns of a layout, which has a row for each record. A null key or value starts and ends at NULL.
START, END, OFFSET_DELTA, TIMESTAMP_DELTA_MS, KEY_START, KEY_END, VALUE_START, VALUE_END = range(8)
COLUMNS = 8
NULL = -1


@strict_kernel
def _varint(plain: np.ndarray, position: int) -> tuple[int, int]:
    """A signed number, and the position after it. That is beyond the end of `plain` if the number is malformed."""
    zigzag = 0
    shift = 0
    while position < len(plain) and shift < 64:
        byte = plain[position]
        position += 1
        zigzag |= (byte & 0x7F) << shift
        if byte < 0x80:
            magnitude = (zigzag >> 1) & 0x7FFF_FFFF_FFFF_FFFF  # the shift must not bring in the sign
            return magnitude ^ -(zigzag & 1), position
        shift += 7
    return 0, len(plain) + 1


@strict_kernel
def locate_records(plain: np.ndarray, layout: Integers, enough_bytes: int) -> int:
    """Fill rows of `layout` from the start of `plain`, until it is full or they cover `enough_bytes`.

    Returns how many rows it filled, or 0 if a record's parts do not lie within it.
    """
    start = 0
    for row in range(len(layout)):
        length, position = _varint(plain, start)
        if length < 0 or length > len(plain) - position:
            return 0
        end = position + length
        layout[row, START] = position
        layout[row, END] = end
        layout[row, TIMESTAMP_DELTA_MS], position = _varint(plain, position + 1)
        layout[row, OFFSET_DELTA], position = _varint(plain, position)

        for start_column, end_column in ((KEY_START, KEY_END), (VALUE_START, VALUE_END)):
            part_length, position = _varint(plain, position)
            if max(part_length, 0) > end - position:
                return 0
            if part_length < 0:
                layout[row, start_column] = NULL
                layout[row, end_column] = NULL
            else:
                layout[row, start_column] = position
                position += part_length
                layout[row, end_column] = position

        if end >= enough_bytes:
            return row + 1
        start = end
    return len(layout)
