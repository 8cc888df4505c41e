"""A broker that has rights and a policy on topics, and that can lose the end of a log."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType

from tests.support.broker import JARS, Broker, free_port, java
from tests.support.series import records
from tests.support.stack import QUICK_GROUP, eventually, volstream
from tests.system.test_topics import ONE, PRICES, await_close, configs_of, last_words, publish

pytestmark = pytest.mark.xdist_group("strict_broker")
ROOT = Path(__file__).parents[2]
USERS = ("run", "feed", "correct", "reset", "nobody")
ENVIRONMENT = {**os.environ, "KAFKA_PASSWORD": "secret"}


@pytest.fixture(scope="module")
def strict(java, tmp_path_factory):
    """On its `address` anyone may do anything. On its `guarded_address`, users have only what they are granted."""
    folder = tmp_path_factory.mktemp("strict")
    compile_policy(folder)
    port, guarded, controller = free_port(), free_port(), free_port()
    passwords = " ".join(f'user_{user}="secret"' for user in USERS)
    properties = {
        "controller.quorum.bootstrap.servers": f"127.0.0.1:{controller}",
        "listeners": f"CLIENT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller},GUARDED://127.0.0.1:{guarded}",
        "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT,GUARDED:SASL_PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.guarded.plain.sasl.jaas.config": (
            f"org.apache.kafka.common.security.plain.PlainLoginModule required {passwords};"
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "create.topic.policy.class.name": "TopicPolicy",
        "offsets.topic.segment.bytes": 100 << 20,
    }
    with Broker(folder, port, properties=properties) as broker:
        broker.guarded_address = f"127.0.0.1:{guarded}"
        yield broker


def compile_policy(folder):
    java()  # which fetches the jars
    compiler = ["java", "-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none"]
    class_path = os.pathsep.join(map(str, JARS.glob("kafka-clients*.jar")))
    subprocess.run([*compiler, "-cp", class_path, "-d", folder, ROOT / "tests/support/TopicPolicy.java"], check=True)


def rights_in_the_manual(command):
    """Each resource's name in the table, with the operations in the command's column."""
    section = (ROOT / "docs/operations.md").read_text().split("## Access")[1].split("\n## ")[0]
    header, _, *rows = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("|")]
    (column,) = [index for index, cell in enumerate(header) if f"`{command}`" in cell]
    return {row[0].strip(): re.findall(r"[A-Z]\w+", row[column]) for row in rows}


def grant(site, user):
    prefix = site.prefix
    resources = {
        "Price topics": (ResourceType.TOPIC, site.topic),
        "The positions topic": (ResourceType.TOPIC, f"{prefix}.positions"),
        "Topics that start with `<prefix>.`": (ResourceType.TOPIC, f"{prefix}."),
        "Topics that start with `<prefix>.state.`": (ResourceType.TOPIC, f"{prefix}.state."),
        "Groups that start with `<prefix>.`": (ResourceType.GROUP, f"{prefix}."),
        "Transactional ids that start with `<prefix>.`": (ResourceType.TRANSACTIONAL_ID, f"{prefix}."),
    }
    acls = [
        ACL(
            f"User:{user}",
            "*",
            ACLOperation[re.sub(r"(?<=.)(?=[A-Z])", "_", operation).upper()],
            ACLPermissionType.ALLOW,
            ResourcePattern(*resources[resource], ACLResourcePatternType.PREFIXED),
        )
        for resource, operations in rights_in_the_manual(user).items()
        for operation in operations
    ]
    assert not site.admin.create_acls(acls)["failed"]


def log_in_as(site, strict, user, client="kafka-python"):
    site.workers_address = strict.guarded_address
    site.kafka = f"""{QUICK_GROUP}
        client = "{client}"
        security_protocol = "SASL_PLAINTEXT"
        sasl_mechanism = "PLAIN"
        sasl_username = "{user}"
        sasl_password = {{ env = "KAFKA_PASSWORD" }}"""
    return site.config()


def price_file(site, prices):
    path = site.folder / "prices.csv"
    rows = [f"{each['date']},{each['symbol']},{each['close']}" for each in records(prices, "AB")]
    path.write_text("\n".join(["date,symbol,close", *rows]))
    return path


def test_check_names_each_missing_right_and_changes_nothing(deploy, strict):
    site = deploy(ONE, address=strict.address)
    topics = site.admin.list_topics()
    config = log_in_as(site, strict, "nobody")
    faults = volstream("check", config, "--connect", status=1, env=ENVIRONMENT).stderr
    assert f"Describe on the topic {site.topic}" in faults
    assert f"Read on the group {site.prefix}.workers" in faults
    assert f"Write on the transactional id {site.prefix}.universe.u" in faults
    assert "refused access" in last_words(site.start(env=ENVIRONMENT))

    grant(site, "correct")  # who may see the price topic, and not read it
    faults = volstream("check", log_in_as(site, strict, "correct"), "--connect", status=1, env=ENVIRONMENT).stderr
    assert f"Read on the topic {site.topic}" in faults
    wrong = {**ENVIRONMENT, "KAFKA_PASSWORD": "wrong"}
    assert "refused the login" in volstream("check", config, "--connect", status=1, env=wrong).stderr
    assert sorted(site.admin.list_topics()) == sorted(topics)


@pytest.mark.on_each_client
def test_each_command_works_with_just_the_rights_that_the_manual_gives_it(deploy, strict, client):
    site = deploy(ONE + "portfolios.fund.positions = { A = 1 }", address=strict.address)
    site.admin.delete_topics([site.topic])
    for user in USERS[:-1]:
        grant(site, user)

    def command(user, *arguments):
        return volstream(arguments[0], log_in_as(site, strict, user, client), *arguments[1:], env=ENVIRONMENT)

    command("feed", "feed", price_file(site, PRICES[:50]))
    command("feed", "feed", price_file(site, PRICES[:60]), "--resume")
    assert "missing, and can be made" in command("run", "check", "--connect").stdout
    worker = site.start(env=ENVIRONMENT)
    await_close(site, 59)
    assert not command("run", "check", "--connect").stderr

    mended = PRICES[:60].copy()
    mended[55, 0] *= 1.01
    command("correct", "correct", price_file(site, mended), "--apply")
    eventually(lambda: any(each["kind"] == "correction" for each in site.read("alerts")))
    assert len(worker.events("universe running")) == 1
    assert "No input" in command("reset", "reset", "u", "--skip-lost-input").stderr
    assert "Discarded" in command("reset", "reset", "u").stderr


@pytest.mark.parametrize(
    ("prefix", "wanted"),
    [
        ("free", {"retention.ms": "-1", "segment.bytes": "67108864"}),
        ("capped", {"retention.ms": "604800000"}),
    ],
)
def test_the_state_topic_is_made_as_well_as_the_policy_allows(deploy, strict, prefix, wanted):
    site = deploy(ONE, address=strict.address)
    site.prefix = prefix
    site.start()
    publish(site, 0, 3)
    assert configs_of(site, f"{prefix}.state.u") == {"cleanup.policy": "delete", "retention.bytes": "-1", **wanted}


def test_a_policy_that_cannot_be_guessed_is_quoted_and_can_be_met_in_the_settings(deploy, strict):
    site = deploy(ONE, address=strict.address)
    site.prefix = "tagged"
    assert "must be zstd; give what" in volstream("check", site.config(), "--connect", status=1).stderr
    site.kafka += "".join(f'\ntopics.{role}.compression.type = "zstd"' for role in ("input", "output", "state"))
    volstream("check", site.config(), "--connect")


def test_a_log_that_is_cut_short_and_grows_again_is_noticed_whether_a_worker_runs_or_not(deploy, strict):
    sites = [deploy(ONE, address=strict.address) for _ in range(2)]
    workers = [site.start() for site in sites]
    logs = [strict.folder / "data" / f"{site.topic}-0" / f"{0:020}.log" for site in sites]
    sizes = []
    for site, log in zip(sites, logs, strict=True):
        publish(site, 0, 10)
        sizes.append(log.stat().st_size)
        publish(site, 10, 15)
    workers[0].kill()

    strict.kill()  # and with it, what it had not yet written to its disk
    for log, size in zip(logs, sizes, strict=True):
        os.truncate(log, size)
    strict.start()
    for site in sites:
        site.renew_producer()
        site.send(records(PRICES[15:30], "AB", 15))
    workers[0] = sites[0].start()
    for site, worker in zip(sites, workers, strict=True):
        assert f"the log of {site.topic}:0 has been cut short at offset 20" in last_words(worker)

    site = sites[0]
    assert "from offset 30 to 20" in volstream("reset", site.config(), "u", "--skip-lost-input").stderr
    site.start()
    await_close(site, 29)
    assert [each["price"] for each in site.read("assets")] == PRICES[:30].ravel().tolist()
