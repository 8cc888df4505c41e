"""One portfolio: its ledger, with the limits and the exceptions that are judged on it."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ...config.portfolios import PortfolioSettings
from ...config.section import InputError
from ...models.arrays import Floats
from .. import messages
from ..events import PositionUpdate
from ..instruments.catalogue import Catalogue
from ..market.actions import Entitlements
from ..market.closing import Closing
from ..market.forecast import BarForecast, Forecast
from ..messages import Alert, Header, Message, Stamp, nullable
from ..saving import Count
from .exceptions import ExceptionMonitor, Pnl, SavedExceptions
from .ledger import Ledger, SavedLedger
from .limits import Incident, LimitMonitor
from .occasion import Occasion
from .rebalancing import weights_message
from .scenarios import stress
from .valuation import RiskFigures, Valuation


class Settlement(NamedTuple):
    """What a close made of a portfolio."""

    pnl: Pnl  # of the bar that ended
    exception_alerts: list[Alert]  # those that no tick had raised
    valuation: Valuation  # for the next


class SavedPortfolio(Struct, frozen=True):
    """The fields of Portfolio, and the currency that its figures are in."""

    currency: str | None
    closes: Count
    last_pnl: Pnl
    ledger: SavedLedger
    exceptions: SavedExceptions
    incidents: list[Incident]


class Portfolio:
    """Owns a ledger and its two monitors, and makes the portfolio's messages. Its alerts come from the monitors."""

    def __init__(self, name: str, settings: PortfolioSettings, catalogue: Catalogue) -> None:
        self.name = name
        self.catalogue = catalogue
        self._settings = settings
        self.ledger = Ledger(settings, catalogue)
        self.exceptions = ExceptionMonitor(name, catalogue)
        self._limits = LimitMonitor(name, settings.limits)
        self._closes = 0  # that it has seen
        self._last_pnl = Pnl(None, None)  # of the last closed bar
        self.is_saved = False  # as it now stands

    def pnl(self, start_prices: Floats, prices: Floats) -> Pnl:
        """In a bar that began at `start_prices`. Both are prices of the shares as they were then."""
        unit_gains = self.catalogue.unit_gains(start_prices, prices)
        return Pnl(self.ledger.pnl(unit_gains), self.exceptions.hypothetical_pnl(unit_gains))

    def value_at(self, forecast: Forecast, prices: Floats) -> Valuation:
        return Valuation(forecast, self.catalogue, self.ledger.quantities, prices)

    # Between closes

    def trade(self, update: PositionUpdate, start_prices: Floats, prices: Floats, entitlements: Entitlements) -> None:
        self.ledger.trade(update, start_prices, prices, entitlements)
        self.is_saved = False

    def revalue(
        self, occasion: Occasion, forecast: Forecast, prices: Floats, provisional: BarForecast, judge_limits: bool
    ) -> list[Message]:
        """Its figures at `prices`, and then any alerts."""
        pnl = self.pnl(forecast.prices, prices)
        valuation = self.value_at(forecast, prices)
        alerts = self.exceptions.judge(occasion, pnl)
        if judge_limits:
            alerts += self._limits.judge(occasion, valuation)
        if alerts:
            self.is_saved = False
        result = self._result(occasion.stamp.header("portfolio", *occasion.label, self.name), valuation, pnl, False)
        if_closed_now = valuation.outcome(pnl.actual, RiskFigures.of(valuation.exposure, provisional))
        return [replace(result, time=occasion.time, provisional=if_closed_now), *alerts]

    # At a close

    def settle(self, closing: Closing) -> Settlement:
        """All that a close changes in the holdings and the record of exceptions."""
        pnl = self.pnl(closing.start_prices, closing.end_prices)
        alerts = self.exceptions.judge(Occasion(closing.stamp), pnl)
        self.ledger.close(closing.forecast.prices, closing.entitlements, entitled=self.exceptions.covered)
        valuation = self.value_at(closing.forecast, closing.forecast.prices)
        self.exceptions.end_bar(pnl, self.ledger, valuation)
        self._closes += 1
        self._last_pnl = pnl
        self.is_saved = False
        return Settlement(pnl, alerts, valuation)

    def close(self, closing: Closing) -> list[Message]:
        """Settle the bar. Returns its figures, then any alerts, then any target weights."""
        _, exception_alerts, valuation = self.settle(closing)
        limit_alerts = self._limits.judge(Occasion(closing.stamp), valuation)
        published: list[Message] = [self.final_result(closing.stamp, valuation), *exception_alerts, *limit_alerts]
        rule = self._settings.rebalance
        if rule is not None and (self._closes - 1) % rule.every_bars == 0:
            candidates = closing.forecast.settings.candidates(self._settings)
            published.append(weights_message(closing.stamp, self.name, rule, candidates, valuation))
        return published

    def final_result(self, stamp: Stamp, valuation: Valuation) -> messages.Portfolio:
        """The last closed bar's message."""
        positions = self.ledger.positions
        quantities = nullable(np.array(list(positions.values())))
        scenarios = {name: stress(valuation, each) for name, each in valuation.forecast.settings.scenarios.items()}
        return replace(
            self._result(stamp.header("portfolio", "close", self.name), valuation, self._last_pnl, True),
            positions=dict(zip(positions, quantities, strict=True)),
            cash=dict(self.ledger.cash),
            horizons=valuation.horizons(),
            hedge=valuation.hedge(),
            scenarios=scenarios or None,
        )

    def _result(self, header: Header, valuation: Valuation, pnl: Pnl, final: bool) -> messages.Portfolio:
        """The fields that it has both at a close and between two."""
        return messages.Portfolio(
            *header,
            portfolio=self.name,
            final=final,
            status=valuation.status,
            currency=self.catalogue.reporting_currency,
            value=valuation.value,
            pnl=pnl.actual,
            hypothetical_pnl=pnl.hypothetical,
            volatility=valuation.volatility,
            risk=valuation.risk(in_full=final),
            unpriced=valuation.unpriced,
            unpriced_exposure=valuation.unpriced_exposure,
            limits=self._limits.uses(valuation),
            backtest=self.exceptions.counts(valuation.forecast.settings.confidence),
            model_version=valuation.forecast.model_version,
        )

    # Saving

    def save(self) -> SavedPortfolio:
        self.is_saved = True
        return SavedPortfolio(
            currency=self.catalogue.reporting_currency,
            closes=self._closes,
            last_pnl=self._last_pnl,
            ledger=self.ledger.save(),
            exceptions=self.exceptions.save(),
            incidents=self._limits.save(),
        )

    def restore(self, saved: SavedPortfolio, prices: Floats) -> list[str]:
        """Under the present settings, with `prices` the last known. Returns notes on what they changed.

        Raises InputError if it holds what they can no longer value, since that must not vanish from its VaR.
        """
        notes = []
        saved_ledger = saved.ledger
        if not self.ledger.is_declared_as(saved_ledger):
            notes.append(f"the portfolio {self.name!r} takes the holdings that are now in the settings")
            saved_ledger = self.ledger.save()
        objection = self.ledger.restore(saved_ledger, prices)
        if objection is not None:
            raise InputError(
                f"the portfolio {self.name!r} has holdings from its topic, and {objection}; close them first"
            )
        if not self.exceptions.restore(saved.exceptions, saved.currency == self.catalogue.reporting_currency):
            notes.append(
                f"the last forecast for the portfolio {self.name!r} no longer applies, so its next bar is not judged"
            )
        self._limits.restore(saved.incidents)
        self._closes = saved.closes
        self._last_pnl = saved.last_pnl
        return notes
