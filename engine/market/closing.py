"""What a close changed in the market: all that the portfolios and the messages need of it."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...models.arrays import Floats, Integers
from ...models.risk.outlook import VALUE_AT_RISK
from ..messages import STATUSES, Message, Stamp, Status
from ..saving import pack, require_size, unpack_rows
from ..symbols import Reindexing
from .entitlements import BarActions
from .forecast import Forecast
from .moment import Moment
from .returns import BarOutcome
from .transition import Transition


class SavedPublishedRisk(Struct, frozen=True):
    """The fields of PublishedRisk."""

    confidence: list[float]
    value_at_risk: bytes
    statuses: list[Status]


class PublishedRisk(NamedTuple):
    """The symbols' VaR as a close published it. The next bar is judged on this, whatever the settings are by then."""

    confidence: list[float]
    value_at_risk: Floats  # levels by symbols
    statuses: list[Status]

    @classmethod
    def of(cls, forecast: Forecast, symbols: Integers | None = None) -> "PublishedRisk":
        """If `symbols` are given, the others' VaR is left unknown."""
        statuses: list[Status] = [STATUSES[rank] for rank in forecast.statuses.ranks.tolist()]
        risk = forecast.asset_risk if symbols is None else forecast.asset_risk_of(symbols)
        return cls(forecast.settings.confidence, risk[:, VALUE_AT_RISK], statuses)

    def save(self) -> SavedPublishedRisk:
        return SavedPublishedRisk(self.confidence, pack(self.value_at_risk), self.statuses)

    @classmethod
    def restored(cls, saved: SavedPublishedRisk, symbol_count: int) -> "PublishedRisk":
        require_size(len(saved.statuses) == symbol_count, "the VaR in force")
        value_at_risk = unpack_rows(saved.value_at_risk, symbol_count, rows=len(saved.confidence))
        return cls(saved.confidence, value_at_risk, saved.statuses)

    def reindexed(self, reindexing: Reindexing) -> "PublishedRisk":
        statuses: list[Status] = reindexing.items(self.statuses, "warming")
        return PublishedRisk(self.confidence, reindexing.columns(self.value_at_risk, np.nan), statuses)


class Closing(NamedTuple):
    """One closed bar."""

    stamp: Stamp
    bars: int  # the count of those that have had returns
    start: Moment  # the last prices that were known when it began
    end: Moment  # the worth, at its end, of each share that was held then
    actions: BarActions  # those that were applied
    outcome: BarOutcome
    forecast: Forecast  # made at its end
    previous_forecast: Forecast | None
    published_risk: PublishedRisk | None  # which was in force during it
    announcements: list[Message]  # of a refit that took over
    transition: Transition | None  # from the previous forecast, if there is one
    ends_history: bool = False  # whether it is a file's last bar, which the holdings in the settings come after
