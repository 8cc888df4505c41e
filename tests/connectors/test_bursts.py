"""Ticks that are decoded and taken many at once give what they give one by one."""

import json

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.series import close, simulate, to_prices, universe
from volstream.connectors.kafka.bursts import Bursts
from volstream.connectors.kafka.client import Fetched, Record, TopicPartition
from volstream.connectors.kafka.lanes import Lane
from volstream.connectors.records import decode, encode
from volstream.connectors.ticks import FOREIGN, NOT_A_TICK, decode_ticks
from volstream.engine.bars import Bar
from volstream.engine.events import Action, Update
from volstream.engine.journal import snapshot

MINUTE, START, NOW = 60_000_000, 28_000_000 * 60_000_000, 2**56
SYMBOLS = "ABCDEF"
HISTORY = to_prices(simulate(80, 6) / 10)

UNITS = [1, 10**3, 10**6, 10**9, 1.0, 1e3, 1e9]
TIMES = st.builds(lambda count, unit: count * unit + 1, st.integers(0, 2 * 10**10), st.sampled_from(UNITS))
ODD = st.sampled_from([None, True, "x", -5, 1e300, 10**30, 0, 1e-40, "2024-01-02T03:04:05", "0001-01-01T00:00:00Z"])
STAMPS = st.datetimes().map(lambda time: f"{time.isoformat()}+01:00")


def ticks(times):
    return st.fixed_dictionaries({"symbol": st.sampled_from("AZ"), "time": times, "price": st.floats(-9, 9)})


ODD_TICKS = st.builds(
    lambda tick, key, value: tick | {key: value},
    ticks(TIMES | STAMPS),
    st.sampled_from(["time", "price", "close", "date", "bid", "ask", "split", "dividend", "other"]),
    ODD,
)


@pytest.mark.parametrize("unit", [*UNITS, None])
@given(data=st.data())
def test_records_decoded_together_are_read_as_each_is_alone(unit, data):
    times = STAMPS if unit is None else st.integers(10**8, 9 * 10**9).map(lambda count: count * unit + 7)
    items = data.draw(st.lists(ticks(times), min_size=1)) + data.draw(st.lists(ticks(TIMES) | ODD_TICKS, max_size=2))
    values = [json.dumps(item).encode() for item in data.draw(st.permutations(items))]
    for value, place, time, price in zip(values, *decode_ticks(values, {"A": 0}), strict=True):
        reason = decode(value, events := [])
        if place != NOT_A_TICK:
            assert (reason, events) == (None, [("Z" if place == FOREIGN else "A", time, price, False)])


def test_only_plain_ticks_are_decoded_together():
    tick = b'{"symbol": "A", "time": 1700000000, "price": 2}'
    values = [None, tick, b"", b"[" + tick + b"]", b"\xff", b'{"a":' * 5000, tick]
    assert decode_ticks(values, {"A": 0})[0].tolist() == [-1, 0, -1, -1, -1, -1, 0]


def feed(seed):
    """Three partitions of ticks, with ties, repeats, disorder, bad prints, leaps, crashes and other symbols."""
    random, count = np.random.default_rng(seed), 12_000
    times = START + np.sort(random.integers(0, 5 * MINUTE, count)) // 20_000 * 20_000
    places = random.choice(6, count, p=[0.3, 0.3, 0.2, 0.19, 0.008, 0.002])
    prices = HISTORY[-1][places] * np.exp(random.normal(0, 6e-5, count).cumsum()).round(4)

    def some(share):
        return random.random(count) < share

    prices *= np.where(some(0.001), 1.5, 1) * np.where(some(0.002), 0.99, 1)
    times += some(0.05) * random.integers(-MINUTE // 100, 0, count) - some(0.001) * MINUTE + some(5e-4) * 100 * MINUTE
    lanes = [[], [], []]
    columns = places, times, prices, (places + some(0.002)) % 3, some(0.02), some(0.02)
    for place, time, price, lane, twice, foreign in zip(*(each.tolist() for each in columns), strict=True):
        lanes[lane] += [encode(("Z" if foreign else SYMBOLS[place], time, price, False))] * (1 + twice)
    return lanes


def outcome(seed, in_bursts):
    books = {"long": {"positions": {"A": 100, "B": 50, "C": 5}}, "short": {"positions": {"A": -100, "D": -20}}}
    instruments = {"B": {"currency": "USD"}, "F": {"rate": "USD/EUR"}}
    options = {"currency": "EUR", "instruments": instruments, "mark_every": "20s", "min_history": 40}
    engine = universe(SYMBOLS, bar="1m", portfolios=books if seed % 4 else {}, **options)
    messages = engine.warm_start(Bar(START + (t - 80) * MINUTE, row) for t, row in enumerate(HISTORY))
    lanes = [Lane(TopicPartition("prices", number), engine.settings) for number in range(3)]
    engine.bars.watermark.watch([lane.name for lane in lanes], 0)
    engine.announce(Action("A", START + MINUTE, False, "split", 1.001))
    engine.desk.update(Update("long", START + 100_000_000, False, {"C": 30.0}, {}, {}, None), NOW)
    for lane, values in zip(lanes, feed(seed), strict=True):
        for start in range(0, len(values), 700):
            part = values[start : start + 700]
            fetched = Fetched(part, start + np.arange(len(part)), lambda at: Record("prices", 0, at, 0, None, None))
            lane.take_prices(fetched, engine.bars.leap_us)
    bursts, alone = Bursts(engine), 0
    while waiting := [lane for lane in lanes if lane.waiting]:
        if not (in_bursts and bursts.offer(lanes, set(), NOW, 1)):
            lane, alone = min(waiting, key=lambda lane: lane.turn_us), alone + 1
            engine.bars.add(lane.name, lane.head.events, NOW, 1)
            lane.drop(1)
        while engine.bars.ready:
            messages += close(engine)
    state = msgspec.msgpack.decode(msgspec.msgpack.encode(snapshot(engine, {})))
    return messages + engine.between_closes(), state, dict(engine.bars.counts), alone


@pytest.mark.parametrize("seed", range(8))
def test_bursts_give_the_messages_and_the_state_that_single_ticks_give(seed):
    (*together, few), (*singly, every) = outcome(seed, True), outcome(seed, False)
    assert together == singly
    assert few < 0.7 * every
    assert singly[2].keys() >= {"repeated", "late", "bad_print"}
    assert any(m.type == "alert" and m.time for m in singly[0]) == bool(seed % 4)
