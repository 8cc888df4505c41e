"""The feedback that comes from the market, as an answer to the one shock y that leads a simulation.

The part that y does not explain is left at its expectation. It is independent of the loss, so it hardly moves a tail.
"""

import math

import numpy as np

from ..arrays import Floats
from ..covariance.reaction import signed_square_on_signed_square, square_on_square
from ..volatility.feedback import Feedback


def with_market_projected(feedback: Feedback, with_market: Floats, market_share: float, eta: float) -> Feedback:
    """Where y has the correlation `with_market`, and the market explains `market_share` of the assets' variance."""
    size = (feedback.market_fall + feedback.market_rise) / 2
    lean = (feedback.market_fall - feedback.market_rise) / 2
    correlation = np.clip(with_market, -1.0, 1.0)

    # The mean z^2 is the market's square in its share. The rest of it has only the market's sign.
    on_square = square_on_square(market_share * correlation**2, eta)
    sign_on_signed_square = 2 / math.pi * (np.arcsin(correlation) + correlation * np.sqrt(1 - correlation**2)) / 3
    on_signed_square = market_share * signed_square_on_signed_square(correlation)
    on_signed_square = on_signed_square + (1 - market_share) * sign_on_signed_square

    # So far as a rise in this variance is the whole market's, the market's term carries it on.
    carry = feedback.carry.copy()
    carry[:, 0] += size * (1 - on_square) * correlation**2
    return feedback._replace(
        carry=carry,
        market_rise=size * on_square - lean * on_signed_square,
        market_fall=size * on_square + lean * on_signed_square,
    )
