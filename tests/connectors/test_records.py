import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz import fuzz_records
from volstream.connectors.records import decode, encode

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
    prices = []
    assert decode(f'{{"symbol": "A", "time": {time}, "price": 2, "size": 7}}'.encode(), prices) is None
    assert prices == [("A", TIME_US, 2.0, False)]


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
    prices = []
    assert reason.lower() in decode(record, prices).lower()
    assert prices == []


@given(st.text(), st.integers(-(10**15), 4 * 10**15), st.floats(1e-30, 1e30), st.booleans())
def test_what_feed_writes_is_read_back_exactly(symbol, time_us, value, is_close):
    day = 86_400_000_000
    price, prices = (symbol, time_us // day * day - 1 if is_close else time_us, value, is_close), []
    assert decode(encode(price), prices) is None
    assert prices == [price]


@settings(max_examples=500)
@given(st.binary(max_size=60))
def test_no_bytes_crash_the_decoder_or_the_engine_behind_it(data):
    assert fuzz_records(data) <= 9
