"""The weights that one round of trades can reach, and the best of them for a quadratic objective with a cost."""

import math

import numpy as np

from ..allocation import solve_quadratic
from ..arrays import Floats
from .book import Book, purchases, sales

# The share of each variance that a trade pays on its square. With more assets than bars of memory, the matrix is
# singular, and with much less than this the solver cycles.
_RIDGE = 1e-6
_NEGLIGIBLE_TRADE = 1e-11
_NEGLIGIBLE_SLOPE = 1e-9
_FIRST_ENTRANTS = 10  # on each side. Later rounds admit as many as are trading already, if that is more
_MAX_ROUNDS = 200


class Reach:
    """The weights within the bounds and within `max_turnover` of the present ones, which sum to `total`.

    If there are none, the limit on turnover stands. The weights outside their bounds then all close the same share of
    their gaps, on the buying and on the selling side, and `total` comes as near to the budget as what is left allows.

    Past the trades that the bounds force, a solve works on a few assets at a time, each as a purchase or as a sale.
    That makes the cost linear. The multipliers then show which others should join (column generation). The next solve
    starts from those that the last one traded.
    """

    def __init__(self, book: Book, max_turnover: float) -> None:
        gaps = np.clip(book.present, book.lower, book.upper) - book.present
        forced = np.zeros(len(gaps))
        for side, needed in ((gaps > 0, purchases(gaps)), (gaps < 0, sales(gaps))):
            forced[side] = gaps[side] * (1.0 if needed <= max_turnover else max_turnover / needed)
        self._start = book.present + forced
        self._most_sold = np.maximum(self._start - book.lower, 0.0)
        self._most_bought = np.maximum(book.upper - self._start, 0.0)

        may_buy = max(max_turnover - purchases(forced), 0.0)
        may_sell = max(max_turnover - sales(forced), 0.0)
        least_net = -min(may_sell, self._most_sold.sum())
        most_net = min(may_buy, self._most_bought.sum())
        self._net = float(np.clip(book.budget - self._start.sum(), least_net, most_net))  # purchases less sales
        self._gross = min(2 * may_buy - self._net, 2 * may_sell + self._net)  # the most for their sum
        self.total = float(self._start.sum() + self._net)
        if self._gross <= abs(self._net) + _NEGLIGIBLE_TRADE:  # so all trades go one way
            self._gross = math.inf
            if self._net > -_NEGLIGIBLE_TRADE:
                self._most_sold[:] = 0.0
            if self._net < _NEGLIGIBLE_TRADE:
                self._most_bought[:] = 0.0

        self._scale = float(np.diag(book.covariance).mean()) or 1.0  # so that the solver's tolerances suit any units
        scaled = book.covariance / self._scale
        self._slopes_of_variance = scaled @ self._start
        self._matrix = scaled + _RIDGE * np.diag(np.maximum(np.diag(scaled), _RIDGE))
        self._trades: Floats | None = None  # of the last solve, from `_start`

    def minimise(self, linear: Floats, cost: float) -> Floats:
        """The w with the least w^T C w / 2 + linear . w + cost sum|w - present|. Raises ValueError if none is found."""
        slopes = self._slopes_of_variance + linear / self._scale
        cost /= self._scale
        trades = self._first_trades(slopes) if self._trades is None else self._trades
        sides = np.sign(trades)  # 1 to buy, -1 to sell, and 0 for an asset that is left out
        if not sides.any():
            sides = self._best_pair(slopes)
        tried = set()
        while sides.any() and sides.tobytes() not in tried:
            if len(tried) == _MAX_ROUNDS:
                raise ValueError("no weights were found; the search did not settle")
            tried.add(sides.tobytes())
            trades, net_multiplier, gross_multiplier = self._solve_among(sides, slopes, cost)
            margins = slopes + self._matrix @ trades + net_multiplier
            sides = self._with_entrants(sides, trades, margins, cost + gross_multiplier)
        self._trades = trades
        return self._start + trades

    def _first_trades(self, slopes: Floats) -> Floats:
        """Some that are allowed: the net amount, given to the most promising assets in turn."""
        trades = np.zeros(len(slopes))
        side = math.copysign(1.0, self._net)
        room = self._most_bought if side > 0 else self._most_sold
        left = abs(self._net)
        for asset in np.argsort(side * slopes).tolist():
            if left < _NEGLIGIBLE_TRADE:
                break
            trades[asset] = side * min(left, room[asset])
            left -= abs(trades[asset])
        return trades

    def _best_pair(self, slopes: Floats) -> Floats:
        """The sides of the most promising purchase and sale; none if there is no such pair."""
        sides = np.zeros(len(slopes))
        if self._most_bought.any() and self._most_sold.any():
            sides[np.where(self._most_bought > 0, slopes, math.inf).argmin()] = 1.0
            sides[np.where(self._most_sold > 0, slopes, -math.inf).argmax()] = -1.0
        return sides

    def _solve_among(self, sides: Floats, slopes: Floats, cost: float) -> tuple[Floats, float, float]:
        """The best trades on those sides, and the multipliers of the constraints on their net and gross amounts."""
        assets = np.flatnonzero(sides)
        signs = sides[assets]
        lower = [*np.where(signs < 0, -self._most_sold[assets], 0.0), self._net]
        upper = [*np.where(signs > 0, self._most_bought[assets], 0.0), self._net]
        rows: list[Floats] = [np.ones(len(assets))]
        is_gross_limited = math.isfinite(self._gross) and signs.min() < signs.max()
        if is_gross_limited:
            rows.append(signs)
            lower.append(-math.inf)
            upper.append(self._gross)
        matrix = self._matrix[np.ix_(assets, assets)]
        linear = slopes[assets] + cost * signs
        solution = solve_quadratic(matrix, np.array(rows), np.array(lower), np.array(upper), linear)
        if solution is None:
            raise ValueError("no weights were found; the covariance matrix may not be positive semi-definite")
        found = np.clip(solution.x, lower[: len(assets)], upper[: len(assets)])
        trades = np.zeros(len(sides))
        trades[assets] = np.where(np.abs(found) < _NEGLIGIBLE_TRADE, 0.0, found)
        gross_multiplier = solution.multipliers[-1] if is_gross_limited else 0.0
        return trades, solution.multipliers[len(assets)], gross_multiplier

    def _with_entrants(self, sides: Floats, trades: Floats, margins: Floats, hurdle: float) -> Floats:
        """Adds the assets whose first unit of trade would gain most, beyond the `hurdle`."""
        sides = sides.copy()
        most_entrants = max(_FIRST_ENTRANTS, np.count_nonzero(trades))
        for side, room in ((1.0, self._most_bought), (-1.0, self._most_sold)):
            gains = -side * margins - hurdle
            entrants = np.flatnonzero((gains > _NEGLIGIBLE_SLOPE) & (trades == 0) & (room > 0) & (sides != side))
            sides[entrants[np.argsort(-gains[entrants])[:most_entrants]]] = side
        return sides
