"""A deployment with work in every part of its state, and a feed to disturb it under."""

import time

from tests.support.traffic import Traffic

ALL = set(Traffic().settings())


class Scenario:
    """Sends some traffic to a site of its own."""

    def __init__(self, deploy, traffic=None, **options):
        self.traffic = traffic or Traffic()
        partitions = dict(self.traffic.partitions)
        self.site = deploy(self.traffic.universes, partitions=partitions.pop("PRICES"), **options)
        topics = {self._topic(name): {"num_partitions": count} for name, count in partitions.items()}
        self.site.admin.create_topics(topics, wait_for_metadata=True)

    @property
    def bars(self):
        return self.traffic.bars

    def feed(self, bars):
        self._send(self.traffic.next_bars(bars))

    def assert_as_uninterrupted(self):
        """End the feed; all that was published must then be exactly what one unbroken run of the engine gives."""
        self._send(self.traffic.last_bars())
        expected = self.traffic.unbroken_results()
        self.site.assert_published(expected, before=self.traffic.first_open_bar)
        return expected

    def _topic(self, name):
        return name.replace("PRICES", self.site.topic).replace("PREFIX", self.site.prefix)

    def _send(self, records):
        """Trades first, so that none is overtaken by the prices of its time."""
        self._produce([record for record in records if record.is_of_positions])
        self._produce([record for record in records if not record.is_of_positions])

    def _produce(self, records):
        send = self.site.producer.send
        for future in [send(self._topic(each.topic), each.value, partition=each.partition) for each in records]:
            future.get(120)


def kill_in_phase(worker, phase, chance, after=0):
    """SIGKILL, a random while after its log shows the phase begin for the first or second time since `after` others."""
    times = after + chance.randint(1, 2)
    deadline = time.monotonic() + 60
    while worker.log.count(f'"event": "{phase}"') < times and time.monotonic() < deadline:
        time.sleep(0.002)
    time.sleep(chance.uniform(0, {"committed": 0.3, "refitting": 0.002}.get(phase, 0.02)))
    assert worker.process.poll() is None, worker.log
    worker.kill()
