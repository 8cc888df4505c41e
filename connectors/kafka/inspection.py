"""A copy of a universe, from its saved state, made while its owner goes on undisturbed."""

from contextlib import closing

from ...config.settings import Settings
from ...engine.universe import Start, StateError, StateLog, Universe
from ..failures import Fatal, Unavailable
from .client import OutOfRange
from .cluster import Cluster
from .store import StateStore
from .topics import state_topic

_ATTEMPTS = 5


def recover_copy(settings: Settings, name: str) -> Start:
    """As of the owner's last commit. It writes nothing. Raises Unavailable, Fatal or InputError."""
    try:
        start = Universe.start(name, settings.universes[name], saved=read_state(settings, name))
    except StateError as error:
        raise Fatal(f"the saved state of {name} cannot be used: {error}") from None
    if start.universe.last_bar_us is None:
        raise Fatal(
            f"{name} has no saved bars under the prefix {settings.kafka.prefix!r}, so there is nothing to correct; "
            "start it with `volstream run`, and give it prices as its history or with `volstream feed`"
        )
    return start


def read_state(settings: Settings, name: str) -> StateLog:
    with closing(Cluster(settings.kafka)) as cluster:
        if not cluster.find([state_topic(settings.kafka.prefix, name)]):
            return StateLog.read(())
        store = StateStore(settings.kafka, name, cluster)
        for _ in range(_ATTEMPTS):
            try:
                return store.read_committed()
            except OutOfRange:
                continue  # the owner has written a new snapshot, and deleted what was being read
    raise Unavailable(f"the state of {name} was replaced {_ATTEMPTS} times while it was being read")
