"""The symbols that options, bonds and curves are priced from: whether they suit, and what that makes of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..models.names import suggest
from .contracts import BondSettings, Contract, OptionSettings
from .instruments import OPTION, InstrumentSettings

_ORDINARY = InstrumentSettings()


class RiskFactors:
    """A universe's symbols and curves, as its contracts see them. A check raises ValueError with the key at fault."""

    def __init__(
        self,
        symbols: Sequence[str],
        instruments: Mapping[str, InstrumentSettings],
        curves: Mapping[str, Mapping[str, str]],
        currency: str | None,
    ) -> None:
        self._instruments = {symbol: instruments.get(symbol, _ORDINARY) for symbol in symbols}
        self._curves = curves
        self._currency = currency

    def check_all(self, contracts: Mapping[str, Contract]) -> None:
        """The curves and those contracts. An error gives the whole place."""
        place = ""
        try:
            for name, curve in self._curves.items():
                place = f"curves.{name}"
                for tenor, symbol in curve.items():
                    self._check_percentage(tenor, symbol)
            for name, contract in contracts.items():
                place = f"instruments.{name}"
                self.check(contract)
        except ValueError as error:
            raise ValueError(f"{place}.{error}") from None

    def check(self, contract: Contract) -> None:
        if isinstance(contract, OptionSettings):
            self._check_option(contract)
        else:
            self._check_bond(contract)

    def _check_option(self, option: OptionSettings) -> None:
        underlying = self._find("underlying", option.underlying)
        if underlying.differences:
            raise ValueError(
                f"underlying: {option.underlying!r} is modelled in differences, and an option is priced only on a "
                "price that stays above zero"
            )
        currency = underlying.rate.split("/")[1] if underlying.rate else underlying.currency or self._currency
        if option.currency not in (None, currency):
            raise ValueError(
                f"currency: an option is in the currency of its underlying, and {option.underlying!r} is in "
                f"{currency or 'none'}, not {option.currency}; remove this, or put that right"
            )
        if option.volatility_symbol == option.underlying:
            raise ValueError("implied_volatility: that is the underlying; name the symbol of its implied volatility")
        if option.volatility_symbol is not None:
            self._check_percentage("implied_volatility", option.volatility_symbol, may_be_future=True)

    def _check_bond(self, bond: BondSettings) -> None:
        if bond.curve not in self._curves:
            advice = suggest(bond.curve, self._curves) if self._curves else 'add it, as in curves.UST = { 2y = "Y02" }'
            raise ValueError(f"curve: {bond.curve!r} is not in curves; {advice}")
        if bond.currency and not self._currency:
            raise ValueError("currency: the universe has none; set its currency, for the instruments that name none")
        if bond.spread_symbol in self._curves[bond.curve].values():
            raise ValueError(f"spread: {bond.spread!r} is a yield of the curve; name the symbol of a spread over it")
        if bond.spread_symbol is not None:
            self._check_percentage("spread", bond.spread_symbol)
            if not self._instruments[bond.spread_symbol].differences:  # as only a record's can be
                raise ValueError(
                    f"spread: {bond.spread!r} is not modelled in differences; set differences = true for it"
                )

    def _check_percentage(self, key: str, symbol: str, may_be_future: bool = False) -> None:
        instrument = self._find(key, symbol)
        if instrument.rate or (instrument.kind == "future" and not may_be_future):
            what = "an exchange rate" if instrument.rate else "a future"
            raise ValueError(f"{key}: {symbol!r} is {what}; name a symbol that is quoted in percent")

    def _find(self, key: str, symbol: str) -> InstrumentSettings:
        instrument = self._instruments.get(symbol)
        if instrument is None:
            advice = suggest(symbol, self._instruments)
            raise ValueError(f"{key}: {symbol!r} is not in symbols; add it there, or {advice}")
        if instrument.kind == OPTION:
            raise ValueError(f"{key}: {symbol!r} is an option, and not a risk factor")
        return instrument


def quote_terms(underlying: InstrumentSettings) -> InstrumentSettings:
    """Those of the symbol under which an option is quoted. It keeps its underlying's hours, and may be zero."""
    return _ORDINARY.model_copy(update={"kind": OPTION, "differences": True, "calendar": underlying.calendar})


def implied_by_contracts(
    symbols: Sequence[str],
    instruments: Mapping[str, InstrumentSettings],
    options: Mapping[str, OptionSettings],
    yields: set[str],
) -> dict[str, Any]:
    """A universe's `symbols` and `instruments`, with the options' own quotes, and the `yields` in differences."""
    implied = dict(instruments)
    for name in sorted(yields):
        implied[name] = instruments.get(name, _ORDINARY).model_copy(update={"differences": True})
    quoted = [name for name, option in options.items() if option.is_quoted]
    for name in quoted:
        implied[name] = quote_terms(instruments.get(options[name].underlying, _ORDINARY))
    return {"symbols": list(dict.fromkeys([*symbols, *quoted])), "instruments": implied}


def check_holds_no_yields(portfolio: str, positions: Iterable[str], yields: set[str]) -> None:
    for symbol in sorted(yields.intersection(positions)):
        raise ValueError(
            f"portfolio {portfolio!r} holds {symbol!r}, which is a yield; hold a bond, or set "
            f"instruments.{symbol}.differences = true to gain the quantity for each point that it rises"
        )
