"""Findings and rankings in plain words. `unit` is what a bar is called, such as "day"."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..terminal import chance, level
from .findings import BUNCH_BARS, FEWEST_EXPECTED, RECENT_BARS, Check, Fault, Finding, Grade, Tally
from .ranking import Ranking

_MOST_NAMED = 5
_CLAIMS: dict[Fault, tuple[str, str]] = {  # if it is beyond chance, and if it is not
    "too often": ("VaR was exceeded too often", "VaR may be exceeded too often"),
    "too seldom": ("VaR was exceeded too seldom", "VaR may be exceeded too seldom"),
    "lately": ("VaR was exceeded too often of late", "VaR may be exceeded too often of late"),
    "bunches": ("Exceptions came in bunches", "Exceptions may come in bunches"),
    "when low": ("VaR fell too far in calm times", "VaR may fall too far in calm times"),
    "when high": ("VaR rose too little in rough times", "VaR may rise too little in rough times"),
    "shortfall": ("ES was too small", "ES may be too small"),
}


class Reason(NamedTuple):
    """One thing that stands against a series' figures."""

    claim: str
    evidence: str
    is_proved: bool = False


def label(grade: Grade, unit: str) -> str:
    return {
        Grade.FAILS: "Fails",
        Grade.NOT_JUDGED: "Not judged",
        Grade.TOO_CAUTIOUS: "Too cautious",
        Grade.WATCH: "Watch",
        Grade.TOO_FEW: f"Too few {unit}s",
        Grade.PASSES: "Passes",
    }[grade]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    items = list(names)
    if len(items) > _MOST_NAMED:
        items[_MOST_NAMED - 1 :] = [f"{len(items) - _MOST_NAMED + 1} more"]
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def headline(portfolios: list[Finding], assets: list[Finding], unit: str) -> str:
    """What to do about the worst of the portfolios; and of the assets, if they are worse or there are no others."""
    noun, leading = ("portfolio", portfolios) if portfolios else ("asset", assets)
    grade = leading[0].grade
    worst = [finding.name for finding in leading if finding.grade == grade]
    if len(leading) == 1:
        whom = worst[0]
    elif len(worst) == len(leading):
        whom = f"any of the {len(leading)} {noun}s" if grade == Grade.FAILS else f"all {len(leading)} {noun}s"
    else:
        whom = f"{len(worst)} of {len(leading)} {noun}s: {listed(worst)}"
    sentence = {
        Grade.FAILS: f"Do not rely on these risk figures for {whom}.",
        Grade.NOT_JUDGED: f"No forecast could be judged for {whom}.",
        Grade.TOO_CAUTIOUS: f"VaR was too high, and so overstates the risk, for {whom}.",
        Grade.WATCH: f"There is reason to watch {whom}. No fault is proved there.",
        Grade.TOO_FEW: f"There are too few {unit}s to tell for {whom}.",
        Grade.PASSES: f"No fault was found in VaR or ES for {whom}.",
    }[grade]
    failing_assets = [finding.name for finding in assets if finding.grade == Grade.FAILS]
    if portfolios and failing_assets:
        sentence += f" On their own, {len(failing_assets)} of {counted(len(assets), 'asset')} failed."
    return sentence


def grade_counts(findings: list[Finding], unit: str) -> str:
    counts = Counter(finding.grade for finding in findings)
    words = {
        Grade.FAILS: "failed",
        Grade.WATCH: "to watch",
        Grade.TOO_FEW: f"with too few {unit}s",
        Grade.PASSES: "passed",
    }
    return ", ".join(f"{counts[grade]} {words.get(grade) or label(grade, unit).lower()}" for grade in sorted(counts))


def counts(finding: Finding, unit: str) -> str:
    if not finding.bars:
        return f"No {unit} had both a sound forecast and an outcome."
    last, *others = reversed(finding.tallies)
    sentence = (
        f"{level(last.confidence)} VaR was exceeded on {last.exceptions:,} of {counted(finding.bars, unit)}, "
        f"against {last.expected:,.1f} expected"
    )
    for tally in others:
        sentence += f"; {level(tally.confidence)} VaR on {tally.exceptions:,}, against {tally.expected:,.1f}"
    if finding.worst:
        sentence += f". The worst loss was {finding.worst.multiple:,.1f} times its VaR, on {finding.worst.bar}"
    return f"{sentence}."


def reasons(finding: Finding, unit: str) -> list[Reason]:
    """Why it does not pass, the gravest first."""
    strongest: dict[str, Check] = {}  # a fault that shows at several levels is told once
    for check in sorted(finding.checks, key=lambda check: check.p_value):
        is_from_leaving_out = check.fault == "too seldom" and finding.is_too_often_with_left_out
        if check.is_sign and not is_from_leaving_out:
            strongest.setdefault(check.fault, check)
    found = [_of_check(check, unit) for check in strongest.values()]

    if finding.is_too_often_with_left_out:
        evidence = f"it was also exceeded on {counted(finding.exceptions_left_out, unit)} among those not judged"
        found.append(Reason("VaR may be too low", evidence))
    if finding.bars and finding.is_much_left_out:
        evidence = f"{finding.bars_not_judged:,} of {counted(finding.bars + finding.bars_not_judged, unit)} were not"
        found.append(Reason("Too little was judged", evidence))
    if finding.is_out_of_date:
        evidence = f"the last {counted(finding.bars_since_judged, unit)} were not judged"
        found.append(Reason("The finding is out of date", evidence))
    if finding.traffic_light != "green":
        recent = f"{counted(finding.recent_exceptions, 'exception')} in the last"
        evidence = f"{recent} {counted(min(finding.bars, RECENT_BARS), unit)}"
        found.append(Reason(f"Basel's light is {finding.traffic_light}", evidence, finding.traffic_light == "red"))
    if finding.has_large_shortfall and "shortfall" not in strongest:
        tally = max((each for each in finding.tallies if each.shortfall_ratio > 1), key=lambda t: t.shortfall_ratio)
        evidence = _shortfall(tally.confidence, tally.shortfall_ratio)
        found.append(Reason("ES may be too small", f"{evidence}, but a few losses do not prove it"))
    if finding.hints and finding.grade != Grade.FAILS:
        tests = listed(f"{name} test ({_p(p_value)})" for name, p_value in finding.hints.items())
        found.append(Reason("Exceptions may not come at random, or at the right rate", f"it does not pass {tests}"))
    if not finding.has_enough_bars and finding.grade in (Grade.WATCH, Grade.TOO_FEW):
        found.append(Reason(f"Too few {unit}s to clear it", _too_few(finding.tallies)))
    return sorted(found, key=lambda reason: not reason.is_proved)


def _p(p_value: float) -> str:
    figure = chance(p_value)
    return f"p{figure}" if figure.startswith("<") else f"p={figure}"


def _shortfall(confidence: float, ratio: float) -> str:
    return f"losses beyond {level(confidence)} VaR came to {ratio:.2f} times their ES"


def _of_check(check: Check, unit: str) -> Reason:
    seen = f"{check.seen:,} at {level(check.confidence)}"
    against = f"against {check.expected:,.1f} expected"
    evidence = {
        "too often": f"{seen}, {against}",
        "too seldom": f"{seen}, {against}",
        "lately": f"{seen} in the last {RECENT_BARS} {unit}s, {against}",
        "bunches": f"{seen} came within {BUNCH_BARS} {unit}s of the one before, {against}",
        "when low": f"of the exceptions, {seen} came while VaR was under its median, {against}",
        "when high": f"of the exceptions, {seen} came while VaR was over its median, {against}",
        "shortfall": _shortfall(check.confidence, check.seen),
    }[check.fault]
    proved, suspected = _CLAIMS[check.fault]
    if check.is_beyond_chance:
        return Reason(proved, f"{evidence} ({_p(check.p_value)}, beyond chance)", is_proved=True)
    return Reason(suspected, f"{evidence} ({_p(check.p_value)}, could be chance)")


def _too_few(tallies: list[Tally]) -> str:
    tally = max((each for each in tallies if not each.is_enough), key=lambda each: each.confidence, default=None)
    if tally is None:
        return "ES cannot be tested on so few exceptions"
    at = level(tally.confidence)
    if round(tally.expected, 6) < FEWEST_EXPECTED:
        return f"{at} VaR needs at least {round(FEWEST_EXPECTED / (1 - tally.confidence)):,}"
    return f"the true rate of exceptions at {at} could be as high as {tally.highest_rate:.1%}"


def left_out(finding: Finding, unit: str) -> Iterator[str]:
    if finding.left_out:
        sentence = f"Not judged: {counted(len(finding.left_out), unit)} ({listed(finding.left_out)})."
        if finding.exceptions_left_out:
            sentence += f" On {finding.exceptions_left_out:,} of them the loss was beyond the VaR that was given."
        if finding.is_too_often_with_left_out:
            sentence += " With those, it was exceeded too often."
        yield sentence
    if finding.missing_bars:
        yield f"Not judged: {counted(finding.missing_bars, unit)} missing from the data, with no price for any symbol."
    if holidays := finding.absent.holidays:
        yield (
            f"Not judged: {counted(len(holidays), 'day')} with no price for any symbol ({listed(holidays)}). "
            "With no calendar, each was taken for a holiday, and its move counts in the next."
        )
    if finding.unpriced:
        holdings = listed(f"{name} on {counted(bars, unit)}" for name, bars in finding.unpriced.items())
        yield f"Unpriced, and so not in the VaR that was judged: {holdings}."


def of_ranking(ranking: Ranking, nouns: str) -> str:
    nearest = ranking.leads[0]
    if nearest.share == 0:
        return f"On the {nouns}, “{ranking.best}” and “{nearest.rival}” did equally well."
    sentences = [f"On the {nouns}, “{ranking.best}” did best."]
    for lead in ranking.leads:
        weight = "is beyond chance" if lead.is_beyond_chance else "could be chance"
        figure = f" ({_p(lead.p_value)})" if lead.p_value <= 1 else ""
        gap = f"{lead.share:.1%} below that of “{lead.rival}”"
        sentences.append(f"The error of its VaR (pinball loss) is {gap}, which {weight}{figure}.")
    return " ".join(sentences)
