import json
from contextlib import closing

from kafka import KafkaProducer

from tests.support.stack import eventually

UNIVERSE = """
[universes.u]
topics = ["PRICES"]
symbols = ["BTC"]
bar = "1m"
feeds.PRICES = { preset = "finnhub", aliases = { "BINANCE:BTCUSDT" = "BTC" } }
"""


def test_a_vendors_compressed_frames_become_bars_and_its_heartbeats_are_not_rejects(deploy):
    site = deploy(UNIVERSE)
    for minute, codec in enumerate(["gzip", "snappy", "lz4", "zstd", None]):
        trades = [
            {"s": "BINANCE:BTCUSDT", "p": 100 + minute + k / 100, "t": 60_000 * (28_400_000 + minute) + 5000 + k}
            for k in range(51)
        ]
        with closing(KafkaProducer(bootstrap_servers=site.address, compression_type=codec)) as producer:
            for frame in ({"type": "ping"}, {"type": "trade", "data": trades}):
                producer.send(site.topic, json.dumps(frame).encode()).get(30)
    site.send([b'{"type": "trade", "data": [{"s": "BTC"}]}'])
    worker = site.start()
    assert [each["reason"][:21] for each in eventually(lambda: site.read("rejects"))] == ["item 0: there is no t"]
    assert [each["price"] for each in site.read("assets")][:4] == [100.5, 101.5, 102.5, 103.5]
    eventually(lambda: worker.metric("records_total", outcome="ignored") == 5)
