"""The command line. Each command imports its work when it runs, so `--help` and `check` stay quick."""

import io
import logging
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from ..config.section import InputError
from ..config.settings import load_settings
from ..models.names import suggest
from .terminal import plain

app = typer.Typer(
    help="Streaming market risk: prices in from Kafka; volatility, covariance, VaR and ES out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML settings file.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Price files: CSV, wide or long, gzipped or not.")]


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From another thread: the handler may have interrupted this one while it held the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


@app.command()
def demo(
    fast: Annotated[bool, typer.Option("--fast", help="Run unpaced, and exit.")] = False,
    listen: Annotated[str | None, typer.Option(help="host:port for /metrics; by default 127.0.0.1:9108.")] = None,
) -> None:
    """Play the bundled ECB rates through the engine. Needs no broker."""
    stop = _stop_on_signals()
    from .demo import play_demo

    play_demo(fast, listen, stop)


@app.command()
def run(
    config: Config,
    verbose: Annotated[bool, typer.Option("--verbose", help="Also log each recovery, commit and refit.")] = False,
) -> None:
    """Run the service, until SIGTERM or Ctrl-C."""
    settings, stop = load_settings(config), _stop_on_signals()
    from ..connectors.kafka.service import serve

    logging.getLogger("volstream").setLevel(logging.DEBUG if verbose else logging.INFO)
    serve(settings, stop)


@app.command()
def reset(
    config: Config,
    universe: Annotated[str, typer.Argument(metavar="UNIVERSE")],
    skip_lost_input: Annotated[
        bool, typer.Option("--skip-lost-input", help="Keep the state; only move past input that Kafka has deleted.")
    ] = False,
) -> None:
    """Discard a universe's saved state, so that it starts again from its history and the beginning of its input."""
    settings = load_settings(config)
    if universe not in settings.universes:
        raise InputError(f"{config}: no universe {universe!r}; {suggest(universe, settings.universes)}")
    from ..connectors.kafka.reset import reset_universe

    print(reset_universe(settings, universe, skip_lost_input), file=sys.stderr)


@app.command()
def feed(
    config: Config,
    files: Files,
    rate: Annotated[float | None, typer.Option(min=0.001, help="Prices a second; by default, unpaced.")] = None,
) -> None:
    """Publish price files to the first input topic, in time order, keyed by symbol."""
    from .feed import feed_files

    feed_files(load_settings(config), files, rate)


@app.command()
def replay(
    config: Config,
    files: Files,
    out: Annotated[Path | None, typer.Option(help="The file to write; by default, standard output.")] = None,
) -> None:
    """Run the engine over price files, and write its messages, one to a line."""
    from .replay import replay_files

    replay_files(config, files, out)


@app.command()
def check(config: Config) -> None:
    """Validate settings and their history files, and say what they describe."""
    from .check import check_settings

    check_settings(config)


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A price file.")],
    symbol: Annotated[list[str] | None, typer.Option(help="Fit only this symbol; may be repeated.")] = None,
    volatility: Annotated[str, typer.Option(help="Such as garch, gjr(1,1,2), egarch or ewma(0.97).")] = "gjr",
    distribution: Annotated[str, typer.Option(help="normal, t, skew-t or ged.")] = "t",
    mean: Annotated[str, typer.Option(help="zero, constant, ar(p), arma(p,q) or in-mean.")] = "zero",
    covariance: Annotated[str | None, typer.Option(help="Also fit one, such as dcc, bekk or ogarch.")] = None,
    benchmark: Annotated[str | None, typer.Option(help="The market of a single-index model.")] = None,
    method: Annotated[str, typer.Option(help="blend, parametric, filtered or historical.")] = "blend",
    confidence: Annotated[list[float] | None, typer.Option(help="May be repeated; by default 0.975 and 0.99.")] = None,
    bar: Annotated[str | None, typer.Option(help="The length of the bars for ticks; by default 1d.")] = None,
    summary: Annotated[bool, typer.Option("--summary", help="Add each fit's standard errors and criteria.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Fit each symbol in a price file, and print its parameters and the next bar's VaR and ES."""
    from .fit import fit_file

    choices = {"volatility": volatility, "distribution": distribution, "mean": mean, "covariance": covariance}
    choices |= {"symbols": symbol or None, "method": method, "confidence": confidence or None, "bar": bar}
    choices |= {"benchmark": benchmark}
    fit_file(file, {key: value for key, value in choices.items() if value is not None}, as_json, summary)


def main() -> None:
    from ..connectors.failures import Fatal, Unavailable
    from ..connectors.logs import start_logging

    start_logging(logging.WARNING)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="volstream")
    except (InputError, Fatal, Unavailable) as error:
        print("\n".join(map(plain, f"error: {error}".split("\n"))), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
