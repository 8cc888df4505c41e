"""Whether a tick is a jump for its symbol. Plain Python, which the engine runs both as it is and compiled.

`good_price` is the symbol's last accepted price, `typical_move` its usual move from one tick to the next, and
`max_jump` a share of the price.
"""

MEMORY_TICKS = 50  # the typical move is the mean of at most about so many
_TYPICAL_MOVES_IN_JUMP = 10


def is_jump(price: float, good_price: float, typical_move: float, max_jump: float) -> bool:
    move = abs(price - good_price)
    return move > _TYPICAL_MOVES_IN_JUMP * typical_move and move > max_jump * abs(good_price)


def next_typical_move(move: float, typical_move: float, ticks: float) -> float:
    """After an accepted `move`, which is the latest of `ticks`."""
    return typical_move + (move - typical_move) / ticks


def capped_move(price: float, good_price: float, typical_move: float, max_jump: float) -> float:
    """What a jump counts for once it is accepted. In full, a split would blind the filter for hundreds of ticks."""
    largest_ordinary = max(_TYPICAL_MOVES_IN_JUMP * typical_move, max_jump * abs(good_price))
    return min(abs(price - good_price), largest_ordinary)
