"""The dates and amounts of bonds' payments. A day is a count of days since 1970-01-01."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class BondTerms(NamedTuple):
    """The terms of some bonds. Each array has one entry for each bond."""

    coupons: np.ndarray  # a yearly fraction of the face amount, or 0
    frequencies: np.ndarray  # coupons in a year: a divisor of 12, or anything if there is no coupon
    maturity_days: np.ndarray

    def take(self, indices: np.ndarray) -> "BondTerms":
        return BondTerms(*(field[indices] for field in self))


class Schedule(NamedTuple):
    """Some bonds' coupon dates after a day. Bond i has `days[starts[i] : starts[i + 1]]`, last first."""

    starts: np.ndarray
    days: np.ndarray
    elapsed: np.ndarray  # by bond, the share of the current coupon period that has passed: 0 once it has matured


def _months(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def add_months(days: ArrayLike, months: ArrayLike, *, keep_month_end: bool = False) -> np.ndarray:
    """The same day of another month, or the last day of a month that is too short."""
    days = np.asarray(days, np.int64)
    own_months = _months(days)
    day_of_month = days - _first_days(own_months)
    if keep_month_end:
        day_of_month = np.where(_months(days + 1) > own_months, 30, day_of_month)
    new_months = own_months + np.asarray(months, np.int64)
    return np.minimum(_first_days(new_months) + day_of_month, _first_days(new_months + 1) - 1)


def coupons_per_year(terms: BondTerms) -> np.ndarray:
    return np.where(terms.coupons == 0, 1, terms.frequencies).astype(np.int64)


def schedule_after(terms: BondTerms, day: float) -> Schedule:
    """Count back from each maturity in whole periods. A bond that matures at a month's end pays at months' ends."""
    maturities = np.asarray(terms.maturity_days, np.int64)
    period_months = 12 // coupons_per_year(terms)
    months_left = _months(maturities) - _months(np.array(math.floor(day)))
    # Enough dates to reach a month before the day's, so that each bond has the start of its current period.
    counts = np.maximum(months_left, 0) // period_months + 2
    firsts = np.cumsum(counts) - counts
    bonds = np.repeat(np.arange(len(counts)), counts)
    periods_back = np.arange(len(bonds)) - firsts[bonds]
    days = add_months(maturities[bonds], -periods_back * period_months[bonds], keep_month_end=True)

    is_due = days > day
    due_counts = np.bincount(bonds[is_due], minlength=len(counts))
    period_starts = days[firsts + due_counts]
    period_ends = days[firsts + due_counts - 1]
    elapsed = np.divide(
        day - period_starts, period_ends - period_starts, out=np.zeros(len(counts)), where=due_counts > 0
    )
    return Schedule(np.append(0, np.cumsum(due_counts)), days[is_due], elapsed)
