"""An operator's ways out. Both are safe while workers run: the owner is fenced, and recovers from the new state."""

from contextlib import closing

from ...config.settings import Settings
from ...engine.universe import StateError, StateLog
from ..failures import Fatal
from .client import Writer, open_writer, partition_name
from .cluster import Cluster
from .store import StateStore
from .topics import all_topics, writer_id


def reset_universe(settings: Settings, name: str, skip_lost_input: bool) -> str:
    """Returns what it did."""
    kafka = settings.kafka
    with closing(Cluster(kafka)) as cluster:
        cluster.create(all_topics(settings))
        with closing(open_writer(kafka, writer_id(kafka.prefix, name))) as writer:
            store = StateStore(kafka, name, cluster)
            if skip_lost_input:
                return _skip_lost_input(settings, name, cluster, writer, store)
            reset_offset = writer.commit(store.outgoing(_records_to_reset(store)), {})
            store.delete_before(reset_offset)
            return f"Discarded the state of {name}. It will compute and publish its results afresh."


def _records_to_reset(store: StateStore) -> list[bytes]:
    try:
        return store.read().records_to_reset()
    except StateError:
        return StateLog.records_to_reset_unread(store.end_offset())


def _skip_lost_input(settings: Settings, name: str, cluster: Cluster, writer: Writer, store: StateStore) -> str:
    """Move each saved offset that the broker does not hold to the start of its partition."""
    try:
        state = store.read()
    except StateError as error:
        raise Fatal(f"the saved state of {name} cannot be used: {error}") from None
    saved_offsets = state.offsets()
    partitions = cluster.partitions([*settings.universes[name].topics, settings.positions_topic(name)])
    starts = cluster.starts(partitions)
    ends = cluster.ends(partitions)
    moved = {}
    for partition in partitions:
        saved = saved_offsets.get(partition_name(partition))
        if saved is not None and not starts[partition] <= saved <= ends[partition]:
            moved[partition_name(partition)] = starts[partition]
    if not moved:
        return f"No input of {name} is lost; nothing was changed."
    writer.commit(store.outgoing(state.records_to_skip_to(moved)), {})
    return "\n".join(f"Moved {each} from offset {saved_offsets[each]} to {offset}." for each, offset in moved.items())
