"""`volstream feed --resume`, and the commands of docker-compose.yml, stopped and started."""

import json
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from tests.support.broker import free_port
from tests.support.postgresql import PASSWORD
from tests.support.stack import COMMAND, Worker, eventually, get, volstream
from volstream.config.settings import load_settings
from volstream.connectors.failures import Unavailable
from volstream.connectors.kafka.resume import read_progress

ROOT = Path(__file__).parents[2]
UNIVERSE = '[universes.u]\ntopics = ["PRICES"]\nsymbols = ["A", "B", "C"]\n'
CLOSES = [
    {"symbol": symbol, "date": f"2024-01-0{day}", "close": 100 + day + index / 2}
    for day in range(2, 6)
    for index, symbol in enumerate("ABC")
]


def resume(site, records):
    """Returns how many it sent."""
    path = site.folder / "prices.csv"
    rows = [records[0].keys(), *(record.values() for record in records)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    log = volstream("feed", site.config(), path, "--resume").stderr
    return int(re.search(r"Published (\d+) prices", log)[1])


def in_topic(site):
    """Its records, and where each partition ends."""
    consumer = KafkaConsumer(bootstrap_servers=site.address, auto_offset_reset="earliest", fetch_max_wait_ms=50)
    partitions = [TopicPartition(site.topic, number) for number in consumer.partitions_for_topic(site.topic)]
    consumer.assign(partitions)
    ends = consumer.end_offsets(partitions)
    records = []
    while any(consumer.position(partition) < end for partition, end in ends.items()):
        records += [json.loads(record.value) for batch in consumer.poll(100).values() for record in batch]
    consumer.close()
    return records, ends


def in_order(records):
    return sorted(records, key=lambda record: (record["date"], record["symbol"]))


def empty_topic(site):
    _, ends = in_topic(site)
    site.admin.delete_records(ends)


@pytest.mark.on_each_client
def test_partitions_that_stopped_on_different_days_are_each_completed(deploy):
    site = deploy(UNIVERSE, partitions=3)
    site.send(CLOSES[0::3][:3], partition=0)
    site.send(CLOSES[1::3][:1], partition=2)
    assert resume(site, CLOSES) == 8
    assert in_order(in_topic(site)[0]) == CLOSES
    assert resume(site, CLOSES) == 0


def test_ticks_of_one_time_are_counted_and_other_records_are_passed_over(deploy):
    site = deploy(UNIVERSE)
    seconds = [0, 1, 1, 1, 2]
    ticks = [
        {"symbol": "A", "time": f"2024-01-02T10:00:0{second}Z", "price": 100.5 + row}
        for row, second in enumerate(seconds)
    ]
    correction = {"symbol": "A", "time": ticks[-1]["time"], "close": 99, "correction": True}
    site.send([*ticks[:3], b"{", correction, ticks[0] | {"time": "2099-01-01T00:00:00Z"}])
    assert resume(site, ticks) == 2


def test_prices_behind_an_open_transaction_are_not_sent_again(deploy, monkeypatch):
    site = deploy(UNIVERSE)
    other = KafkaProducer(bootstrap_servers=site.address, transactional_id=site.prefix)
    other.init_transactions()
    other.begin_transaction()
    other.send(site.topic, json.dumps(CLOSES[-1]).encode()).get(30)
    site.send(CLOSES[:4])
    monkeypatch.setattr("volstream.connectors.kafka.ranges.TIMEOUT_SECONDS", 0.5)
    with pytest.raises(Unavailable, match="left a transaction open"):
        read_progress(load_settings(site.config()), "u", site.topic, 2**62)
    other.abort_transaction()
    other.close()
    assert resume(site, CLOSES) == 8


def test_a_missing_topic_and_one_that_expired_with_no_engine_get_everything(deploy):
    site = deploy(UNIVERSE)
    site.topic += "-new"
    assert resume(site, CLOSES) == 12
    empty_topic(site)
    assert resume(site, CLOSES) == 12


def test_after_retention_the_engines_state_tells_what_was_sent(deploy):
    site = deploy(UNIVERSE)
    site.send(CLOSES[:7])
    worker = site.start()
    eventually(lambda: len(site.read("assets")) == 6)
    group = f"{site.prefix}.universe.u"
    eventually(lambda: 7 in [each.offset for each in site.admin.list_group_offsets(group)[group].values()])
    empty_topic(site)
    assert resume(site, CLOSES) == 5
    assert in_topic(site)[0] == CLOSES[7:]
    eventually(lambda: len(site.read("assets")) == 12)
    assert worker.metric("records_total", outcome="late") == 0
    empty_topic(site)
    assert resume(site, CLOSES) == 0


class Stack:
    """The commands and settings of docker-compose.yml, with a site's addresses and the first `days` of the rates."""

    def __init__(self, site, days, database=None):
        self._site = site
        port = free_port()
        self._url = f"http://127.0.0.1:{port}"
        self._config = site.folder / "risk.toml"
        settings = (ROOT / "config/compose/risk.toml").read_text()
        settings = settings.replace('"kafka:19092"', f'"{site.address}"\nprefix = "{site.prefix}"\n{site.kafka}')
        settings = settings.replace("0.0.0.0:9108", f"127.0.0.1:{port}")
        settings = settings.replace("volstream@postgres/volstream", f"risk@{database or f'127.0.0.1:{free_port()}'}")
        self._config.write_text(settings.replace("[universes.fx]", f'[universes.fx]\ntopics = ["{site.topic}"]'))
        rates = (ROOT / "config/demo/ecb_euro_prices.csv").read_text().splitlines(keepends=True)
        (site.folder / "ecb_euro_prices.csv").write_text("".join(rates[: days + 1]))

        compose = (ROOT / "docker-compose.yml").read_text()
        commands = re.findall(r"command: (.*)", re.sub(r'"/(etc/volstream|data)/', f'"{site.folder}/', compose))
        run, self.feed, self.archive = map(json.loads, commands)
        assert run == ["run", str(self._config)]
        script = re.search(r"- python\n +- -c\n +- \|\n((?: {10}.*\n)+)", compose)[1]
        self._health_check = textwrap.dedent(script).replace("9108", str(port))

    def start_engine(self):
        self._site.workers.append(Worker(self._config, self._url))
        return self._site.workers[-1]

    def health(self):
        done = subprocess.run([sys.executable, "-I", "-c", self._health_check], capture_output=True, text=True)
        return done.returncode, done.stdout


def test_the_stacks_commands_go_on_where_they_were_stopped(deploy, request, postgresql, monkeypatch):
    site = deploy("")
    monkeypatch.setenv("ARCHIVE_PASSWORD", PASSWORD)
    stack = Stack(site, days=30, database=f"127.0.0.1:{postgresql.port}/{postgresql.new_database()}")
    assert stack.health()[0] == 1
    engine = stack.start_engine()
    eventually(lambda: stack.health() == (0, "ready\n"), pause=0.3)
    feed = subprocess.Popen([COMMAND, *stack.feed])
    request.addfinalizer(lambda: (feed.kill(), feed.wait()))
    eventually(lambda: site.read("assets"))
    feed.terminate()
    engine.process.terminate()
    assert engine.process.wait(30) == 0
    feed.wait()
    assert stack.health()[0] == 1

    engine = stack.start_engine()
    volstream(*stack.feed)
    eventually(lambda: len(site.read("assets")) >= 240)
    assert len({asset["id"] for asset in site.read("assets")}) == len(site.read("assets")) == 240
    assert len(in_topic(site)[0]) == 240
    assert eventually(engine.holds) == {"fx"}
    volstream(*stack.archive, "--once")
    assert len(json.loads(get(f"{engine.url}/api/archive/fx/asset?name=USD")[1])["points"]) == 30
    assert engine.metric("records_total", outcome="late") == 0


def test_the_engine_is_unhealthy_while_it_has_no_broker(deploy):
    site = deploy("")
    site.address = f"127.0.0.1:{free_port()}"
    stack = Stack(site, days=1)
    stack.start_engine()
    eventually(lambda: stack.health()[1], pause=0.3)
    assert stack.health()[0] == 1
