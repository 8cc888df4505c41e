"""Whether a state topic's settings keep the state, and for how long."""

from collections.abc import Mapping

from ...config.endpoints import KafkaSettings
from ..failures import Fatal
from .cluster import TopicConfig
from .topics import KEEP_STATE

_SHORTEST_CAP_MS = 86_400_000  # unless the settings ask for a shorter one
_SNAPSHOTS_OF_ROOM = 10  # two and their journals, and some that were aborted
_SMALLEST_SNAPSHOT_BYTES = 1 << 20  # or rather its journal, which may grow to this


def retention_seconds(configs: Mapping[str, TopicConfig]) -> float | None:
    """None if it is unlimited, or not known."""
    retention_ms = int(configs["retention.ms"].value) if "retention.ms" in configs else -1
    return retention_ms / 1000 if retention_ms >= 0 else None


def refuse_loss_of_state(
    settings: KafkaSettings, topic: str, configs: Mapping[str, TopicConfig], snapshot_bytes: int = 0
) -> None:
    """Raises Fatal, with the command that mends the topic."""
    harms = {
        "cleanup.policy": _harm_of_policy(configs),
        "retention.ms": _harm_of_age_limit(configs, settings),
        "retention.bytes": _harm_of_size_limit(configs, snapshot_bytes),
    }
    harmful = [name for name, harm in harms.items() if harm]
    if not harmful:
        return
    causes = ", and ".join(f"{name}={configs[name].value} {harms[name]}" for name in harmful)
    mends = ",".join(f"{name}={KEEP_STATE[name]}" for name in harmful)
    command = (
        f"kafka-configs.sh --bootstrap-server {settings.bootstrap_servers[0]} --alter --entity-type topics "
        f"--entity-name {topic} --add-config {mends}"
    )
    if_capped = "; where retention is capped, put the longest allowed in place of -1" * (harmful != ["cleanup.policy"])
    raise Fatal(f"the topic {topic} would lose the state: {causes}. Mend it with `{command}`{if_capped}")


def _harm_of_policy(configs: Mapping[str, TopicConfig]) -> str | None:
    is_compacted = "cleanup.policy" in configs and "compact" in configs["cleanup.policy"].value
    return "keeps only its last record" if is_compacted else None


def _harm_of_age_limit(configs: Mapping[str, TopicConfig], settings: KafkaSettings) -> str | None:
    """A limit that somebody chose is lived with. One that merely came from the broker's default is an oversight."""
    seconds = retention_seconds(configs)
    if seconds is None:
        return None
    limit = configs["retention.ms"]
    if limit.value == settings.topics.state.get("retention.ms"):
        return None
    if not limit.is_chosen:
        return "is the broker's default, and lets it expire"
    return "lets it expire in an outage of less than a day" if int(limit.value) < _SHORTEST_CAP_MS else None


def _harm_of_size_limit(configs: Mapping[str, TopicConfig], snapshot_bytes: int) -> str | None:
    limit_bytes = int(configs["retention.bytes"].value) if "retention.bytes" in configs else -1
    needed_bytes = _SNAPSHOTS_OF_ROOM * max(snapshot_bytes, _SMALLEST_SNAPSHOT_BYTES)
    return f"is less than the {needed_bytes} that it needs" if 0 <= limit_bytes < needed_bytes else None
