"""Which trades each preset lets set the price, and in what order. The frames are made up."""

import json
from itertools import permutations

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volstream.config.feeds import FeedSettings
from volstream.config.section import InputError
from volstream.config.settings import Settings
from volstream.connectors.codecs.choice import codec_for
from volstream.connectors.codecs.codec import Record
from volstream.connectors.codecs.mapping import FrameMapping
from volstream.connectors.files.history import options_for
from volstream.connectors.files.reader import read_prices
from volstream.engine.events import TradeCancel

MS, TEXT = 1_704_205_800_250, "2024-01-02T14:30:00.250Z"


def read(preset, frame, **settings):
    record = FrameMapping(FeedSettings(preset=preset, **settings)).read(frame)
    assert record.reason is None
    return record


def values(preset, frame, **settings):
    return [price.value for price in read(preset, frame, **settings).only_prices()]


def alpaca(conditions, tape="C", **fields):
    return {"T": "t", "S": "X", "i": 7, "x": "D", "p": 2.5, "s": 100, "c": conditions, "t": TEXT, "z": tape} | fields


def polygon(conditions, **fields):
    return {"ev": "T", "sym": "X", "i": "7", "x": 4, "p": 2.5, "s": 100, "c": conditions, "t": MS, "z": 3} | fields


def finnhub(conditions):
    return {"type": "trade", "data": [{"s": "X", "p": 2.5, "t": MS, "v": 100, "c": conditions}]}


@pytest.mark.parametrize(
    ("tape", "counted", "left_out"),
    [
        ("A", " EFKLOX56", "BCHIMNPQRTUVZ479"),
        ("B", " EFKLOX56", "BCHIMNPQRTUVZ479"),
        ("C", "@ABDFKLOXY56", "CGHIMNPQRTUVWZ479"),
        ("O", "@", "CINPRTUW"),
    ],
)
def test_alpacas_conditions_go_by_the_tape_and_the_strictest_decides(tape, counted, left_out):
    taken = [code for code in counted + left_out if values("alpaca", [alpaca([counted[0], code], tape)])]
    assert "".join(taken) == counted


def test_polygons_conditions():
    taken = [code for code in range(61) if values("polygon", [polygon([14, code, 41])])]
    sales = [0, 1, 3, 4, 6, 8, 9, 11, 14, 17, 18, 19, 23, 24, 25, 26, 27, 28, 30, 31, 34, 35, 36, 38, 55]
    no_sales = [39, 40, 41, 56, 57, 58, 59, 60]  # flags, which say nothing of the price
    assert taken == sorted(sales + no_sales)
    assert values("polygon", [polygon(None), polygon([])]) == [2.5, 2.5]


def test_finnhubs_conditions():
    taken = [code for code in range(1, 42) if values("finnhub", finnhub(["1", str(code)]))]
    assert taken == [1, 2, 4, 6, 7, 8, 11, 13, 14, 15, 18, 19, 23, 27, 28, 29, 31, 33, 34, 35, 36, 38, 40, 41]
    assert values("finnhub", finnhub(None)) == [2.5]


def test_crypto_trades_have_no_sale_conditions():
    assert values("polygon", [{"ev": "XT", "pair": "X", "p": 2.5, "t": MS, "c": [2]}]) == [2.5]
    record = read("alpaca", [{"T": "t", "S": "X", "p": 2.5, "t": TEXT, "i": 7, "tks": "B"}])
    assert (len(record.events), record.trade_ids) == (1, None)


@pytest.mark.parametrize(
    ("preset", "trade", "odd_lot"),
    [
        ("alpaca", [alpaca(["@", "T"])], [alpaca(["@", "T", "I"])]),
        ("polygon", [polygon([12])], [polygon([12, 37])]),
        ("finnhub", finnhub(["1", "24"]), finnhub(["1", "24", "12"])),
    ],
)
def test_trades_outside_regular_hours_count_if_they_are_asked_for(preset, trade, odd_lot):
    assert values(preset, trade) == []
    assert values(preset, trade, extended_hours=True) == [2.5]
    assert values(preset, odd_lot, extended_hours=True) == []


def test_the_settings_ignore_adds_to_a_presets():
    frame = [polygon([2], p=1), polygon([14], p=2), polygon([], p=3, x=11), polygon([], p=4)]
    assert values("polygon", frame, ignore={"c": 14, "x": 11}) == [4]


@pytest.mark.parametrize(
    ("kind", "price", "counts"),
    [("MARKET", "2.5", 1), ("RPI", "2.5", 1), ("INSURANCE_FUND", "2.5", 0), ("ADL", "2.5", 0), ("NA", "0", 0)],
)
def test_only_trades_in_binances_order_book_count(kind, price, counts):
    trade = {"e": "trade", "s": "X", "p": price, "T": MS, "X": kind}
    assert values("binance", trade) == values("binance", {"stream": "x@trade", "data": trade}) == [2.5] * counts


def test_a_frames_trades_are_put_in_the_order_of_their_times_and_numbers():
    trades = [(98, "2024-01-02T14:30:00Z", MS - 250, 1), (99, TEXT, MS, 2), (100, TEXT, MS, 3), (101, TEXT, MS, 4)]
    for order in permutations(trades):
        coinbase = [{"product_id": "X", "trade_id": str(n), "time": text, "price": str(p)} for n, text, _, p in order]
        kraken = [{"symbol": "X", "trade_id": n, "timestamp": text, "price": p} for n, text, _, p in order]
        frames = {
            "coinbase": {"channel": "market_trades", "events": [{"type": "snapshot", "trades": coinbase}]},
            "kraken": {"channel": "trade", "type": "snapshot", "data": kraken},
            "polygon": [polygon([], q=n, t=ms, p=p) for n, _, ms, p in order],
        }
        assert [values(preset, frame) for preset, frame in frames.items()] == [[1, 2, 3, 4]] * 3


def test_coinbases_trades_without_ids_are_newest_first():
    trades = [{"product_id": "X", "time": TEXT, "price": price} for price in "321"]
    assert values("coinbase", {"channel": "market_trades", "events": [{"trades": trades}]}) == [1, 2, 3]


@pytest.mark.parametrize(("kind", "expected"), [("snapshot", []), ("update", [2.5])])
def test_coinbases_first_ticker_does_not_make_an_old_trade_new(kind, expected):
    events = [{"type": kind, "tickers": [{"product_id": "X", "price": "2.5"}]}]
    assert values("coinbase", {"channel": "ticker", "timestamp": TEXT, "events": events}) == expected


CORRECTION = {"T": "c", "S": "X", "x": "D", "oi": 7, "op": 2.5, "oc": ["@"], "ci": 8, "cp": 2.6, "t": TEXT, "z": "C"}


def test_alpacas_cancels_and_corrections_name_the_trade():
    (trade_id,) = read("alpaca", [alpaca(["@"])]).trade_ids
    (corrected_id,) = read("alpaca", [alpaca(["@"], i=8)]).trade_ids
    assert read("alpaca", [alpaca(["@"], x="V")]).trade_ids != [trade_id]
    cancel = TradeCancel("X", 1000 * MS, trade_id, 2.5)
    frame = [alpaca(None, T="x", a="C"), CORRECTION | {"cc": ["@", "W"]}, CORRECTION | {"cc": ["@"]}]
    corrected = cancel._replace(corrected_id=corrected_id, corrected_value=2.6)
    assert read("alpaca", frame).events == [cancel, cancel, corrected]


@pytest.mark.parametrize(
    ("item", "cause"),
    [(alpaca(None, T="x", i=None), "no i, so the trade"), (CORRECTION | {"cp": "?"}, "in the corrected trade")],
)
def test_a_cancel_that_cannot_be_applied_is_rejected(item, cause):
    record = FrameMapping(FeedSettings(preset="alpaca")).read([alpaca(["@"]), item])
    assert (len(record.events), record.reason.startswith("item 1"), cause in record.reason) == (1, True, True)


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([polygon([], e=0, i="8", p=2.6)], [2.5, 2.6]),
        ([polygon([], e=8, i="8", p=2.6), polygon([], e=7, i=None, p=2.6)], [2.5]),
        ([polygon([], e=10)], []),
        ([polygon([], e=11)], []),
        ([polygon([44])], []),
        ([polygon([], e=10, trfi=202)], [2.5]),
        ([polygon([], e=1, p=2.6), polygon([], e=12)], [2.6]),
        ([polygon([], e=1, s=50), polygon([], e=12)], [2.5]),
    ],
)
def test_polygons_correction_indicator(later, expected, tmp_path):
    path = tmp_path / "frames.jsonl"
    path.write_text("\n".join(json.dumps([item]) for item in [polygon([], i="1", p=2.4), polygon([]), *later]))
    assert [price.value for price in read_prices([path])] == [2.4, *expected]


_LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=3)


@given(st.data())
def test_no_value_in_any_field_makes_a_preset_raise_or_give_what_cannot_be_saved(data):
    odd_values = _LEAVES | st.lists(_LEAVES | st.lists(_LEAVES, max_size=1), max_size=2) | st.just({})
    items = [("alpaca", alpaca(["@"])), ("alpaca", CORRECTION | {"cc": ["@"]}), ("polygon", polygon([], e=10, q=1))]
    for preset, item in items:
        changed = item | {data.draw(st.sampled_from(sorted(item))): data.draw(odd_values)}
        record = FrameMapping(FeedSettings(preset=preset)).read([item, changed])
        assert 1 <= len(record.events) <= 2
        assert record.trade_ids is None or len(record.trade_ids) == len(record.events)
        for event in record.events:
            assert msgspec.msgpack.decode(msgspec.msgpack.encode(event), type=type(event)) == event


def test_a_file_whose_trades_are_all_left_out_says_so(tmp_path):
    path = tmp_path / "frames.jsonl"
    path.write_text(json.dumps([alpaca(["@", "I"])]))
    with pytest.raises(InputError, match="no trade that alpaca counts"):
        read_prices([path])


@pytest.mark.parametrize(
    ("universe", "counts"),
    [({}, False), ({"bar": "1m"}, True), ({"bar": "1m", "calendar": "XNYS"}, False)],
)
def test_a_trade_before_the_open_counts_only_in_short_bars_of_all_hours(tmp_path, universe, counts):
    trade = {"T": "t", "S": "A", "p": 2.5, "t": "2024-01-02T13:00:00Z", "c": ["T"], "i": 1, "x": "V", "z": "A"}
    frame = json.dumps([trade, trade | {"c": [" "], "p": 2.6, "t": "2024-01-02T15:00:00Z", "i": 2}]).encode()
    settings = Settings.model_validate(
        {"universes": {"u": {"symbols": ["A"], "feeds": {"prices": "alpaca"}, **universe}}}
    )
    expected = [2.5, 2.6] if counts else [2.6]
    live = codec_for(settings, "u", "prices").decode(Record("prices", 0, 0, 0, None, frame))
    assert [price.value for price in live.events] == expected
    (tmp_path / "frames.jsonl").write_bytes(frame)
    recorded = read_prices([tmp_path / "frames.jsonl"], options_for(settings.universes["u"]))
    assert [price.value for price in recorded] == expected
