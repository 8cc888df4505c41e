"""An operator's ways out. Both are safe while workers run: the owner is fenced, and recovers from the new state."""

from contextlib import closing

from ...config.durations import SECOND_US
from ...config.settings import Settings
from ...engine.events import LastRead
from ...engine.universe import StateError, StateLog
from ..failures import Fatal
from ..runtime.clock import now_us
from .client import Writer, open_writer
from .cluster import Cluster
from .lineage import find_losses, topic_of
from .source import input_topics
from .store import StateStore
from .topics import all_topics, create_missing, writer_id

_REVISIONS_EPOCH_SECONDS = 1_767_225_600  # the start of 2026
_SEND_BOOKS = "Records of positions are gone, so each portfolio is stale until its whole book is sent again."


def reset_universe(settings: Settings, name: str, skip_lost_input: bool) -> str:
    """Returns what it did."""
    kafka = settings.kafka
    with closing(Cluster(kafka)) as cluster:
        create_missing(cluster, kafka, all_topics(settings))
        with closing(open_writer(kafka, writer_id(kafka.prefix, name))) as writer:
            store = StateStore(kafka, name, cluster)
            way_out = _skip_lost_input if skip_lost_input else _discard_state
            return "\n".join(way_out(settings, name, cluster, writer, store))


def _discard_state(settings: Settings, name: str, cluster: Cluster, writer: Writer, store: StateStore) -> list[str]:
    try:
        state = store.read()
    except StateError:
        state = None
    has_lost_positions = _has_lost_positions(settings, name, cluster, state)
    if state is None:
        # The last revision is not known. It has not risen by one a second, nor by more than one for each record.
        revision = max(now_us() // SECOND_US - _REVISIONS_EPOCH_SECONDS, store.end_offset() + 1)
        records = StateLog.records_to_reset_unread(revision, has_lost_positions)
    else:
        records = state.records_to_reset(has_lost_positions)
    store.delete_before(writer.commit(store.outgoing(records)))
    done = f"Discarded the state of {name}. It will compute and publish its results afresh."
    return [done, _SEND_BOOKS] if has_lost_positions else [done]


def _has_lost_positions(settings: Settings, name: str, cluster: Cluster, state: StateLog | None) -> bool:
    """Whether the books cannot be built again from their topic."""
    if not settings.universes[name].portfolios:
        return False
    topics = [settings.positions_topic(name)]
    if any(cluster.starts(cluster.partitions(topics)).values()):
        return True
    if state is None:
        return False
    return state.has_lost_positions or bool(find_losses(cluster, topics, state.offsets(), state.last_read()))


def _skip_lost_input(settings: Settings, name: str, cluster: Cluster, writer: Writer, store: StateStore) -> list[str]:
    """Move each saved offset that cannot be read on from to the first record that has not been read."""
    try:
        state = store.read()
    except StateError as error:
        raise Fatal(f"the saved state of {name} cannot be used: {error}") from None
    saved_offsets = state.offsets()
    losses = find_losses(cluster, input_topics(settings, name), saved_offsets, state.last_read())
    if not losses:
        return [f"No input of {name} is lost; nothing was changed."]

    moved = {each: loss.resume_offset for each, loss in losses.items()}
    last_read = {each: LastRead(loss.topic_id, loss.resume_offset - 1, -1) for each, loss in losses.items()}
    has_lost_positions = settings.positions_topic(name) in map(topic_of, losses)
    writer.commit(store.outgoing(state.records_to_skip_to(moved, last_read, has_lost_positions)))
    done = [f"Moved {each} from offset {saved_offsets.get(each, 0)} to {offset}." for each, offset in moved.items()]
    return [*done, _SEND_BOOKS] if has_lost_positions else done
