"""The way from one close's forecast to the next, taken apart into volatility, correlation and a new model."""

from functools import cached_property

from .bar_forecast import BarForecast
from .forecast import Forecast
from .model_state import Handover


class Transition:
    """Gives the forecast of a bar with any of those three as they are after a close, and the others as before it."""

    def __init__(self, before: Forecast, after: Forecast, handover: Handover | None) -> None:
        """There is a `handover` if new parameters took over at that close."""
        self.before = before
        self.after = after
        self.has_new_model = handover is not None
        self._handover = handover
        self._mixed: dict[tuple[bool, bool], BarForecast] = {}

    def bar(self, new_volatility: bool, new_correlation: bool, new_model: bool) -> BarForecast:
        whole = self._by_close_and_model[new_volatility, new_model]
        if new_correlation == new_volatility:
            return whole
        key = (new_volatility, new_model)
        if key not in self._mixed:
            self._mixed[key] = whole.correlated_as(self._by_close_and_model[new_correlation, new_model])
        return self._mixed[key]

    @cached_property
    def _by_close_and_model(self) -> dict[tuple[bool, bool], BarForecast]:
        """By whether the close is the later one, and whether the parameters are the new ones."""
        if self._handover is None:
            return {(False, False): self.before.next_bar, (True, False): self.after.next_bar}
        return {
            (False, False): self.before.next_bar,
            (False, True): self.before.next_bar_under(self._handover.new_before),
            (True, False): self.after.next_bar_under(self._handover.old_after),
            (True, True): self.after.next_bar,
        }
