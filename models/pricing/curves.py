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

from ..jit import kernel, part
from .elementary import exp, log
from .schedules import BondTerms, add_months, schedule_after

DAYS_IN_YEAR = 365.0
_COUPON_MONTHS = 6
_MOST_STEPS = 50
_TOLERANCE = 1e-7  # of a step of Newton's method, which leaves an error of about its square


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


@kernel
def bootstrap(pillars: Pillars, par_yields: np.ndarray) -> np.ndarray:
    """The log discount factors, nodes by scenarios, from `par_yields`: scenarios by tenors.

    They are NaN from the first pillar that no factor prices at par. Inner loops are over scenarios, and vectorise.
    """
    scenarios, tenors = par_yields.shape
    segments, shares = pillars.coupons
    curves = np.zeros((tenors + 1, scenarios))
    coupons = np.empty(scenarios)
    targets = np.empty(scenarios)
    for pillar in range(tenors):
        first = pillars.starts[pillar]
        end = pillars.starts[pillar + 1]
        for i in range(scenarios):
            coupons[i] = par_yields[i, pillar] * pillars.coupon_years[pillar]
            targets[i] = 1.0 + par_yields[i, pillar] * pillars.accrued_years[pillar]

        # Take off the coupons that the curve reaches already. The rest must be worth what is left, at the last pillar.
        while segments[end - 1] < pillar:
            end -= 1
            before, after, share = curves[segments[end]], curves[segments[end] + 1], shares[end]
            for i in range(scenarios):
                targets[i] -= coupons[i] * exp(before[i] + share * (after[i] - before[i]))
        last = curves[pillar]
        for i in range(scenarios):
            targets[i] *= exp(-last[i])

        changes = _solve_segment(coupons, shares[first:end], targets)
        for i in range(scenarios):
            curves[pillar + 1, i] = last[i] + changes[i]
    return curves


@part
def _solve_segment(coupons: np.ndarray, shares: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """By scenario, the x at which exp(x) + the sum of coupon exp(share x) meets the target, or NaN.

    Newton's method starts too high, where that is convex and rising, and so cannot overshoot.
    """
    scenarios = len(targets)
    changes = np.empty(scenarios)
    for i in range(scenarios):
        growth = 1.0 + coupons[i]
        is_possible = (0.0 < targets[i] < np.inf) & (0.0 < growth < np.inf)
        start = log(targets[i] / growth) - (len(shares) - 1) * log(min(growth, 1.0))
        changes[i] = start if is_possible else np.nan
    if len(shares) == 1:
        return changes

    steps = np.full(scenarios, np.inf)
    values = np.empty(scenarios)
    slopes = np.empty(scenarios)
    for _ in range(_MOST_STEPS):
        for i in range(scenarios):
            values[i] = slopes[i] = (1.0 + coupons[i]) * exp(changes[i])
        for share in shares[1:]:
            for i in range(scenarios):
                present = coupons[i] * exp(share * changes[i])
                values[i] += present
                slopes[i] += share * present
        unsettled = 0
        for i in range(scenarios):
            steps[i] = (values[i] - targets[i]) / slopes[i] if abs(steps[i]) > _TOLERANCE else 0.0
            changes[i] -= steps[i]
            unsettled += abs(steps[i]) > _TOLERANCE
        if unsettled == 0:
            break
    for i in range(scenarios):
        changes[i] = np.nan if abs(steps[i]) > _TOLERANCE else changes[i]
    return changes
