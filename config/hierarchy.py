"""Which portfolios are within which."""

from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from ..models.names import suggest


class Hierarchy:
    """A universe's portfolios, each with its children. It never changes.

    A portfolio with children is a parent, and any other is a book. None is within itself, and none is within one
    parent twice, so a parent's books can be added up. A portfolio may have several parents that are apart.
    """

    def __init__(self, children: Mapping[str, Sequence[str]]) -> None:
        """Raises ValueError for a child that is not there, a cycle, or a portfolio that would count twice."""
        self.children = children
        self._parents: dict[str, list[str]] = {name: [] for name in children}
        for parent, names in children.items():
            for child in names:
                if child not in children:
                    advice = suggest(child, children)
                    raise ValueError(f"portfolio {parent!r} has the child {child!r}, which is no portfolio; {advice}")
                self._parents[child].append(parent)
        self.books = [name for name in children if not children[name]]
        self.parents = self._parents_from_below()  # each after all that are within it
        self._ways: dict[str, dict[str, str]] = {}  # by portfolio, and by one within it: the child that leads there
        for name in (*self.books, *self.parents):
            self._ways[name] = self._find_ways(name)

    def _parents_from_below(self) -> list[str]:
        try:
            return [name for name in TopologicalSorter(self.children).static_order() if self.children[name]]
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise ValueError(f"portfolio {cycle[0]!r} is within itself, a cycle: {_spelt(cycle)}") from None

    def _find_ways(self, parent: str) -> dict[str, str]:
        ways: dict[str, str] = {}
        for child in self.children[parent]:
            for name in (child, *self._ways[child]):
                if name in ways:
                    first, second = (_spelt([parent, *self._path(each, name)]) for each in (ways[name], child))
                    raise ValueError(f"portfolio {parent!r} would count {name!r} twice: as {first}, and as {second}")
                ways[name] = child
        return ways

    def _path(self, start: str, end: str) -> list[str]:
        path = [start]
        while path[-1] != end:
            path.append(self._ways[path[-1]][end])
        return path

    def books_of(self, name: str) -> list[str]:
        """Those within a parent, at any depth. A book's is itself."""
        return [each for each in (name, *self._ways[name]) if not self.children[each]]

    def above(self, name: str) -> list[str]:
        """The parents that it is within, nearest first."""
        found = self._parents[name].copy()
        for parent in found:
            found += self._parents[parent]
        return found

    def outline(self) -> Iterator[tuple[int, str]]:
        """Each portfolio with its depth, and then its children. One with several parents comes under each."""
        waiting = [(0, name) for name in reversed(list(self.children)) if not self._parents[name]]
        while waiting:
            depth, name = waiting.pop()
            yield depth, name
            waiting += [(depth + 1, child) for child in reversed(self.children[name])]


def _spelt(path: Sequence[str]) -> str:
    return " > ".join(map(repr, path))
