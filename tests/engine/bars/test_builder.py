import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.bars import add, bar_builder, finish, sealed_bars
from tests.support.series import DAY, FIRST_DAY, closes
from volstream.engine.bars.open_bars import CLOSE, LateClose
from volstream.engine.events import Clock, Price

SECOND = 1_000_000
START = FIRST_DAY * DAY
NOW = START + 1000 * DAY


def builder(partitions="p", **settings):
    return bar_builder("AB", partitions, **{"bar": "1m", "max_jump": np.inf, **settings})


def tick(symbol, seconds, price):
    return Price(symbol, START + round(seconds * SECOND), float(price), False)


def popped(bars):
    return [
        ((bar.end_us - START) // SECOND, [None if np.isnan(price) else price for price in bar.prices])
        for bar in sealed_bars(bars)
    ]


def idle(bars, seconds, now=NOW):
    if probe := bars.probe_idle(Clock(now, seconds * SECOND)):
        list(bars.confirm_idle(probe))
    return popped(bars)


@pytest.mark.parametrize(
    ("waiting", "seals"),
    [
        (tick("B", 75, 2), True),
        (tick("B", 61, 2), False),
        (tick("B", 75, np.nan), False),
        (tick("B", 9999, 2), False),
    ],
    ids=["later", "within the grace", "a bad quote", "a leap"],
)
def test_a_waiting_price_lets_a_bar_close_only_if_it_is_sure_to_move_its_partitions_clock(waiting, seals):
    bars = builder("pq")
    add(bars, "q", [tick("B", 10, 1)], NOW, 0)
    add(bars, "p", [tick("A", 20, 5), tick("A", 63, 6)], NOW, 0)
    list(bars.foresee("q", waiting, START + 63 * SECOND, NOW))
    assert popped(bars) == [(60, [5, 1])] * seals


def test_a_bar_takes_the_last_price_by_event_time_and_excludes_its_end():
    bars = builder()
    ticks = [tick("A", 30, 1), tick("A", 30, 2), tick("A", 29, 3), tick("A", 60, 4), tick("B", 59.999, 5)]
    add(bars, "p", [*ticks, tick("A", 61.999, 6)], NOW, 0)
    assert popped(bars) == []
    add(bars, "p", [tick("A", 300, 7)], NOW, 0)
    assert popped(bars) == [(60, [2, 5]), (120, [6, None])]


def test_late_repeated_future_and_foreign_prices_change_nothing_and_are_counted():
    bars = builder()
    add(bars, "p", [tick("A", 10, 1), tick("A", 10, 1), tick("A", 70, 2), tick("B", 59, 9)], NOW, 0)
    add(bars, "p", [("A", NOW + DAY, 9.0, False), tick("X", 500, 9), ("A", START + DAY - 1, 9.0, True)], NOW, 0)
    add(bars, "p", [tick("A", 400 * 86_400, 9), tick("B", 80, 3), tick("A", 130, 4)], NOW, 0)
    assert popped(bars) == [(60, [1, None]), (120, [2, 3])]
    assert bars.counts == {"accepted": 4, "repeated": 1, "late": 1, "future": 2, "ignored": 2}


def test_a_leap_that_the_next_price_confirms_is_kept():
    bars = builder()
    add(bars, "p", [tick("A", 10, 1), tick("B", 86_410, 2), tick("A", 86_500, 3)], NOW, 0)
    assert popped(bars) == [(60, [1, None]), (86_460, [None, 2])]


def test_a_lone_leap_is_believed_once_idle_unless_it_is_weeks_ahead_in_old_data():
    for days, expected in ((2, [(60, [1, None])]), (100, [])):
        bars = builder()
        add(bars, "p", [tick("A", 10, 1), tick("A", days * 86_400, 2)], NOW, 0)
        assert idle(bars, 6) + idle(bars, 7) == expected


def test_a_close_outranks_ticks_and_all_closes_end_the_bar_at_once():
    bars = builder("pq", bar="1d")
    close_a, close_b = closes([[5, 6]], "AB")
    prices = [tick("A", 100, 1), close_a, tick("A", 86_399, 2), ("A", close_a[1], 7.0, True)]
    first_tick, close, second_close = add(bars, "p", prices, NOW, 0)
    assert (first_tick.price, close.price, close.time_us) == (1, 5, CLOSE)
    assert second_close == LateClose(0, START + DAY, 7)
    assert popped(bars) == []
    add(bars, "p", [close_b], NOW, 0)
    assert popped(bars) == [(86_400, [5, 6])]


def test_a_silent_partition_holds_a_bar_until_it_is_idle():
    bars = builder("pq")
    add(bars, "p", [tick("A", 10, 1), tick("A", 70, 2)], NOW, 4 * SECOND)
    assert popped(bars) + idle(bars, 4) == []
    probe = bars.probe_idle(Clock(NOW, 5 * SECOND))
    assert probe.quiet == ["q"]
    add(bars, "q", [tick("B", 20, 3)], NOW, 5 * SECOND)  # it had a backlog after all
    list(bars.confirm_idle(probe))
    assert popped(bars) == []
    add(bars, "p", [tick("A", 71, 2)], NOW, 8 * SECOND)
    assert idle(bars, 10) == [(60, [1, 3])]


def test_when_all_are_idle_time_moves_at_the_clocks_pace_but_not_past_now():
    bars = builder("pq")
    add(bars, "p", [tick("A", 10, 1)], NOW, 0)
    assert idle(bars, 51) == []
    assert idle(bars, 5000, now=START + 61 * SECOND) == []
    assert idle(bars, 52) == [(60, [1, None])]


def test_closes_that_come_the_morning_after_a_long_silence_are_whole():
    bars = builder("pq", bar="1d")
    a1, b1, a2, b2 = closes([[1, 2], [3, 4]], "AB")
    add(bars, "p", [a1, b1], NOW, 0)
    assert popped(bars) + idle(bars, 200_000) == [(86_400, [1, 2])]
    add(bars, "p", [a2], NOW, 200_001 * SECOND)
    assert idle(bars, 200_060) == []
    add(bars, "q", [b2], NOW, 200_061 * SECOND)
    assert popped(bars) == [(172_800, [3, 4])]


ticks = st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 300), st.integers(1, 99)), max_size=30)


@given(st.lists(ticks, min_size=3, max_size=3), st.randoms(use_true_random=False))
def test_how_partitions_interleave_never_changes_a_bar(partitions, random):
    queues = {name: [tick(*each) for each in own] for name, own in zip("pqr", partitions, strict=True)}
    in_turn = [name for name, own in queues.items() for _ in own]
    results = []
    for order in (in_turn, random.sample(in_turn, len(in_turn))):
        bars, found, readers = builder("pqr"), [], {name: iter(own) for name, own in queues.items()}
        for name in order:
            add(bars, name, [next(readers[name])], NOW, 0)
            found += popped(bars)
        finish(bars)
        results.append(found + popped(bars))
    assert results[0] == results[1]


@given(ticks)
def test_ordered_ticks_give_pandas_bars(rows):
    rows = sorted(rows, key=lambda row: row[1])
    bars = builder()
    add(bars, "p", [tick(*row) for row in rows], NOW, 0)
    finish(bars)
    frame = pd.DataFrame(rows, columns=["symbol", "second", "price"])
    expected = frame.groupby([frame.second // 60 * 60 + 60, "symbol"]).price.last().to_dict()
    found = {(end, s): p for end, prices in popped(bars) for s, p in zip("AB", prices, strict=True) if p}
    assert found == expected


def test_a_tick_stamped_early_does_not_make_the_true_ones_late():
    bars = builder(bar="1s")
    add(bars, "p", [tick("A", 0.5, 1), tick("A", 20.5, 9), tick("B", 0.6, 2)], START + SECOND, 0)
    add(bars, "p", [tick("A", 3.5, 3)], START + 4 * SECOND, 0)
    assert popped(bars) == [(1, [1, 2])]


def test_only_a_symbols_latest_tick_in_the_oldest_open_bar_is_yielded():
    bars = builder()
    ticks = [tick("A", 30, 1), tick("A", 29, 2), tick("A", 30, 1), tick("B", 60.5, 3), tick("B", 59, 4)]
    assert [(each.symbol, each.price) for each in add(bars, "p", ticks, NOW)] == [(0, 1), (1, 4)]
