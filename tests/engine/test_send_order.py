"""Records on one subject that come on several partitions, in another order than they were sent in."""

import random

import pytest

from tests.support.engine import ScriptedSource, settings_of
from tests.support.series import closes, pick, simulate, to_prices
from volstream.connectors.files.history import to_bars
from volstream.engine.events import CorporateAction, Correction, DecodedRecord, Origin, PositionUpdate
from volstream.engine.universe import StateLog, Universe

PRICES = to_prices(simulate(42, 3))
SETTINGS = settings_of(min_history=100, portfolios={"book": {"positions": {"A": 100}}})
PARTITIONS = ["prices-0", "prices-1", "positions-0", "positions-1"]


class Restarting:
    """A universe that is started again from its saved state after each record."""

    def __init__(self):
        self._log = []
        self.send("prices-0")

    def send(self, partition, *events, timestamp_ms=1):
        history = to_bars(SETTINGS, closes(PRICES[:40], "ABC"))
        universe = Universe.start("u", SETTINGS, history, StateLog.read(enumerate(self._log))).universe
        self._log += universe.save({}).records
        source = ScriptedSource(universe, PARTITIONS)
        source.send(partition, [DecodedRecord(list(events), origin=Origin("topic", 0, 0, timestamp_ms, b""))])
        messages = source.messages()
        self._log += universe.save({}).records
        return messages

    def next_close(self):
        return pick(self.send("prices-0", *closes(PRICES[40:41], "ABC", 40)), "portfolio", final=True)[-1]


def update(positions, whole=False, cash=None):
    return PositionUpdate("book", None, whole, positions, cash or {}, {}, None)


@pytest.mark.parametrize("seed", range(8))
def test_holdings_end_as_they_were_last_sent_however_two_partitions_interleave(seed):
    chance, expected, waiting = random.Random(seed), {"A": 100}, {"positions-0": [], "positions-1": []}
    for timestamp_ms in range(1, 9):
        is_whole = chance.random() < 0.35
        stated = {name: float(chance.randint(1, 999)) for name in chance.sample("ABC", 2 if is_whole else 1)}
        expected = stated if is_whole else expected | stated
        waiting[chance.choice(list(waiting))].append((update(stated, is_whole), timestamp_ms))

    desk = Restarting()
    while partitions := [name for name, records in waiting.items() if records]:
        partition = partitions[0] if seed % 2 else chance.choice(partitions)
        event, timestamp_ms = waiting[partition].pop(0)
        desk.send(partition, event, timestamp_ms=timestamp_ms)
    assert desk.next_close().positions == expected


def test_within_a_partition_the_offsets_decide_whatever_the_producers_clocks_say():
    desk = Restarting()
    desk.send("positions-0", update({"A": 1.0}), timestamp_ms=9000)
    desk.send("positions-0", update({"A": 2.0}), timestamp_ms=1000)
    assert desk.next_close().positions == {"A": 2}


def test_an_earlier_correction_or_announcement_does_not_undo_a_later_one():
    desk, last, today = Restarting(), closes(PRICES[39:40], "ABC", 39)[0], closes(PRICES[40:41], "ABC", 40)[0]
    for partition, timestamp_ms, factor in (("prices-1", 2000, 1.01), ("prices-0", 1000, 1.02)):
        desk.send(partition, Correction("A", last.time_us, True, factor * last.value), timestamp_ms=timestamp_ms)
        desk.send(partition, CorporateAction("A", last.time_us + 1, True, "split", factor), timestamp_ms=timestamp_ms)
    close = desk.next_close()
    assert close.positions == {"A": 101}
    assert close.pnl == pytest.approx(101 * today.value - 101 * last.value)
