"""Telling a bad print from a real move, by what its symbol does next.

Each symbol is judged on its own ticks alone, so neither the models nor other partitions can change the outcome.
"""

from ..config.durations import SECOND_US
from ..config.universe import UniverseSettings

_TYPICAL_MOVES = 10  # a suspect is also this many times the symbol's typical move from tick to tick
_MEMORY_TICKS = 50

Suspect = tuple[int, float, str, int]  # its time, price, partition and bar's end


class Prints:
    def __init__(self, settings: UniverseSettings) -> None:
        self._max_jump = settings.max_jump
        self.wait_us = min(300 * SECOND_US, max(10 * SECOND_US, 3 * settings.bar_us))  # then a suspect is believed
        self.usual: dict[int, list[float]] = {}  # by symbol's place: the last good price, typical move, and ticks seen
        self.suspects: dict[int, Suspect] = {}

    def passes(self, place: int, price: float) -> bool:
        """Whether a tick is ordinary. If it is, it is taken as the last good price."""
        usual = self.usual.get(place)
        if usual is None:
            self.usual[place] = [price, 0.0, 0.0]
            return True
        move = abs(price - usual[0])
        if move > _TYPICAL_MOVES * usual[1] and move > self._max_jump * abs(usual[0]):
            return False
        self.believe(place, price)
        return True

    def believe(self, place: int, price: float) -> None:
        usual = self.usual[place]
        if usual[2] < _MEMORY_TICKS:
            usual[2] += 1
        # A jump counts for little, or a split would blind the filter for hundreds of ticks.
        move = min(abs(price - usual[0]), max(_TYPICAL_MOVES * usual[1], self._max_jump * abs(usual[0])))
        usual[0], usual[1] = price, usual[1] + (move - usual[1]) / usual[2]

    def restart_from(self, place: int, price: float) -> None:
        """A close is a good price, and no tick."""
        self.usual.setdefault(place, [price, 0.0, 0.0])[0] = price

    def refutes(self, place: int, price: float) -> bool:
        """Whether the next tick's `price` has gone at least two thirds of the way back from the suspect."""
        good = self.usual[place][0]
        return (price - good) / (self.suspects[place][1] - good) < 1 / 3
