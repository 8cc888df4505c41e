"""Calls and puts, which settle in cash."""

from typing import NamedTuple

import numpy as np

from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats, Integers
from ...models.pricing.options import Greeks, OptionTerms, implied_volatilities, option_greeks, option_values
from ..market.entitlements import Entitlements
from ..market.moment import Moment
from ..symbols import SymbolTable
from .contracts import PERCENT, Contracts, Links, Swings, once_for_each_moment
from .instrument import NO_FACTOR
from .moves import Moves

_DAYS_IN_YEAR = 365.0
_QUOTE_LEEWAY = 0.005  # of the underlying's price: a quote so far below the least that it can be worth is only wide
_MOST_NAMES = 5
_VALUES_AT_ONCE = 100_000  # so that the work stays in the processor's cache


class _Inputs(NamedTuple):
    """Of the formula, by option, in the terms in which it was stated: before any splits and rolls since."""

    years: Floats
    spots: Floats
    shares: Floats  # what one of the underlying has become, from then to the last close
    rolls: Floats

    def take(self, chosen: Integers) -> "_Inputs":
        return _Inputs(*(each[chosen] for each in self))


class Options(Contracts):
    """A unit is worth its multiplier times the formula's value, or times its own quote while that is the latest news.

    It pays what it is in the money at the close of its expiry date; if that date has no bar, at the close before. After
    a split of s there are s times as many, at 1/s of the strike. After a roll, it stays on the old future.
    """

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable) -> None:
        self._take_terms(settings, settings.options)
        options = settings.options.values()
        self.underlyings = np.array([symbols.index[each.underlying] for each in options], dtype=np.int64)
        volatility_symbols = [symbols.index.get(each.volatility_symbol or "", NO_FACTOR) for each in options]
        self._volatility_symbols = np.array(volatility_symbols, dtype=np.int64)
        quotes = [symbols.index[name] if each.is_quoted else NO_FACTOR for name, each in settings.options.items()]
        self._quotes = np.array(quotes, dtype=np.int64)
        given = [each.implied_volatility for each in options]
        self._fixed_volatilities = np.array([each if isinstance(each, float) else np.nan for each in given])
        self._multipliers = np.array([each.multiplier for each in options])
        # A future costs nothing to carry, which is as if it paid the interest rate.
        is_on_future = np.array([settings.instrument(each.underlying).kind == "future" for each in options], dtype=bool)
        interest_rates = np.array([each.interest_rate for each in options])
        self._terms = OptionTerms(
            is_call=np.array([each.right == "call" for each in options], dtype=bool),
            is_american=np.array([each.exercise == "american" for each in options], dtype=bool),
            strikes=np.array([each.strike for each in options]),
            interest_rates=interest_rates,
            dividend_yields=np.where(is_on_future, interest_rates, [each.dividend_yield for each in options]),
        )

    def links(self, close: Moment | None) -> Links:
        symbols = np.stack([self.underlyings, self._volatility_symbols, self._quotes], axis=1)
        is_needed = symbols != NO_FACTOR
        if close is not None:
            is_needed[self.end_days <= close.day] = False
        return Links(is_needed.nonzero()[0], symbols[is_needed])

    # At one moment

    @once_for_each_moment
    def _inputs(self, moment: Moment) -> _Inputs:
        adjustments = moment.option_adjustments
        shares = np.ones(len(self.names)) if adjustments is None else adjustments.shares
        rolls = np.zeros(len(self.names)) if adjustments is None else adjustments.roll
        prices = (moment.prices - moment.paid.dividends)[self.underlyings]
        spots = np.where(prices > 0, shares * prices - rolls, np.nan)
        return _Inputs((self.end_days - moment.day) / _DAYS_IN_YEAR, spots, shares, rolls)

    def _has_new_quote(self, moment: Moment) -> Flags:
        is_quoted = self._quotes != NO_FACTOR
        return is_quoted if moment.is_quoted is None else is_quoted & moment.is_quoted[self._quotes]

    def _stated_quotes(self, moment: Moment) -> Floats:
        quotes = moment.prices[self._quotes] * moment.paid.shares[self.underlyings] * self._inputs(moment).shares
        return np.where(quotes >= 0, quotes, np.nan)

    @once_for_each_moment
    def _given_volatilities(self, moment: Moment) -> Floats:
        """Of all but those that have a new quote. Until it has one, an option keeps the volatility of its last."""
        of_symbols = PERCENT * moment.prices[self._volatility_symbols]
        of_symbols = np.where(of_symbols > 0, of_symbols, np.nan)
        volatilities = np.where(self._volatility_symbols == NO_FACTOR, self._fixed_volatilities, of_symbols)
        if moment.before is None:
            return volatilities
        return np.where(self._quotes == NO_FACTOR, volatilities, self._volatilities(moment.before))

    @once_for_each_moment
    def _volatilities(self, moment: Moment) -> Floats:
        volatilities = self._given_volatilities(moment).copy()
        quoted = np.flatnonzero(self._has_new_quote(moment) & self.is_running(moment))
        if len(quoted):
            terms = self._terms.take(quoted)
            years, spots, *_ = self._inputs(moment).take(quoted)
            quotes = self._stated_quotes(moment)[quoted]
            shortfall = option_values(terms, years, spots, np.zeros(len(quoted))) - quotes
            is_at_floor = (shortfall >= 0) & (shortfall <= _QUOTE_LEEWAY * spots)
            volatilities[quoted] = np.where(is_at_floor, 0.0, implied_volatilities(terms, years, spots, quotes))
        return volatilities

    def _formula(self, moment: Moment, chosen: Integers, volatilities: Floats) -> Floats:
        years, spots, *_ = self._inputs(moment).take(chosen)
        return option_values(self._terms.take(chosen), years, spots, volatilities[chosen])

    def _sizes(self, moment: Moment) -> Floats:
        """What a unit is worth for each point of the formula's value."""
        return self._multipliers / self._inputs(moment).shares

    @once_for_each_moment
    def running_values(self, moment: Moment) -> Floats:
        has_new_quote = self._has_new_quote(moment)
        values = np.where(has_new_quote, self._stated_quotes(moment), np.nan)
        by_formula = np.flatnonzero(self.is_running(moment) & ~has_new_quote)
        values[by_formula] = self._formula(moment, by_formula, self._given_volatilities(moment))
        values *= self._sizes(moment)
        carried = by_formula[self._quotes[by_formula] != NO_FACTOR]
        if moment.before is not None and len(carried):
            values[carried] += self._departures(moment.before)[carried]
        return values

    @once_for_each_moment
    def _departures(self, moment: Moment) -> Floats:
        """Of the values from the formula's, which a quote just below the floor has. It stays until the next quote."""
        departures = np.zeros(len(self.names))
        volatilities = self._volatilities(moment)
        at_floor = np.flatnonzero(volatilities == 0)
        by_formula = self._formula(moment, at_floor, volatilities) * self._sizes(moment)[at_floor]
        departures[at_floor] = self.running_values(moment)[at_floor] - by_formula
        return departures

    def payments(self, moment: Moment) -> Floats:
        has_just_ended = self.has_just_ended(moment)
        if not has_just_ended.any():
            return np.zeros(len(self.names))
        spots = np.where(self.end_days == moment.day, self._inputs(moment).spots, self._inputs(moment.close).spots)
        in_the_money = np.where(self._terms.is_call, 1.0, -1.0) * (spots - self._terms.strikes)
        return np.where(has_just_ended, self._sizes(moment) * np.maximum(in_the_money, 0.0), 0.0)

    def notionals(self, moment: Moment, exchange: Floats) -> Floats:
        return self._multipliers * exchange * moment.prices[self.underlyings]

    def units_after(self, entitlements: Entitlements) -> Floats:
        return entitlements.shares[self.underlyings]

    def greeks(self, moment: Moment, chosen: Integers) -> Greeks:
        """Of a unit, in its own currency: by the price as it is now quoted, by a point of volatility, and by a day."""
        years, spots, shares, _ = self._inputs(moment).take(chosen)
        greeks = option_greeks(self._terms.take(chosen), years, spots, self._volatilities(moment)[chosen])
        sizes = self._sizes(moment)[chosen]
        shares = shares * moment.paid.shares[self.underlyings[chosen]]
        return Greeks(
            delta=sizes * greeks.delta * shares,
            gamma=sizes * greeks.gamma * shares**2,
            vega=sizes * greeks.vega * PERCENT,
            theta=sizes * greeks.theta / _DAYS_IN_YEAR,
        )

    # In scenarios

    def local_gains(self, moves: Moves, chosen: Integers) -> Floats:
        gains = np.empty((len(moves.returns), len(chosen)), order="F")
        at_once = max(_VALUES_AT_ONCE // max(len(moves.returns), 1), 1)
        for first in range(0, len(chosen), at_once):
            gains[:, first : first + at_once] = self._gains_of_few(moves, chosen[first : first + at_once])
        return gains

    def _gains_of_few(self, moves: Moves, chosen: Integers) -> Floats:
        moment = moves.moment
        _, spots, _, rolls = self._inputs(moment).take(chosen)
        end_days = self.end_days[chosen]
        moved_spots = moves.applied_to(spots + rolls, self.underlyings[chosen], end_days) - rolls
        volatilities = self._volatilities(moment)
        moved_volatilities = volatilities[chosen]
        symbols = self._volatility_symbols[chosen]
        follows = np.flatnonzero(symbols != NO_FACTOR)
        if len(follows):
            moved_volatilities = np.tile(moved_volatilities, (len(moved_spots), 1))
            in_percent = moves.applied_to(moment.prices[symbols[follows]], symbols[follows])
            moved_volatilities[:, follows] = PERCENT * in_percent
        years = (end_days - moves.last_day) / _DAYS_IN_YEAR
        values = option_values(self._terms.take(chosen), years, moved_spots, moved_volatilities)
        return (values - self._formula(moment, chosen, volatilities)) * self._sizes(moment)[chosen]

    def swings(self, moment: Moment, chosen: Integers, widths: Floats, days: float) -> Swings:
        """A value moves one way with the price and one way with the volatility, so its extremes are in the corners."""
        years, spots, shares, _ = self._inputs(moment).take(chosen)
        has_ended = years <= 0
        is_quote = self._has_new_quote(moment)[chosen] & ~has_ended
        volatilities = np.where(is_quote | has_ended, 0.0, self._given_volatilities(moment)[chosen])
        symbols = self._volatility_symbols[chosen]
        volatility_widths = np.where(symbols == NO_FACTOR, 0.0, PERCENT * widths[symbols])
        spot_widths = np.where(self._terms.is_call[chosen], shares, -shares) * widths[self.underlyings[chosen]]
        signs = np.array([[0.0], [-1.0], [1.0], [-1.0], [1.0]])
        waits = np.array([[0.0], [0.0], [0.0], [1.0], [1.0]]) * days / _DAYS_IN_YEAR
        values = option_values(
            self._terms.take(chosen),
            years - waits,
            spots + signs * spot_widths,
            volatilities + signs * volatility_widths,
        )
        quote_widths = widths[self._quotes[chosen]] * moment.paid.shares[self.underlyings[chosen]] * shares
        gains = np.where(is_quote, signs * quote_widths, values - values[0]) * self._sizes(moment)[chosen]
        return Swings(gains.min(axis=0), gains.max(axis=0))

    # In words

    def faults(self, moment: Moment, chosen: Integers) -> dict[int, str]:
        lack_volatility = chosen[
            np.isnan(self._volatilities(moment)[chosen]) & ~np.isnan(self._inputs(moment).spots[chosen])
        ]
        faults = {}
        for option in lack_volatility.tolist():
            quote = self._quotes[option]
            source = self._volatility_symbols[option] if quote == NO_FACTOR else quote
            price = moment.prices[source]
            if not np.isnan(price):
                is_implied = quote != NO_FACTOR
                faults[option] = (
                    f"no volatility gives its quote of {price:g}" if is_implied else f"its volatility is {price:g}%"
                )
        return faults

    def notes(self, moment: Moment, chosen: Integers) -> list[str]:
        names = [self.names[option] for option in chosen[self._volatility_symbols[chosen] == NO_FACTOR].tolist()]
        if not names:
            return []
        more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        listed = ", ".join(names[:_MOST_NAMES]) + more
        return [f"volatility risk is left out for {listed}: implied volatility is held still, as no symbol gives it"]
