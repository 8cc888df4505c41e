"""An operator's ways out. Both are safe while workers run: the owner is fenced, and recovers from the new state."""

from contextlib import closing

from ...config.settings import Settings
from ...engine.frames import frame
from ...engine.stored import Reset, Skip, StateError, saved_offsets
from ..failures import Fatal
from .client import open_writer, place
from .cluster import Cluster
from .store import Store
from .topics import all_topics, writer_id


def reset_universe(settings: Settings, name: str, skip_lost_input: bool) -> str:
    """Returns what it did."""
    kafka = settings.kafka
    with closing(Cluster(kafka)) as cluster:
        cluster.create(all_topics(settings))
        with closing(open_writer(kafka, writer_id(kafka.prefix, name))) as writer:
            store = Store(kafka, name, cluster)
            if not skip_lost_input:
                store.trim(writer.commit(store.outgoing(frame(0, Reset())), {}))
                return f"Discarded the state of {name}. It will compute and publish its results afresh."
            try:
                changes, number = store.read()
            except StateError as error:
                raise Fatal(f"the saved state of {name} cannot be used: {error}") from None
            saved, partitions = (
                saved_offsets(changes),
                cluster.partitions([*settings.universes[name].topics, settings.positions_topic(name)]),
            )
            starts, ends = cluster.starts(partitions), cluster.ends(partitions)
            moved = {
                place(each): starts[each]
                for each in partitions
                if not starts[each] <= saved.get(place(each), starts[each]) <= ends[each]
            }
            if not moved:
                return f"No input of {name} is lost; nothing was changed."
            writer.commit(store.outgoing(frame(number, Skip(moved))), {})
            return "\n".join(f"Moved {key} from offset {saved[key]} to {offset}." for key, offset in moved.items())
