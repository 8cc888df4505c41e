import pytest

from volstream.config.endpoints import KafkaSettings
from volstream.connectors.failures import Fatal
from volstream.connectors.kafka.client import TopicPartition
from volstream.connectors.kafka.cluster import Leader, Topic, TopicConfig
from volstream.connectors.kafka.retention import refuse_loss_of_state
from volstream.connectors.kafka.topic_advice import advice_on
from volstream.connectors.kafka.topics import TopicPlan

DAY_MS = 86_400_000


@pytest.mark.parametrize(
    ("name", "value", "is_chosen", "is_refused"),
    [
        ("cleanup.policy", "delete", False, False),
        ("cleanup.policy", "compact,delete", True, True),
        ("retention.ms", -1, False, False),
        ("retention.ms", 7 * DAY_MS, False, True),
        ("retention.ms", 7 * DAY_MS, True, False),
        ("retention.ms", DAY_MS - 1, True, True),
        ("retention.ms", 0, True, True),
        ("retention.ms", 60_000, True, False),  # as the settings ask
        ("retention.bytes", 1 << 30, False, False),
        ("retention.bytes", 100 << 20, True, True),
    ],
)
def test_which_settings_of_a_state_topic_are_refused(name, value, is_chosen, is_refused):
    settings = KafkaSettings.model_validate({"topics": {"state": {"retention.ms": 60_000}}})
    arguments = (settings, "risk.state.u", {name: TopicConfig(str(value), is_chosen)}, 14 << 20)
    if is_refused:
        with pytest.raises(Fatal, match=f"{name}={value} .* --entity-name risk.state.u --add-config {name}="):
            refuse_loss_of_state(*arguments)
    else:
        assert refuse_loss_of_state(*arguments) is None


@pytest.mark.parametrize(
    ("role", "replication", "configs", "words"),
    [
        ("prices", 3, {"cleanup.policy": "compact"}, "prices that have not been read"),
        ("output", 3, {"cleanup.policy": "compact"}, "misses results"),
        ("output", 1, {}, "replication 1 on 3 brokers"),
        ("output", 3, {"min.insync.replicas": "1"}, "make it 2"),
        ("state", 3, {"unclean.leader.election.enable": "true"}, "can lose commits"),
        ("state", 3, {}, "grant DescribeConfigs"),
        ("state", 3, {"min.insync.replicas": "2", "retention.ms": "-1"}, None),
    ],
)
def test_advice_on_a_topic(role, replication, configs, words):
    topic = Topic("id", {TopicPartition("t", 0): Leader(1, 0)}, replication, replication, None)
    configs = {name: TopicConfig(value, True) for name, value in configs.items()}
    advice = advice_on(KafkaSettings(), TopicPlan("t", role), topic, configs, broker_count=3)
    assert [words in each for each in advice] == [True] * (words is not None)


def test_a_table_of_topic_settings_takes_only_plain_values():
    with pytest.raises(ValueError, match=r"policy should be a number, a text"):
        KafkaSettings.model_validate({"topics": {"output": {"cleanup": {"policy": ["compact"]}}}})
