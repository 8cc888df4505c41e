"""Format 1 of a universe's stored state, and its upgrade. These classes must never change.

It shares Identity, Recent and PositionUpdate with format 2. Copy one here before giving it more than a new field with a
default.

It kept no raw prices, so an upgraded price history starts empty, with its checkpoint at the snapshot's bar. Nor
did it keep fills, so each ledger starts from the holdings as they were at the upgrade.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from ...config.portfolios import LimitKey
from ...models.covariance.parameters import JointParameters
from ...models.volatility.model import StoredMargin
from ..bars.open_bars import BarPrice, SavedOpenBars
from ..bars.outliers import SavedOutlierFilter, Suspect, TickNorm
from ..bars.saved import SavedBars
from ..bars.watermark import SavedPartitionClock
from ..events import NEVER, PositionUpdate, Price
from ..market.actions import ActionKey, SavedActions
from ..market.closing import SavedPublishedRisk
from ..market.doubts import SavedScreen
from ..market.entitlements import Adjustment
from ..market.history import SavedCheckpoint, SavedPriceHistory
from ..market.model_state import SavedModelState
from ..market.parameters import SavedParameters
from ..market.refit_log import RefitRecord, encode_parameters
from ..market.refit_plan import PendingRefit, SavedRefitPlan
from ..market.returns import SavedReturnCalculator
from ..market.saved import SavedClose, SavedMarket, SavedMarketChanges
from ..market.seasonality import SavedSeasonality
from ..messages import Status
from ..portfolio.desk import SavedDesk
from ..portfolio.exceptions import ForecastInForce, Pnl, SavedExceptions, Threshold
from ..portfolio.explainer import Explained
from ..portfolio.holdings import Holdings
from ..portfolio.ledger import SavedLedger
from ..portfolio.limits import Incident
from ..portfolio.pacing import SavedPacing
from ..portfolio.portfolio import SavedPortfolio
from ..recent import Recent
from ..saving import Count, Positive, Time, TimeOrExtreme, pack, unpack_rows
from . import format2
from .format2 import Identity, Reset, Skip

ActionKind = Literal["split", "dividend"]

# The rows of `Market.vectors`.
_PRICE_STATE = slice(0, 8)
_BASELINE = slice(8, 11)
_DAMPED_BASELINE = 9
_VARIANCE = 11


class Pending(Struct, frozen=True):
    """A refit under way."""

    bars: Count
    end_us: Time
    takes_over: Count | None
    eligible: list[bool]
    stuck: list[bool]

    def upgraded(self) -> PendingRefit:
        return PendingRefit(self.bars, self.end_us, self.takes_over, self.eligible, self.stuck)


class Parameters(Struct, frozen=True):
    """The parameters in force."""

    version: Count
    members: list[StoredMargin]
    fitted: list[bool]
    verdicts: list[str]
    covariance: JointParameters
    covariance_verdict: str

    def upgraded(self) -> SavedParameters:
        return SavedParameters(
            self.version, self.members, self.fitted, self.verdicts, self.covariance, self.covariance_verdict
        )


class Market(Struct, frozen=True):
    """The prices and the models."""

    end_us: Time | None
    bars: Annotated[int, Meta(ge=-1, le=2**53)]  # -1 before the first
    vectors: bytes
    memories: list[bytes]
    ends: bytes
    returns: bytes
    shocks: bytes
    baseline_shocks: bytes
    parameters: Parameters
    covariance: list[bytes]
    season_profile: bytes
    season_today: bytes | None
    episodes: dict[int, bytes]

    def upgraded(self, symbol_count: int, changes: SavedMarketChanges) -> SavedMarket:
        vectors = unpack_rows(self.vectors, symbol_count, rows=_VARIANCE + 1)
        seasonality = SavedSeasonality(self.season_profile, self.season_today)
        screen = SavedScreen(pack(vectors[_DAMPED_BASELINE]))
        of_quotes = np.outer([0.0, np.nan], np.ones(vectors.shape[1]))  # it had no options
        price_state = np.vstack([vectors[_PRICE_STATE], of_quotes])
        calculator = SavedReturnCalculator(self.end_us, pack(price_state), seasonality, screen, rhythm=None)
        models = SavedModelState(
            bars=max(self.bars, 0),
            ends_us=[int(end_us) for end_us in unpack_rows(self.ends, 1)[:, 0]],
            returns=self.returns,
            shocks=self.shocks,
            baseline=pack(vectors[_BASELINE]),
            baseline_shocks=self.baseline_shocks,
            parameters=self.parameters.upgraded(),
            variance=pack(vectors[_VARIANCE]),
            memories=self.memories,
            covariance=self.covariance,
        )
        checkpoint = SavedCheckpoint(
            calculator, models.bars, models.baseline, models.ends_us, self.returns, self.baseline_shocks
        )
        refit_log = self._refit_log(models, symbol_count)
        return SavedMarket(calculator, SavedPriceHistory(checkpoint), self.episodes, models, refit_log, changes)

    def _refit_log(self, models: SavedModelState, symbol_count: int) -> list[RefitRecord]:
        """When the parameters in force were fitted is not known, so they count as of the snapshot's bar."""
        if self.end_us is None or not self.parameters.version:
            return []
        nobody = [False] * symbol_count
        refit = PendingRefit(models.bars, self.end_us, models.bars, self.parameters.fitted, nobody)
        return [RefitRecord(refit, self.end_us, True, self.parameters.version, encode_parameters(models.parameters))]


class AssetsInForce(Struct, frozen=True):
    """The published VaR that the next bar's returns are judged against."""

    confidence: list[float]
    value_at_risk: bytes
    statuses: list[Status]

    def upgraded(self) -> SavedPublishedRisk:
        return SavedPublishedRisk(self.confidence, self.value_at_risk, self.statuses)


class BookInForce(Struct, frozen=True):
    """The same for a portfolio."""

    status: Status
    positions: dict[str, float]
    cash: dict[str, float]
    value_at_risk: list[tuple[float, float]]

    def upgraded(self) -> ForecastInForce:
        return ForecastInForce(
            self.status, self.positions, self.cash, [Threshold(*each) for each in self.value_at_risk]
        )


class Book(Struct, frozen=True):
    """A portfolio."""

    declared: str
    currency: str | None
    positions: dict[str, float]
    cash: dict[str, float]
    weights: dict[str, float]
    value: float | None
    in_force: BookInForce | None = None
    bars: Count = 0
    profits: tuple[float | None, float | None] = (None, None)
    missed_pnl: float = 0.0
    alerted: list[float] = []
    hits: dict[float, bytes] = {}
    incidents: dict[tuple[str, float, float], tuple[Literal["warning", "breach"], str]] = {}

    def upgraded(self) -> SavedPortfolio:
        in_force = self.in_force.upgraded() if self.in_force else None
        holdings = Holdings(self.positions, self.cash, self.weights, self.value)
        return SavedPortfolio(
            currency=self.currency,
            closes=self.bars,
            last_pnl=Pnl(*self.profits),
            ledger=SavedLedger(self.declared, holdings, first=None, first_us=NEVER, missed_pnl=self.missed_pnl),
            exceptions=SavedExceptions(in_force, self.alerted, self.hits),
            incidents=[Incident(LimitKey(*key), *incident) for key, incident in self.incidents.items()],
            last_risk=[Explained(*each) for each in in_force.thresholds] if in_force else [],
        )


class Desk(Struct, frozen=True):
    """The pace of revaluations, and the position updates that wait."""

    events: Count = 0
    published: Count = 0
    time_us: Time = 0
    due_us: TimeOrExtreme = NEVER
    traded: bool = False
    waiting: list[PositionUpdate] = []


class ClosedBar(Struct, frozen=True):
    """A bar in a journal entry."""

    end_us: Time
    prices: bytes
    adjustments: tuple[tuple[Count, ActionKind, Positive], ...]
    pending: Pending | None
    parameters: Parameters | None

    def upgraded(self) -> SavedClose:
        return SavedClose(
            end_us=self.end_us,
            prices=self.prices,
            adjustments=tuple(Adjustment(*each) for each in self.adjustments),
            pending=self.pending.upgraded() if self.pending else None,
            parameters=self.parameters.upgraded() if self.parameters else None,
            confirmed=tuple(range(len(self.prices) // 8)),  # its release took every price, and applied every split
        )


class Progress(Struct, frozen=True):
    """Where the input stands. In a journal entry, `open_bars` and `books` have only those that changed."""

    offsets: dict[str, Count]
    clocks: dict[str, tuple[TimeOrExtreme, tuple[str, Time, float, bool] | None]]
    sealed_us: TimeOrExtreme
    open_bars: dict[Time, dict[Count, tuple[TimeOrExtreme, str, float]]]
    usual_prices: dict[Count, Annotated[list[float], Meta(min_length=3, max_length=3)]]
    suspects: dict[Count, tuple[Time, float, str, Time]]
    actions: dict[tuple[Time, ActionKind, str], Positive]
    pending: Pending | None
    refit_due: bool
    silences: Count
    desk: Desk
    books: dict[str, Book]
    assets: AssetsInForce | None

    def upgraded_bars(self, closed_us: int) -> SavedBars:
        clocks = {
            name: SavedPartitionClock(time_us, Price(*leap) if leap else None)
            for name, (time_us, leap) in self.clocks.items()
        }
        prices = {
            end_us: {symbol: BarPrice(*price) for symbol, price in bar.items()}
            for end_us, bar in self.open_bars.items()
        }
        outliers = SavedOutlierFilter(
            norms={symbol: TickNorm(*norm) for symbol, norm in self.usual_prices.items()},
            suspects={symbol: Suspect(*suspect) for symbol, suspect in self.suspects.items()},
        )
        return SavedBars(clocks, SavedOpenBars(self.sealed_us, closed_us, prices), outliers)

    def upgraded_market_changes(self, closed: list[ClosedBar]) -> SavedMarketChanges:
        return SavedMarketChanges(
            closes=[bar.upgraded() for bar in closed],
            actions=SavedActions([(ActionKey(*key), size) for key, size in self.actions.items()]),
            refits=SavedRefitPlan(self.pending.upgraded() if self.pending else None, self.refit_due),
            published_risk=self.assets.upgraded() if self.assets else None,
        )

    def upgraded_desk(self) -> SavedDesk:
        desk = self.desk
        pacing = SavedPacing(desk.events, desk.published, desk.time_us, desk.due_us, desk.traded)
        return SavedDesk(pacing, desk.waiting, {name: book.upgraded() for name, book in self.books.items()})


class Snapshot(Struct, frozen=True, tag="snapshot"):
    """All of a universe."""

    identity: Identity
    market: Market
    progress: Progress
    recent: Recent

    def upgraded(self) -> format2.Snapshot:
        progress = self.progress
        return format2.Snapshot(
            identity=self.identity,
            offsets=progress.offsets,
            bars=progress.upgraded_bars(NEVER if self.market.end_us is None else self.market.end_us),
            silences=progress.silences,
            market=self.market.upgraded(len(self.identity.symbols), progress.upgraded_market_changes([])),
            desk=progress.upgraded_desk(),
            recent=self.recent,
        )


class Entry(Struct, frozen=True, tag="entry"):
    """What one transaction changed."""

    closed: list[ClosedBar]
    progress: Progress
    news: Recent

    def upgraded(self) -> format2.Entry:
        progress = self.progress
        return format2.Entry(
            offsets=progress.offsets,
            bars=progress.upgraded_bars(self.closed[-1].end_us if self.closed else NEVER),
            silences=progress.silences,
            market=progress.upgraded_market_changes(self.closed),
            desk=progress.upgraded_desk(),
            recent=self.news,
        )


Change = Snapshot | Entry | Skip | Reset


def upgrade(change: Change) -> format2.Change:
    """Raises ValueError or OverflowError for arrays that do not fit."""
    return change.upgraded() if isinstance(change, Snapshot | Entry) else change
