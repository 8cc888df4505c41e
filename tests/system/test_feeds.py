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


def test_a_close_is_cancelled_after_the_worker_that_took_it_was_killed(deploy):
    site = deploy('[universes.u]\ntopics = ["PRICES"]\nsymbols = ["A"]\nbar = "1m"\nfeeds.PRICES = "alpaca"')

    def frame(kind, trade_id, price, time, conditions="@"):
        fields = {"S": "A", "i": trade_id, "x": "D", "p": price, "c": list(conditions), "z": "C"}
        return json.dumps([{"T": kind, "t": f"2024-01-02T14:{time}Z", **fields}]).encode()

    trades = [(1, 100.1, "30:10"), (2, 100.2, "30:20"), (3, 101.7, "30:30", "@W"), (4, 100.3, "31:05")]
    site.send([frame("t", *trade) for trade in trades])
    worker = site.start()
    assert eventually(lambda: site.read("assets"))[0]["price"] == 100.2
    worker.kill()
    site.send([frame("x", 2, 100.2, "31:10")])
    site.start()
    (alert,) = eventually(lambda: [each for each in site.read("alerts") if each["kind"] == "correction"])
    assert [(each["as_of"], each["was"], each["now"]) for each in alert["changes"]] == [
        ("2024-01-02T14:31:00Z", 100.2, 100.1)
    ]
