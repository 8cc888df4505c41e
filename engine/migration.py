"""Carrying a recovered universe over to changed settings."""

from typing import TypeVar, cast

import numpy as np
from msgspec.structs import asdict, replace

from ..config.durations import format_duration
from ..config.section import InputError
from ..config.universe import UniverseSettings
from ..models.arrays import Floats, Integers
from ..models.covariance.correlation.state import Correlated
from ..models.covariance.parameters import Structure
from ..models.volatility.baseline import Baseline
from ..models.volatility.state import Margins
from .bars import Bar
from .desk.desk import Desk
from .events import Update
from .forecast import Forecast
from .journal import identity, raw
from .market import Market, unfitted_joint
from .messages import Message
from .refit import refilter
from .stored import AssetsInForce, Identity, Progress
from .universe import Universe
from .watermark import Partition
from .window import Window

Value = TypeVar("Value")
_HOLDINGS = ("declared", "positions", "cash", "weights", "value")
_JOINT = {"covariance", "likelihood", "volatility", "distribution", "benchmark"}


def check_compatible(name: str, stored: Identity, settings: UniverseSettings) -> None:
    """Raises InputError if the bars would be cut differently."""
    lengths = (format_duration(each.bar_us // 1000 * 1000) for each in (stored, settings))
    for key, was, now in (
        ("bar", *lengths),
        ("calendar", stored.calendar or "no calendar", settings.calendar or "not set"),
        ("timezone", stored.timezone, settings.timezone),
    ):
        if was != now and (was, now) != ("no calendar", "not set"):
            raise InputError(
                f"universes.{name}.{key} is {now}, and the saved state is of {was} bars; set it back, "
                f"or discard the state with `volstream reset CONFIG {name}`"
            )


def migrate(
    name: str, old: Market, progress: Progress, settings: UniverseSettings, history: list[Bar]
) -> tuple[Universe, list[Message], list[str]]:
    """A universe under `settings` with all of the old that still applies; what to publish; and notes on the changes."""
    before, after = asdict(identity(old.settings)), asdict(identity(settings))
    changed = {key for key in after if before[key] != after[key]}
    notes = [
        f"{key} changed from {before[key]} to {after[key]}"
        for key in sorted(changed - {"symbols", "margins", "damped"})
    ]
    margins = dict(zip(before["symbols"], before["margins"], strict=True))
    remodelled = np.array(
        [margins.get(each, new) != new for each, new in zip(settings.symbols, after["margins"], strict=True)]
    )
    if remodelled.any():
        notes.append(f"the model changed for {np.array(settings.symbols)[remodelled].tolist()}")
    comparable = set(old.settings.symbols) - (set(before["differences"]) ^ set(after["differences"]))
    places = {symbol: i for i, symbol in enumerate(old.settings.symbols) if symbol in comparable}
    kept = np.array([i for i, symbol in enumerate(settings.symbols) if symbol in places], dtype=np.int64)
    sources = np.array([places[settings.symbols[i]] for i in kept], dtype=np.int64)
    if added := [symbol for symbol in settings.symbols if symbol not in places]:
        notes.append(f"added the symbols {added}, with what the history file has of them, and rebuilt the correlations")
    if removed := sorted(set(old.settings.symbols) - set(settings.symbols)):
        notes.append(f"dropped the symbols {removed}")
    market, refit, moved = old, changed & _JOINT or remodelled.any(), changed & {"symbols", "differences"}
    if isinstance(old.parameters.covariance, Structure) and (refit or moved):  # no part of it stands alone
        old.parameters = old.parameters.forgetting(np.ones(len(old.settings.symbols), dtype=bool))
        old.joint, refit = unfitted_joint(len(old.settings.symbols)), True
    if moved:
        _move_market(old, market := Market(settings), kept, sources, history)
    market.settings, market.tape.season.on = settings, settings.seasonality
    if "damped" in changed:
        market.baseline.damped, fresh = after["damped"], Baseline(len(settings.symbols), after["damped"])
        market.baseline_shocks = Window(fresh.filter(market.returns.rows))
        notes.append(f"rebuilt the scenarios for the {settings.method} method")
    market.tape.recall_episodes(settings, history)
    new, messages = Universe(name, settings, market), []
    _move_input(progress, new, dict(zip(sources.tolist(), kept.tolist(), strict=True)))
    new.in_force = progress.assets and _move_in_force(progress.assets, len(settings.symbols), kept, sources)
    notes += _move_desk(progress, new.desk)

    if refit:
        market.parameters = market.parameters.forgetting(remodelled)
    if refit or (added and market.awaits_first_fit()):
        messages = new.fit_now()
        notes.append("refitted the models on the saved returns")
    new.desk.forecast = Forecast(market) if market.bars >= 0 else None
    return new, messages, notes


def _move_market(old: Market, new: Market, kept: Integers, sources: Integers, history: list[Bar]) -> None:
    """Columns `sources` of `old` become columns `kept` of `new`. The others come from `history`."""
    assets, ends = len(new.settings.symbols), [int(end) for end in old.ends.rows[:, 0]] or [old.end_us]
    known = {bar.end_us: bar for bar in history}
    for end in [*(end for end in known if end < ends[0]), *ends] if old.bars >= 0 else []:
        new.record(known.get(end, Bar(end, np.full(assets, np.nan))), keep=len(ends))
    new.bars, new.ends, tape = old.bars, old.ends, new.tape
    tape.season.profile, tape.season.today[:, kept] = old.tape.season.profile, old.tape.season.today[:, sources]
    for day, moves in old.tape.episodes.items():
        tape.episodes.setdefault(day, np.full(assets, np.nan))[kept] = moves[sources]

    def merged(own: Floats, theirs: Floats) -> Window:
        rows, count = np.full((len(theirs), assets), np.nan), min(len(own), len(theirs))
        rows[len(rows) - count :] = own[len(own) - count :]
        rows[:, kept] = theirs[:, sources]
        return Window(rows)

    new.returns = merged(new.returns.rows, old.returns.rows)
    new.baseline_shocks = merged(new.baseline_shocks.rows, old.baseline_shocks.rows)
    new.shocks = merged(new.baseline_shocks.rows, old.shocks.rows)
    _, members, fitted, verdicts, _, _ = new.parameters
    fitted[kept], memories, old_memories = (
        old.parameters.fitted[sources],
        new.joint.margins.memories(),
        old.joint.margins.memories(),
    )
    eligible, stuck = [False] * assets, [False] * assets
    for place, source in zip(kept, sources, strict=True):
        members[place], memories[place] = old.parameters.members[source], old_memories[source]
        verdicts[place] = old.parameters.verdicts[source]
        if old.pending:
            eligible[place], stuck[place] = old.pending.eligible[source], old.pending.stuck[source]
    new.parameters = old.parameters._replace(members=members, fitted=fitted, verdicts=verdicts)
    new.pending = old.pending and replace(old.pending, eligible=eligible, stuck=stuck)

    joint = cast(Correlated, old.joint if len(kept) == assets else new.joint)
    if len(kept) < assets and len(new.returns.rows):
        joint = cast(Correlated, refilter(new.parameters, new.returns.rows).joint)
    correlation = joint.correlation.select(sources) if len(kept) == assets else joint.correlation
    new.joint = Correlated(Margins(members, new.baseline.variance, memories), correlation)
    for own, theirs in zip(new.vectors(), old.vectors(), strict=True):
        own[kept] = theirs[sources]


def _move_input(old: Progress, new: Universe, places: dict[int, int]) -> None:
    bars, symbols = new.bars, set(new.settings.symbols)

    def moved(table: dict[int, Value]) -> dict[int, Value]:
        return {places[place]: value for place, value in table.items() if place in places}

    new.refit_due, new.silences, bars.sealed_us = old.refit_due, old.silences, old.sealed_us
    for name, (clock_us, held) in old.clocks.items():
        bars.watermark.partitions[name] = Partition(name, clock_us, held if held and held[0] in symbols else None)
    for end, last in old.open_bars.items():
        if last := moved(last):
            bars.reopen(end, last)
    bars.prints.usual, bars.prints.suspects = moved(old.usual_prices), moved(old.suspects)
    bars.actions.announced = {key: size for key, size in old.actions.items() if key[2] in symbols}
    bars.actions.pass_to(new.market.end_us)


def _move_in_force(old: AssetsInForce, assets: int, kept: Integers, sources: Integers) -> AssetsInForce:
    levels = np.frombuffer(old.value_at_risk, "<f8").reshape(-1, len(old.statuses))
    moved, statuses = np.full((len(levels), assets), np.nan), np.full(assets, "warming", dtype=object)
    moved[:, kept], statuses[kept] = levels[:, sources], np.array(old.statuses, dtype=object)[sources]
    return replace(old, value_at_risk=raw(moved), statuses=statuses.tolist())


def _move_desk(old: Progress, desk: Desk) -> list[str]:
    """Raises InputError if a portfolio holds what the settings can no longer value: it must not vanish from VaR."""
    notes = [f"dropped the portfolio {name!r}" for name in old.books if name not in desk.books]
    desk.state = replace(old.desk, waiting=[update for update in old.desk.waiting if desk.objection(update) is None])
    if lost := len(old.desk.waiting) - len(desk.state.waiting):
        notes.append(f"dropped {lost} waiting changes of position that these settings cannot value")
    for name, book in desk.books.items():
        if (state := old.books.get(name)) is None:
            notes.append(f"added the portfolio {name!r}")
            continue
        if state.declared != book.state.declared:
            notes.append(f"the portfolio {name!r} takes the holdings that are now in the settings")
            state = replace(state, **{key: getattr(book.state, key) for key in _HOLDINGS}, missed_pnl=0.0)
        state.positions = {symbol: quantity for symbol, quantity in state.positions.items() if quantity}
        if reason := desk.objection(Update(name, None, True, state.positions, state.cash, state.weights, None)):
            raise InputError(f"the portfolio {name!r} has holdings from its topic, and {reason}; close them first")
        held = state.in_force and Update(name, None, True, state.in_force.positions, state.in_force.cash, {}, None)
        if held and (desk.objection(held) or state.currency != book.state.currency):
            state.in_force = None
            notes.append(
                f"the last forecast for the portfolio {name!r} no longer applies, so its next bar is not judged"
            )
        book.restore(replace(state, currency=book.state.currency), desk.closes)
    return notes
