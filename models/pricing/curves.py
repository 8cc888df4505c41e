"""Discount curves, bootstrapped from par yields as US Treasuries are quoted.

A tenor's pillar is the date that many months after the curve's date. From six months on, its yield is the coupon of a
semi-annual bond that matures then and has a clean price of par. A shorter one is a bill's simple yield, on 365 days.
The logarithm of the discount factor is linear between pillars, and goes on in a straight line beyond both ends.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..jit import strict_kernel
from .schedules import BondTerms, add_months, schedule_after

DAYS_IN_YEAR = 365.0
_COUPON_MONTHS = 6
_MOST_STEPS = 50
_TOLERANCE = 1e-9  # of a step of Newton's method, which leaves an error of about its square


class Places(NamedTuple):
    """Where some days lie on a curve: each is `shares` of the way from node `segments` to the next."""

    segments: np.ndarray
    shares: np.ndarray


class Pillars(NamedTuple):
    """The dates of a curve, and the instrument that fixes each pillar. They are the same in every scenario."""

    node_days: np.ndarray  # the curve's date, and then each pillar
    coupon_years: np.ndarray  # by pillar, the years of interest in one coupon
    accrued_years: np.ndarray  # and those that have accrued at the curve's date
    starts: np.ndarray  # pillar i's coupons are `coupons[starts[i] : starts[i + 1]]`
    coupons: Places


def locate(node_days: np.ndarray, days: np.ndarray) -> Places:
    """A day on a pillar belongs to the segment that ends there, so that it needs no later pillar."""
    segments = np.clip(np.searchsorted(node_days, days) - 1, 0, len(node_days) - 2)
    shares = (days - node_days[segments]) / np.diff(node_days)[segments]
    return Places(segments, shares)


def pillars_on(day: float, tenor_months: ArrayLike) -> Pillars:
    """The pillars of the first close at or after `day`. Raises ValueError unless the tenors are positive and rise."""
    return _pillars(math.ceil(day), tuple(np.asarray(tenor_months).tolist()))


@lru_cache(maxsize=256)
def _pillars(date: int, tenor_months: tuple[int, ...]) -> Pillars:
    months = np.array(tenor_months)
    if len(months) == 0 or (np.diff(months, prepend=0) <= 0).any() or (months % 1 != 0).any():
        raise ValueError(f"a curve's tenors must be whole months in rising order, not {list(tenor_months)}")
    pillar_days = add_months(date, months)
    node_days = np.append(date, pillar_days)
    par_bonds = BondTerms(np.ones(len(months)), np.full(len(months), 12 // _COUPON_MONTHS), pillar_days)
    schedule = schedule_after(par_bonds, date)
    is_bill = months < _COUPON_MONTHS
    coupon_years = np.where(is_bill, (pillar_days - date) / DAYS_IN_YEAR, _COUPON_MONTHS / 12)
    accrued_years = np.where(is_bill, 0.0, schedule.elapsed * coupon_years)
    return Pillars(node_days, coupon_years, accrued_years, schedule.starts, locate(node_days, schedule.days))


def last_pillar_day(day: float, tenor_months: ArrayLike) -> int:
    """The date beyond which the curve is extrapolated."""
    return int(pillars_on(day, tenor_months).node_days[-1])


@strict_kernel
def bootstrap(pillars: Pillars, par_yields: np.ndarray) -> np.ndarray:
    """The log discount factors, scenarios by nodes. They are NaN from the first pillar that no factor prices at par."""
    scenarios, tenors = par_yields.shape
    log_discounts = np.full((scenarios, tenors + 1), np.nan)
    for scenario in range(scenarios):
        curve = log_discounts[scenario]
        curve[0] = 0.0
        for pillar in range(tenors):
            curve[pillar + 1] = _solve_pillar(pillars, pillar, par_yields[scenario, pillar], curve)
            if math.isnan(curve[pillar + 1]):
                break
    return log_discounts


@strict_kernel
def log_discount(curve: np.ndarray, segment: int, share: float) -> float:
    return curve[segment] + share * (curve[segment + 1] - curve[segment])


@strict_kernel
def _solve_pillar(pillars: Pillars, pillar: int, par_yield: float, curve: np.ndarray) -> float:
    """The log discount factor at a pillar, given the curve up to the one before."""
    segments, shares = pillars.coupons
    coupon = par_yield * pillars.coupon_years[pillar]
    first = pillars.starts[pillar]
    end = pillars.starts[pillar + 1]

    # What the payments in the new segment must be worth, as a multiple of the last pillar's discount factor.
    target = 1.0 + par_yield * pillars.accrued_years[pillar]
    while segments[end - 1] < pillar:
        end -= 1
        target -= coupon * math.exp(log_discount(curve, int(segments[end]), float(shares[end])))
    target *= math.exp(-curve[pillar])
    if not (target > 0.0 and coupon > -1.0):
        return np.nan

    # Newton's method, from a change that is too high: the value is convex and rising there, so it cannot overshoot.
    change = math.log(target / (1.0 + coupon)) - (end - first - 1) * math.log1p(min(coupon, 0.0))
    for _ in range(_MOST_STEPS):
        value = math.exp(change)
        slope = value
        for payment in range(first, end):
            present = coupon * math.exp(shares[payment] * change)
            value += present
            slope += shares[payment] * present
        step = (value - target) / slope
        change -= step
        if abs(step) < _TOLERANCE:
            return curve[pillar] + change
    return np.nan
