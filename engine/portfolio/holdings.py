"""What a portfolio holds, by name, and the changes from one close's holdings to the next."""

from collections.abc import Mapping

from msgspec import Struct


class Holdings(Struct, frozen=True, omit_defaults=True):
    """Quantities in actual units, under the names that they were stated with. A quantity that is not known is NaN.

    While there are `weights`, they set the positions again at every close. Nothing writes to its tables.
    """

    positions: dict[str, float] = {}
    cash: dict[str, float] = {}
    weights: dict[str, float] = {}
    target_value: float | None = None  # which the weights are shares of
    unbought: dict[str, float] = {}  # the money that ended weights had for each holding that was without a price


class HoldingsChange(Struct, frozen=True, omit_defaults=True):
    """From one close to the next. In a table, None takes the name out. Positions that weights set are left out."""

    positions: dict[str, float | None] = {}
    cash: dict[str, float | None] = {}
    rest: Holdings | None = None  # the other fields, if any of them changed

    @classmethod
    def between(cls, before: Holdings, after: Holdings) -> "HoldingsChange | None":
        """None if there is none."""
        rest = _rest(after)
        change = cls(
            positions=_difference(_stated_positions(before), _stated_positions(after)),
            cash=_difference(before.cash, after.cash),
            rest=None if rest == _rest(before) else rest,
        )
        return change if change.positions or change.cash or change.rest is not None else None

    def applied_to(self, before: Holdings) -> Holdings:
        rest = before if self.rest is None else self.rest
        positions = _changed(_stated_positions(before), self.positions)
        return Holdings(positions, _changed(before.cash, self.cash), rest.weights, rest.target_value, rest.unbought)


def _stated_positions(holdings: Holdings) -> dict[str, float]:
    return {} if holdings.weights else holdings.positions


def _rest(holdings: Holdings) -> Holdings:
    return Holdings(weights=holdings.weights, target_value=holdings.target_value, unbought=holdings.unbought)


def _difference(before: Mapping[str, float], after: Mapping[str, float]) -> dict[str, float | None]:
    if before is after:
        return {}
    removed: dict[str, float | None] = dict.fromkeys(before.keys() - after.keys())
    return removed | {name: amount for name, amount in after.items() if before.get(name) != amount}


def _changed(before: dict[str, float], changes: dict[str, float | None]) -> dict[str, float]:
    if not changes:
        return before
    return {name: amount for name, amount in (before | changes).items() if amount is not None}
