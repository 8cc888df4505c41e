"""The feedback that comes from the market, as an answer to the one shock y that leads a simulation.

The part that y does not explain is left at its expectation. It is independent of the loss, so it hardly moves a tail.
"""

import numpy as np

from ..arrays import Floats
from ..covariance.reaction import signed_square_on_signed_square, square_on_square
from ..volatility.feedback import Feedback


def with_market_projected(feedback: Feedback, with_own: Floats, with_market: Floats, eta: float) -> Feedback:
    """Where y has the correlation `with_own` with each series, and those in `with_market` with the market's assets.

    The latter has a row for each series if each has a y of its own, and otherwise one.
    """
    size = (feedback.market_fall + feedback.market_rise) / 2
    lean = (feedback.market_fall - feedback.market_rise) / 2
    on_square = square_on_square(np.mean(with_market**2, axis=1), eta)
    on_signed_square = signed_square_on_signed_square(with_market).mean(axis=1)

    # The market's term carries on a rise in this variance so far as the market's has risen too.
    own_size = (feedback.rise[:, 0] + feedback.fall[:, 0]) / 2
    market_answer = (own_size + size) * on_square
    own_answer = own_size * square_on_square(with_own**2, eta) + size * on_square
    shared = np.minimum(market_answer / np.maximum(own_answer, 1e-12), 1.0)
    carry = feedback.carry.copy()
    carry[:, 0] += size * (1 - on_square) * shared
    return feedback._replace(
        carry=carry,
        market_rise=size * on_square - lean * on_signed_square,
        market_fall=size * on_square + lean * on_signed_square,
        market_cap=feedback.market_cap / np.sqrt(np.maximum(on_square, 1e-12)),
    )
