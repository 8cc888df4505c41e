"""Values and payments of bonds with fixed coupons or none, for a face amount of 1.

A day counts from 1970-01-01. It is exactly d at the close of date d, and has a fraction in the hours before that. A
payment dated d is in a bond's value while the day is less than d.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..jit import kernel
from .broadcasting import as_rows
from .curves import DAYS_IN_YEAR, Places, bootstrap, last_pillar_day, locate, pillars_on
from .elementary import exp
from .schedules import BondTerms, coupons_per_year, schedule_after

__all__ = ["BondTerms", "accrued_interest", "bond_values", "last_pillar_day", "payments_between", "tenors_needed"]


def bond_values(
    terms: BondTerms, day: float, tenor_months: ArrayLike, par_yields: ArrayLike, spreads: ArrayLike
) -> np.ndarray:
    """The value with accrued interest, by bond or scenarios by bonds.

    Par yields are by tenor or scenarios by tenors, and spreads by bond or scenarios by bonds. Both are fractions, and a
    spread is added to the continuous zero rate. A bond is NaN if the curve cannot be built as far as it needs.
    """
    pillars = pillars_on(day, tenor_months)
    tenors = len(pillars.coupon_years)
    bonds = len(terms.coupons)
    if np.shape(par_yields)[-1:] != (tenors,):
        raise ValueError(f"a curve of {tenors} tenors cannot take par yields of shape {np.shape(par_yields)}")
    scenario_shape = np.broadcast_shapes(np.shape(par_yields)[:-1], np.shape(spreads)[:-1])
    scenarios = math.prod(scenario_shape)
    curves = bootstrap(pillars, as_rows(par_yields, (*scenario_shape, tenors)))

    # Before a close, the curve's own date is still some hours away. They are discounted at the shortest rate.
    share_to_close = (pillars.node_days[0] - day) / (pillars.node_days[1] - pillars.node_days[0])
    curves += share_to_close * curves[1]

    schedule = schedule_after(terms, day)
    values = np.empty((scenarios, bonds))
    _discount(
        _coupon_amounts(terms),
        schedule.starts,
        locate(pillars.node_days, schedule.days),
        (schedule.days - day) / DAYS_IN_YEAR,
        curves if curves.shape[1] == scenarios else np.repeat(curves, scenarios, axis=1),
        as_rows(spreads, (*scenario_shape, bonds)),
        values,
    )
    return values.reshape(*scenario_shape, bonds)


def payments_between(terms: BondTerms, start_day: float, end_day: float) -> np.ndarray:
    """By bond, the coupons and principal dated after `start_day` and up to `end_day`."""
    coupons_before = np.diff(schedule_after(terms, start_day).starts)
    coupons_after = np.diff(schedule_after(terms, max(start_day, end_day)).starts)
    matures = (coupons_before > 0) & (coupons_after == 0)
    return (coupons_before - coupons_after) * _coupon_amounts(terms) + matures


def accrued_interest(terms: BondTerms, day: float) -> np.ndarray:
    """By bond, the part of the next coupon that has been earned, by actual days over the period's actual days."""
    return schedule_after(terms, day).elapsed * _coupon_amounts(terms)


def tenors_needed(terms: BondTerms, day: float, tenor_months: ArrayLike) -> np.ndarray:
    """Flags, bonds by tenors: a bond needs each tenor up to the first that reaches its maturity, until it matures."""
    segment_starts = pillars_on(day, tenor_months).node_days[:-1].astype(float)
    segment_starts[0] = day
    return np.asarray(terms.maturity_days)[:, None] > segment_starts


def _coupon_amounts(terms: BondTerms) -> np.ndarray:
    return terms.coupons / coupons_per_year(terms)


@kernel
def _discount(
    coupons: np.ndarray,
    starts: np.ndarray,
    places: Places,
    years: np.ndarray,
    curves: np.ndarray,
    spreads: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill `values`, scenarios by bonds. `curves` is nodes by scenarios, and `spreads` may have one row for all."""
    segments, shares = places
    scenarios = len(values)
    spread = np.empty(scenarios)
    value = np.empty(scenarios)
    for bond in range(len(coupons)):
        for i in range(scenarios):
            spread[i] = spreads[min(i, len(spreads) - 1), bond]
            value[i] = 0.0
        for payment in range(starts[bond], starts[bond + 1]):
            amount = coupons[bond] + (payment == starts[bond])
            if amount == 0.0:
                break
            before, after = curves[segments[payment]], curves[segments[payment] + 1]
            share, time = shares[payment], years[payment]
            for i in range(scenarios):
                value[i] += amount * exp(before[i] + share * (after[i] - before[i]) - spread[i] * time)
        for i in range(scenarios):
            values[i, bond] = value[i]
