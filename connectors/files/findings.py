"""What looks wrong in a file, in words: the symbol, the date, the likely cause, what is done, and the remedy."""

import logging
from collections import Counter
from collections.abc import Callable
from operator import attrgetter
from typing import Literal

from ...config.universe import UniverseSettings
from ...engine.series import Finding, Hole, RangeFault, Screening, Timeline

log = logging.getLogger(__name__)
Warn = Callable[[str], None]  # is given one line at a time
# A value of `doubtful`; or for prices that go on as they are, "engine" if they go to a universe, and else "warn".
Treatment = Literal["auto", "drop", "keep", "engine", "warn"]

_MOST_LINES = 10  # of findings; one more counts the rest, and one tells of holes
_GRAVEST_FIRST = ("unit", "doubt", "split", "spike", "jump")
_MEND_OR_KEEP = "Mend it in the file, or if it is real give --doubtful keep"
_MEND_OR_DROP = "Mend the file, or give --doubtful drop"
_REMEDY_FOR_SPLIT = "If it is one, give adjusted prices, list it in the settings' actions, or give --doubtful drop"
_LEFT_OUT = f"It is left out. {_MEND_OR_KEEP}"
_RESCALED = "The earlier prices are brought to the new unit. Mend the file, or if the move is real give --doubtful keep"
_OUTCOMES: dict[Treatment, dict[str, str]] = {
    "auto": {
        "doubt": _LEFT_OUT,
        "spike": _LEFT_OUT,
        "unit": _RESCALED,
        "split": f"It is taken as real. {_REMEDY_FOR_SPLIT}",
    },
    "drop": {
        "doubt": _LEFT_OUT,
        "spike": _LEFT_OUT,
        "unit": _RESCALED,
        "split": "The earlier prices are adjusted for it, as --doubtful drop asks",
    },
    "keep": dict.fromkeys(("doubt", "spike", "unit", "split"), "It is taken as real, as --doubtful keep asks"),
    "engine": {
        "doubt": f"The engine holds it back. {_MEND_OR_DROP}",
        "spike": f"The models leave it out. {_MEND_OR_DROP}",
        "unit": f"The engine holds all of them back. {_MEND_OR_DROP}",
        "split": f"It is taken as real. {_REMEDY_FOR_SPLIT}",
    },
    "warn": dict.fromkeys(("doubt", "spike", "unit"), _MEND_OR_DROP) | {"split": _REMEDY_FOR_SPLIT},
}
_PLURALS = {
    "unit": "changes of unit",
    "doubt": "closes in doubt",
    "split": "likely splits",
    "spike": "spikes",
    "jump": "huge moves",
}


def log_warning(line: str) -> None:
    """The `Warn` of the service and the library."""
    log.warning("doubtful prices: %s", line)


def treatment_of(settings: UniverseSettings) -> Treatment:
    doubtful = settings.files.doubtful
    return doubtful if doubtful in ("drop", "keep") else "auto"


def warn_of(screening: Screening, settings: UniverseSettings, treatment: Treatment, warn: Warn) -> None:
    """In a few lines. Where there are too many findings, the gravest and the latest are told."""
    timeline = Timeline(settings)
    ranked = sorted(screening.findings, key=lambda each: (_GRAVEST_FIRST.index(each.kind), -each.end_us))
    for finding in sorted(ranked[:_MOST_LINES], key=attrgetter("end_us")):
        outcome = _OUTCOMES[treatment].get(finding.kind, "If it is wrong, mend it in the file")
        warn(f"{finding.symbol}, {timeline.name(finding.end_us)}: {_in_words(finding)}. {outcome}")
    untold = Counter(finding.kind for finding in ranked[_MOST_LINES:])
    if untold:
        counts = ", ".join(f"{_PLURALS[kind]}: {count}" for kind, count in untold.items())
        warn(f"... and {untold.total()} more ({counts})")
    if screening.holes:
        warn(_holes_in_words(screening.holes, settings, timeline))
    for cause in dict.fromkeys(fault.cause for fault in screening.range_faults):
        warn(_range_faults_in_words([fault for fault in screening.range_faults if fault.cause == cause], timeline))


def _in_words(finding: Finding) -> str:
    close = f"the close {finding.price:.10g}"
    if finding.kind == "doubt":
        return f"{close} is held in doubt: {finding.cause}"
    if finding.kind == "unit":
        return f"{close} begins a lasting change of unit: {finding.cause}, and the next closes stay there"
    return f"{close} follows {finding.last_price:.10g}: {finding.cause}"


def _range_faults_in_words(faults: list[RangeFault], timeline: Timeline) -> str:
    """They have one cause."""
    symbol, end_us, cause = faults[-1]
    others = f" (the latest of {len(faults)} such bars)" if len(faults) > 1 else ""
    return f"{symbol}, {timeline.name(end_us)}: {cause}{others}. The models do without that, and use the close"


def _holes_in_words(holes: list[Hole], settings: UniverseSettings, timeline: Timeline) -> str:
    longest = max(reversed(holes), key=attrgetter("missing_bars"))
    bars = "1 bar" if longest.missing_bars == 1 else f"{longest.missing_bars} bars"
    cause = f"the data lack {bars} before this one, and its return spans them"
    others = f" (the longest of {len(holes)} holes)" if len(holes) > 1 else ""
    holidays = "" if settings.has_calendar else ", or if the market was closed name its calendar"
    return f"{timeline.name(longest.end_us)}: {cause}{others}. Add the missing prices{holidays}"
