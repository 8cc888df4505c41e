"""What both clients' readers give for the same records."""

from contextlib import closing

import pytest
from kafka import KafkaProducer, TopicPartition

from tests.support.stack import eventually
from volstream.config.endpoints import KafkaSettings
from volstream.connectors.kafka.client import open_reader


@pytest.mark.on_each_client
def test_the_last_record_read_has_its_offset_and_its_leaders_epoch(deploy, client):
    site = deploy("")
    partition = TopicPartition(site.topic, 0)
    options = {"bootstrap_servers": site.address, "compression_type": "zstd", "max_request_size": 1 << 30}
    settings = KafkaSettings(bootstrap_servers=site.address, client=client)
    with closing(open_reader(settings)) as reader, closing(KafkaProducer(**options)) as producer:
        reader.assign({partition: 0})
        assert reader.last_read(partition) is None
        for offset, size in enumerate([1, 2 << 20, 65 << 20]):
            producer.send(site.topic, b"[" * size).get(60)
            eventually(lambda: reader.poll(1))
            assert reader.last_read(partition) == (offset, 0)
        assert not reader.poll(0)
        assert reader.last_read(partition) == (2, 0)
