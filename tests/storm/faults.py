"""A seeded series of faults on three brokers and two workers, after which the results must be exact."""

import random
import signal
import time
from collections import Counter
from contextlib import ExitStack, closing
from typing import NamedTuple

from tests.storm.clients import NAMES, Audience, Feed, Stranger
from tests.support.cluster import NODES, ThreeBrokers
from tests.support.stack import CLIENTS, Site, eventually

# How many of each in a thousand. The slow kinds are the fewer.
SHARES = {
    "worker killed": 60,
    "worker paused": 70,
    "leader killed": 20,
    "group coordinator killed": 15,
    "transaction coordinator killed": 15,
    "rolling restart": 5,
    "connections cut": 265,
    "connections delayed": 200,
    "transaction left open": 150,
    "transaction aborted": 200,
}
_LIGHT = ("connections cut", "connections delayed", "transaction left open", "transaction aborted")
_LIGHT_TOGETHER = 4
_HELD_UP_AFTER = "1m"  # a killed broker can stretch a transaction past the default, and portfolios are then `stale`
_RECOVERY_SECONDS = 120  # after which a universe that gives no result counts as dead


class Report(NamedTuple):
    """What a storm did, and what came of it."""

    faults: Counter  # by kind
    restarts: Counter  # of universes, by the kind of fault that came before
    longest_silence: float  # of any one universe, in seconds
    sent: Counter
    results: int  # that were compared


def draw(count, chance):
    """At least one of each kind."""
    kinds = [kind for kind, share in SHARES.items() for _ in range(max(1, share * count // 1000))]
    kinds += chance.choices(_LIGHT, k=max(0, count - len(kinds)))
    chance.shuffle(kinds)
    return kinds


def run_storm(folder, count, seed, say=print):
    with ThreeBrokers(folder) as cluster, ExitStack() as stack:

        def deploy(universes, **options):
            return stack.enter_context(closing(Site(folder, cluster.address, universes, kafka="", **options)))

        storm = Storm(cluster, Feed(deploy), random.Random(seed), stack)
        for number, kind in enumerate(draw(count, random.Random(seed)), 1):
            begun = time.monotonic()
            restarts = storm.strike(kind)
            say(f"{number:4} {kind}: {time.monotonic() - begun:.1f} s, {restarts} universes restarted")
        return storm.end()


class Storm:
    """Each fault strikes once every universe has given a result since the last; the light kinds come four together.

    A broker that was killed may still be coming back then, and transactions may still be open.
    """

    def __init__(self, cluster, feed, chance, stack):
        self._cluster, self._feed, self._chance, self._site = cluster, feed, chance, feed.site
        self._site.workers_address = cluster.relayed_address
        self._faults, self._restarts = Counter(), Counter()
        self._retired_starts = 0
        self._stranger = Stranger(self._site)
        feed.feed(100)
        self._workers = {client: self._start_worker(client) for client in CLIENTS}
        eventually(lambda: all(worker.holds() for worker in self._workers.values()), _RECOVERY_SECONDS)
        self._audience = stack.enter_context(closing(Audience(self._site)))
        self._site.read = lambda topic: list(self._audience.messages[topic])
        self._audience.start()
        feed.start()
        stack.callback(feed.stop)
        self._await_results()
        self._audience.longest_silence = 0

    def strike(self, kind):
        """Returns how many universes started again."""
        if kind == "rolling restart":
            self._await_calm()
        time.sleep(self._chance.uniform(0, 0.2))
        starts = self._count_starts()
        getattr(self, f"_{kind.replace(' ', '_')}")()
        self._faults[kind] += 1
        if kind not in _LIGHT or sum(self._faults[each] for each in _LIGHT) % _LIGHT_TOGETHER == 0:
            self._await_results()
        restarts = self._count_starts() - starts
        self._restarts[kind] += restarts
        return restarts

    def end(self):
        self._await_calm()
        self._feed.stop()
        longest_silence = self._audience.longest_silence
        expected = self._feed.assert_as_uninterrupted()
        assert any(alert["kind"] == "correction" for alert in expected["alerts"])
        for worker in self._workers.values():
            self._retire(worker)
        results = sum(each.get("final", True) for messages in self._audience.messages.values() for each in messages)
        return Report(self._faults, self._restarts, longest_silence, self._feed.counts(), results)

    def _worker_killed(self):
        client = self._chance.choice(CLIENTS)
        self._retire(self._workers[client])
        self._workers[client] = self._start_worker(client)

    def _worker_paused(self):
        """For less than its session of 6 s, or more."""
        worker = self._workers[self._chance.choice(CLIENTS)]
        worker.process.send_signal(signal.SIGSTOP)
        time.sleep(self._chance.choice([0.5, 1.5, 3, 6, 9]))
        worker.process.send_signal(signal.SIGCONT)

    def _leader_killed(self):
        topic, prefix = self._site.topic, self._site.prefix
        topics = [topic, f"{topic}-desk", f"{prefix}.positions", f"{prefix}.assets", f"{prefix}.state.desk"]
        self._kill_broker(self._cluster.leader, self._chance.choice(topics))

    def _group_coordinator_killed(self):
        self._kill_broker(self._cluster.group_coordinator, f"{self._site.prefix}.workers")

    def _transaction_coordinator_killed(self):
        universe = self._chance.choice(sorted(NAMES))
        self._kill_broker(self._cluster.transaction_coordinator, f"{self._site.prefix}.universe.{universe}")

    def _rolling_restart(self):
        self._cluster.restart_in_turn()

    def _connections_cut(self):
        for node in self._some_nodes():
            self._cluster.relays[node].cut()

    def _connections_delayed(self):
        seconds = self._chance.choice([0.05, 0.1, 0.2, 0.5, 1])
        for node in self._some_nodes():
            self._cluster.relays[node].delay(seconds, for_seconds=1)

    def _transaction_left_open(self):
        self._stranger.open(self._chance, self._chance.uniform(1, 4), commits=True)

    def _transaction_aborted(self):
        self._stranger.open(self._chance, self._chance.uniform(0, 1), commits=False)

    def _some_nodes(self):
        return self._chance.sample(NODES, self._chance.randint(1, len(NODES)))

    def _kill_broker(self, find, name):
        """Never two at once, which would leave too few in sync. It is started again at once."""
        eventually(self._cluster.is_whole, pause=0.5)
        broker = self._cluster.brokers[find(name)]
        broker.kill()
        broker.launch()

    def _start_worker(self, client):
        self._site.kafka = f'client = "{client}"\nheld_up_after = "{_HELD_UP_AFTER}"'
        return self._site.start()

    def _retire(self, worker):
        assert worker.process.poll() is None, worker.log[-3000:]
        worker.kill()
        assert not worker.events("universe failed")
        self._retired_starts += len(worker.events("universe running"))

    def _count_starts(self):
        return self._retired_starts + sum(each.log.count('"universe running"') for each in self._workers.values())

    def _await_results(self):
        struck_at = time.monotonic() + 0.1  # what is heard before that was on its way already
        eventually(lambda: self._audience.has_heard_all_since(struck_at), _RECOVERY_SECONDS, pause=0.02)

    def _await_calm(self):
        self._stranger.finish()
        eventually(self._cluster.is_whole, pause=0.5)
        eventually(lambda: all(len(worker.holds()) == len(NAMES) / 2 for worker in self._workers.values()))
        self._await_results()
