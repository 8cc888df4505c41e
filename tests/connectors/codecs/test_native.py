import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz import fuzz_records
from tests.support.engine import PRICES, decode
from volstream.connectors.codecs.native_prices import encode_price

TIME_US = 1_704_205_800_250_000


@pytest.mark.parametrize(
    "time",
    [
        '"2024-01-02T14:30:00.250Z"',
        '"2024-01-02T09:30:00.25-05:00"',
        1704205800.25,
        TIME_US // 1000,
        TIME_US,
        TIME_US * 1000,
    ],
)
def test_every_spelling_of_a_time_gives_the_same_tick(time):
    decoded = decode(f'{{"symbol": "A", "time": {time}, "price": 2, "size": 7}}'.encode())
    assert (decoded.reason, decoded.events) == (None, [("A", TIME_US, 2.0, False)])


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (None, "empty"),
        (b"not json", "malformed"),
        (b'{"symbol": "\xff", "time": 1, "price": 1}', "UTF-8"),
        (b'{"time": 1, "price": 1}', "`symbol`"),
        (b'{"symbol": "A", "time": 1}', "either time and price, or date and close"),
        (b'{"symbol": "A", "time": 1, "price": "1"}', "$.price"),
        (b'{"symbol": "A", "time": 1, "split": 0}', "is not a split"),
        (b'{"symbol": "A", "dividend": 1}', "needs the date"),
        (b'{"symbol": "A", "time": 1, "split": 2, "price": 1}', "of its own"),
        (b'{"symbol": "A", "time": 1, "price": 1e300}', "outside"),
        (b'{"symbol": "A", "time": 1e300, "price": 1}', "outside the years"),
        (b'{"symbol": "A", "time": "2024-01-02T14:30:00", "price": 1}', "no offset"),
        (b'{"symbol": "A", "date": "2024-02-30", "close": 1}', "$.date"),
        (b"[" * 100_000, "nested"),
        (b"[" + b"1," * 10_000 + b"1]", "more than 10000 items"),
        (b" " * (1 << 21), "larger than"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_record_is_rejected_with_its_cause(record, reason):
    decoded = decode(record)
    assert reason.lower() in decoded.reason.lower()
    assert (decoded.events, decoded.origin.start) == ([], (record or b"")[:200])


@given(st.text(), st.integers(-(10**15), 4 * 10**15), st.floats(1e-30, 1e30), st.booleans())
def test_what_feed_writes_is_read_back_exactly(symbol, time_us, value, is_close):
    day = 86_400_000_000
    price = (symbol, time_us // day * day - 1 if is_close else time_us, value, is_close)
    decoded = decode(encode_price(price))
    assert (decoded.reason, decoded.events) == (None, [price])


@settings(max_examples=500)
@given(st.binary(max_size=60))
def test_whatever_the_bytes_every_price_that_is_decoded_gets_one_outcome(data):
    decoded_prices, outcomes = fuzz_records(data)
    assert sum(outcomes.values()) - outcomes.get("rejected", 0) == decoded_prices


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
    symbols, times_us, prices, other_rows = PRICES.decode_ticks(values)
    for row in sorted(set(range(len(values))) - set(other_rows)):
        alone = decode(values[row])
        assert (alone.reason, alone.events) == (None, [(symbols[row], times_us[row], prices[row], False)])


def test_only_plain_ticks_are_decoded_together():
    tick = b'{"symbol": "A", "time": 1700000000, "price": 2}'
    values = [None, tick, b"", b"[" + tick + b"]", b"\xff", b'{"a":' * 5000, tick]
    assert PRICES.decode_ticks(values).other_rows == [0, 2, 3, 4, 5]
