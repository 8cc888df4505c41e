"""What the splits and rolls of their underlyings have done to options since their terms were stated.

Terms are those of the underlying's latest price when the universe first has them. An earlier action is in the strike
already, and a later one is not.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ...config.contracts import OptionSettings
from ...config.durations import epoch_day
from ...models.arrays import Flags, Floats
from ..events import NEVER
from ..saving import TimeOrExtreme
from ..symbols import Reindexing, SymbolTable
from .actions import CorporateActions
from .entitlements import Adjustment

_TELLING_SPLIT = 1.5


class OptionAdjustments(NamedTuple):
    """By option, in the order of the settings, through one close.

    The price that an option's stated strike is compared with is `shares` times its underlying's, less `roll`.
    """

    shares: Floats  # how many shares each one of the terms has become
    roll: Floats  # the sum of the gaps between one contract of a future and the next

    @classmethod
    def none(cls, option_count: int) -> "OptionAdjustments":
        return cls(np.ones(option_count), np.zeros(option_count))


class Statement(Struct, frozen=True, array_like=True):
    """The terms of an option that an action bears on, and from when actions count."""

    underlying: str
    strike: float
    multiplier: float
    expiry_day: int
    since_us: TimeOrExtreme


class StatedOptions:
    """Knows when each option's terms were stated. It never changes: other settings give another."""

    def __init__(self, statements: Mapping[str, Statement]) -> None:
        self.statements = dict(statements)  # by option, in the order of the settings

    @classmethod
    def at(cls, options: Mapping[str, OptionSettings], since_us: int) -> "StatedOptions":
        return cls({name: _statement(option, since_us) for name, option in options.items()})

    def followed_by(
        self,
        options: Mapping[str, OptionSettings],
        reindexing: Reindexing,
        closed_us: int,
        priced_until_us: Mapping[int, int],
    ) -> "StatedOptions":
        """New or changed terms count from `closed_us`, or from their underlying's entry in `priced_until_us`."""
        statements = {}
        for name, option in options.items():
            since_us = priced_until_us.get(reindexing.symbols.index[option.underlying], closed_us)
            statements[name] = _statement(option, since_us)
            known = self.statements.get(name)
            if known is not None:
                known = replace(known, underlying=reindexing.name(known.underlying))
                if known == _statement(option, known.since_us):
                    statements[name] = known
        return StatedOptions(statements)

    def stated_at(self, since_us: Mapping[str, int]) -> "StatedOptions":
        """With those times for some of the options."""
        anew = {name: replace(self.statements[name], since_us=time_us) for name, time_us in since_us.items()}
        return StatedOptions(self.statements | anew)

    def adjustments(
        self, symbols: SymbolTable, end_us: int, applied: Iterable[Adjustment], actions: CorporateActions
    ) -> OptionAdjustments:
        """At the close at `end_us`, by which those splits and rolls have been `applied`.

        Terms that were stated later are taken back through the `actions` in between.
        """
        if not self.statements:
            return OptionAdjustments.none(0)
        applied_to: defaultdict[int, list[Adjustment]] = defaultdict(list)
        for action in applied:
            applied_to[action.symbol].append(action)

        @cache
        def of_terms(underlying: int, since_us: int) -> tuple[float, float]:
            if since_us <= end_us or end_us == NEVER:
                return _effect(each for each in applied_to[underlying] if each.time_us >= since_us)
            shares, roll = _effect(each for each in actions.between(end_us, since_us) if each.symbol == underlying)
            return 1 / shares, -roll / shares

        rows = [of_terms(symbols.index[each.underlying], each.since_us) for each in self.statements.values()]
        return OptionAdjustments(*np.array(rows).T.copy())


def is_large_split(shares: Floats) -> Flags:
    """Whether a quote from before it can be told from one after."""
    return (shares >= _TELLING_SPLIT) | (shares <= 1 / _TELLING_SPLIT)


def lacks_split(quotes: Floats, quotes_before: Floats, shares: Floats) -> Flags:
    """Whether each is nearer to its option's last quote before a large split than to what that has become."""
    midway = quotes_before / np.sqrt(shares)
    return is_large_split(shares) & np.where(shares > 1, quotes > midway, quotes < midway)


def _statement(option: OptionSettings, since_us: int) -> Statement:
    return Statement(option.underlying, option.strike, option.multiplier, epoch_day(option.expiry), since_us)


def _effect(actions: Iterable[Adjustment]) -> tuple[float, float]:
    """The shares that one has become, and the roll of all of them."""
    shares = 1.0
    roll = 0.0
    for action in actions:
        if action.kind == "split":
            shares *= action.size or 1.0
        elif action.kind == "roll":
            roll += shares * (action.size or 0.0)
    return shares, roll
