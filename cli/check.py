"""`volstream check`."""

from pathlib import Path

from ..config.durations import format_duration
from ..config.settings import load_settings
from ..connectors.files.history import read_history
from ..connectors.kafka.security import security_options
from ..engine.series import Timeline
from ..models.covariance.names import margin_model
from .loading import warn
from .terminal import plain


def check_settings(path: Path) -> None:
    settings, lines = load_settings(path), [f"{path} is valid."]
    security_options(settings.kafka)
    if settings.http.token is not None:
        settings.http.token.reveal("http.token")
    for name, universe in settings.universes.items():
        volatility = margin_model(universe.volatility, universe.covariance)
        lines += [
            f"{name}: {len(universe.symbols)} symbols in {format_duration(universe.bar_us)} bars, "
            f"from {', '.join(universe.topics)}",
            f"  {volatility} volatility, {universe.distribution} distribution, {universe.mean} mean, "
            f"{universe.covariance} covariance, {universe.method} VaR",
            f"  portfolios: {', '.join(universe.portfolios) or 'none'}",
        ]
        lines += [
            "  {}: {} volatility, {} distribution, {} mean".format(symbol, *universe.margin(symbol))
            for symbol, own in universe.instruments.items()
            if own.volatility or own.distribution or own.mean
        ]
        if history := read_history(universe, warn=warn):
            lines.append(f"  history: {len(history)} bars, to {Timeline(universe).name(history[-1].end_us)}")
    print("\n".join(map(plain, lines)))
