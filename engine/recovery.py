"""Starting a universe from what was stored, which may be nothing."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict

from ..config.universe import UniverseSettings
from ..models.arrays import Floats
from ..models.covariance.process import Correlation, unpack
from ..models.covariance.search import Dynamics
from ..models.covariance.state import Joint
from ..models.covariance.target import Target
from ..models.names import COVARIANCES, choose
from ..models.volatility.recursion import COEFFICIENTS
from ..models.volatility.state import Margins
from .bars import Bar
from .market import Market
from .messages import Message
from .migration import check_compatible, migrate
from .refit import Parameters, RefitResult, refilter, volatility_model
from .stored import (
    Change,
    ClosedBar,
    Entry,
    Judgements,
    Pending,
    Snapshot,
    StateError,
    StoredMarket,
    StoredParameters,
    saved_offsets,
)
from .universe import Universe
from .watermark import NEVER, Partition
from .window import Window


class Recovered(NamedTuple):
    universe: Universe
    offsets: dict[str, int]  # to read on from, by partition
    messages: list[Message]  # to publish
    notes: list[str]  # on what changed settings rebuilt or dropped


def recover(name: str, settings: UniverseSettings, changes: list[Change], history: list[Bar]) -> Recovered:
    """Raises StateError for state that makes no sense, and InputError for settings that it cannot serve."""
    if not changes or not isinstance(first := changes[0], Snapshot):
        universe = Universe(name, settings)
        return Recovered(universe, {}, universe.warm_start(history), [])
    check_compatible(name, first.identity, settings)
    try:
        with np.errstate(all="ignore"):
            entries = [change for change in changes if isinstance(change, Entry)]
            old, judgements = _restore(name, settings.model_copy(update=asdict(first.identity)), first, entries)
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise StateError(f"its contents do not fit together ({type(error).__name__}: {error})") from error
    universe, messages, notes = migrate(old, judgements, settings, history)
    if universe.market.bars < 0 and not universe.bars.open:  # there was nothing to keep, so history still applies
        messages = universe.warm_start(history)
    return Recovered(universe, saved_offsets(changes), messages, notes)


def _restore(
    name: str, settings: UniverseSettings, first: Snapshot, entries: list[Entry]
) -> tuple[Universe, Judgements]:
    """The universe as it was, under the settings that it had."""
    volatility_model(settings)
    universe, assets = Universe(name, settings.model_copy(update={"portfolios": {}})), len(settings.symbols)
    _load_market(universe.market, first.market, assets)
    _replay(universe.market, [bar for entry in entries for bar in entry.closed], assets)

    open_bars, judgements, progress = dict(first.progress.open_bars), first.judgements, first.progress
    for entry in entries:
        judgements, progress = entry.judgements or judgements, entry.progress
        open_bars |= progress.open_bars
    universe.market.pending, universe.refit_due = _checked(progress.pending, universe.market), progress.refit_due
    universe.bars.sealed_us = progress.sealed_us
    universe.bars.watermark.partitions = {key: Partition(key, *clock) for key, clock in progress.clocks.items()}
    for end, last in open_bars.items():
        _require(max(last, default=assets) < assets, "an open bar")
        if end > universe.market.end_us:
            universe.bars.reopen(end, last)
    if in_force := judgements.assets:
        shape = len(_rows(in_force.value_at_risk, assets)), len(in_force.statuses)
        _require(shape == (len(in_force.confidence), assets), "the VaR in force")
    return universe, judgements


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} has the wrong size")


def _rows(data: bytes, columns: int, count: int = -1) -> Floats:
    """Sizes are checked here and nowhere later: compiled code does not check its bounds."""
    return np.frombuffer(data, "<f8").astype(np.float64).reshape(count, columns)


def _checked(pending: Pending | None, market: Market) -> Pending | None:
    if pending is not None:
        behind, sizes = market.bars - pending.bars, {len(pending.eligible), len(pending.stuck)}
        _require(sizes == {len(market.prices)} and 0 <= behind < len(market.returns.rows), "a refit")
    return pending


def _load_parameters(stored: StoredParameters, assets: int) -> Parameters:
    _require(len(stored.fitted) == len(stored.verdicts) == assets, "a list of verdicts")
    choose("covariance model", stored.dynamics[0], COVARIANCES)
    coefficients, fitted = _rows(stored.coefficients, COEFFICIENTS, assets), np.array(stored.fitted)
    dynamics = Dynamics(*stored.dynamics)
    return Parameters(stored.version, coefficients, fitted, stored.verdicts, dynamics, stored.covariance_verdict)


def _load_market(market: Market, stored: StoredMarket, assets: int) -> None:
    triangle = assets * (assets + 1) // 2
    _require((stored.end_us is None) == (stored.bars < 0), "the count of bars")
    market.end_us, market.bars = NEVER if stored.end_us is None else stored.end_us, stored.bars
    market.parameters = parameters = _load_parameters(stored.parameters, assets)
    family, a, b, _ = parameters.dynamics
    target = None if stored.target is None else Target(unpack(_rows(stored.target, triangle, 1)[0], assets))
    correlation = Correlation(a, b, family == "ewma", target, _rows(stored.q, triangle, 1)[0])
    correlation.missed = np.array(stored.follows_gap, dtype=bool).reshape(assets)
    market.joint = Joint(Margins(parameters.coefficients, np.empty(assets)), correlation)
    for vector, values in zip(market.vectors(), _rows(stored.vectors, assets), strict=True):
        vector[:] = values
    market.returns = Window(_rows(stored.returns, assets))
    market.ends = Window(_rows(stored.ends, 1, len(market.returns.rows)))
    market.shocks = Window(_rows(stored.shocks, assets))
    market.baseline_shocks = Window(_rows(stored.baseline_shocks, assets))


def _replay(market: Market, closed: list[ClosedBar], assets: int) -> None:
    """Close the journal's bars again, with no estimation: each refit's result is in the journal.

    New parameters rebuild the models' state from the window, so the models step only from the last of those on.
    """
    versions = [market.parameters.version, *(bar.parameters.version for bar in closed if bar.parameters)]
    for stored in closed:
        bar, result = Bar(stored.end_us, _rows(stored.prices, assets, 1)[0]), None
        market.pending = _checked(stored.pending, market)
        if stored.parameters is not None:
            _require(market.pending is not None, "a refit's result")
            parameters = _load_parameters(stored.parameters, assets)
            last_new = market.parameters.version != parameters.version == versions[-1]
            result = RefitResult(parameters, refilter(parameters, market.refit_job().returns) if last_new else None)
        if (result.parameters if result else market.parameters).version == versions[-1]:
            market.advance(bar, result)
        else:
            market.record(bar)
            market.parameters = result.parameters if result else market.parameters
