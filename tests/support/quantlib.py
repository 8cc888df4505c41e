"""QuantLib's answers for options and bonds, set up on the conventions of docs/pricing.md."""

import numpy as np
import QuantLib as ql

EPOCH = ql.Date(1, 1, 1970)
YEAR = ql.Actual365Fixed()
COUPON_DAYS = ql.ActualActual(ql.ActualActual.ISMA)


def day_of(text):
    return int(np.datetime64(text, "D").astype(int))


def set_today(day):
    today = EPOCH + int(day)
    ql.Settings.instance().evaluationDate = today
    return today


def formula(process):
    return ql.AnalyticEuropeanEngine(process)


def fine_tree(process):
    return ql.BinomialVanillaEngine(process, "lr", 2001)


def fixed_point(process):
    """Good to about 1e-9, so that its differences are Greeks. It refuses a negative rate above the yield."""
    return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())


def fast_fixed_point(process):
    return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme())


def option(engine, is_call, is_american, strike, rate, dividend, days, spot, volatility):
    """`spot` and `volatility` are numbers, or quotes that can be moved."""
    today = set_today(day_of("2024-01-02"))
    spot, volatility = (x if isinstance(x, ql.Quote) else ql.SimpleQuote(float(x)) for x in (spot, volatility))
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, float(x), YEAR)) for x in (dividend, rate)]
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(volatility), YEAR)
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), *curves, ql.BlackVolTermStructureHandle(surface))
    expiry = today + int(days)
    exercise = ql.AmericanExercise(today, expiry) if is_american else ql.EuropeanExercise(expiry)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, float(strike))
    instrument = ql.VanillaOption(payoff, exercise)
    instrument.setPricingEngine(engine(process))
    return instrument


def _schedule(today, maturity, frequency):
    """It starts so long ago that no short first period is left."""
    start = min(today, maturity) - ql.Period(2, ql.Years)
    period = ql.Period(12 // int(frequency), ql.Months)
    rules = (ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(maturity))
    return ql.Schedule(start, maturity, period, ql.NullCalendar(), *rules)


def bond(day, coupon, frequency, maturity_day):
    """Of a face amount of 1."""
    schedule = _schedule(set_today(day), EPOCH + int(maturity_day), frequency)
    return ql.FixedRateBond(0, 1.0, schedule, [float(coupon)], COUPON_DAYS, ql.Unadjusted)


def curve(day, tenor_months, par_yields):
    today = set_today(day)
    helpers = []
    for months, par_yield in zip(tenor_months, map(float, par_yields), strict=True):
        tenor = ql.Period(int(months), ql.Months)
        if months < 6:
            helpers.append(ql.DepositRateHelper(par_yield, tenor, 0, ql.NullCalendar(), ql.Unadjusted, False, YEAR))
        else:
            par = ql.QuoteHandle(ql.SimpleQuote(100.0))
            schedule = _schedule(today, today + tenor, 2)
            helpers.append(ql.FixedRateBondHelper(par, 0, 100.0, schedule, [par_yield], COUPON_DAYS, ql.Unadjusted))
    discounts = ql.PiecewiseLogLinearDiscount(today, helpers, YEAR)
    discounts.enableExtrapolation()
    return ql.YieldTermStructureHandle(discounts)


def bond_value(instrument, discounts, spread=0.0):
    shifted = ql.ZeroSpreadedTermStructure(discounts, ql.QuoteHandle(ql.SimpleQuote(float(spread))))
    shifted.enableExtrapolation()
    instrument.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(shifted)))
    return instrument.NPV()
