"""Revaluing options and bonds over 1000 scenarios, against loops over QuantLib, in CPU time."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
import QuantLib as ql

from tests.support import quantlib
from volstream.models.pricing.bonds import BondTerms, bond_values
from volstream.models.pricing.options import OptionTerms, option_values

from .timing import Row, median_seconds

OPTIONS, BONDS, SCENARIOS = 1000, 100, 1000
SAMPLED = 20  # of the options, or of the curves, where QuantLib would take minutes over them all
TENORS = np.array([1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360])


def race(ours: Callable[[], np.ndarray], theirs: Callable[[], np.ndarray]) -> tuple[float, float]:
    seconds = median_seconds({"ours": ours, "theirs": theirs}, rounds=5, clock=time.process_time)
    return seconds["ours"], seconds["theirs"]


class Options:
    """Calls and puts of a week to two years, with a spot and a volatility for each in each scenario."""

    def __init__(self, *, is_american: bool) -> None:
        random = np.random.default_rng(0)
        is_call = random.random(OPTIONS) < 0.5
        rates, dividends = random.uniform(0.001, 0.06, (2, OPTIONS))
        strikes = random.uniform(80, 120, OPTIONS)
        self.terms = OptionTerms(is_call, np.full(OPTIONS, is_american), strikes, rates, dividends)
        self.days = random.integers(7, 730, OPTIONS)
        self.spots = 100 * random.lognormal(0, 0.02, (SCENARIOS, OPTIONS))
        self.volatilities = random.uniform(0.1, 0.6, OPTIONS) * random.lognormal(0, 0.08, (SCENARIOS, OPTIONS))

    def values(self) -> np.ndarray:
        return option_values(self.terms, self.days / 365, self.spots, self.volatilities)

    def by_formula(self) -> np.ndarray:
        """QuantLib's quickest way: the bare formula on plain floats, with shared terms taken out of the loop."""
        columns = []
        for i, (is_call, _, strike, rate, dividend) in enumerate(zip(*(x.tolist() for x in self.terms), strict=True)):
            right = ql.Option.Call if is_call else ql.Option.Put
            years = int(self.days[i]) / 365
            forwards = (self.spots[:, i] * math.exp((rate - dividend) * years)).tolist()
            deviations = (self.volatilities[:, i] * math.sqrt(years)).tolist()
            discount = math.exp(-rate * years)
            scenarios = zip(forwards, deviations, strict=True)
            columns.append([ql.blackFormula(right, strike, forward, each, discount) for forward, each in scenarios])
        return np.transpose(columns)

    def by_engine(self, engine: Callable) -> np.ndarray:
        """The first options, each built once and then repriced by moving its quotes."""
        values = np.empty((SCENARIOS, SAMPLED))
        spot, volatility = ql.SimpleQuote(), ql.SimpleQuote()
        for i in range(SAMPLED):
            option = quantlib.option(engine, *self.terms.take(i), self.days[i], spot, volatility)
            for scenario in range(SCENARIOS):
                spot.setValue(self.spots[scenario, i])
                volatility.setValue(self.volatilities[scenario, i])
                values[scenario, i] = option.NPV()
        return values


def european() -> Row:
    options = Options(is_american=False)
    np.testing.assert_allclose(options.values(), options.by_formula(), atol=1e-9)
    ours, theirs = race(options.values, options.by_formula)
    return Row(f"{OPTIONS} European options, {SCENARIOS} scenarios", ours, "QuantLib's blackFormula", theirs, 30)


def american() -> Row:
    options = Options(is_american=True)
    np.testing.assert_allclose(options.values()[:, :SAMPLED], options.by_engine(quantlib.fast_fixed_point), atol=5e-3)
    ours, theirs = race(options.values, lambda: options.by_engine(quantlib.fast_fixed_point))
    note = f"QuantLib's time is scaled up from {SAMPLED} options"
    return Row("The same, American", ours, "QuantLib's fast QdFp", theirs * OPTIONS / SAMPLED, 30, note)


def bonds() -> Row:
    random = np.random.default_rng(0)
    day = quantlib.day_of("2024-01-02")
    terms = BondTerms(random.uniform(0, 0.08, BONDS), np.full(BONDS, 2), day + random.integers(30, 30 * 365, BONDS))
    par_yields = 0.04 + random.normal(0, 5e-4, (SCENARIOS, len(TENORS)))
    instruments = [quantlib.bond(day, *row) for row in zip(*terms, strict=True)]
    discounts = ql.RelinkableYieldTermStructureHandle()
    for instrument in instruments:
        instrument.setPricingEngine(ql.DiscountingBondEngine(discounts))

    def values() -> np.ndarray:
        return bond_values(terms, day, TENORS, par_yields, 0.0)

    def by_engine() -> np.ndarray:
        rows = []
        for row in par_yields[:SAMPLED]:
            discounts.linkTo(quantlib.curve(day, TENORS, row).currentLink())
            rows.append([instrument.NPV() for instrument in instruments])
        return np.array(rows)

    np.testing.assert_allclose(values()[:SAMPLED], by_engine(), atol=1e-9)
    ours, theirs = race(values, by_engine)
    note = f"QuantLib's time is scaled up from {SAMPLED} curves"
    return Row(f"{BONDS} bonds, {SCENARIOS} curves", ours, "QuantLib", theirs * SCENARIOS / SAMPLED, 30, note)


def rows() -> Iterator[Row]:
    yield european()
    yield american()
    yield bonds()
