"""`volstream correct`."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ..config.endpoints import KafkaSettings
from ..config.files import FileOptions
from ..config.section import InputError
from ..config.settings import load_settings, load_universe
from ..connectors.failures import Unavailable
from ..connectors.files.comparison import Comparison, DifferenceKind, compare, correction_of, known_names
from ..connectors.files.history import options_for
from ..connectors.files.reader import Prices
from ..connectors.kafka.client import Refused
from ..connectors.kafka.feed import native_topic, send_corrections
from ..connectors.kafka.inspection import recover_copy
from ..engine.series import Timeline
from ..engine.universe import Universe
from .loading import load, over, screened, warn
from .terminal import errors, show, table

_MOST_NAMES = 20
_LABELS: dict[DifferenceKind, str] = {
    "changed": "changed",
    "missing": "missing in the engine",
    "extra": "missing in the file",
    "doubted": "held in doubt, and the file agrees",
    "range": "another range",
}


class Wishes(NamedTuple):
    """The command's flags."""

    apply: bool
    withdraw: bool
    confirm: bool
    force: bool

    def kinds(self) -> list[DifferenceKind]:
        """Of the differences to send."""
        kinds: list[DifferenceKind] = ["changed", "missing", "range"]
        if self.withdraw:
            kinds.append("extra")
        if self.confirm:
            kinds.append("doubted")
        return kinds


def correct_prices(config: Path, name: str | None, files: list[Path], options: FileOptions, wishes: Wishes) -> None:
    settings = load_settings(config)
    name, declared = load_universe(config, name)
    topic = native_topic(name, declared, "corrections, and restart the service") if wishes.apply else None
    options = over(options_for(declared), options)
    prices = load(files, options, declared.uses_measures, [declared])
    with _naming_the_broker(settings.kafka, "did not give the saved state"), errors.status("Reading the saved state"):
        universe, _, _, changes = recover_copy(settings, name)
    for change in changes:
        warn(f"these settings differ from those of the saved state; to read it: {change}")

    names = _usable_names(", ".join(map(str, files)), universe, prices)
    file_settings = universe.settings.model_copy(update={"symbols": names, "files": options})
    # Quoted prices show every split, and records may have announced those that the settings lack.
    prices = screened(file_settings, prices, "engine", with_splits=False)
    comparison = compare(universe, prices)
    timeline = Timeline(universe.settings)
    _print_differences(name, comparison, timeline)
    _print_what_is_left(universe, comparison, timeline, wishes)
    _check_not_adjusted(comparison, wishes)

    wanted = [difference for difference in comparison.differences if difference.kind in wishes.kinds()]
    if not wanted:
        return
    if topic is None:
        return show(f"Nothing was sent. Give --apply to send {_count(len(wanted), 'correction')}.")
    with _naming_the_broker(settings.kafka, "may have taken only some of the corrections; run the command again"):
        send_corrections(settings.kafka, topic, [correction_of(each, universe.settings, timeline) for each in wanted])
    show(f"Sent {_count(len(wanted), 'correction')} to {topic}.")


@contextmanager
def _naming_the_broker(kafka: KafkaSettings, outcome: str) -> Iterator[None]:
    try:
        yield
    except Unavailable as error:
        advice = "" if isinstance(error, Refused) else "; check kafka.bootstrap_servers and that the broker is running"
        raise Unavailable(f"Kafka at {','.join(kafka.bootstrap_servers)} {outcome} ({error}){advice}") from None


def _usable_names(source: str, universe: Universe, prices: Prices) -> list[str]:
    """Raises InputError if there are none."""
    names = known_names(universe, prices)
    unknown = sorted(set(prices.symbols) - set(names))[:_MOST_NAMES]
    if not names:
        raise InputError(
            f"{source}: {universe.name} neither has nor holds any of {unknown}; for a file of one symbol, give --name"
        )
    if unknown:
        warn(f"skipped {unknown}, which {universe.name} neither has nor holds")
    has_ticks = any((name, False) in prices.kinds for name in names)
    if not universe.settings.daily and not has_ticks:
        raise InputError(f"{source}: daily closes cannot correct shorter bars; give prices with times")
    if universe.settings.daily and has_ticks:
        warn("the file has times of day, so each day's last price is taken for its close")
    return names


def _print_differences(name: str, comparison: Comparison, timeline: Timeline) -> None:
    counts = Counter(difference.kind for difference in comparison.differences)
    compared = f"{_count(comparison.compared_count, 'price')} compared with {name}"
    if not counts:
        return show(f"{compared}: nothing differs." if comparison.compared_count else f"{compared}.")
    rows = [
        [symbol, timeline.name(end_us), _price(held), _price(in_file), _LABELS[kind]]
        for kind, symbol, end_us, held, in_file, _ in comparison.differences
    ]
    show(table(["symbol", "bar", "held", "file", "difference"], rows))
    tally = "; ".join(f"{counts[kind]} {label}" for kind, label in _LABELS.items() if kind in counts)
    show(f"\n{compared}: {tally}.")


def _print_what_is_left(universe: Universe, comparison: Comparison, timeline: Timeline, wishes: Wishes) -> None:
    kinds = {difference.kind for difference in comparison.differences}
    if comparison.too_old_count:
        first_bar = timeline.name(timeline.next_end_us(universe.reach_us))
        show(
            f"Too old: {_count(comparison.too_old_count, 'price')}. Only the bars from {first_bar} on can be put right."
        )
    if comparison.too_new_count:
        last_bar = timeline.name(universe.last_bar_us or 0)
        show(
            f"Too new: {_count(comparison.too_new_count, 'price')}, after the last closed bar, {last_bar}. "
            "Send new prices with `volstream feed`."
        )
    if "extra" in kinds and not wishes.withdraw:
        show("A price that the file lacks stays, unless you give --withdraw.")
    if "doubted" in kinds and not wishes.confirm:
        show("If a close in doubt is real, give --confirm. If it follows a split, announce the split instead.")


def _check_not_adjusted(comparison: Comparison, wishes: Wishes) -> None:
    """Raises InputError, if the corrections are about to be sent."""
    if not comparison.adjusted:
        return
    symbol, reason = next(iter(comparison.adjusted.items()))
    other_count = len(comparison.adjusted) - 1
    others = f" (and of {_count(other_count, 'other symbol')})" if other_count else ""
    problem = (
        f"the prices of {symbol!r}{others} look adjusted: {reason}. The engine holds prices as they were quoted, so "
        "take those, as with --price-column Close, and announce any split or dividend; or if these are right, give "
        "--force"
    )
    if wishes.apply and not wishes.force:
        raise InputError(f"nothing was sent, as {problem}")
    warn(problem)


def _price(price: float) -> str:
    return "-" if math.isnan(price) else f"{price:.10g}"


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
