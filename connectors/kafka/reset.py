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
_LOST_PRICES = "Records of prices are gone; send again any closes, corrections or corporate actions among them."
_SEND_BOOKS = "The holdings may rest on lost records, so each portfolio is stale until its whole book is sent again."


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
    has_lost_prices = _has_lost_records(cluster, settings.universes[name].topics, state)
    books_from_us = _doubt_after_reset(settings, name, cluster, state, has_lost_prices)
    if state is None:
        # The last revision is not known. It has not risen by one a second, nor by more than one for each record.
        revision = max(now_us() // SECOND_US - _REVISIONS_EPOCH_SECONDS, store.end_offset() + 1)
        records = StateLog.records_to_reset_unread(revision, books_from_us)
    else:
        records = state.records_to_reset(not has_lost_prices, books_from_us)
    store.delete_before(writer.commit(store.outgoing(records)))
    done = f"Discarded the state of {name}. It will compute and publish its results afresh."
    return [done, *_advice(has_lost_prices, books_from_us)]


def _has_lost_records(cluster: Cluster, topics: list[str], state: StateLog | None) -> bool:
    """Whether the topics lack any record that they have had."""
    if any(cluster.starts(cluster.partitions(topics)).values()):
        return True
    return state is not None and bool(find_losses(cluster, topics, state.offsets(), state.last_read()))


def _doubt_after_reset(
    settings: Settings, name: str, cluster: Cluster, state: StateLog | None, has_lost_prices: bool
) -> int | None:
    """From when a whole book must be sent, if the holdings cannot be built again from the topics."""
    if not settings.universes[name].portfolios:
        return None
    if has_lost_prices and state is not None and state.has_announced_actions:
        return now_us()  # a split may be gone, and an earlier book be in the old shares
    earlier_doubt_us = None if state is None else state.doubt_us()
    if _has_lost_records(cluster, [settings.positions_topic(name)], state):
        return max(_books_from_us(settings, name, cluster), earlier_doubt_us or 0)
    return earlier_doubt_us


def _books_from_us(settings: Settings, name: str, cluster: Cluster) -> int:
    """After a loss of positions. On one partition, any book that is left follows all that was lost."""
    return 0 if len(cluster.partitions([settings.positions_topic(name)])) == 1 else now_us()


def _advice(has_lost_prices: bool, books_from_us: int | None) -> list[str]:
    advice = []
    if has_lost_prices:
        advice.append(_LOST_PRICES)
    if books_from_us is not None:
        advice.append(_SEND_BOOKS)
    return advice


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
    lost_topics = set(map(topic_of, losses))
    has_lost_prices = not lost_topics.isdisjoint(settings.universes[name].topics)
    books_from_us = _books_from_us(settings, name, cluster) if settings.positions_topic(name) in lost_topics else None
    writer.commit(store.outgoing(state.records_to_skip_to(moved, last_read, books_from_us)))
    done = [f"Moved {each} from offset {saved_offsets.get(each, 0)} to {offset}." for each, offset in moved.items()]
    return [*done, *_advice(has_lost_prices, books_from_us)]
