"""Cron's firings, on the wall clock and in a replay, against exact times and a clock that is read every minute."""

import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from apscheduler.schedulers.background import BackgroundScheduler

from volstream.config.cron import cron_trigger
from volstream.config.universe import RefitSettings
from volstream.connectors.runtime.schedule import EventTimeSchedule

MINUTE = timedelta(minutes=1)
NEW_YORK = "America/New_York"
BERLIN = "Europe/Berlin"


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def on_the_wall_clock(expression, zone, start, end):
    """The runs that APScheduler finds to be due, if it is given the job at `start` and wakes just before `end`."""
    trigger = cron_trigger(expression, zone)
    first = trigger.get_next_fire_time(None, start)
    job = BackgroundScheduler(timezone=UTC).add_job(print, trigger, next_run_time=first)
    return [each.astimezone(UTC) for each in job._get_run_times(end - timedelta.resolution)]


def in_a_replay(expression, zone, start, end, bar):
    """The starts of the bars at whose close a refit is due."""
    schedule = EventTimeSchedule(RefitSettings(cron=expression, timezone=zone))
    edges = [start + bar * index for index in range((end - start) // bar + 1)]
    due = []
    for opens, closes in pairwise(edges):
        universe = SimpleNamespace(last_bar_us=opens.timestamp() * 1e6, sealed_bar_us=closes.timestamp() * 1e6)
        if schedule.is_due(universe):
            due.append(opens)
    return due


@pytest.mark.parametrize(
    ("expression", "zone", "start", "expected"),
    [
        ("0 0 * * mon", NEW_YORK, "2024-03-03", ["03-04 05:00", "03-11 04:00", "03-18 04:00"]),
        ("30 2 * * *", BERLIN, "2024-10-26", ["10-26 00:30", "10-27 00:30", "10-28 01:30"]),
        ("30 2 * * *", BERLIN, "2024-03-30", ["03-30 01:30", "03-31 01:00", "04-01 00:30"]),
        ("0,30 2,3 * * *", BERLIN, "2024-03-31", ["03-31 01:00", "03-31 01:30", "04-01 00:00"]),
        ("*/30 2 * * *", BERLIN, "2024-03-31", ["04-01 00:00", "04-01 00:30"]),
        ("*/30 2 * * *", BERLIN, "2024-10-27", ["10-27 00:00", "10-27 00:30", "10-27 01:00", "10-27 01:30"]),
        ("30 * * * *", BERLIN, "2024-10-27", ["10-27 00:30", "10-27 01:30", "10-27 02:30"]),
        ("0 0 * * sun", "America/Santiago", "2024-09-01", ["09-01 04:00", "09-08 04:00", "09-15 03:00"]),
        ("30 23 * * sat", "America/Nuuk", "2024-03-30", ["03-31 01:00", "04-07 00:30"]),
    ],
)
def test_firings_when_the_clocks_change(expression, zone, start, expected):
    times = [utc(f"2024-{each}") for each in expected]
    bar = 30 * MINUTE
    assert on_the_wall_clock(expression, zone, utc(start), times[-1] + bar) == times
    assert in_a_replay(expression, zone, utc(start), times[-1] + bar, bar) == times


@pytest.mark.parametrize(
    ("days", "end", "expected"),
    [
        ("1 jan-jun/2 *", "2025-01-01", "01-01 03-01 05-01"),
        ("1 Feb,JUL-9,dec *", "2025-01-01", "02-01 07-01 08-01 09-01 12-01"),
        ("1 mar/4 *", "2025-01-01", "03-01 07-01 11-01"),
        ("1 oct-feb/2 *", "2025-01-01", "02-01 10-01 12-01"),
        ("LAST * *", "2024-05-01", "01-31 02-29 03-31 04-30"),
        ("15,last feb *", "2025-01-01", "02-15 02-29"),
        ("5/15 * *", "2024-03-01", "01-05 01-20 02-05 02-20"),
        ("* * fri-mon", "2024-01-08", "01-01 01-05 01-06 01-07"),
        ("* * Mon-SUN/2", "2024-01-08", "01-01 01-03 01-05 01-07"),
        ("* * 1/2", "2024-01-08", "01-01 01-03 01-05"),
        ("* * 6-7,tue", "2024-01-08", "01-02 01-06 01-07"),
        ("last * wed", "2024-03-01", "01-03 01-10 01-17 01-24 01-31 02-07 02-14 02-21 02-28 02-29"),
        ("31 feb mon", "2025-01-01", "02-05 02-12 02-19 02-26"),
        ("*/2 * mon", "2024-02-01", "01-01 01-15 01-29"),
    ],
)
def test_the_days_that_an_expression_names(days, end, expected):
    times = [utc(f"2024-{each}") for each in expected.split()]
    assert on_the_wall_clock(f"0 0 {days}", "UTC", utc("2024-01-01"), utc(end)) == times
    assert in_a_replay(f"0 0 {days}", "UTC", utc("2024-01-01"), utc(end), timedelta(1)) == times


def test_the_rarest_day_is_found():
    leap_sunday = cron_trigger("0 0 29 2 */7", "UTC")
    assert leap_sunday.get_next_fire_time(None, utc("2088-03-01")) == utc("2128-02-29")


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("0 0 * *", "needs five fields"),
        ("60 0 * * *", "'60' is not valid in cron's minute field; use 0 to 59"),
        ("0 1,,2 * * *", "'' is not valid in cron's hour field"),
        ("0 22-2 * * *", "'22-2' in cron's hour field runs backwards"),
        ("0 0 0 * *", "'0' is not valid in cron's day field"),
        ("0 0 last-1 * *", "'last' is not valid in cron's day field"),
        ("0 0 * mon *", "'mon' is not valid in cron's month field"),
        ("0 0 * jan- *", "'jan-' is not valid in cron's month field"),
        ("0 0 * * 8", "'8' is not valid in cron's weekday field"),
        ("*/0 0 * * *", "must be from 1 to 60"),
        ("*/90 * * * *", "must be from 1 to 60"),
        ("0 0 31 apr-jun/2 *", "does not exist"),
    ],
)
def test_a_bad_expression_is_refused_with_its_cause(expression, message):
    with pytest.raises(ValueError, match=message):
        cron_trigger(expression, "UTC")


# Each way to write a field, with its values spelt out.
MINUTES = {"*/20": {0, 20, 40}, "0": {0}, "30": {30}, "5/15": {5, 20, 35, 50}, "0,59": {0, 59}, "10-30/20": {10, 30}}
HOURS = {"*": range(24), "*/2": range(0, 24, 2), "0": {0}, "2": {2}, "23": {23}, "0-3": range(4), "1,23": {1, 23}}
DAYS = {"*": range(32), "*/2": range(1, 32, 2), "1-15": range(16), "27,31": {27, 31}}
WEEKDAYS = {"*": "Mon Tue Wed Thu Fri Sat Sun", "7": "Sun", "sat": "Sat", "SUN-tue": "Sun Mon Tue", "*/6": "Sun Sat"}
CHANGES = {
    NEW_YORK: ["2024-03-10", "2024-11-03"],
    BERLIN: ["2024-03-31", "2024-10-27"],
    "America/Santiago": ["2024-04-07", "2024-09-08"],  # from midnight, back into Saturday and on into Sunday
    "America/Havana": ["2024-03-10", "2024-11-03"],  # midnight is skipped, and repeated
    "America/Nuuk": ["2024-03-31", "2024-10-27"],  # Saturday's last hour is skipped, and repeated
    "Australia/Lord_Howe": ["2024-04-07", "2024-10-06"],  # by half an hour
    "Antarctica/Troll": ["2024-03-31", "2024-10-27"],  # by two hours
}


def minute_by_minute(minute, hour, day, weekday, zone, start, end):
    """As a daemon does it: wake each minute, and remember the latest time that the clock has shown."""

    def is_named(clock):
        if clock.minute not in MINUTES[minute] or clock.hour not in HOURS[hour]:
            return False
        day_tests = [clock.day in DAYS[day], clock.ctime()[:3] in WEEKDAYS[weekday]]
        return all(day_tests) if "*" in day + weekday else any(day_tests)

    fired = []
    latest = (start - MINUTE).astimezone(zone).replace(tzinfo=None)
    for index in range((end - start) // MINUTE):
        now = start + index * MINUTE
        clock = now.astimezone(zone).replace(tzinfo=None)
        newly_passed = []
        while latest < clock:
            latest += MINUTE
            newly_passed.append(latest)
        if any(map(is_named, [clock] if "*" in minute + hour else newly_passed)):
            fired.append(now)
    return fired


@pytest.mark.parametrize(("zone", "change"), [(zone, day) for zone, days in CHANGES.items() for day in days])
def test_firings_are_those_of_a_clock_that_is_read_every_minute(zone, change):
    chance = random.Random(zone + change)
    start = utc(change) - timedelta(hours=14)
    end = start + timedelta(hours=44)
    bar = 20 * MINUTE
    for hour in [*HOURS, *HOURS]:
        minute = chance.choice(list(MINUTES))
        day = chance.choice(["*", *DAYS])
        weekday = chance.choice(["*", *WEEKDAYS])
        expression = f"{minute} {hour} {day} * {weekday}"
        expected = minute_by_minute(minute, hour, day, weekday, ZoneInfo(zone), start, end)
        assert on_the_wall_clock(expression, zone, start, end) == expected, expression
        bars = sorted({firing - (firing - start) % bar for firing in expected})
        assert in_a_replay(expression, zone, start, end, bar) == bars, expression
