import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import quantlib
from tests.support.quantlib import day_of
from volstream.models.pricing.bonds import (
    BondTerms,
    accrued_interest,
    bond_values,
    last_pillar_day,
    payments_between,
    tenors_needed,
)
from volstream.models.pricing.schedules import add_months

TENORS = np.array([1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360])
DATES = ["2024-02-15", "2024-02-28", "2024-02-29", "2023-02-28", "2023-08-30", "2023-08-31", "2021-12-31", "2019-10-30"]
CURVES = {
    "rising": 0.05 - 0.049 * np.exp(-TENORS / 60),
    "inverted": 0.11 + 0.05 * np.exp(-TENORS / 36),
    "negative": -0.001 - 0.008 * np.exp(-TENORS / 120),
    "zero": np.zeros(len(TENORS)),
}
TODAY = day_of("2024-02-15")


def random_bonds(day, count=30):
    """From a day to beyond the curve's end. Half mature in the last days of a month."""
    random = np.random.default_rng(day)
    maturities = day + np.exp(random.uniform(0, np.log(40 * 365), count)).astype(int)
    month_ends = add_months(day_of("2000-01-31"), random.integers(300, 700, count))
    maturities[::2] = (month_ends - random.integers(0, 3, count))[::2]
    coupons = random.uniform(0, 0.12, count) * (random.random(count) > 0.15)
    return BondTerms(coupons, random.choice([1, 2, 4, 12], count), maturities)


def bonds(*rows):
    coupons, frequencies, dates = zip(*rows, strict=True)
    return BondTerms(np.array(coupons), np.array(frequencies), np.array([day_of(date) for date in dates]))


@pytest.mark.parametrize("date", DATES)
@pytest.mark.parametrize("shape", CURVES)
def test_values_and_key_rate_dv01_are_quantlibs(date, shape):
    day = day_of(date)
    terms = random_bonds(day, 16)
    spreads = np.linspace(-0.005, 0.05, 16)
    par_yields = CURVES[shape] + 1e-4 * np.eye(len(TENORS) + 1, len(TENORS), -1)
    oracles = [quantlib.bond(day, *row) for row in zip(*terms, strict=True)]
    curves = [quantlib.curve(day, TENORS, row) for row in par_yields]
    expected = np.array(
        [
            [quantlib.bond_value(b, curve, spread) for b, spread in zip(oracles, spreads, strict=True)]
            for curve in curves
        ]
    )
    values = bond_values(terms, day, TENORS, par_yields, spreads)
    assert_allclose(values, expected, rtol=0, atol=1e-9)
    assert_allclose(values[1:] - values[0], expected[1:] - expected[0], rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("date", DATES)
def test_accrued_interest_and_payments_are_quantlibs(date):
    day = day_of(date)
    terms = random_bonds(day)
    oracles = [quantlib.bond(day, *row) for row in zip(*terms, strict=True)]
    assert_allclose(accrued_interest(terms, day), [bond.accruedAmount() / 100 for bond in oracles], atol=1e-14)
    flows = [np.array([(f.date() - quantlib.EPOCH, f.amount()) for f in bond.cashflows()]).T for bond in oracles]
    for end in [*range(day, day + 35), day + 400, day + 20_000]:
        expected = [amounts[(days > day) & (days <= end)].sum() for days, amounts in flows]
        assert_allclose(payments_between(terms, day, end), expected, atol=1e-12)


@pytest.mark.parametrize("tenors", [TENORS[2:], [24, 120], [9, 15, 600], [360]])
def test_a_bond_with_a_pillars_coupon_and_maturity_has_a_clean_price_of_par(tenors):
    random = np.random.default_rng(0)
    for day in range(day_of("2023-08-25"), day_of("2024-03-05")):
        par_yields = random.uniform(-0.02, 0.08) + random.normal(0, 1e-4, len(tenors))
        terms = BondTerms(par_yields, np.full(len(tenors), 2), add_months(day, tenors))
        clean = bond_values(terms, day, tenors, par_yields, 0.0) - accrued_interest(terms, day)
        assert_allclose(clean, 1, rtol=1e-12)


def test_a_payment_leaves_the_value_at_the_close_of_its_date():
    terms = bonds((0.04, 2, "2034-02-15"), (0.04, 2, "2024-02-15"), (0.0, 0, "2024-02-15"), (0.04, 2, "2020-02-15"))
    before, after = (bond_values(terms, day, TENORS, CURVES["rising"], 0.01) for day in (TODAY - 1e-6, TODAY))
    assert_allclose(before - after, [0.02, 1.02, 1, 0], atol=1e-8)
    assert after[1:].tolist() == [0, 0, 0]
    assert_allclose(payments_between(terms, TODAY - 0.3, TODAY), [0.02, 1.02, 1, 0])
    assert not payments_between(terms, TODAY - 1, TODAY - 0.3).any()
    assert not payments_between(terms, TODAY, TODAY + 1).any()
    assert_allclose(accrued_interest(terms, TODAY - 0.5), [0.02 * 183.5 / 184, 0.02 * 183.5 / 184, 0, 0])
    assert not accrued_interest(terms, TODAY).any()


def test_the_hours_before_a_close_earn_the_shortest_rate_and_the_spread():
    terms = bonds((0.05, 2, "2030-06-15"))
    early, close = (bond_values(terms, day, [3, 120], [0.05, 0.03], 0.02) for day in (TODAY - 0.3, TODAY))
    assert close / early == pytest.approx((1 + 0.05 * 90 / 365) ** (0.3 / 90) * np.exp(0.02 * 0.3 / 365), rel=1e-13)


@pytest.mark.parametrize("day", [TODAY, TODAY - 0.3])
def test_an_unknown_yield_leaves_unknown_only_the_bonds_that_need_it(day):
    maturities = np.concatenate([add_months(TODAY, TENORS), add_months(TODAY, TENORS) + 1, [TODAY, TODAY - 1]])
    terms = BondTerms(np.full(24, 0.04), np.full(24, 2), maturities)
    needed = tenors_needed(terms, day, TENORS)
    assert needed.sum(axis=1).tolist() == [*range(1, 12), *range(2, 12), 11, int(day < TODAY), 0]
    values = bond_values(terms, day, TENORS, np.where(np.eye(len(TENORS)), np.nan, CURVES["rising"]), 0.0)
    assert_array_equal(values, np.where(needed.T, np.nan, bond_values(terms, day, TENORS, CURVES["rising"], 0.0)))


@pytest.mark.parametrize("long_yield", [0.9, -2.5, np.inf])
def test_yields_that_no_curve_gives_leave_the_longer_bonds_unknown(long_yield):
    terms = bonds((0.04, 2, "2025-06-15"), (0.04, 2, "2030-06-15"))
    assert np.isnan(bond_values(terms, TODAY, [24, 120], [0.01, long_yield], 0.0)).tolist() == [False, True]


def test_scenarios_of_spreads_alone():
    zero = bonds((0.0, 2, "2025-02-14"))
    values = bond_values(zero, TODAY, [12], [0.0], np.array([[0.0], [0.03], [np.nan]]))
    assert_allclose(values, [[1], [np.exp(-0.03)], [np.nan]])
    assert bond_values(zero.take(np.array([], int)), TODAY, [12], np.zeros((3, 1)), np.empty(0)).shape == (3, 0)


def test_the_last_pillar_is_counted_from_the_coming_close():
    assert last_pillar_day(day_of("2024-02-29") - 0.3, [6, 120]) == day_of("2034-02-28")


@pytest.mark.parametrize("tenors", [[], [24, 12], [12, 12], [0, 12], [1.5]])
def test_tenors_that_make_no_curve_are_refused(tenors):
    with pytest.raises(ValueError, match="whole months in rising order"):
        last_pillar_day(TODAY, tenors)


def test_yields_that_do_not_match_the_tenors_are_refused():
    with pytest.raises(ValueError, match="2 tenors"):
        bond_values(bonds((0.04, 2, "2030-06-15")), TODAY, [24, 120], [0.01], 0.0)
