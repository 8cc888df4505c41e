"""Calls and puts, which settle in cash."""

import math
from typing import NamedTuple

import numpy as np

from ...config.durations import DAY_US
from ...config.universe import UniverseSettings
from ...models.arrays import Flags, Floats, Integers
from ...models.pricing.options import Greeks, OptionTerms, implied_volatilities, option_greeks, option_values
from ..market.entitlements import Entitlements
from ..market.moment import Moment
from ..market.option_adjustments import lacks_split
from ..symbols import SymbolTable
from .contracts import PERCENT, Contracts, Links, Swings, once_for_each_moment
from .instrument import NO_FACTOR
from .moves import Moves

_DAYS_IN_YEAR = 365.0
_ROUNDING_DAYS = 1e-10
_QUOTE_LEEWAY = 0.005  # of the underlying's price: a quote so far below the least that it can be worth is only wide
_ZERO_LEEWAY = 0.0005  # likewise: a quote of 0 is a feed's way to say that there is none, unless so little is at stake
_USUAL_VOLATILITY = 0.2  # at which a quote on the floor must still be about right
_HIGHEST_VOLATILITY = 10.0
_LOWEST_LIKELY_PERCENT = 1.5  # a volatility symbol below it was probably sent as a fraction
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
        self._by_calendar = {
            calendar: np.isin(self.underlyings, indices) for calendar, indices in symbols.by_calendar.items()
        }
        self._symbol_names = symbols.names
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
    def days(self, moment: Moment) -> Floats:
        """Where markets close at different times, an option's date ends with that of its underlying."""
        days = np.full(len(self.names), moment.day)
        timeline = moment.timeline
        if timeline is None or not timeline.has_several_markets or moment.day.is_integer():
            return days
        end_us = timeline.next_end_us(moment.time_us - 1)
        for calendar, are_of_it in self._by_calendar.items():
            if not timeline.trades_on_after_close(calendar):
                days[are_of_it] += (end_us - 1 - timeline.close_time_us(end_us, calendar)) / DAY_US + _ROUNDING_DAYS
        return np.minimum(days, math.ceil(moment.day))

    @once_for_each_moment
    def _inputs(self, moment: Moment) -> _Inputs:
        adjustments = moment.option_adjustments
        shares = np.ones(len(self.names)) if adjustments is None else adjustments.shares
        rolls = np.zeros(len(self.names)) if adjustments is None else adjustments.roll
        prices = (moment.prices - moment.paid.dividends)[self.underlyings]
        return _Inputs((self.end_days - self.days(moment)) / _DAYS_IN_YEAR, shares * prices - rolls, shares, rolls)

    def _has_new_quote(self, moment: Moment) -> Flags:
        is_quoted = self._quotes != NO_FACTOR
        return is_quoted if moment.is_quoted is None else is_quoted & moment.is_quoted[self._quotes]

    @once_for_each_moment
    def _believed_quotes(self, moment: Moment) -> Floats:
        """The new ones, in the stated terms. NaN for the rest, and for one that cannot be the option's price."""
        quotes = np.full(len(self.names), np.nan)
        quoted = np.flatnonzero(self._has_new_quote(moment) & self.is_running(moment))
        if not len(quoted):
            return quotes
        years, spots, shares, _ = self._inputs(moment).take(quoted)
        splits = moment.paid.shares[self.underlyings[quoted]]
        prices = moment.prices[self._quotes[quoted]]
        stated = prices * splits * shares
        volatilities = np.array([[0.0], [_USUAL_VOLATILITY], [_HIGHEST_VOLATILITY]])
        floor, usual, ceiling = option_values(self._terms.take(quoted), years, spots, volatilities)
        is_only_wide = (stated >= 0) & (usual - stated <= np.where(stated == 0, _ZERO_LEEWAY, _QUOTE_LEEWAY) * spots)
        is_possible = np.where(stated <= floor, is_only_wide, ~(stated >= ceiling))
        is_before_split = lacks_split(prices, moment.close.prices[self._quotes[quoted]], splits)
        quotes[quoted] = np.where(is_possible & ~is_before_split, stated, np.nan)
        return quotes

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
        volatilities[self._has_new_quote(moment)] = np.nan
        quotes = self._believed_quotes(moment)
        quoted = np.flatnonzero(~np.isnan(quotes))
        if len(quoted):
            terms = self._terms.take(quoted)
            years, spots, *_ = self._inputs(moment).take(quoted)
            is_on_floor = quotes[quoted] <= option_values(terms, years, spots, np.zeros(len(quoted)))
            volatilities[quoted] = np.where(is_on_floor, 0.0, implied_volatilities(terms, years, spots, quotes[quoted]))
        return volatilities

    def _formula(self, moment: Moment, chosen: Integers, volatilities: Floats) -> Floats:
        years, spots, *_ = self._inputs(moment).take(chosen)
        return option_values(self._terms.take(chosen), years, spots, volatilities[chosen])

    def _sizes(self, moment: Moment) -> Floats:
        """What a unit is worth for each point of the formula's value."""
        return self._multipliers / self._inputs(moment).shares

    @once_for_each_moment
    def running_values(self, moment: Moment) -> Floats:
        values = self._believed_quotes(moment).copy()
        by_formula = np.flatnonzero(self.is_running(moment) & np.isnan(values))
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
        spots = np.where(
            self.end_days == self.days(moment), self._inputs(moment).spots, self._inputs(moment.close).spots
        )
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
        last_days = moves.last_day + (self.days(moment)[chosen] - moment.day)
        years = (end_days - last_days) / _DAYS_IN_YEAR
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
        gains[:, is_quote & np.isnan(self._believed_quotes(moment)[chosen])] = np.nan  # the next may be anywhere
        return Swings(gains.min(axis=0), gains.max(axis=0))

    # In words

    def faults(self, moment: Moment, chosen: Integers) -> dict[int, str]:
        lacks_volatility = np.isnan(self._volatilities(moment)) & ~np.isnan(self._inputs(moment).spots)
        faults = {}
        for option in chosen[lacks_volatility[chosen]].tolist():
            is_implied = self._quotes[option] != NO_FACTOR
            price = moment.prices[(self._quotes if is_implied else self._volatility_symbols)[option]]
            if is_implied and not np.isnan(price):
                faults[option] = f"its quote of {price:g} cannot be its price, beside its underlying's"
            elif not np.isnan(price):
                faults[option] = f"its volatility is {price:g}%"
        return faults

    def notes(self, moment: Moment, chosen: Integers) -> list[str]:
        symbols = self._volatility_symbols[chosen]
        notes = [
            f"{self._symbol_names[symbol]}: it is read as a volatility of {moment.prices[symbol]:g}%; is it in percent?"
            for symbol in map(int, np.unique(symbols[symbols != NO_FACTOR]))
            if 0 < moment.prices[symbol] < _LOWEST_LIKELY_PERCENT
        ]
        names = [self.names[option] for option in chosen[symbols == NO_FACTOR].tolist()]
        if names:
            more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            listed = ", ".join(names[:_MOST_NAMES]) + more
            notes.append(f"volatility risk is left out for {listed}: no symbol gives the implied volatility")
        return notes
