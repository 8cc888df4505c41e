"""Batches as bytes: the cases that a broker of today cannot be made to serve."""

import gzip
import random
import struct

import pytest
import snappy
import zstandard
from kafka.record.legacy_records import LegacyRecordBatchBuilder

from tests.support.batches import CODECS, compressed, plain_batch, with_records
from volstream.connectors.kafka.batches import committed_batches, split_batches
from volstream.connectors.kafka.compression import MAX_BATCH_BYTES, Damaged, Decompressor, TooLarge
from volstream.connectors.kafka.unpacking import Unpacker

VALUES = [b"first", None, b"", b"x" * 300]


def unpack(fetched):
    unpacker = Unpacker(committed_batches(split_batches(fetched), ()), first_offset=0)
    return [pair for run in iter(unpacker.next_run, None) for pair in zip(run.offsets, run.values, strict=True)]


def at(offset, batch):
    return struct.pack(">q", offset) + batch[8:]


@pytest.mark.parametrize(
    ("codec", "compress"),
    [
        ("gzip", lambda plain: gzip.compress(plain[:9]) + gzip.compress(plain[9:]) + b"rubbish"),
        ("zstd", lambda plain: zstandard.compress(plain[:9]) + zstandard.compress(plain[9:])),
        ("snappy", snappy.compress),
    ],
    ids=["two gzip members and rubbish", "two zstd frames", "snappy without framing"],
)
def test_the_rarer_forms_of_compression_are_read(codec, compress):
    assert unpack(compressed(plain_batch(VALUES), codec, compress)) == list(enumerate(VALUES))


@pytest.mark.parametrize("codec", CODECS)
def test_the_limit_is_exact(codec):
    number, compress = CODECS[codec]
    plain = bytearray(b"earlier")
    with pytest.raises(TooLarge):
        Decompressor().append(number, memoryview(compress(bytes(MAX_BATCH_BYTES + 1))), plain)
    assert plain == b"earlier"
    Decompressor().append(number, memoryview(compress(bytes(MAX_BATCH_BYTES))), plain)
    assert len(plain) == len(b"earlier") + MAX_BATCH_BYTES


@pytest.mark.parametrize("magic", [0, 1])
@pytest.mark.parametrize("compression_type", [0, 1])
def test_the_formats_before_kafka_0_11_are_read(magic, compression_type):
    builder = LegacyRecordBatchBuilder(magic, compression_type, batch_size=1 << 20)
    for offset, value in enumerate(VALUES):
        builder.append(offset, 1000, b"key", value)
    message_set = bytes(builder.build())
    if compression_type:
        message_set = at(3, message_set)  # a broker gives the wrapper its last record's offset
    assert unpack(message_set + at(4, plain_batch([b"new"]))) == list(enumerate([*VALUES, b"new"]))


def test_reading_stops_before_a_batch_that_is_cut_short_or_fails_its_checksum():
    first, second = plain_batch([b"a"]), at(1, plain_batch([b"value"]))
    for length in range(len(second)):
        assert unpack(first + second[:length]) == [(0, b"a")]
    changed = second.replace(b"value", b"valve")
    assert unpack(first + changed + at(2, first)) == [(0, b"a")]
    with pytest.raises(Damaged, match="checksum"):
        unpack(changed)


def test_a_batch_that_compaction_has_emptied_is_passed():
    batch = plain_batch([b"gone"])
    emptied = with_records(batch[:57] + struct.pack(">i", 0), 0, b"")
    assert unpack(emptied) == []
    assert unpack(emptied + at(1, plain_batch([b"kept"]))) == [(1, b"kept")]


@pytest.mark.parametrize("codec", CODECS)
def test_damage_under_a_good_checksum_is_named_or_harmless(codec):
    batch = compressed(plain_batch(VALUES), codec)
    draw = random.Random(0)
    damaged = 0
    for _ in range(300):
        records = bytearray(batch[61:])
        records[draw.randrange(min(len(records), 60))] = draw.choice([0, 1, 0x7F, 0x80, 0xFF])
        length = draw.choice([len(records), draw.randrange(len(records))])
        try:
            assert len(unpack(with_records(batch, CODECS[codec][0], bytes(records[:length])))) <= len(VALUES)
        except Damaged:
            damaged += 1
    assert damaged > 100
