"""Keeping the last word on a holding, a close or an action, when its records are on several partitions.

A partition keeps its own records in order. But a key moves when its topic grows, and one partition can be held up while
another flows. Between partitions, the records' timestamps say which came last.
"""

from msgspec import Struct
from msgspec.structs import replace

from .events import CorporateAction, Correction, Event, PositionUpdate

_MOST_SUBJECTS = 20_000  # the oldest are forgotten

Subject = tuple[str, str, str]  # what kind of thing; of which portfolio or symbol; and which one


class LastWord(Struct, frozen=True, array_like=True, gc=False):
    """The last record that was taken on some subject."""

    subject: Subject
    partition: str
    timestamp_ms: int
    amount: float = 0.0  # of a position, or of cash


class SendOrder:
    """Owns the LastWord on each recent subject. Positions with a time of their own are left to the ledger."""

    def __init__(self) -> None:
        self._words: dict[Subject, LastWord] = {}  # oldest first
        self._unsaved: list[LastWord] = []

    def without_outdated(self, event: Event, partition: str, timestamp_ms: int) -> Event | None:
        """The event, less what a later record on another partition has said already. None if nothing is left."""
        if timestamp_ms <= 0:
            return event
        if isinstance(event, Correction):
            subject = ("close", event.symbol, str(event.time_us))
        elif isinstance(event, CorporateAction):
            subject = (event.kind, event.symbol, str(event.time_us))
        elif isinstance(event, PositionUpdate) and event.time_us is None:
            return self._sift_update(event, partition, timestamp_ms)
        else:
            return event
        return event if self._take(LastWord(subject, partition, timestamp_ms)) else None

    def _sift_update(self, update: PositionUpdate, partition: str, timestamp_ms: int) -> PositionUpdate | None:
        book = LastWord(("book", update.portfolio, ""), partition, timestamp_ms)
        if self._is_outdated(book):
            return None
        if update.whole:
            self._take(book)
            if update.weights:
                return update
            positions = update.positions | self._later_amounts("position", book)
            return replace(update, positions=positions, cash=update.cash | self._later_amounts("cash", book))

        def still_last(kind: str, amounts: dict[str, float]) -> dict[str, float]:
            return {
                name: amount
                for name, amount in amounts.items()
                if self._take(LastWord((kind, update.portfolio, name), partition, timestamp_ms, amount))
            }

        return replace(update, positions=still_last("position", update.positions), cash=still_last("cash", update.cash))

    def _later_amounts(self, kind: str, book: LastWord) -> dict[str, float]:
        """By name: the holdings of that kind that were stated after the book."""
        _, portfolio, _ = book.subject
        return {
            name: word.amount
            for (its_kind, its_portfolio, name), word in self._words.items()
            if (its_kind, its_portfolio) == (kind, portfolio) and _outranks(word, book)
        }

    def _is_outdated(self, word: LastWord) -> bool:
        last = self._words.get(word.subject)
        return last is not None and _outranks(last, word)

    def _take(self, word: LastWord) -> bool:
        """Returns whether it is the last word."""
        if self._is_outdated(word):
            return False
        self._keep(word)
        self._unsaved.append(word)
        return True

    def _keep(self, word: LastWord) -> None:
        self._words.pop(word.subject, None)
        self._words[word.subject] = word
        if len(self._words) > _MOST_SUBJECTS:
            del self._words[next(iter(self._words))]

    def save(self, changes_only: bool) -> list[LastWord]:
        saved = self._unsaved if changes_only else list(self._words.values())
        self._unsaved = []
        return saved

    def restore(self, saved: list[LastWord]) -> None:
        for word in saved:
            self._keep(word)


def _outranks(taken: LastWord, word: LastWord) -> bool:
    return taken.partition != word.partition and taken.timestamp_ms > word.timestamp_ms
