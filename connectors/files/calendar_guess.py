"""The calendars that a file's symbols seem to keep, by their tickers and by the dates that they lack.

A calendar drops a close on a day when it is closed, and raises an alert for a session with no close. So a guess is
firm only if the dates bear it out. Dates are in days since 1970 throughout.
"""

import datetime
from collections import Counter
from collections.abc import Iterable
from functools import cache
from statistics import median
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...config.calendars import EVERY_DAY, FIRST_YEAR, WEEKDAYS, is_common_holiday, known_days, sessions
from ...config.durations import DAY_US, HOUR_US, epoch_day
from .reader import Prices
from .tickers import calendar_by_ticker

Days = NDArray[np.int64]  # in order, each once
DayOrDays = TypeVar("DayOrDays", int, Days)

# The exchanges that dates alone choose among, the largest first. Each has been closed on these days of every year
# since 2000, which rules most of them out without the cost of loading their calendars.
_MAIN_EXCHANGES = {
    "XNYS": "01-01 07-04 12-25",
    "XSHG": "01-01 05-01 10-01 10-02 10-03 10-04 10-05",
    "XTKS": "01-01 01-02 01-03 02-11 04-29 05-03 05-04 05-05 11-03 11-23 12-31",
    "XHKG": "01-01 05-01 07-01 10-01 12-25 12-26",
    "XBOM": "01-26 04-14 05-01 08-15 10-02 12-25",
    "XPAR": "01-01 05-01 12-25 12-26",
    "XTSE": "01-01 07-01 12-25 12-26",
    "XLON": "01-01 12-25 12-26",
    "XETR": "01-01 05-01 12-24 12-25 12-26 12-31",
    "XSWX": "01-01 01-02 05-01 08-01 12-24 12-25 12-26 12-31",
    "XKRX": "01-01 03-01 05-01 05-05 06-06 08-15 10-03 12-25 12-31",
    "XASX": "01-01 01-26 04-25 12-25 12-26",
}
_DAYS_TO_CHECK = 60  # the shortest span of dates that a ticker's calendar is checked against
_DAYS_TO_CHOOSE = 150  # and that chooses among the main exchanges
_HOLIDAYS_TO_CHOOSE = 3
_MOST_HOLIDAYS = 0.12  # as a share of weekdays; a symbol that lacks more is thinly traded, or is not daily
_SATURDAY = 5


class Guess(NamedTuple):
    """A calendar, with the evidence in words. Only a firm one is safe to use unchecked."""

    calendar: str
    reason: str
    is_firm: bool = False
    alike: tuple[str, ...] = ()  # others that fit as well


class Proposal(NamedTuple):
    """One guess for a file of one market, or else guesses by symbol; never both."""

    shared: Guess | None
    by_symbol: dict[str, Guess]

    def firm_calendars(self) -> dict[str, str]:
        return {symbol: guess.calendar for symbol, guess in self.by_symbol.items() if guess.is_firm}


class _Fit(NamedTuple):
    """How a calendar agrees with one symbol's closes, from the first to the last."""

    calendar: str
    closes: int
    dropped: int  # closes on days when it is closed
    holidays: int  # weekdays with no close on which it expects none
    unexplained: int  # days with no close on which it expects one

    @property
    def errors(self) -> int:
        return self.dropped + self.unexplained

    @property
    def is_good(self) -> bool:
        """It drops nothing, and leaves a tenth of the gaps unexplained at most, or one in 500 closes."""
        return self.dropped == 0 and self.unexplained <= max(self.holidays // 9, self.closes // 500)

    @property
    def is_near(self) -> bool:
        explains_most = self.unexplained <= max(self.holidays // 2, self.closes // 100)
        return self.dropped <= _few(self.closes) and explains_most

    def objections(self) -> str:
        found = []
        if self.dropped:
            found.append(f"would drop {_counted(self.dropped, 'close')}")
        if self.unexplained:
            found.append(f"has {_counted(self.unexplained, 'session')} with no close")
        return " and ".join(found)


def propose_calendars(prices: Prices, symbols: list[str]) -> Proposal:
    """No guess by symbol is firm unless the symbols' trading days differ, and all the prices are daily closes."""
    if not all(is_close for _, is_close in prices.kinds):
        return _propose_for_ticks(prices, symbols)
    days = _close_days(prices, symbols)
    guesses = {symbol: guess for symbol in symbols if (guess := _guess(calendar_by_ticker(symbol), days[symbol]))}
    shared = _shared_guess(guesses, days)
    if shared is not None:
        return Proposal(shared, {})
    if _have_same_days(list(days.values())):
        guesses = {symbol: guess._replace(is_firm=False) for symbol, guess in guesses.items()}
    return Proposal(None, guesses)


def close_hours_apart(calendars: Iterable[str], time_us: int) -> bool:
    """Whether their usual closes, in the decade of `time_us`, are two hours apart or more."""
    decade = _year(time_us // DAY_US) // 10 * 10
    usual_closes_us = []
    for calendar in set(calendars):
        # Of a day's two sessions, the later is kept.
        closes_us = {each.day: each.closes_us - each.day * DAY_US for each in sessions(calendar, decade)}
        if closes_us:
            usual_closes_us.append(median(closes_us.values()))
    return bool(usual_closes_us) and max(usual_closes_us) - min(usual_closes_us) >= 2 * HOUR_US


def _propose_for_ticks(prices: Prices, symbols: list[str]) -> Proposal:
    """A tick's trading day is not known without a calendar, so holidays are no evidence."""
    at_weekends = {price.symbol for price in prices if _is_deep_in_weekend(price.time_us)}
    guesses = {}
    for symbol in symbols:
        hinted = calendar_by_ticker(symbol)
        if hinted is not None:
            guesses[symbol] = Guess(hinted, "by ticker alone, as ticks are not checked against its hours")
        elif symbol in at_weekends:
            guesses[symbol] = Guess(EVERY_DAY, "by prices at weekends")
    is_one_market = len(guesses) == len(symbols) and len({guess.calendar for guess in guesses.values()}) == 1
    return Proposal(guesses[symbols[0]], {}) if is_one_market else Proposal(None, guesses)


def _is_deep_in_weekend(time_us: int) -> bool:
    """Whether it is in the 24 hours from 05:00 UTC on a Saturday, when exchanges and currency markets are closed."""
    return _weekday((time_us - 5 * HOUR_US) // DAY_US) == _SATURDAY


def _close_days(prices: Prices, symbols: list[str]) -> dict[str, Days]:
    days: dict[str, list[int]] = {symbol: [] for symbol in prices.symbols}
    for symbol, time_us, _, _, _ in prices:
        days[symbol].append(time_us // DAY_US)
    return {symbol: np.array(days[symbol], np.int64) for symbol in symbols}


def _have_same_days(all_days: list[Days]) -> bool:
    """Whether each symbol, from its first close to its last, has every date that another has."""
    union = np.unique(np.concatenate(all_days))
    return all(len(_within(union, days)) == len(days) for days in all_days)


def _shared_guess(guesses: dict[str, Guess], days: dict[str, Days]) -> Guess | None:
    """The commonest guess, unless some symbol shows that it is of another market."""
    if not guesses:
        return None
    calendar = Counter(guess.calendar for guess in guesses.values()).most_common(1)[0][0]
    members = [symbol for symbol, guess in guesses.items() if guess.calendar == calendar]
    market_days = np.unique(np.concatenate([days[symbol] for symbol in members]))
    rests_on_dates = any(guesses[symbol].is_firm or calendar_by_ticker(symbol) is None for symbol in members)
    for symbol in days.keys() - members:
        own_days = days[symbol]
        if symbol in guesses:
            lacking_count = np.count_nonzero(~np.isin(_within(market_days, own_days), own_days))
            agrees = calendar in guesses[symbol].alike and lacking_count <= _few(len(own_days))
        elif calendar == EVERY_DAY:
            agrees = _has_weekends(own_days)
        else:
            agrees = rests_on_dates and np.isin(_within(own_days, market_days), market_days).all()
        if not agrees:
            return None
    # The reason that is shown is a doubt if there is one, and is that of the symbol with the most dates.
    spokesman = min(members, key=lambda symbol: (guesses[symbol].is_firm, -len(days[symbol])))
    return guesses[spokesman]._replace(is_firm=False)


def _guess(hinted: str | None, days: Days) -> Guess | None:
    """For one symbol, whose ticker points to the calendar `hinted`."""
    if days[-1] - days[0] < _DAYS_TO_CHECK:
        if hinted is not None:
            return Guess(hinted, "by ticker alone, as there are too few dates to check")
        return Guess(EVERY_DAY, "by a few prices at weekends") if _has_weekends(days) else None
    if hinted is None:
        return _guess_by_dates(days)

    fit = _fit(hinted, days)
    has_evidence = fit.holidays > 0 or hinted in (EVERY_DAY, WEEKDAYS)
    if fit.is_good and has_evidence:
        return Guess(hinted, f"by ticker and by {_evidence(fit)}", is_firm=True)
    if fit.is_good:
        return Guess(hinted, "by ticker alone, as the dates span none of its holidays")
    objection = f"by ticker, but it {fit.objections()}"
    other = None if fit.is_near else _guess_by_dates(days)
    if other is not None and other.calendar != hinted:
        # Such dates may have been filled in, or joined to another market's, and then the feed's will differ.
        return Guess(hinted, f"{objection}; the dates look like {other.calendar}")
    return Guess(hinted, objection)


def _guess_by_dates(days: Days) -> Guess | None:
    fits = [fit for fit in _candidate_fits(days) if fit.is_near]
    if not fits:
        return None
    best = min(fits, key=lambda fit: (not fit.is_good, fit.errors))  # the first of equals, and so the largest
    reason = f"by {_evidence(best)}"
    if not best.is_good:
        return Guess(best.calendar, f"{reason}, but it {best.objections()}")
    alike = tuple(fit.calendar for fit in fits if fit.is_good and fit.errors == best.errors and fit is not best)
    if alike:
        reason += f"; the largest exchange that fits, but so would {' or '.join(alike)}"
    return Guess(best.calendar, reason, is_firm=True, alike=alike)


def _candidate_fits(days: Days) -> list[_Fit]:
    """Of the calendars that the dates alone could point to, with the larger exchange first."""
    if _has_weekends(days):
        return [_fit(EVERY_DAY, days)]
    weekdays = _weekdays(_span(days))
    missing_count = np.count_nonzero(~np.isin(weekdays, days))
    if days[-1] - days[0] < _DAYS_TO_CHOOSE or missing_count > _MOST_HOLIDAYS * len(weekdays):
        return []
    currency_week = _fit(WEEKDAYS, days)
    if missing_count < _HOLIDAYS_TO_CHOOSE:
        return [currency_week]

    recent = days[days >= epoch_day(datetime.date(2000, 1, 1))]
    years = range(2000, _year(days[-1]) + 1)
    clashes = {name: np.isin(_yearly(dates, years), recent).sum() for name, dates in _MAIN_EXCHANGES.items()}
    fits = [_fit(name, days) for name, count in clashes.items() if count == 0]
    if not any(fit.is_good for fit in [*fits, currency_week]):
        fits += [_fit(name, days) for name, count in clashes.items() if 0 < count <= _few(len(days))]
    return [*(fit for fit in fits if fit.holidays >= _HOLIDAYS_TO_CHOOSE), currency_week]


def _fit(calendar: str, days: Days) -> _Fit:
    span = _span(days)
    years = range(max(_year(days[0]), FIRST_YEAR), _year(days[-1]) + 1)
    missing = span[~np.isin(span, days)]
    if calendar == EVERY_DAY:
        open_days = span[span >= 0]  # no calendar has sessions before 1970
        expected = open_days
    elif calendar == WEEKDAYS:
        open_days = _weekdays(span[span >= 0])
        expected = open_days[~np.isin(open_days, _currency_holidays(years))]
    else:
        open_days = _session_days(calendar, range(years.start // 10 * 10, years.stop, 10))
        expected = open_days
        known = known_days(calendar)
        missing = missing[(missing >= known.start) & (missing < known.stop)]
    is_expected = np.isin(missing, expected)
    return _Fit(
        calendar,
        closes=len(days),
        dropped=int(np.count_nonzero(~np.isin(days, open_days))),
        holidays=len(_weekdays(missing[~is_expected])),
        unexplained=int(np.count_nonzero(is_expected)),
    )


def _evidence(fit: _Fit) -> str:
    if fit.calendar == EVERY_DAY:
        return "prices at weekends"
    if fit.calendar == WEEKDAYS:
        return "prices on nearly every weekday"
    return _counted(fit.holidays, "holiday")


@cache
def _session_days(calendar: str, decades: range) -> Days:
    return np.unique(np.array([each.day for decade in decades for each in sessions(calendar, decade)], np.int64))


@cache
def _currency_holidays(years: range) -> Days:
    days = range(epoch_day(datetime.date(years[0], 1, 1)), epoch_day(datetime.date(years[-1], 12, 31)) + 1)
    return np.array([day for day in days if is_common_holiday(day)], np.int64)


@cache
def _yearly(dates: str, years: range) -> Days:
    """`dates` are months and days, as in "01-01 12-25"."""
    return np.array([f"{year}-{date}" for year in years for date in dates.split()], "datetime64[D]").astype(np.int64)


def _has_weekends(days: Days) -> bool:
    """Whether most Saturdays have a close. Sundays say less, as some exchanges trade then."""
    saturday_count = np.count_nonzero(_weekday(_span(days)) == _SATURDAY)
    return bool(2 * np.count_nonzero(_weekday(days) == _SATURDAY) > saturday_count)


def _few(closes: int) -> int:
    """How many of so many closes can be put down to a vendor's mistakes."""
    return 3 + closes // 1000


def _span(days: Days) -> Days:
    return np.arange(days[0], days[-1] + 1)


def _within(days: Days, bounds: Days) -> Days:
    """Those from the first of `bounds` to the last."""
    return days[(days >= bounds[0]) & (days <= bounds[-1])]


def _weekdays(days: Days) -> Days:
    return days[_weekday(days) < _SATURDAY]


def _weekday(day: DayOrDays) -> DayOrDays:
    """0 for a Monday."""
    return (day + 3) % 7


def _year(day: int) -> int:
    return (datetime.date(1970, 1, 1) + datetime.timedelta(int(day))).year


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
