"""All of a universe's portfolios, in the order in which they can be brought up to date."""

from collections.abc import Mapping

from ...config.universe import UniverseSettings
from ..instruments.catalogue import Catalogue
from ..market.moment import Moment
from ..symbols import SymbolTable
from .book import Book
from .parent import Parent
from .portfolio import Portfolio, SavedPortfolio


class Firm:
    """Owns the books and the parents. In `portfolios` each comes after all those that are within it."""

    def __init__(self, settings: UniverseSettings, symbols: SymbolTable) -> None:
        stated = settings.portfolios
        currencies = {each.currency for each in stated.values()}
        catalogues = {currency: Catalogue(settings, symbols, currency) for currency in currencies}
        self.hierarchy = hierarchy = settings.hierarchy()
        self.books = {name: Book(name, stated[name], catalogues[stated[name].currency]) for name in hierarchy.books}
        self._parents: dict[str, Parent] = {}
        for name in hierarchy.parents:
            children = {child: hierarchy.books_of(child) for child in stated[name].children}
            self._parents[name] = Parent(name, stated[name], catalogues[stated[name].currency], children, self.books)
        self.portfolios: Mapping[str, Portfolio] = {**self.books, **self._parents}

    def copies(self) -> list[Portfolio]:
        """Portfolios that can be taken back and forward on another thread, in their order."""
        books = {name: book.copy() for name, book in self.books.items()}
        return [*books.values(), *(parent.copy_over(books) for parent in self._parents.values())]

    def save(self, changes_only: bool) -> dict[str, SavedPortfolio]:
        portfolios = self.portfolios.items()
        return {name: each.save(changes_only) for name, each in portfolios if not (changes_only and each.is_saved)}

    def restore(self, saved: Mapping[str, SavedPortfolio], end_us: int, close: Moment) -> list[str]:
        """Under the present settings, after that close. Returns notes on what they changed."""
        notes = [f"dropped the portfolio {name!r}" for name in saved if name not in self.portfolios]
        for name, portfolio in self.portfolios.items():
            if name in saved:
                notes += portfolio.restore(saved[name], end_us, close)
            else:
                portfolio.ledger.start_after(end_us, close)
                notes.append(f"added the portfolio {name!r}")
        return notes
