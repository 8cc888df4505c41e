"""Frames in each vendor's form, with made-up trades."""

import json
import math

import pytest
from pydantic import ValidationError

from tests.support.engine import decode
from volstream.config.feeds import FeedSettings
from volstream.config.presets import PRESETS
from volstream.connectors.codecs.mapped_json import MappedJson
from volstream.engine.events import Price

MS, TEXT = 1_704_205_800_250, "2024-01-02T14:30:00.250000001Z"
TICK = Price("X", 1000 * MS, 2.5, False)
TRADE = {"product_id": "X", "price": "2.5", "time": TEXT}
FRAMES = {
    "alpaca": [
        [{"T": "success", "msg": "connected"}],
        [{"T": "q", "S": "X"}, {"T": "t", "S": "X", "p": 2.5, "t": TEXT}],
    ],
    "binance": [
        {"result": None, "id": 1},
        {"e": "trade", "E": 1, "s": "X", "p": "2.50", "T": MS},
        {"stream": "x@aggTrade", "data": {"e": "aggTrade", "s": "X", "p": "2.5", "T": 1000 * MS}},
    ],
    "coinbase": [
        {"channel": "heartbeats", "events": [{"heartbeat_counter": 1}]},
        {"type": "match", **TRADE},
        {"channel": "market_trades", "events": [{"trades": []}, {"trades": [TRADE]}]},
        {"channel": "ticker", "timestamp": TEXT, "events": [{"tickers": [{"product_id": "X", "price": "2.5"}]}]},
    ],
    "finnhub": [{"type": "ping"}, {"type": "trade", "data": [{"s": "X", "p": 2.5, "t": MS}]}],
    "kraken": [
        {"channel": "heartbeat"},
        {"channel": "trade", "data": [{"symbol": "X", "price": 2.5, "timestamp": TEXT}]},
    ],
    "polygon": [
        [{"ev": "status", "status": "connected"}],
        [{"ev": "T", "sym": "X", "p": 2.5, "t": MS}],
        [{"ev": "XT", "pair": "X", "p": 2.5, "t": MS}],
        [{"ev": "C", "p": "X", "b": 2, "a": 3, "t": MS}],
    ],
}


def decoded(frame, key=None, **settings):
    found = decode(json.dumps(frame).encode(), MappedJson(FeedSettings(**settings)), key, MS)
    return found.events, found.reason


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_reads_its_trades_and_ignores_its_heartbeats(preset):
    heartbeat, *trades = FRAMES[preset]
    assert decoded(heartbeat, preset=preset) == ([], None)
    for frame in trades:
        assert decoded(frame, preset=preset, aliases={"X": "Y"}) == ([("Y", *TICK[1:])], None)


def test_a_mapped_close_brings_its_range_whatever_that_holds():
    paths = {"date": "d", "price": "c", "open": "o", "high": "h", "low": "l", "realised_variance": "stats.rv"}
    frame = {"symbol": "X", "d": "1970-01-01", "c": 2, "o": "1.5", "h": 3, "l": 1, "stats": {"rv": 1e-4}}
    assert decoded(frame, **paths) == ([Price("X", 86_399_999_999, 2.0, True, (1.5, 3, 1, 1e-4))], None)
    (close,), reason = decoded(frame | {"h": "n/a", "stats": None}, **paths)
    assert (reason, close.value, close.range.high, math.isnan(close.range.realised_variance)) == (
        None,
        2,
        math.inf,
        True,
    )
    with pytest.raises(ValidationError, match="map date too"):
        FeedSettings(high="h", low="l")
    with pytest.raises(ValidationError, match="both high and low"):
        FeedSettings(date="d", high="h")


def test_paths_reach_into_lists_the_frame_and_the_record():
    positional = [7, [["2.5", "1", "1704205800.25"]] * 2, "trade", "X"]
    assert decoded(positional, items="1", symbol="$.-1", price="0", time="2") == ([TICK] * 2, None)
    assert decoded({"q": {"b": "2", "a": "3"}}, b"X", symbol="@key", time="@timestamp", bid="q.b", ask="q.a") == (
        [TICK],
        None,
    )
    assert math.isnan(decoded({"b": 3, "a": 2}, b"X", symbol="@key", time="@timestamp", bid="b", ask="a")[0][0][2])
    assert decoded({"symbol": 7, "time": 5, "price": 1}, time_unit="ms")[0] == [Price("7", 5000, 1.0, False)]
    assert decoded({"symbol": "X", "d": "1970-01-01", "c": 1}, date="d", price="c")[0] == [
        Price("X", 86_399_999_999, 1.0, True)
    ]


def test_a_frame_that_is_neither_ignored_nor_whole_is_rejected_and_its_good_items_are_kept():
    settings, good = {"items": "data", "ignore": {"$.op": "ping"}}, {"symbol": "X", "time": MS, "price": 2.5}
    assert decoded({"op": "ping"}, **settings) == decoded({"data": []}, **settings) == ([], None)
    assert "there is no data" in decoded({"op": "pong"}, **settings)[1]
    for bad, cause in [
        ({"price": None}, "no price"),
        ({"price": "NaN"}, "not a number"),
        ({"price": True}, "not a number"),
        ({"time": TEXT[:19]}, "no offset"),
    ]:
        events, reason = decoded({"data": [good, good | bad]}, **settings)
        assert (events, reason.startswith("item 1"), cause in reason) == ([TICK], True, True)


@pytest.mark.parametrize(
    ("listed", "found", "matches"),
    [
        (2, 2, True),
        (2, "2", True),
        ("2", 2, True),
        (2, 2.0, True),
        (2, [14, 2], True),
        (["W", "I"], ["@", "I"], True),
        (True, True, True),
        (True, [False, True], True),
        ("02", 2, False),
        (2, "12", False),
        (2, [], False),
        (2, None, False),
        (2, [[2], {"2": 2}, None], False),
        ("W", "WI", False),
        (True, 1, False),
        (1, True, False),
        (0, [False], False),
        ("True", True, False),
    ],
)
def test_only_and_ignore_match_a_value_or_a_member_of_a_list(listed, found, matches):
    frame = {"symbol": "X", "time": MS, "price": 2.5, "c": found}
    for path in ("c", "$.c"):
        assert decoded(frame, only={path: listed}) == ([TICK] * matches, None)
        assert decoded(frame, ignore={path: listed}) == ([TICK] * (not matches), None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "binanse"}, "did you mean 'binance'"),
        ({"preset": "kraken", "price": "p"}, "its own price"),
        ({"preset": "kraken", "extended_hours": True}, "US shares"),
        ({"bid": "b"}, "both bid and ask"),
        ({"time": "@time"}, "not a path"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        FeedSettings(**settings)
