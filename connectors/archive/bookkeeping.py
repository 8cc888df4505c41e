"""What an archiver keeps beside the results: its offsets, the holes that it found, and that it is alive."""

from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select, update

from ...engine.events import LastRead
from ..runtime.clock import now_us
from .entries import column_text
from .schema import gaps, offsets, progress


class Bookmark(NamedTuple):
    """Where to read on in a partition, and what tells whether its log is still the same one."""

    next_offset: int
    last_read: LastRead


def read_bookmarks(connection: Connection) -> dict[str, Bookmark]:
    """By partition's name."""
    return {
        row.partition: Bookmark(row.next_offset, LastRead(row.topic_id, row.read_offset, row.leader_epoch))
        for row in connection.execute(select(offsets))
    }


def write_bookmarks(connection: Connection, bookmarks: Mapping[str, Bookmark]) -> None:
    connection.execute(delete(offsets))
    for name, (next_offset, read) in bookmarks.items():
        row = {"partition": name, "next_offset": next_offset, "topic_id": read.topic_id}
        connection.execute(insert(offsets), row | {"read_offset": read.offset, "leader_epoch": read.leader_epoch})


def note_gap(connection: Connection, partition: str, message_type: str, cause: str) -> None:
    """Messages may have been lost between those that are kept and those that come next."""
    next_seq = connection.execute(select(progress.c.last_seq)).scalar_one() + 1
    row = {"partition": partition, "type": message_type, "cause": cause, "next_seq": next_seq, "noticed_us": now_us()}
    connection.execute(insert(gaps), row)


def note_progress(connection: Connection, behind: int, caught_up_us: int | None) -> None:
    """All that was published by `caught_up_us` has been kept, and `behind` offsets are still to be read."""
    values = {"alive_us": now_us(), "behind": behind, "trouble": None}
    if caught_up_us is not None:
        values["caught_up_us"] = caught_up_us
    connection.execute(update(progress).values(values))


def note_trouble(connection: Connection, trouble: str) -> None:
    connection.execute(update(progress).values(alive_us=now_us(), behind=None, trouble=column_text(trouble)))
