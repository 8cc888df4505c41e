"""Record batches that no producer library would make, and a way to give them to a real broker."""

import gzip
import struct
from functools import partial

import lz4.frame
import zstandard
from crc32c import crc32c
from kafka.codec import snappy_encode
from kafka.protocol.producer import ProduceRequest
from kafka.record.default_records import DefaultRecordBatchBuilder

CODECS = {  # the number in a batch's attributes, and the compressor
    "none": (0, bytes),
    "gzip": (1, gzip.compress),
    "snappy": (2, snappy_encode),
    "lz4": (3, partial(lz4.frame.compress, block_linked=False)),  # the broker takes no other
    "zstd": (4, zstandard.compress),
}
_HEADER_BYTES = 61


def plain_batch(values, timestamp_ms=None):
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, batch_size=1 << 30)
    for offset, value in enumerate(values):
        builder.append(offset, timestamp_ms, b"key", value, [])
    return bytes(builder.build())


def with_records(batch, codec_number, records):
    """`batch`, with other bytes after its header, and the length and checksum to match."""
    checked = struct.pack(">h", codec_number) + batch[23:_HEADER_BYTES] + records
    return batch[:8] + struct.pack(">i", 9 + len(checked)) + batch[12:17] + struct.pack(">I", crc32c(checked)) + checked


def compressed(batch, codec, compress=None):
    number, usual = CODECS[codec]
    return with_records(batch, number, (compress or usual)(batch[_HEADER_BYTES:]))


def produce(site, batch, partition=0):
    """Append `batch`, as it is, to the site's input topic."""
    topic_data = ProduceRequest.TopicProduceData
    data = topic_data(name=site.topic, partition_data=[topic_data.PartitionProduceData(index=partition, records=batch)])
    request = ProduceRequest(transactional_id=None, acks=-1, timeout_ms=30_000, topic_data=[data], max_version=9)

    async def send():
        return await site.admin._manager.send(request)

    outcome = site.admin._manager.run(send).responses[0].partition_responses[0]
    assert outcome.error_code == 0, outcome
