"""The ranges and realised variances of bars that are built from ticks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.bars import add, bar_builder, finish, sealed_bars
from tests.support.engine import settings_of
from tests.support.ranges import DAY, MINUTE, OPEN, SESSION, plain_measures, plain_range, session_ticks
from volstream.connectors.files.history import to_bars
from volstream.engine.events import Price
from volstream.engine.series import make_returns

NEW_YORK = {"calendar": "XNYS", "volatility": "har"}


def measures(ticks, **options):
    """Bars by measures, of the symbol A."""
    settings = settings_of("A", **NEW_YORK | options)
    return make_returns(settings, to_bars(settings, ticks)).measures[:, :, 0].T


def tick_range(ticks):
    (bar,) = to_bars(settings_of("A", **NEW_YORK), ticks)
    return bar.ranges.ticked_of(0)[:4]


def days_of_ticks(days, **options):
    found = []
    for day in range(days):
        found.append(session_ticks(day, day, level=found[-1][-1].value * 1.002 if day else 100.0, **options))
    return found


@pytest.mark.parametrize("count", [100, 1000, 20_000])
def test_clean_ticks_give_their_own_open_high_low_and_five_minute_variance(count):
    for seed in range(4):
        ticks = session_ticks(seed, count=count)
        assert_allclose(tick_range(ticks), plain_range(ticks), rtol=1e-6)


def test_the_measures_are_those_of_the_ticks_and_of_a_close_that_no_tick_showed():
    first, second = days_of_ticks(2)
    auction = 1.003 * max(tick.value for tick in second)
    found = measures([*first, *second, Price("A", OPEN + DAY, auction, True)])
    assert_allclose(found[1], plain_measures(first[-1].value, *plain_range(second, auction)), rtol=1e-4)


def test_the_bounce_between_bid_and_ask_hardly_adds_to_the_realised_variance():
    days = [session_ticks(seed, count=5000, spread=5e-4) for seed in range(12)]
    of_every_tick = np.mean([np.sum(np.diff(np.log([tick.value for tick in ticks])) ** 2) for ticks in days])
    assert of_every_tick > 3.5 * 0.015**2
    assert np.mean([tick_range(ticks)[3] for ticks in days]) == pytest.approx(0.015**2, rel=0.1)


@pytest.mark.parametrize("size", [0.012, -0.019, 0.3])
def test_bad_prints_leave_no_trace_even_if_they_are_too_small_to_be_held_back(size):
    """They come early, in a pair, three times over, and as the last tick of five minutes."""
    ticks = session_ticks(1)
    slot_ends = [
        row for row in range(1, 3000) if ticks[row].time_us // (5 * MINUTE) > ticks[row - 1].time_us // (5 * MINUTE)
    ]
    dirty = list(ticks)
    for row, copies, later_us in [(slot_ends[40] - 1, 1, 1), (900, 3, 1), (300, 1, 2), (300, 1, 1), (5, 1, 1)]:
        bad = ticks[row]._replace(time_us=ticks[row].time_us + later_us, value=ticks[row].value * (1 + size))
        dirty[row + 1 : row + 1] = [bad] * copies
    assert_allclose(tick_range(dirty), plain_range(ticks), rtol=1e-6)


def test_a_real_plunge_that_is_over_within_a_minute_counts():
    ticks = session_ticks(2)
    for row in range(1502, 1506):
        ticks[row] = ticks[row]._replace(value=0.96 * ticks[row].value)
    assert tick_range(ticks)[2] == pytest.approx(min(tick.value for tick in ticks))


def test_the_order_in_which_partitions_are_read_changes_nothing():
    random = np.random.default_rng(0)
    ticks = [tick._replace(time_us=tick.time_us // (MINUTE // 2) * (MINUTE // 2)) for tick in session_ticks(3)]
    found = []
    for _ in range(3):
        builder = bar_builder("A", "pq", **NEW_YORK)
        waiting = {"p": ticks[::2], "q": ticks[1::2] + ticks[:50]}
        while any(waiting.values()):
            name, count = random.choice(["p", "q"]), random.integers(1, 60)
            add(builder, name, waiting[name][:count])
            del waiting[name][:count]
        finish(builder)
        found.append(sealed_bars(builder)[0].ranges.ticked)
    assert not np.isnan(found[0]).any()
    assert_array_equal(found[1:], [found[0]] * 2)


@pytest.mark.parametrize(
    ("unseen_minutes", "every", "has_measures"),
    [
        ((0, 0), 1, True),
        ((100, 120), 1, True),
        ((0, 60), 1, False),
        ((150, 240), 1, False),
        ((330, 390), 1, False),
        ((0, 0), 100, False),
    ],
)
def test_a_bar_seen_in_part_or_with_few_ticks_has_no_measure(unseen_minutes, every, has_measures):
    first, second = days_of_ticks(2)
    start_us, end_us = (OPEN + DAY + minutes * MINUTE for minutes in unseen_minutes)
    seen = [tick for tick in second[::every] if not start_us <= tick.time_us < end_us]
    assert np.isfinite(measures(first + seen)[1]).tolist() == [has_measures] * 2


def test_without_a_calendar_a_symbol_s_hours_are_learnt_from_its_first_bars():
    days = days_of_ticks(5, count=600)
    days[3] = days[3][:400]
    found = measures([tick for ticks in days for tick in ticks], calendar=None)
    assert np.isfinite(found).all(axis=1).tolist() == [False, False, True, False, True]


def test_a_lunch_break_is_no_part_of_a_bar_that_was_missed():
    minutes = [*range(90, 210), *range(300, 420)]  # Shanghai's, from midnight in UTC
    times_us = [OPEN // DAY * DAY + day * DAY + minute * MINUTE for day in (1, 2) for minute in minutes]
    prices = np.exp(np.random.default_rng(0).normal(0, 1e-3, len(times_us)).cumsum()).tolist()
    ticks = [Price("A", time_us, price, False) for time_us, price in zip(times_us, prices, strict=True)]
    assert np.isfinite(measures(ticks, calendar="XSHG")[1]).all()


def test_short_bars_have_ranges_in_the_units_of_their_returns_and_no_realised_variance():
    """The first hour is three times as volatile as the rest, and each night is like two hours."""
    random, count = np.random.default_rng(0), 78 * 60
    sizes = np.where(np.arange(count) < 12 * 60, 3e-4, 1e-4)
    sizes[0] = 4e-3
    prices = np.exp((random.standard_normal((5, count)) * sizes).cumsum()).tolist()
    times_us = (OPEN + DAY * np.arange(5)[:, None] + SESSION // count * np.arange(count)).ravel().tolist()
    ticks = [Price("A", *pair, False) for pair in zip(times_us, prices, strict=True)]
    settings = settings_of("A", bar="5m", **NEW_YORK)
    series = make_returns(settings, to_bars(settings, ticks))
    paths = np.log(prices).reshape(-1, 60)
    variances = (np.diff(paths[:, -1]) / series.returns[1:, 0]) ** 2  # that each return has been scaled by
    night_weights = np.where(np.arange(1, len(paths)) % 78, 0.3, 1)
    expected = np.ptp(paths[1:], axis=1) ** 2 / (4 * np.log(2)) + night_weights * (paths[1:, 0] - paths[:-1, -1]) ** 2
    assert variances.max() > 10 * variances.min()
    assert_allclose(series.measures[0, 1:, 0], expected / variances, rtol=2e-3)
    assert np.isnan(series.measures[1]).all()


def test_a_symbol_in_differences_has_measures_in_points_and_may_be_negative():
    days = [[tick._replace(value=tick.value - 100) for tick in ticks] for ticks in days_of_ticks(2)]
    found = measures(days[0] + days[1], instruments={"A": {"differences": True}})
    prices = [tick.value for tick in days[1]]
    samples = [prices[0], *{tick.time_us // (5 * MINUTE): tick.value for tick in days[1]}.values()]
    of_range = np.ptp(prices) ** 2 / (4 * np.log(2)) + 0.3 * (prices[0] - days[0][-1].value) ** 2
    assert_allclose(found[1], [of_range, np.sum(np.diff(samples) ** 2)], rtol=1e-5)


def test_other_models_keep_no_ranges():
    (bar,) = to_bars(settings_of("A", calendar="XNYS"), session_ticks(0))
    assert bar.ranges is None
