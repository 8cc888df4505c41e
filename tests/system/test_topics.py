"""Topics that somebody else made, altered, deleted or made again."""

import json
import re
import shlex
import signal
import subprocess

import pytest
from kafka import OffsetSpec, TopicPartition
from kafka.admin import ConfigResource

from tests.support.broker import java
from tests.support.series import records, simulate, to_prices
from tests.support.stack import QUICK_GROUP, eventually, get, volstream

PRICES = to_prices(simulate(200, 2))
ONE = '[universes.u]\ntopics = ["PRICES"]\nsymbols = ["A", "B"]\nmin_history = 50\n'


def publish(site, start, stop):
    site.send(records(PRICES[start:stop], "AB", start))
    await_close(site, stop - 1)


def await_close(site, day):
    eventually(lambda: any(each["price"] == PRICES[day, 1] for each in site.read("assets")))


def last_words(worker):
    assert worker.process.wait(90) == 1
    assert "Traceback" not in worker.log
    return worker.log.splitlines()[-1]


def make(site, topic, partitions=1, **configs):
    configs = {name.replace("_", "."): value for name, value in configs.items()}
    site.admin.create_topics({topic: {"num_partitions": partitions, "configs": configs}}, wait_for_metadata=True)


def delete(site, topic):
    site.admin.delete_topics([topic])
    eventually(lambda: topic not in site.admin.list_topics())


def configs_of(site, topic):
    configs = site.admin.describe_configs([ConfigResource("TOPIC", topic)])["topic"][topic]
    return {name: config["value"] for name, config in configs.items() if "TOPIC" in config["config_source"]}


@pytest.mark.parametrize("meanwhile", ["stopped", "paused"])
def test_an_input_that_is_made_again_and_refilled_past_the_offset_is_noticed(deploy, meanwhile):
    site = deploy(ONE, kafka='session_timeout = "30s"' if meanwhile == "paused" else QUICK_GROUP)
    worker = site.start()
    publish(site, 0, 10)
    worker.process.send_signal(signal.SIGSTOP if meanwhile == "paused" else signal.SIGKILL)
    delete(site, site.topic)
    make(site, site.topic)
    site.renew_producer()
    site.send(records(PRICES[10:30], "AB", 10))
    if meanwhile == "paused":
        worker.process.send_signal(signal.SIGCONT)
    else:
        worker = site.start()
    assert f"the topic {site.topic} has been deleted and made again" in last_words(worker)
    assert len(site.read("assets")) == 20

    assert "from offset 20 to 0" in volstream("reset", site.config(), "u", "--skip-lost-input").stderr
    site.start()
    await_close(site, 29)
    assert [each["price"] for each in site.read("assets")] == PRICES[:30].ravel().tolist()


def test_a_state_topic_that_would_lose_the_state_is_refused_with_a_command_that_mends_it(deploy):
    site = deploy(ONE)
    state = f"{site.prefix}.state.u"
    make(site, state, partitions=3, cleanup_policy="compact")
    refused = site.start()
    words = last_words(refused)
    assert "cleanup.policy=compact" in words
    assert "retention.ms=604800000 is the broker's default" in words
    assert "waiting for Kafka" not in refused.log
    assert "would lose the state" in volstream("check", site.config(), "--connect", status=1).stderr

    program, *arguments = shlex.split(re.search("`(.*?)`", words)[1])
    assert program == "kafka-configs.sh"
    subprocess.run(java("kafka.admin.ConfigCommand", *arguments), check=True, capture_output=True)
    first = site.start()
    publish(site, 0, 5)
    site.admin.delete_records({TopicPartition(state, 0): -1})
    eventually(lambda: first.events("saved state was deleted, and has been written again"))
    first.kill()
    second = site.start()
    publish(site, 5, 10)
    assert second.events("universe running")[0]["bars"] == 5

    site.admin.alter_configs([ConfigResource("TOPIC", state, {"retention.bytes": "1000"})])
    assert "--add-config retention.bytes=-1`" in last_words(second)


def test_a_deleted_state_topic_stops_its_universe_and_does_not_come_back_with_the_brokers_retention(deploy):
    site = deploy(ONE + ONE.replace("universes.u", "universes.other"))
    state = f"{site.prefix}.state.u"
    worker = site.start()
    publish(site, 0, 5)
    eventually(lambda: site.admin.list_group_offsets(f"{site.prefix}.universe.u")[f"{site.prefix}.universe.u"])
    site.admin.delete_topics([state])
    eventually(lambda: re.search("u: failed: .*deleted.*volstream reset", get(f"{worker.url}/readyz")[1]))
    assert configs_of(site, state)["retention.ms"] == "-1"
    eventually(lambda: worker.holds() == {"other"})


def test_topics_are_made_as_the_settings_say_and_state_is_kept_fresh_within_a_cap(deploy):
    topics = """
    [kafka.topics]
    replication = 1
    input_partitions = 4
    output_partitions = 2
    input = { "retention.ms" = 5_000_000_000 }
    output.compression.type = "zstd"
    state.retention.ms = 10_000
    """
    site = deploy(ONE.replace("PRICES", "PRICES-new"), kafka=QUICK_GROUP + topics)
    before = set(site.admin.list_topics())
    assert f"{site.topic}-new: missing, and can be made" in volstream("check", site.config(), "--connect").stdout
    assert not any(site.prefix in name for name in set(site.admin.list_topics()) - before)

    worker = site.start()
    eventually(worker.ready)
    names = [f"{site.topic}-new", f"{site.prefix}.positions", f"{site.prefix}.assets", f"{site.prefix}.state.u"]
    assert [len(site.admin.describe_topics([name])[0]["partitions"]) for name in names] == [4, 1, 2, 1]
    assert [configs_of(site, name).get("retention.ms") for name in names] == ["5000000000", "5000000000", None, "10000"]
    assert configs_of(site, names[2])["compression.type"] == "zstd"
    assert "loses the state if no worker runs" in worker.events("a topic is set unwisely")[0]["advice"]

    state = TopicPartition(names[3], 0)  # with no input at all, each snapshot and its marker replace the last
    eventually(lambda: site.admin.list_partition_offsets({state: OffsetSpec.EARLIEST})[state].offset >= 6)


def test_a_setting_that_the_broker_refuses_is_not_called_a_wait(deploy):
    worker = deploy(ONE, kafka='session_timeout = "2h"').start()
    assert "kafka.session_timeout must be within" in last_words(worker)
    assert "waiting for Kafka" not in worker.log


FUND = ONE + "portfolios.fund.positions = { A = 100 }"


def trade(site, partition=0, **record):
    value = json.dumps({"portfolio": "fund", **record}).encode()
    site.producer.send(f"{site.prefix}.positions", value, partition=partition).get(60)


def close_after_a_run(site, start, stop):
    """The portfolio at the last of these days."""
    seen = len(site.read("portfolios"))
    sent = records(PRICES[start:stop], "AB", start)
    site.send(sent)
    worker = site.start()
    last = (True, sent[-1]["date"])
    closes = eventually(lambda: [m for m in site.read("portfolios")[seen:] if (m["final"], m["as_of"]) == last])
    worker.process.terminate()
    assert worker.process.wait(30) == 0
    return closes[-1]


def test_books_on_several_partitions_go_in_the_order_sent_and_lost_ones_leave_the_portfolio_stale(deploy):
    site = deploy(FUND)
    positions = f"{site.prefix}.positions"
    close_after_a_run(site, 0, 60)
    site.admin.create_partitions({positions: 4})
    eventually(lambda: len(site.admin.describe_topics([positions])[0]["partitions"]) == 4)
    site.renew_producer()
    trade(site, partition=1, positions={"A": 100})  # which is left, but was sent before what is lost
    trade(site, partition=3, positions={"A": 1000})
    site.admin.delete_records({TopicPartition(positions, 3): -1})
    assert f"no longer holds {positions}:3" in volstream("check", site.config(), "--connect", status=1).stderr
    assert "whole book is sent again" in volstream("reset", site.config(), "u", "--skip-lost-input").stderr
    trade(site, symbol="B", quantity=1)
    close = close_after_a_run(site, 60, 61)
    assert (close["status"], close["positions"]) == ("stale", {"A": 100, "B": 1})
    assert "send the whole book again" in close["reasons"][0]

    for partition, quantity in ((2, 600), (0, 700), (1, 900)):
        trade(site, partition, positions={"A": quantity})
    close = close_after_a_run(site, 61, 62)
    assert (close["status"], close["positions"]) == ("ok", {"A": 900})


def test_a_reset_that_cannot_rebuild_the_books_says_so_and_never_repeats_an_id(deploy):
    site = deploy(FUND)
    positions = f"{site.prefix}.positions"
    close_after_a_run(site, 0, 60)
    delete(site, positions)  # from which nothing has been read
    assert "has been deleted" in volstream("check", site.config(), "--connect", status=1).stderr
    assert "whole book is sent again" in volstream("reset", site.config(), "u").stderr
    assert close_after_a_run(site, 60, 61)["status"] == "stale"
    assert "whole book is sent again" in volstream("reset", site.config(), "u").stderr

    delete(site, f"{site.prefix}.state.u")
    assert "has run before" in volstream("check", site.config(), "--connect", status=1).stderr
    volstream("reset", site.config(), "u")
    close_after_a_run(site, 61, 62)
    ids = [each["id"] for each in site.read("portfolios")]
    assert len(set(ids)) == len(ids) >= 60 + 61 + 62


def test_a_reset_after_prices_have_expired_gives_new_ids_and_doubts_a_book_that_a_lost_split_had_changed(deploy):
    site = deploy(FUND)
    site.send([{"symbol": "A", "date": "2020-01-03", "split": 1.01}])
    assert close_after_a_run(site, 0, 60)["positions"] == {"A": 101}
    site.admin.delete_records({TopicPartition(site.topic, 0): 5})
    assert "Records of prices are gone" in volstream("reset", site.config(), "u").stderr
    close = close_after_a_run(site, 60, 61)
    assert (close["status"], close["revision"]) == ("stale", 1)
