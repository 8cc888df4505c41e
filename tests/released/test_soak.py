"""Today's code against the release's own, which is taken from the git history."""

import io
import os
import random
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from kafka import KafkaConsumer, TopicPartition

from tests.released.cases import Case
from tests.released.checks import check_replay, check_restarts
from tests.support.scenario import ALL, Scenario, kill_in_phase
from tests.support.stack import eventually

pytestmark = pytest.mark.soak
RELEASE = "2d05667"
HERE = Path(__file__).parent
CASES, CASES_AT_ONCE = 156, 13
# By seed: the bar from which a case is not compared, and why.
_ON_A_HOLIDAY = "a trade on a holiday, which the release valued without the closes of the day before"
_BEFORE_A_PRICE = "a trade before a holding or its currency had a close, whose P&L the release misstated"
PARTS_FROM = {
    26: ("2021-05-28", _ON_A_HOLIDAY),
    32: ("2021-04-01", _ON_A_HOLIDAY),
    98: ("2021-04-01", _ON_A_HOLIDAY),
    146: ("2021-07-02", _ON_A_HOLIDAY),
    62: ("2021-03-02", _BEFORE_A_PRICE),
    115: ("2021-03-01", _BEFORE_A_PRICE),
    135: ("2021-03-01T15:07", _BEFORE_A_PRICE),
    47: ("2021-03-05T20:00", "a weight of 3e-15, which today is 0"),
    72: ("2021-07-26", "a late tick from before a dividend, which the release took to be from after it"),
    106: ("2021-05-11", "one more revaluation between closes"),
    126: ("2021-05-21", "a trade while a real jump was held as a suspect, which the release booked at the old price"),
}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """An environment in which `volstream` is the release."""
    folder = tmp_path_factory.mktemp("release")
    command = ["git", "archive", "--prefix=volstream/", RELEASE, "cli", "config", "connectors", "engine", "models"]
    archive = subprocess.run(command, cwd=HERE.parents[1], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return os.environ | {"PYTHONPATH": str(folder)}


@pytest.mark.parametrize("first", range(0, CASES, CASES_AT_ONCE))
def test_every_message_is_the_releases(release, tmp_path, first):
    folders = [tmp_path / str(seed) for seed in range(first, first + CASES_AT_ONCE)]
    for folder in folders:
        Case(int(folder.name)).write(folder)
    subprocess.run([sys.executable, HERE / f"record_{RELEASE}.py", *folders], env=release, check=True)
    for folder in folders:
        before, _ = PARTS_FROM.get(int(folder.name), ("9999", ""))
        check_replay(folder, 1e-9, before)
        check_restarts(folder, 1e-9, from_own_state=False, before=before)
        check_restarts(folder, 1e-9, from_own_state=True, before=before)


def stored_formats(site):
    options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "consumer_timeout_ms": 2000}
    with closing(KafkaConsumer(bootstrap_servers=site.address, **options)) as consumer:
        consumer.assign([TopicPartition(f"{site.prefix}.state.{name}", 0) for name in ALL])
        return {int.from_bytes(record.value[4:6]) for record in consumer}


@pytest.mark.on_each_client
@pytest.mark.parametrize("phase", ["refitting", "committing", "snapshotting"])
def test_a_worker_of_the_release_is_killed_and_todays_takes_over_its_state(deploy, release, phase):
    scenario = Scenario(deploy)
    old = scenario.site.start(env=release)
    scenario.feed(90)
    eventually(lambda: old.holds() == ALL and old.metric("model_version", universe="desk"), 300)
    scenario.feed(250)
    kill_in_phase(old, phase, random.Random(phase), after=old.log.count(f'"event": "{phase}"'))
    assert stored_formats(scenario.site) == {1}
    scenario.site.start()
    scenario.feed(60)
    scenario.assert_as_uninterrupted()
    assert stored_formats(scenario.site) == {2}
