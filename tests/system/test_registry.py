"""Frames from confluent-kafka's serializers, through a real registry and broker, against the same records in JSON."""

import json
import os
import signal
import time
from contextlib import closing

import pytest

from tests.support import frames
from tests.support.frames import as_avro, as_proto, framed, nullable, record
from tests.support.registry import PASSWORD, Front, real_registry
from tests.support.series import simulate, to_prices
from tests.support.stack import QUICK_GROUP, eventually, get, volstream

FORMATS = ("bare", "json", "avro", "protobuf")
UNIVERSE = """
[universes.NAME]
topics = ["PRICES-NAME"]
positions_topic = "PRICES-NAME-positions"
symbols = ["A", "B"]
bar = "1m"
min_history = 40
portfolios.desk.positions = { A = 1 }
"""
BARS = 60
START_MS = 60_000 * 28_400_000
PROTO_1 = """
syntax = "proto3";
import "google/protobuf/timestamp.proto";
message Tick { string symbol = 1; google.protobuf.Timestamp time = 2; double price = 3; }
message Position { string portfolio = 1; google.protobuf.Timestamp time = 2; string symbol = 3; double quantity = 4; }
"""
PROTO_2 = PROTO_1.replace("price = 3;", "price = 3; string venue = 4;")
PROTO_2 = PROTO_2.replace("quantity = 4;", "quantity = 4; string venue = 5;")


def writers(producers, topic, form, version):
    """For ticks, and for positions. The second version of each schema has a new field, and in Avro new types."""
    added = {"venue": "X"} if version == 2 else {}
    topics = (f"{topic}-{form}", f"{topic}-{form}-positions")
    if form == "bare":
        return [lambda each: json.dumps(each).encode()] * 2
    if form == "json":
        writes = [producers.json(name, properties=dict.fromkeys(added, True)) for name in topics]
        return [lambda each, write=write: write(each | added) for write in writes]
    if form == "protobuf":
        text = PROTO_1 if version == 1 else PROTO_2
        writes = [
            producers.protobuf(text, kind, topic=at) for kind, at in zip(("Tick", "Position"), topics, strict=True)
        ]
        return [lambda each, write=write: write(as_proto(each) | added) for write in writes]
    shared = {"time": frames.MICROS, "symbol": "string", **nullable(**dict.fromkeys(added, "string"))}
    tick = record("Tick", price="double" if version == 1 else ["double", frames.DECIMAL], **shared)
    position = record("Position", portfolio="string", quantity="double", **shared)
    writes = [producers.avro(schema, topic=at) for schema, at in zip((tick, position), topics, strict=True)]
    return [lambda each, write=write: write(as_avro(each, ["price"] if added else []) | added) for write in writes]


def send(site, producers, version, bars):
    """Trades, of which one closes a holding, and then the ticks of those bars."""
    prices = to_prices(simulate(BARS, 2)).round(4)
    trades = [
        {"portfolio": "desk", "time": START_MS + 60_000 * bar + 1, "symbol": symbol, "quantity": quantity}
        for bar, symbol, quantity in ((bars[2], "B", 100 * version), (bars[4], "A", 50 - 25 * version))
    ]
    ticks = [
        {"symbol": symbol, "time": START_MS + 60_000 * bar + 5250, "price": float(prices[bar][column])}
        for bar in bars
        for column, symbol in enumerate("AB")
    ]
    for form in FORMATS:
        write_tick, write_position = writers(producers, site.topic, form, version)
        for suffix, values in (("-positions", map(write_position, trades)), ("", map(write_tick, ticks))):
            for future in [site.producer.send(f"{site.topic}-{form}{suffix}", value) for value in values]:
                future.get(60)


def closes(site, form, topic="portfolios"):
    found = [each for each in site.read(topic) if each["universe"] == form and each.get("final", True)]
    return [{key: value for key, value in each.items() if key not in ("id", "universe")} for each in found]


def deployment(deploy, registry_table):
    universes = "".join(UNIVERSE.replace("NAME", form) for form in FORMATS)
    site = deploy(f"[schema_registry]\n{registry_table}\n{universes}", kafka=QUICK_GROUP.replace("2s", "6s"))
    topics = [f"{site.topic}-{form}{suffix}" for form in FORMATS for suffix in ("", "-positions")]
    site.admin.create_topics({topic: {"num_partitions": 1} for topic in topics}, wait_for_metadata=True)
    return site


def states(worker):
    return json.loads(get(f"{worker.url}/api/universes")[1])["universes"]


def all_framed_say(worker, start):
    return all(states(worker)[form].startswith(start) for form in FORMATS[1:])


def assert_all_agree(site):
    eventually(lambda: all(len(closes(site, form, "assets")) == 2 * (BARS - 1) for form in FORMATS))
    eventually(lambda: all(len(closes(site, form)) == BARS - 1 for form in FORMATS))
    assert closes(site, "bare")[-1]["status"] == "ok"
    assert closes(site, "bare")[-1]["value"] == pytest.approx(200 * closes(site, "bare", "assets")[-1]["price"])
    for form in FORMATS[1:]:
        for topic in ("portfolios", "assets", "covariance"):
            assert closes(site, form, topic) == closes(site, "bare", topic)


def test_each_format_gives_the_results_of_json_across_a_new_schema_and_an_outage(deploy, registry, tmp_path):
    producers, secret = frames.Producers(registry), tmp_path / "password"
    secret.write_text("a-wrong-one")
    with closing(Front(registry, tmp_path)) as front:
        login = f'username = "desk"\npassword = {{ file = "{secret}" }}'
        site = deployment(deploy, f'url = "{front.url}"\nssl_cafile = "{front.authority_file}"\n{login}')
        assert f"schema registry: {front.url}" in volstream("check", site.config()).stdout
        assert "refused access (401)" in volstream("run", site.config(), status=1).stderr
        secret.write_text(PASSWORD)
        send(site, producers, 1, range(30))
        worker = site.start()
        eventually(lambda: all(len(closes(site, form)) == 29 for form in FORMATS))

        front.fault = "drop"
        send(site, producers, 2, range(30, BARS))
        site.producer.send(f"{site.topic}-avro", framed(999_999, b"")).get(60)
        eventually(lambda: all_framed_say(worker, "waiting for the schema registry") and len(closes(site, "bare")) > 50)
        status, text = get(f"{worker.url}/readyz")
        assert (status, "avro: waiting for the schema registry" in text) == (503, True)
        assert [worker.metric("schema_registry_paused", universe=form) for form in FORMATS] == [0, 1, 1, 1]
        assert worker.metric("portfolio_value", universe="avro") is None
        asked = len(front.paths)
        eventually(lambda: len(front.paths) > asked + 5)

        front.fault = (404, b"<html>No such route</html>")
        eventually(lambda: all_framed_say(worker, "failed: the schema registry cannot be used"))
        assert worker.metric("schema_registry_paused", universe="avro") == 1
        assert [len(closes(site, form)) for form in FORMATS[1:]] == [29] * 3
        assert (site.read("rejects"), len(worker.events("universe running"))) == ([], 4)

        front.fault = None
        assert_all_agree(site)
        rejects = eventually(lambda: site.read("rejects"))
        assert [(each["universe"], each["reason"]) for each in rejects] == [
            ("avro", "the registry has no schema 999999")
        ]
        eventually(worker.ready)
        assert not worker.events("universe released")
        assert PASSWORD not in worker.log


@pytest.mark.soak
@pytest.mark.on_each_client
def test_the_registry_itself_freezes_for_a_minute_and_the_worker_is_killed_meanwhile(deploy, java, tmp_path):
    with real_registry(tmp_path) as registry:
        site, producers = deployment(deploy, f'url = "{registry.url}"'), frames.Producers(registry.url)
        send(site, producers, 1, range(30))
        worker = site.start()
        eventually(lambda: all(len(closes(site, form)) == 29 for form in FORMATS))
        worker.process.send_signal(signal.SIGSTOP)
        send(site, producers, 2, range(30, BARS))
        os.kill(registry.process_id, signal.SIGSTOP)
        worker.process.send_signal(signal.SIGCONT)
        eventually(lambda: all_framed_say(worker, "waiting for the schema registry"))
        time.sleep(30)
        assert all_framed_say(worker, "waiting for the schema registry")
        worker.kill()
        worker = site.start()
        eventually(lambda: "protobuf: waiting for the schema registry" in get(f"{worker.url}/readyz")[1])
        time.sleep(15)
        assert [len(closes(site, form)) for form in FORMATS[1:]] == [29] * 3
        os.kill(registry.process_id, signal.SIGCONT)
        assert_all_agree(site)
        assert site.read("rejects") == []
