"""An operator's ways out. Both are safe while workers run: the owner is fenced, and recovers from the new state."""

from contextlib import closing

from ...config.settings import Settings
from ...engine.universe import StateError, StateLog
from ..failures import Fatal
from .client import Writer, open_writer
from .cluster import Cluster
from .lineage import find_losses
from .store import StateStore
from .topics import all_topics, create_missing, writer_id


def reset_universe(settings: Settings, name: str, skip_lost_input: bool) -> str:
    """Returns what it did."""
    kafka = settings.kafka
    with closing(Cluster(kafka)) as cluster:
        create_missing(cluster, kafka, all_topics(settings))
        with closing(open_writer(kafka, writer_id(kafka.prefix, name))) as writer:
            store = StateStore(kafka, name, cluster)
            if skip_lost_input:
                return _skip_lost_input(settings, name, cluster, writer, store)
            reset_offset = writer.commit(store.outgoing(_records_to_reset(store)))
            store.delete_before(reset_offset)
            return f"Discarded the state of {name}. It will compute and publish its results afresh."


def _records_to_reset(store: StateStore) -> list[bytes]:
    try:
        return store.read().records_to_reset()
    except StateError:
        return StateLog.records_to_reset_unread(store.end_offset())


def _skip_lost_input(settings: Settings, name: str, cluster: Cluster, writer: Writer, store: StateStore) -> str:
    """Move each saved offset that cannot be read on from to the first record that has not been read."""
    try:
        state = store.read()
    except StateError as error:
        raise Fatal(f"the saved state of {name} cannot be used: {error}") from None
    saved_offsets = state.offsets()
    topics = [*settings.universes[name].topics, settings.positions_topic(name)]
    losses = find_losses(cluster, topics, saved_offsets, state.last_read())
    moved = {partition: loss.resume_offset for partition, loss in losses.items()}
    if not moved:
        return f"No input of {name} is lost; nothing was changed."
    writer.commit(store.outgoing(state.records_to_skip_to(moved)))
    return "\n".join(f"Moved {each} from offset {saved_offsets[each]} to {offset}." for each, offset in moved.items())
