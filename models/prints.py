"""Whether a tick is a jump for its symbol. Plain Python, which the engine runs both as it is and compiled.

`usual` is a symbol's last good price, its typical move from tick to tick, and the ticks seen.
"""

from typing import Any

_TYPICAL_MOVES = 10
_MEMORY_TICKS = 50


def is_jump(usual: Any, price: float, max_jump: float) -> bool:
    move = abs(price - usual[0])
    return move > _TYPICAL_MOVES * usual[1] and move > max_jump * abs(usual[0])


def believe(usual: Any, price: float, max_jump: float) -> None:
    """Take `price` as good. A jump counts for little, or a split would blind the filter for hundreds of ticks."""
    if usual[2] < _MEMORY_TICKS:
        usual[2] += 1
    move = min(abs(price - usual[0]), max(_TYPICAL_MOVES * usual[1], max_jump * abs(usual[0])))
    usual[0], usual[1] = price, usual[1] + (move - usual[1]) / usual[2]
