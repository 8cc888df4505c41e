"""`volstream init`."""

import os
import sys
from pathlib import Path

from ..config.durations import DAY_US, SECOND_US
from ..config.files import FileOptions
from ..config.section import InputError
from ..config.universe import MAX_SYMBOLS, UniverseSettings
from ..connectors.files.calendar_guess import Proposal, close_hours_apart, propose_calendars
from ..connectors.files.findings import treatment_of, warn_of
from ..connectors.files.history import quiet_bars, to_bars
from ..connectors.files.pace import SPARSE_CLOSES, at_one_pace, calendar_for_sparse_closes, last_period
from ..connectors.files.reader import Prices, when
from ..engine.series import PERIOD_DAYS, screen
from .loading import load, warn
from .terminal import output, toml

_LENGTHS = {"1d": DAY_US, "1h": 3600 * SECOND_US, "5m": 300 * SECOND_US, "1m": 60 * SECOND_US, "5s": 5 * SECOND_US}
_TEMPLATE = """\
# volstream settings. Check them with `volstream check`, and start with `volstream run`.
# A key that is commented out shows its default.

[kafka]
bootstrap_servers = "127.0.0.1:9092"
# prefix = "risk"              # of the topics that results go to

[http]
listen = "127.0.0.1:9108"      # the desk page, /metrics and the health checks

[universes.main]
topics = ["prices"]
symbols = {symbols}
bar = "{bar}"

# The warm start: {bars} bars, to {last}. Prices up to then are late on the topic.
{history}
{files}
min_history = {min_history:<16} # returns before a symbol's first fit
# window = 1000                # returns in each refit
# refit = {{ every_bars = 20 }}
volatility = "panel"           # without this it is "gjr"; `volstream select` compares the models
# distribution = "t"
# covariance = "dcc"
# method = "robust"
# confidence = [0.975, 0.99]
{instruments}
# An example. Put your own signed quantities here, or send them to the topic risk.positions.
[universes.main.portfolios.example]
positions = {positions}
# limits = [{{ confidence = 0.99, value_at_risk = 25_000 }}]
"""


def write_settings(paths: list[Path], options: FileOptions, out: Path | None) -> None:
    if out is not None and out.exists():
        raise InputError(f"{out} is there already; remove it, or choose another --out")
    prices = at_one_pace(load(paths, options), warn)
    if len(prices.symbols) > MAX_SYMBOLS:
        raise InputError(
            f"{paths[0]}: a universe takes {MAX_SYMBOLS} symbols, not {len(prices.symbols)}; split the file"
        )
    last = {price.symbol: (price.time_us, price.value) for price in prices}
    recent_us = prices.last_us - max(30 * DAY_US, (prices.last_us - prices.first_us) // 100)
    symbols = [symbol for symbol in prices.symbols if last[symbol][0] >= recent_us]
    bar, bars = _bar_length(prices, symbols)
    period = last_period(prices)
    sparse_calendar = calendar_for_sparse_closes(prices)
    proposal = None if period or sparse_calendar else propose_calendars(prices, symbols)
    calendars = {} if proposal is None else proposal.firm_calendars()
    instruments = {symbol: {"calendar": calendar} for symbol, calendar in calendars.items()}
    settings = UniverseSettings.model_validate(
        {"symbols": symbols, "bar": bar, "files": options, "instruments": instruments}
    )
    warn_of(screen(settings, quiet_bars(settings, prices)), settings, treatment_of(settings), warn)
    files = [str(path.resolve() if out is None else os.path.relpath(path, out.parent)) for path in paths]
    history = f"history = {toml(files if len(files) > 1 else files[0])}"
    negative = sorted({price.symbol for price in prices if price.value < 0} & set(symbols))
    notes = [f"# Left out, as their prices end early: {toml([each for each in prices.symbols if each not in symbols])}"]
    notes = notes[: len(symbols) < len(last)]
    notes += [
        f"# instruments.{toml(each)}.differences = true  # since it has had a negative price" for each in negative
    ]
    if period:
        silence = toml(f"{round(1.5 * PERIOD_DAYS[period])}d")
        notes.append(f"silence = {silence}  # the closes are a {period} apart, so every forecast is over a {period}")
    if sparse_calendar:
        notes.append(f"calendar = {toml(sparse_calendar)}  # {SPARSE_CLOSES}, and this makes gaps of those between")
    if proposal is not None:
        notes += _calendar_lines(proposal, settings, prices.last_us)
    held = {symbol: float(f"{1e5 / last[symbol][1]:.2g}") for symbol in symbols[:10] if last[symbol][1] > 0}
    stated = options.model_dump(mode="json", exclude_none=True)
    text = _TEMPLATE.format(
        symbols=toml(symbols),
        bar=bar,
        bars=bars,
        last=when(prices.last_us, all(is_close for _, is_close in prices.kinds)),
        history=history if all(map(Path.is_file, paths)) else "# None is set, since the prices came from a pipe.",
        files=f"files = {toml(stated)}\n" if stated else "",
        min_history=250 if bars > 250 else max(30, bars // 2),
        instruments="".join(f"{note}\n" for note in notes),
        positions=toml({symbol: int(size) if size >= 1 else size for symbol, size in held.items()}),
    )
    with output(out, "--out") as file:
        file.write(text.encode(errors="replace"))
    if out is not None:
        print(f"Wrote {out}. Next: volstream check {out}", file=sys.stderr)


def _calendar_lines(proposal: Proposal, settings: UniverseSettings, last_us: int) -> list[str]:
    """Settings for the firm guesses, and comments for the rest."""
    if proposal.shared is not None:
        return [f"# calendar = {toml(proposal.shared.calendar)}  # {proposal.shared.reason}"]
    lines = []
    if proposal.by_symbol and not settings.daily:
        lines.append('# Bars shorter than a day follow one calendar. For these, set bar = "1d", or split the universe.')
    for symbol, guess in proposal.by_symbol.items():
        line = f"instruments.{toml(symbol)}.calendar = {toml(guess.calendar)}  # {guess.reason}"
        lines.append(line if guess.is_firm else f"# {line}")
    if close_hours_apart(proposal.firm_calendars().values(), last_us):
        lines.append("# synchronise = true           # correlations as if all the markets closed together")
    return lines


def _bar_length(prices: Prices, symbols: list[str]) -> tuple[str, int]:
    """A day for closes. For ticks, the longest that gives 300 bars, or failing that the most."""
    counts, closes = {}, all(is_close for _, is_close in prices.kinds)
    for name, length_us in _LENGTHS.items():
        if name in ("1d", "5s") or prices.last_us - prices.first_us >= 300 * length_us:
            settings = UniverseSettings.model_validate({"symbols": symbols, "bar": name})
            counts[name] = len(to_bars(settings, prices, live=True))
            if closes or counts[name] >= 300:
                break
    return max(counts.items(), key=lambda each: each[1])
