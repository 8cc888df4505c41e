from types import SimpleNamespace

import pytest

from volstream.connectors.failures import Unavailable, Unreachable
from volstream.connectors.kafka import setbacks
from volstream.connectors.kafka.client import Refused
from volstream.connectors.kafka.cluster import Topic, TopicConfig
from volstream.connectors.kafka.topic_advice import lack_of_replicas


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(setbacks, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def statuses(clock, errors, working_seconds=0):
    """Of attempts that fail 25 s apart."""
    series, shown = setbacks.Setbacks({}), []
    for error in errors:
        if working_seconds:
            series.note_working()
        clock.now += working_seconds or 25
        shown.append(series.report(error).partition(":")[0])
    return shown


def test_an_outage_stays_a_wait_and_an_error_of_a_broker_that_answers_does_not(clock):
    wait = "waiting for Kafka"
    assert statuses(clock, [Unreachable("down")] * 9 + [Unavailable("electing")]) == [wait] * 10
    assert statuses(clock, [Unavailable("no coordinator")] * 5) == [wait] * 3 + ["failed"] * 2
    assert statuses(clock, [Unavailable("stuck")] * 5, working_seconds=20) == [wait] * 4 + ["failed"]
    assert statuses(clock, [Unavailable("fenced")] * 5, working_seconds=40) == [wait] * 5
    assert statuses(clock, [Refused("wrong password")]) == ["failed"]


def test_an_attempt_after_two_failures_is_believed_only_once_it_has_lasted(clock):
    series, trials = setbacks.Setbacks({}), []
    for _ in range(2):
        series.report(Unavailable("a batch cannot be read"))
        series.note_working()
        trials.append(series.is_on_trial)
    clock.now += 4
    assert [*trials, series.is_on_trial] == [False, True, False]


def test_a_lasting_error_names_a_topic_that_has_too_few_replicas_in_sync(clock):
    configs = {"min.insync.replicas": TopicConfig("2", is_chosen=False)}

    def status(in_sync):
        series, topic = setbacks.Setbacks({}), Topic("id", {}, replication=3, in_sync=in_sync, operations=None)
        for _ in range(2):
            clock.now += 61
            shown = series.report(Unavailable("timed out"), lambda: lack_of_replicas("risk.assets", topic, configs))
        return shown

    assert status(1).endswith("risk.assets takes no writes: it has 1 replicas in sync, and min.insync.replicas=2")
    assert "risk.assets" not in status(2)
