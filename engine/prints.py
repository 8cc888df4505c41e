"""Telling a bad print from a real move, by what its symbol does next.

Each symbol is judged on its own ticks alone, so neither the models nor other partitions can change the outcome.
"""

from ..config.durations import SECOND_US
from ..config.universe import UniverseSettings
from ..models.prints import believe, is_jump

Suspect = tuple[int, float, str, int]  # its time, price, partition and bar's end


class Prints:
    def __init__(self, settings: UniverseSettings) -> None:
        self._max_jump = settings.max_jump
        self.wait_us = min(300 * SECOND_US, max(10 * SECOND_US, 3 * settings.bar_us))  # then a suspect is believed
        self.usual: dict[int, list[float]] = {}  # by symbol's place
        self.suspects: dict[int, Suspect] = {}

    def passes(self, place: int, price: float) -> bool:
        """Whether a tick is ordinary. If it is, it is taken as the last good price."""
        usual = self.usual.get(place)
        if usual is None:
            self.usual[place] = [price, 0.0, 0.0]
            return True
        if is_jump(usual, price, self._max_jump):
            return False
        believe(usual, price, self._max_jump)
        return True

    def believe(self, place: int, price: float) -> None:
        believe(self.usual[place], price, self._max_jump)

    def restart_from(self, place: int, price: float) -> None:
        """A close is a good price, and no tick."""
        self.usual.setdefault(place, [price, 0.0, 0.0])[0] = price

    def refutes(self, place: int, price: float) -> bool:
        """Whether the next tick's `price` has gone at least two thirds of the way back from the suspect."""
        good = self.usual[place][0]
        return (price - good) / (self.suspects[place][1] - good) < 1 / 3
