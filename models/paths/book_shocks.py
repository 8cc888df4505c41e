"""The shocks of a book's holdings along each path: a joint t, drawn given the book's own shock y.

Where correlations move, Q is what is left of today's, plus the outer products of the path's own shocks. A draw with
that covariance needs no matrix: it is a draw under today's R, plus each earlier shock times a draw of its own. The
earlier shocks are kept in three sums, each of every third bar with random signs, which leaves Q's expectation as it is.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from ..arrays import Floats, Singles
from ..covariance.joint import MovingCorrelations
from ..covariance.reaction import signed_square_on_signed_square
from ..jit import kernel
from .draws import RADIUS_STRATA, Draws
from .quantiles import quantiles_of_shapes
from .stepping import BookShocks


def book_shocks(
    paths: Draws,
    quantiles: Floats,
    eta: float,
    direction: Floats,
    correlations: Floats,
    pool: Singles,
    moving: MovingCorrelations,
) -> BookShocks:
    """y has these `quantiles`, the weights `direction` on the holdings' shocks, and these `correlations` with them."""
    correlations = np.clip(correlations, -1.0, 1.0)
    leading = quantiles.astype(np.float32).take(paths.cells)
    radii = paths.signs
    if eta:
        by_cell, by_stratum = _radius_factors(eta)
        radii = radii * by_cell.take(paths.cells) * by_stratum.take(paths.radius_strata)

    # Each series is scaled so that its diagonal entry of Q begins at 1.
    shares = direction * correlations  # of the book's variance
    sizes = np.abs(shares) + 1e-300
    inverse_diagonal = float(sizes @ (1 / moving.diagonal) / sizes.sum())
    intercept = max(1 - moving.a - moving.b - moving.g / 2, 0.0) * inverse_diagonal
    decays = moving.b ** np.arange(len(leading))
    left_of_today = decays + intercept * (decays.cumsum() - decays)

    lean = float(np.clip(shares @ signed_square_on_signed_square(correlations), -1.0, 1.0))
    book_news = np.sqrt(inverse_diagonal * (moving.a + moving.g / 2 * np.array([1 - lean, 1 + lean])))
    news = np.sqrt(np.array([[moving.a], [moving.a + moving.g]]) / moving.diagonal)
    multipliers = np.empty(paths.spare.shape, dtype=np.float32)
    _fill_multipliers(leading, radii, paths.spare, left_of_today, book_news, math.sqrt(moving.b), multipliers)
    return BookShocks(
        leading=leading,
        correlations=correlations.astype(np.float32),
        pool=pool,
        pool_leading=direction.astype(np.float32) @ pool,
        pool_offsets=paths.pool_offsets,
        radii=radii,
        multipliers=multipliers,
        left_of_today=left_of_today.astype(np.float32),
        news=news.astype(np.float32),
        decay=np.float32(math.sqrt(moving.b)),
    )


@lru_cache(maxsize=16)
def _radius_factors(eta: float) -> tuple[Singles, Singles]:
    """Given y, the rest is normal times sqrt((nu - 2 + y^2) / c), with c a chi-squared of nu + 1 degrees of freedom.

    The first factor is by y's cell, and the second by equally likely slices of c. Each has a mean square of 1.
    """
    nu = 1 / eta
    (leading,) = quantiles_of_shapes(np.array([[eta, 0.0, 0.0]]))
    edges = special.chdtri(nu + 1, np.linspace(0, 1, RADIUS_STRATA + 1))
    mean_inverses = RADIUS_STRATA * np.diff(special.chdtrc(nu - 1, edges))
    return np.sqrt((nu - 2 + leading**2) / (nu - 1), dtype=np.float32), np.sqrt(mean_inverses, dtype=np.float32)


@kernel
def _fill_multipliers(
    leading: Singles,
    radii: Singles,
    spare: Singles,
    left_of_today: Floats,
    news: Floats,
    decay: float,
    multipliers: Singles,
) -> None:
    """Turn each bar's four `spare` draws so that y is the combination of them that the book feels.

    The book's own shocks show which that is. Any other would leave the paths as valid, but fewer of them in the tail.
    """
    bars, paths = leading.shape
    sums = np.zeros((3, paths))
    for bar in range(bars):
        today = math.sqrt(left_of_today[bar])
        newest = sums[(bar + 2) % 3]
        middle = sums[(bar + 1) % 3]
        oldest = sums[bar % 3]
        for path in range(paths):
            y = leading[bar, path]
            radius = radii[bar, path]
            felt = (today, newest[path], decay * middle[path], decay * decay * oldest[path])
            square = 0.0
            product = 0.0
            for k in range(4):
                square += felt[k] * felt[k]
                product += felt[k] * spare[bar, k, path]
            turn = y / math.sqrt(square) - radius * product / square
            for k in range(4):
                multipliers[bar, k, path] = radius * spare[bar, k, path] + turn * felt[k]
            oldest[path] = decay * felt[3] + math.copysign(news[1] if y < 0 else news[0], radius) * y
