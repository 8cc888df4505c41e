"""The members of `panel` among some assets, as they stand after some bar."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Integers
from ..coefficients import MU, OMEGA, SCALE
from ..covariates import Covariates
from ..model import Margin
from ..recursions.panel import FAMILY, WIDTH
from ..regressors import RegressorTerms, carried_forward, known_in_sample
from . import step

_NO_VALUES = np.zeros(0)
_NO_TABLE = np.zeros((0, 0))
_NO_LAYERS = np.zeros((0, 0, 0))
_NO_FLAGS = np.zeros((0, 0), dtype=bool)


class Panel(NamedTuple):
    """Assets whose variances share a market. They may differ in distribution, mean and regressors.

    It never changes: `run` gives a new one. So copies of `Margins` can share one.
    """

    indexes: Integers  # of the members among all the assets
    families: Integers  # as `step.run` takes them
    rows: Floats  # members by WIDTH, in the units of the returns
    memory: Floats  # members by `step.MEMORY`
    regressor_counts: Integers
    regressor_coefficients: Floats  # regressors by members, and 0 beyond a member's count
    held: Floats  # the last value of each regressor, likewise
    are_apart: bool = False  # each member is its own market, as are the paths of one series

    @classmethod
    def of(cls, indexes: Sequence[int], members: Sequence[Margin], memories: Sequence[Floats]) -> "Panel":
        """From each member's state as `memories` gives it. Raises ValueError unless a run could have left that."""
        rows = np.array([member.row[:WIDTH] for member in members])
        scales = rows[:, SCALE].copy()
        rows[:, MU] *= scales
        rows[:, OMEGA] *= scales**2
        rows[:, SCALE] = 1.0

        counts = np.array([member.model.regressors.size for member in members])
        if [own.size for own in memories] != (step.MEMORY + counts).tolist():
            raise ValueError("the state of a panel model is not of its size")
        memory = np.array([own.ravel()[: step.MEMORY] for own in memories])
        if not (np.delete(memory, step.IDLE_BARS, axis=1) > 0).all():
            raise ValueError("the state of a panel model has a variance that is not positive")

        coefficients = np.zeros((counts.max(), len(members)))
        held = np.zeros(coefficients.shape)
        for i in np.flatnonzero(counts).tolist():
            model, row = members[i]
            coefficients[: counts[i], i] = row[model.regressor_columns] / row[model.unit_columns] * scales[i] ** 2
            held[: counts[i], i] = memories[i].ravel()[step.MEMORY :]
        return cls(
            np.array(indexes, dtype=np.int64), _numbered(rows[:, FAMILY]), rows, memory, counts, coefficients, held
        )

    @classmethod
    def before(cls, indexes: Sequence[int], members: Sequence[Margin], covariates: Covariates | None) -> "Panel":
        """Before a sample with these `covariates`, which are of all the assets. Each starts from its fitted scale."""
        scales = np.array([member.row[SCALE] for member in members])
        memories = list(step.first_memory(scales**2))
        for i, (model, row) in enumerate(members):
            if not model.regressors.size:
                continue
            first_values = row[model.unit_columns]
            if covariates is not None and covariates.regressors is not None:
                bars = covariates.regressors.values.shape[1]
                values = model.regressors.values_in(covariates.of_asset(indexes[i]), bars, 1)[..., 0]
                first_values = known_in_sample(values, first_values)[:, 0]
            memories[i] = np.append(memories[i], first_values)
        return cls.of(indexes, members, memories)

    def memories(self) -> list[Floats]:
        """Each member's state in one row, as it is stored: the memory, and then the regressors."""
        memories = list(self.memory)
        for i in np.flatnonzero(self.regressor_counts):
            memories[i] = np.append(memories[i], self.held[: self.regressor_counts[i], i])
        return memories

    @property
    def variance(self) -> Floats:
        """Each member's, for the next bar."""
        without_regressors = self.memory[:, step.VARIANCE]
        return without_regressors + self.held_terms() if self.held.size else without_regressors

    def held_terms(self) -> Floats:
        """What the regressors add to each member's variance, for as long as they stay at their last values."""
        return (self.regressor_coefficients * self.held).sum(axis=0)

    def gone_back(self, earlier: "Panel", members: Flags) -> "Panel":
        """With those members where they stand in an `earlier` one."""
        memory = np.where(members[:, None], earlier.memory, self.memory)
        return self._replace(memory=memory, held=np.where(members, earlier.held, self.held))

    def run(
        self, returns: Floats, covariates: Covariates | None, record: step.Record, is_closed: Flags | None = None
    ) -> "Panel":
        """The panel after `returns`. Those, the `covariates` and `is_closed` are of all the assets."""
        added, held = self._added(len(returns), covariates, is_closed)
        given = covariates or Covariates()
        bars = step.Bars(
            returns=_as_kernels_take(returns, _NO_TABLE),
            is_closed=_as_kernels_take(is_closed, _NO_FLAGS),
            measures=_as_kernels_take(given.measures, _NO_LAYERS),
            unfinished=_as_kernels_take(given.unfinished, _NO_VALUES),
            added=added,
            context=_as_kernels_take(given.context, _NO_TABLE),
            are_apart=self.are_apart,
        )
        memory = self.memory.copy()
        step.run(self.indexes, self.families, self.rows, memory, bars, record)
        return self._replace(memory=memory, held=held)

    def _added(self, bars: int, covariates: Covariates | None, is_closed: Flags | None) -> tuple[Floats, Floats]:
        """What the regressors add to the variance of each bar, bars by members; and their last values."""
        if not self.held.size:
            return _NO_TABLE, self.held
        own = covariates and covariates.of_assets(self.indexes)
        values = RegressorTerms(len(self.held)).values_in(own, bars, len(self.indexes))
        if is_closed is not None:
            values[:, is_closed[:, self.indexes]] = np.nan
        known = carried_forward(values, self.held)
        added = (self.regressor_coefficients[:, None] * known[:, :-1]).sum(axis=0)
        return np.ascontiguousarray(added), known[:, -1].copy()


def record_in(variance: Floats, context: Floats = _NO_LAYERS) -> step.Record:
    """A record of each bar's variance and, if there is an array for it, of each member's context."""
    return step.Record(variance, context, _NO_LAYERS, _NO_FLAGS)


def _numbered(labels: Floats) -> Integers:
    """The families that these labels make, each of at least two members."""
    _, numbers, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    has_family = (labels != 0) & (sizes[numbers] > 1)
    return np.where(has_family, numbers, -1) if has_family.any() else numbers[:0]


def _as_kernels_take(values: np.ndarray | None, none: np.ndarray) -> np.ndarray:
    """In one layout, and writable, so that the kernel is compiled once."""
    if values is None:
        return none
    return values if values.flags.carray else np.array(values, order="C")
