"""`volstream archive`, from a file, and its status."""

import io
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import IO

import msgspec

from ..config.section import InputError
from ..config.settings import Settings
from ..connectors.archive.entries import Incoming
from ..connectors.archive.reader import ArchiveReader
from ..connectors.archive.writer import ArchiveWriter
from ..connectors.failures import Fatal
from ..connectors.files.problems import Problem
from ..connectors.files.sources import READING_ERRORS, input_error, open_sources
from ..connectors.files.text import detect_encoding
from .terminal import plain, print_json

_BATCH_BYTES = 4 << 20
_SAMPLE_LINES = 20  # of which one must be a message, or it is another kind of file
_MOST_SHOWN = 20
_NOT_MESSAGES = "this is not a file of the engine's messages, one to a line; give what `volstream replay` writes"
_OUTCOMES = {
    "kept": "kept",
    "repeated": "there already",
    "thinned": "thinned before",
    "covariance": "of covariance left out",
}


def archive_file(settings: Settings, path: Path) -> None:
    """The good lines are kept whatever the others are. Raises InputError if any was set aside."""
    batches = _batches(path)
    first_batch = next(batches)  # so that the wrong file makes no archive
    counts: Counter[str] = Counter()
    refused_count = 0
    with closing(ArchiveWriter(settings)) as writer:
        for batch in chain([first_batch], batches):
            receipt = writer.write_records(batch)
            counts += receipt.counts
            for record, reason in receipt.refusals[: max(0, _MOST_SHOWN - refused_count)]:
                _say(f"{record.origin}: set aside: {reason}")
            refused_count += len(receipt.refusals)
            for universe in receipt.new_universes:
                _say(f"warning: the universe {universe!r} is not in the settings, so its days' ends are a guess")
        thinned_count = sum(iter(writer.thin, None))
    outcomes = ", ".join(
        f"{counts[name]} {words}" for name, words in _OUTCOMES.items() if counts[name] or name == "kept"
    )
    thinning = f" Thinning dropped {thinned_count}." if thinned_count else ""
    _say(f"{writer.database.place}: messages: {outcomes}.{thinning}")
    if refused_count:
        raise InputError(f"lines that were not archived: {refused_count}; the table set_aside has each, and the reason")


def print_status(settings: Settings) -> None:
    """Raises Fatal unless an archiver is keeping up."""
    with closing(ArchiveReader(settings)) as reader:
        spans = {name: reader.span(name) for name in settings.universes}
    any_span = next(iter(spans.values()))
    status = {name: any_span[name] for name in ("archiver", "gaps", "set_aside")}
    print_json(
        status | {"universes": {name: {end: span[end] for end in ("first", "last")} for name, span in spans.items()}}
    )
    if status["archiver"] is None or not status["archiver"]["current"]:
        raise Fatal("no archiver is keeping up with Kafka")


def _batches(path: Path) -> Iterator[list[Incoming]]:
    """At least one. Raises InputError."""
    label = str(path)
    batch: list[Incoming] = []
    size_bytes = 0
    has_messages = False
    try:
        for source in open_sources(path):
            label = source.label
            for number, line in _lines(source.file):
                batch.append(Incoming(line, f"{label}, line {number}"))
                size_bytes += len(line)
                has_messages = has_messages or _looks_like_a_message(line)
                if not has_messages and (len(batch) >= _SAMPLE_LINES or batch[0].value in (b"[", b"{", b"[{")):
                    raise Problem(_NOT_MESSAGES)
                if has_messages and size_bytes > _BATCH_BYTES:
                    yield batch
                    batch = []
                    size_bytes = 0
        if not has_messages:
            raise Problem(_NOT_MESSAGES if batch else "there are no messages")
    except READING_ERRORS as error:
        raise input_error(label, error, "messages") from None
    yield batch


def _lines(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Those that are not blank, in UTF-8, each with its number. A message may be longer than a table's line."""
    encoding = detect_encoding(file)
    file.seek(0)
    for number, line in enumerate(io.TextIOWrapper(file, encoding, errors="surrogateescape"), 1):
        if text := line.strip("\ufeff \t\r\n"):
            yield number, text.encode(errors="surrogateescape")


def _looks_like_a_message(line: bytes) -> bool:
    try:
        record = msgspec.json.decode(line)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return False
    return isinstance(record, dict) and {"type", "id"} <= record.keys()


def _say(text: str) -> None:
    print(plain(text), file=sys.stderr)
