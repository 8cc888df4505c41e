"""A universe's recent past, kept with its state so that the desk page can show it straight after a restart."""

from collections import Counter
from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from .messages import Alert, Asset, Message, Model, Portfolio

BARS, ALERTS = 250, 50


class Close(Struct, frozen=True, array_like=True):
    as_of: str
    pnl: float | None  # hypothetical
    value_at_risk: list[tuple[float, float]]  # for the next bar, with its confidence first


class Refit(Struct, frozen=True):
    as_of: str  # of the last refit, whatever came of it
    verdicts: dict[str, int]
    model_version: int
    fitted_to: str  # these two are of the parameters in force
    age_bars: int = -1


class Recent(Struct, frozen=True, omit_defaults=True):
    """Never changed, so any thread may read it. A journal entry holds one with just what is new."""

    closes: dict[str, tuple[Close, ...]] = {}  # by portfolio
    alerts: tuple[Alert, ...] = ()  # of portfolios and the universe
    symbol_alerts: tuple[Alert, ...] = ()  # apart, or they would crowd those out
    refit: Refit | None = None

    def news(self, messages: Iterable[Message]) -> "Recent":
        """What `messages` add to this."""
        closes, alerts, refit, bar = dict[str, tuple[Close, ...]](), ([], []), self.refit, None
        for each in messages:
            if type(each) is Asset:
                if each.as_of != bar and refit:
                    refit = replace(refit, age_bars=refit.age_bars + 1)
                bar = each.as_of
            elif type(each) is Portfolio and each.final:
                limits = [(level.confidence, level.value_at_risk) for level in each.risk or []]
                close = Close(each.as_of, each.hypothetical_pnl, limits)
                closes[each.portfolio] = (*closes.get(each.portfolio, ()), close)
            elif type(each) is Alert:
                alerts[each.symbol is not None].append(each)
            elif type(each) is Model:
                verdicts = dict(Counter(estimate.verdict for estimate in [*each.assets.values(), each.covariance]))
                kept = refit and refit.model_version == each.model_version
                fitted = (refit.fitted_to, refit.age_bars) if refit and kept else (each.fitted_to, -1)
                refit = Refit(each.as_of, verdicts, each.model_version, *fitted)
        latest = {name: each[-BARS:] for name, each in closes.items()}
        return Recent(latest, tuple(alerts[0][-ALERTS:]), tuple(alerts[1][-ALERTS:]), refit)

    def then(self, news: "Recent") -> "Recent":
        closes = {name: (*self.closes.get(name, ()), *more)[-BARS:] for name, more in news.closes.items()}
        return Recent(
            self.closes | closes if closes else self.closes,
            (self.alerts + news.alerts)[-ALERTS:],
            (self.symbol_alerts + news.symbol_alerts)[-ALERTS:],
            news.refit or self.refit,
        )
