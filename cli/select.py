"""`volstream select`."""

from collections import Counter
from pathlib import Path

from ..config.choices import chosen
from ..models import FitError, fit_volatility, judging
from ..models.judging.selection import GRID
from .sample import Sample
from .terminal import Grid, figure, print_json, progress, show, show_grids, toml

_PARTS = ("volatility", "distribution", "mean")


def select_for_sample(sample: Sample, given: list[list[str] | None], as_json: bool, report: Path | None) -> None:
    """`given` has the volatility models, distributions and means to try; None for the usual ones."""
    grid = [
        [getattr(chosen({"symbols": ["any"], part: name}), part) for name in names or usual]
        for part, names, usual in zip(_PARTS, given, [*GRID, ["zero"]], strict=True)
    ]
    ranked, reasons = {}, {}
    with progress() as bar:
        for symbol, returns in bar.track(sample.returns.items(), description="Comparing (a first run compiles)"):
            try:
                ranked[symbol] = judging.select_model(returns, *grid)
            except FitError as error:
                reasons[symbol] = str(error)
    best = {symbol: found[0][:3] for symbol, found in ranked.items() if found[0].outcome == "converged"}
    reasons |= {symbol: f"no model fits ({found[0].outcome})" for symbol, found in ranked.items() if symbol not in best}
    if not best:
        raise sample.nothing_fits(*next(iter(reasons.items())))
    grids = [_grid(symbol, ranked[symbol]) for symbol in best]
    grids += [Grid(f"{symbol} was not ranked: {reason}", [], []) for symbol, reason in reasons.items()]
    if report is not None:
        from .report.subjects import report_fits

        fits = {s: fit_volatility(sample.returns[s], v, distribution=d, mean=m) for s, (v, d, m) in best.items()}
        report_fits(report, "Model selection", sample, fits, grids)
    if as_json:
        assets = {symbol: [each._asdict() for each in ranked[symbol]] for symbol in best}
        when = {"as_of": sample.times[-1], "horizon": sample.horizon}
        return print_json(when | {"assets": assets, "left_out": reasons, "settings": _paste(best)})
    show_grids(grids)
    show(f"\n# To paste into the universe's table:\n{_paste(best)}")


def _grid(symbol: str, ranked: list[judging.Candidate]) -> Grid:
    rows = [[" ".join(each[:3]), *map(figure, each[4:], [".1f"] * 4 + [".4f", ".4g"]), each.outcome] for each in ranked]
    title = f"{symbol}, best first by its ranks in BIC and in the two losses out of sample; lower is better"
    return Grid(title, ["model", "loglik", "AIC", "BIC", "HQIC", "QLIKE", "pinball 99%", "outcome"], rows)


def _paste(best: dict[str, tuple[str, str, str]]) -> str:
    """The commonest winner for the universe, and each symbol's differences from it."""
    usual = Counter(best.values()).most_common(1)[0][0]
    lines = [f"{part} = {toml(name)}" for part, name in zip(_PARTS, usual, strict=True)]
    for symbol, names in best.items():
        if own := {part: name for part, name, other in zip(_PARTS, names, usual, strict=True) if name != other}:
            lines.append(f"instruments.{toml(symbol)} = {toml(own)}")
    return "\n".join(lines)
