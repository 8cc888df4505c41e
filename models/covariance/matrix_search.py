"""Maximum likelihood for `dvech` and the BEKKs, each started from the optima of the simpler models inside it."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..distributions import MAX_ETA, MIN_ETA, START_ETA
from .forms import Form, root
from .newton import descend, differences

_STARTS = [(0.04, 0.94), (0.1, 0.6), (0.005, 0.99)]  # the scalar model's squared a and b
# The barrier's weights, in turn. The last moves an interior estimate by some 1e-4 standard errors.
_BARRIERS = (1e-3, 1e-6)
_SIMPLER = {
    "bekk-diagonal": "bekk-scalar",
    "bekk": "bekk-diagonal",
    "dvech": "bekk-diagonal",
    "bekk-asymmetric": "bekk",
}
_MOST_SCATTERED, _SCATTERED_PARAMETERS = 6, 120  # further starts for full weights: fewer as they grow
_MIDDLE, _REACH = (MAX_ETA + MIN_ETA) / 2, (MAX_ETA - MIN_ETA) / 2


def with_presample(residuals: Floats) -> Floats:
    """A bar of gaps in front, so that the presample H and shock terms are all the sample's moments."""
    return np.vstack([np.full(residuals.shape[1], np.nan), residuals])


class Problem:
    """The likelihood of `residuals` of unit variance. If `heavy`, the vector ends in an angle that bounds eta."""

    def __init__(self, form: Form, residuals: Floats, heavy: bool) -> None:
        self.form, self.residuals, self.heavy = form, residuals, heavy
        self._bars = with_presample(residuals)

    def eta(self, x: Floats) -> float:
        return _MIDDLE + _REACH * math.sin(x[-1]) if self.heavy else 0.0

    def extend(self, x: Floats, eta: float) -> Floats:
        return np.append(x, [math.asin(min(max((eta - _MIDDLE) / _REACH, -1.0), 1.0))] * self.heavy)

    def losses(self, x: Floats) -> Floats:
        return self.form.recurrence(x).losses(self.form.moments, self._bars, self.eta(x))

    def loss(self, x: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood and its gradient."""
        recurrence = self.form.recurrence(x)
        losses, by_intercept, by_weights, by_eta = recurrence.slopes(self.form.moments, self._bars, self.eta(x))
        gradient = self.form.pull(x, recurrence, by_intercept, by_weights)
        gradient[-1] += by_eta * _REACH * math.cos(x[-1])
        return float(losses.sum()), gradient

    def hessian(self, x: Floats, weight: float = _BARRIERS[-1]) -> Floats:
        walls = differences(lambda y: self.form.barrier(y)[1], x, 1e-9)
        return differences(lambda y: self.loss(y)[1], x, 1e-8, central=False) + weight * walls

    def held_back(self, x: Floats) -> bool:
        """Whether an optimum is where it is because of the barrier: one step of 0.001 would gain 0.001 without it."""
        return bool(_BARRIERS[-1] * np.abs(self.form.barrier(x)[1]).max() > 1.0)

    def _descend(self, x: Floats, weight: float) -> tuple[Floats, float, bool]:
        def objective(y: Floats) -> tuple[float, Floats]:
            wall, push = self.form.barrier(y)
            value, gradient = self.loss(y) if wall < math.inf else (wall, push)
            return value + weight * wall, gradient + weight * push

        return descend(objective, lambda y: self.hessian(y, weight), x)

    def solve(self, warm: Floats | None = None) -> tuple[Floats, bool]:
        """The best vector, and whether the search converged: never at less likelihood than a simpler model has."""
        with np.errstate(all="ignore"):
            if warm is not None and self.form.name.family in _SIMPLER:
                rough = self._descend(self._allowed(warm), _BARRIERS[0])[0]
                x, converged = self._finish(rough, self._simpler("bekk-diagonal" if self.form.sandwich else None))
                if converged:
                    return x, True
            simpler = self._simpler()
            return self._finish(self._rough(simpler), simpler)

    def _finish(self, rough: Floats, simpler: tuple["Problem", Floats] | None) -> tuple[Floats, bool]:
        x, _, converged = self._descend(rough, _BARRIERS[-1])
        return x, converged and (simpler is None or self.loss(x)[0] < simpler[0].loss(simpler[1])[0] + 0.01)

    def _simpler(self, family: str | None = None) -> tuple["Problem", Floats] | None:
        """The next simpler model, or that `family`, with its optimum under the first barrier."""
        name = self.form.name
        if (family := family or _SIMPLER.get(name.family)) is None:
            return None
        problem = Problem(Form(name._replace(family=family), self.form.moments), self.residuals, self.heavy)
        return problem, problem._rough(problem._simpler())

    def _rough(self, simpler: tuple["Problem", Floats] | None) -> Floats:
        best, least = np.zeros(0), math.inf
        for start in self._starts(simpler):
            x, value, _ = self._descend(self._allowed(start), _BARRIERS[0])
            if not best.size or value < least - 1e-4:
                best, least = x, value
        return best

    def _allowed(self, x: Floats) -> Floats:
        """`x` with its weights scaled down until it is clear of the barrier."""
        x = x.copy()
        for attempt in range(14):
            if self.form.barrier(x)[0] < 1e5 * len(self.form.moments):
                break
            x[: self.form.places.max() + 1] *= 1 - 1e-4 * 2**attempt
        return x

    def _starts(self, simpler: tuple["Problem", Floats] | None) -> Iterator[Floats]:
        form, unit = self.form, np.eye(len(self.form.moments))
        if simpler is not None:
            problem, x = simpler
            factors, (intercept, weights, _) = x[problem.form.places], problem.form.recurrence(x)
            yield self.extend(form.vector(self._widened(factors, weights), intercept), problem.eta(x))
        for a, b in _STARTS[: 1 if simpler else None]:
            factors = np.sqrt([a, b])[:, None, None] * np.ones((len(unit), 1))
            x = form.vector(self._widened(factors, factors @ factors.mT), (1 - a - b) * form.moments)
            yield self.extend(x, START_ETA)
            # Full weights have many optima. The assets take their draws by rank, so their order does not matter.
            ranks = np.argsort(np.argsort(np.nanmean(np.abs(self.residuals), axis=0)))
            for seed in range(min(_MOST_SCATTERED, _SCATTERED_PARAMETERS // form.places.size) * form.sandwich):
                scattered = x.copy()
                scattered[form.places] += np.random.default_rng(seed).normal(0, 0.1, form.places.shape)[:, ranks][
                    ..., ranks
                ]
                yield self.extend(scattered, START_ETA)

    def _widened(self, factors: Floats, weights: Floats) -> Floats:
        """A simpler model's weights in this form. A new term starts just off zero, where its gradient vanishes."""
        family, unit = self.form.name.family, np.eye(len(self.form.moments))
        if family == "dvech":
            return root(weights, 1e-4)
        if self.form.sandwich and factors.shape[2] == 1:
            factors = factors * unit
        return np.array([0.9 * factors[0], factors[1], 0.1 * unit]) if family == "bekk-asymmetric" else factors
