"""Starting a universe from what was stored, which may be nothing."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from ..config.instruments import InstrumentSettings
from ..config.universe import UniverseSettings
from ..models.arrays import Floats
from ..models.covariance import stage
from ..models.covariance.names import parse_covariance
from ..models.volatility.model import Margin
from ..models.volatility.state import Margins
from .bars import Bar
from .market import Market
from .messages import Message
from .migration import check_compatible, migrate
from .recent import Recent
from .refit import Parameters, RefitResult, refilter
from .stored import (
    Change,
    ClosedBar,
    Entry,
    Identity,
    Pending,
    Progress,
    Snapshot,
    StateError,
    StoredMarket,
    StoredParameters,
    saved_offsets,
)
from .universe import Universe
from .watermark import NEVER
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
    entries = [change for change in changes if isinstance(change, Entry)]
    try:
        with np.errstate(all="ignore"):
            market = Market(_as_stored(settings, first.identity))
            _load_market(market, first.market, len(first.identity.symbols))
            _replay(market, [bar for entry in entries for bar in entry.closed], len(first.identity.symbols))
            progress = _latest(first.progress, entries, market)
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise StateError(f"its contents do not fit together ({type(error).__name__}: {error})") from error
    universe, messages, notes = migrate(name, market, progress, settings, history)
    recent = reduce(Recent.then, [entry.news for entry in entries], first.recent)
    universe.recent = replace(recent, closes={k: v for k, v in recent.closes.items() if k in settings.portfolios})
    if universe.market.bars < 0 and not universe.bars.open:  # there was nothing to keep, so history still applies
        messages = universe.warm_start(history)
    return Recovered(universe, saved_offsets(changes), messages, notes)


def _as_stored(settings: UniverseSettings, identity: Identity) -> UniverseSettings:
    """The settings under which the journal was written, as far as the market depends on them."""
    fields = asdict(identity)
    differences, instruments = fields.pop("differences"), {}
    for symbol, (volatility, distribution, mean) in zip(identity.symbols, fields.pop("margins"), strict=True):
        instruments[symbol] = InstrumentSettings(
            differences=symbol in differences, volatility=volatility, distribution=distribution, mean=mean
        )
    fields |= {"given_seasonality": fields.pop("seasonality"), "instruments": instruments}
    fields["method"] = "robust" if fields.pop("damped") else "blend"
    parse_covariance(identity.covariance)
    return settings.model_copy(update=fields)


def _latest(progress: Progress, entries: list[Entry], market: Market) -> Progress:
    """The last entry's progress, with what it leaves out taken from those before it."""
    open_bars, books, in_force = dict(progress.open_bars), dict(progress.books), progress.assets
    for entry in entries:
        progress = entry.progress
        open_bars |= progress.open_bars
        books, in_force = books | progress.books, progress.assets or in_force
    open_bars = {end: last for end, last in open_bars.items() if end > market.end_us}
    assets = len(market.settings.symbols)
    _require(all(max(last, default=assets) < assets for last in open_bars.values()), "an open bar")
    _require(progress.suspects.keys() <= progress.usual_prices.keys() <= set(range(assets)), "the prints' table")
    if in_force is not None:
        shape = len(_rows(in_force.value_at_risk, assets)), len(in_force.statuses)
        _require(shape == (len(in_force.confidence), assets), "the VaR in force")
    market.pending = _checked(progress.pending, market)
    return replace(progress, open_bars=open_bars, books=books, assets=in_force)


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} has the wrong size")


def _rows(data: bytes, columns: int, count: int = -1) -> Floats:
    """Sizes are checked here and nowhere later: compiled code does not check its bounds."""
    return np.frombuffer(data, "<f8").astype(np.float64).reshape(count, columns)


def _checked(pending: Pending | None, market: Market) -> Pending | None:
    if pending is not None:
        behind, sizes = market.bars - pending.bars, {len(pending.eligible), len(pending.stuck)}
        _require(sizes == {len(market.settings.symbols)} and 0 <= behind < len(market.returns.rows), "a refit")
    return pending


def _load_parameters(stored: StoredParameters, assets: int) -> Parameters:
    _require(len(stored.fitted) == len(stored.verdicts) == len(stored.members) == assets, "a list of verdicts")
    stage.check(stored.covariance, assets)
    members, fitted = [Margin.load(member) for member in stored.members], np.array(stored.fitted)
    return Parameters(stored.version, members, fitted, stored.verdicts, stored.covariance, stored.covariance_verdict)


def _load_market(market: Market, stored: StoredMarket, assets: int) -> None:
    _require((stored.end_us is None) == (stored.bars < 0), "the count of bars")
    market.tape.end_us, market.bars = NEVER if stored.end_us is None else stored.end_us, stored.bars
    market.parameters = parameters = _load_parameters(stored.parameters, assets)
    margins = Margins(parameters.members, np.zeros(assets), [_rows(memory, 1) for memory in stored.memories])
    market.joint = stage.restore(parameters.covariance, margins, iter(stored.covariance))
    for vector, values in zip(market.vectors(), _rows(stored.vectors, assets), strict=True):
        vector[:] = values
    season = market.tape.season
    season.profile = _rows(stored.season_profile, *season.profile.shape[::-1])
    if stored.season_today is not None:
        season.today = _rows(stored.season_today, *season.today.shape[::-1])
    market.tape.episodes = {day: _rows(moves, assets, 1)[0] for day, moves in stored.episodes.items()}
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
        bar, result = Bar(stored.end_us, _rows(stored.prices, assets, 1)[0], stored.adjustments), None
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
