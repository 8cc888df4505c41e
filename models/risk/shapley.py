"""Sharing a change among its causes, with no order among them."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from math import comb

from ..arrays import Floats


def subsets(causes: Collection[str]) -> Iterator[frozenset[str]]:
    """From none of the causes to all."""
    for size in range(len(causes) + 1):
        yield from map(frozenset, combinations(causes, size))


def shapley_values(figures: Mapping[frozenset[str], Floats], causes: list[str]) -> dict[str, Floats]:
    """What each cause adds to a figure, on average over all the orders in which the causes could have come.

    `figures` has it for each subset of the causes. The values sum to the figure with all of them, less that with none.
    """
    values = {}
    for cause in causes:
        others = [each for each in causes if each != cause]
        # Each place in the order is as likely as another, and so is each set of causes that could come before it.
        values[cause] = sum(
            (figures[earlier | {cause}] - figures[earlier]) / (len(causes) * comb(len(others), len(earlier)))
            for earlier in subsets(others)
        )
    return values
