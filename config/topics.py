"""How the topics that are missing are to be made."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from .section import Section


def _as_kafka_writes_them(table: Any) -> dict[str, str]:
    """TOML reads a name with dots as tables within tables, unless it is in quotes. Both forms are taken."""
    if not isinstance(table, dict):
        raise ValueError("should be a table of Kafka's topic settings, such as retention.ms = 604800000")
    configs = {}
    for name, value in table.items():
        if isinstance(value, dict):
            configs |= {f"{name}.{rest}": text for rest, text in _as_kafka_writes_them(value).items()}
        elif isinstance(value, bool):
            configs[name] = str(value).lower()
        elif isinstance(value, str | int | float):
            configs[name] = str(value)
        else:
            raise ValueError(f"{name} should be a number, a text, true or false")
    return configs


TopicConfigs = Annotated[dict[str, str], BeforeValidator(_as_kafka_writes_them)]


class TopicSettings(Section):
    """The table `[kafka.topics]`. What is None is left to the broker. No topic that exists is ever altered."""

    replication: int | None = Field(default=None, ge=1, le=32767)
    input_partitions: int | None = Field(default=None, ge=1, le=100_000)
    output_partitions: int = Field(default=1, ge=1, le=100_000)
    input: TopicConfigs = {}
    output: TopicConfigs = {}
    state: TopicConfigs = {}
