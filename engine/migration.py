"""Carrying a recovered universe over to changed settings."""

import numpy as np
from msgspec.structs import asdict, replace

from ..config.durations import format_duration
from ..config.section import InputError
from ..config.universe import UniverseSettings
from ..models.arrays import Floats, Integers
from ..models.covariance.process import Correlation, pack, unpack
from ..models.covariance.state import Joint
from ..models.covariance.target import Target
from ..models.volatility.state import Margins
from .bars import Bar
from .journal import identity, raw
from .market import Market
from .messages import Message
from .refit import Parameters, refilter
from .stored import Identity, Judgements
from .universe import Universe
from .window import Window

_MARGINS, _JOINT = {"volatility", "distribution", "mean"}, {"covariance", "likelihood"}


def check_compatible(name: str, stored: Identity, settings: UniverseSettings) -> None:
    if stored.bar_us != settings.bar_us:
        was, now = format_duration(stored.bar_us // 1000 * 1000), format_duration(settings.bar_us)
        raise InputError(
            f"universes.{name}.bar is {now}, and the saved state is of {was} bars; set it back, "
            f"or discard the state with `volstream reset CONFIG {name}`"
        )


def migrate(
    old: Universe, judgements: Judgements, settings: UniverseSettings, history: list[Bar]
) -> tuple[Universe, list[Message], list[str]]:
    """A universe under `settings` with all of `old` that still applies; what to publish; and notes on the changes."""
    before, after = asdict(identity(old.settings)), asdict(identity(settings))
    changed = {key for key in after if before[key] != after[key]}
    notes = [f"{key} changed from {before[key]} to {after[key]}" for key in sorted(changed - {"symbols"})]
    new, places = Universe(old.name, settings), {symbol: i for i, symbol in enumerate(old.settings.symbols)}
    kept = np.array([i for i, symbol in enumerate(settings.symbols) if symbol in places], dtype=np.int64)
    sources = np.array([places[settings.symbols[i]] for i in kept], dtype=np.int64)
    if added := [symbol for symbol in settings.symbols if symbol not in places]:
        notes.append(f"added the symbols {added}, with what the history file has of them, and rebuilt the correlations")
    if removed := sorted(places.keys() - set(settings.symbols)):
        notes.append(f"dropped the symbols {removed}")
    if "symbols" in changed:
        _move_market(old.market, new.market, kept, sources, history)
    else:
        new.market = old.market
        new.market.settings = settings
    _move_input(old, new, dict(zip(sources.tolist(), kept.tolist(), strict=True)))
    notes += _move_judgements(judgements, old.settings.symbols, new, kept, sources)

    market, messages = new.market, []
    if changed & (_MARGINS | _JOINT):
        fresh = Parameters.unfitted(len(settings.symbols))
        margins = fresh if changed & _MARGINS else market.parameters
        version = market.parameters.version
        market.parameters = margins._replace(version=version, dynamics=fresh.dynamics, covariance_verdict="warming")
    if changed & (_MARGINS | _JOINT) or (added and market.awaits_first_fit()):
        messages = new.fit_now()
        notes.append("refitted the models on the saved returns")
    return new, messages, notes


def _move_market(old: Market, new: Market, kept: Integers, sources: Integers, history: list[Bar]) -> None:
    """Columns `sources` of `old` become columns `kept` of `new`. The others come from `history`."""
    assets, ends = len(new.prices), [int(end) for end in old.ends.rows[:, 0]] or [old.end_us]
    known = {bar.end_us: bar.prices for bar in history}
    for end in [*(end for end in known if end < ends[0]), *ends]:
        new.record(Bar(end, known.get(end, np.full(assets, np.nan))), keep=len(ends))
    new.bars, new.end_us, new.ends = old.bars, old.end_us, old.ends

    def merged(own: Floats, theirs: Floats) -> Window:
        rows, count = np.full((len(theirs), assets), np.nan), min(len(own), len(theirs))
        rows[len(rows) - count :] = own[len(own) - count :]
        rows[:, kept] = theirs[:, sources]
        return Window(rows)

    new.returns = merged(new.returns.rows, old.returns.rows)
    new.baseline_shocks = merged(new.baseline_shocks.rows, old.baseline_shocks.rows)
    new.shocks = merged(new.baseline_shocks.rows, old.shocks.rows)
    _, coefficients, fitted, verdicts, _, _ = new.parameters
    coefficients[kept], fitted[kept] = old.parameters.coefficients[sources], old.parameters.fitted[sources]
    eligible, stuck = [False] * assets, [False] * assets
    for place, source in zip(kept, sources, strict=True):
        verdicts[place] = old.parameters.verdicts[source]
        if old.pending:
            eligible[place], stuck[place] = old.pending.eligible[source], old.pending.stuck[source]
    new.parameters = old.parameters._replace(coefficients=coefficients, fitted=fitted, verdicts=verdicts)
    new.pending = old.pending and replace(old.pending, eligible=eligible, stuck=stuck)

    correlation = new.joint.correlation
    if len(kept) == assets:
        correlation = _select(old.joint.correlation, sources)
    elif len(new.returns.rows):
        correlation = refilter(new.parameters, new.returns.rows).joint.correlation
    new.joint = Joint(Margins(coefficients, new.baseline.variance), correlation)
    for own, theirs in zip(new.vectors(), old.vectors(), strict=True):
        own[kept] = theirs[sources]


def _select(old: Correlation, sources: Integers) -> Correlation:
    block = np.ix_(sources, sources)
    target = old.target and Target(old.target.matrix[block])
    new = Correlation(old.a, old.b, old.on_residuals, target, pack(unpack(old.q, old.assets)[block]))
    new.missed = old.missed[sources]
    return new


def _move_input(old: Universe, new: Universe, places: dict[int, int]) -> None:
    new.refit_due, new.bars.sealed_us = old.refit_due, old.bars.sealed_us
    new.bars.watermark.partitions = old.bars.watermark.partitions
    for partition in new.bars.watermark.partitions.values():
        if partition.held and partition.held[0] not in new.settings.symbols:
            partition.held = None
    for end, bar in old.bars.open.items():
        if last := {places[place]: entry for place, entry in bar.last.items() if place in places}:
            new.bars.reopen(end, last)


def _move_judgements(
    old: Judgements, symbols: list[str], new: Universe, kept: Integers, sources: Integers
) -> list[str]:
    if in_force := old.assets:
        levels = np.frombuffer(in_force.value_at_risk, "<f8").reshape(-1, len(in_force.statuses))
        moved = np.full((len(levels), len(new.settings.symbols)), np.nan)
        moved[:, kept] = levels[:, sources]
        statuses = dict(zip(symbols, in_force.statuses, strict=True))
        new.in_force = replace(
            in_force,
            value_at_risk=raw(moved),
            statuses=[statuses.get(each, "warming") for each in new.settings.symbols],
        )
    notes = [f"dropped the portfolio {name!r}" for name in old.books if name not in new.settings.portfolios]
    for book in new.books:
        if book.name not in old.books:
            notes.append(f"added the portfolio {book.name!r}")
            continue
        book.in_force, breached = old.books[book.name]
        book.breached = set(breached)
        if book.in_force and not book.in_force.quantities.keys() <= set(new.settings.symbols):
            book.in_force = None
            notes.append(f"the portfolio {book.name!r} held a dropped symbol, so its next bar is not judged")
    return notes
