"""Options and bonds that records define: taking many in at once, and letting go of those that ended long ago."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from ..config.contracts import Contract, OptionSettings
from ..config.durations import epoch_day
from ..config.universe import MAX_SYMBOLS
from .events import NEVER, Event, InstrumentTerms, Price, Terms
from .listings import objection_to_joining
from .market.amendments import Amendment
from .messages import Message, Stamp
from .reference import Refusal, awaited_names
from .storage.owners import Owners
from .terms_dates import TermsDates, is_redated

MAX_LIVE = MAX_SYMBOLS
MAX_ENDED = 2000  # that are kept, so that the bars in which they were held can be put right
_DAYS_KEPT = 31  # after its end, for positions that come late
# Terms that say what a contract is worth, and not what it pays. They may change from day to day.
_ESTIMATES = {"implied_volatility", "interest_rate", "dividend_yield", "spread"}


def take_contract(
    owners: Owners, record: InstrumentTerms, later: Iterable[Event], stamp: Stamp
) -> list[Message] | None:
    """Returns None if it is known already. Raises Refusal.

    Every owner has to move for a new contract, so those among the `later` events are taken with it. Each of those is
    then known when its turn comes, or is refused then.
    """
    if _is_known(owners, record):
        return None
    definitions = _Definitions(owners)
    definitions.add(record)
    for later_record in _burst(record.symbol, later):
        with suppress(Refusal):
            if not _is_known(owners, later_record):
                definitions.add(later_record)
    return definitions.put_in_force() + owners.desk.judge_holdings(stamp)


def _burst(first_name: str, events: Iterable[Event]) -> Iterator[InstrumentTerms]:
    """The definitions up to the first event that they must not overtake, which is any but their own quotes."""
    names = {first_name}
    for event in events:
        if isinstance(event, Price) and event.symbol in names:
            continue
        if not isinstance(event, InstrumentTerms) or isinstance(event.terms, Terms) or event.symbol in names:
            return
        names.add(event.symbol)
        yield event


def _contract_of(owners: Owners, record: InstrumentTerms) -> Contract:
    assert not isinstance(record.terms, Terms)
    return record.terms.renamed(owners.symbols.present_name)


def _is_known(owners: Owners, record: InstrumentTerms) -> bool:
    name = record.symbol
    known = owners.settings.contract(name)
    contract = _contract_of(owners, record)
    if known is None or is_redated(owners, name, contract, record.when):
        return False
    if contract.model_dump(exclude={"currency"}) != known.model_dump(exclude={"currency"}):
        return False
    if contract.currency == known.currency:
        return True
    if isinstance(contract, OptionSettings):
        return contract.currency in (None, owners.settings.currencies().of[name])
    return (contract.currency or owners.settings.currency) == (known.currency or owners.settings.currency)


class _Definitions:
    """Owns some contracts that have been checked, and the listings with the symbols that join for them."""

    def __init__(self, owners: Owners) -> None:
        self._owners = owners
        self._contracts: dict[str, Contract] = {}
        self._dates = TermsDates(owners)
        self._stated_us: dict[str, int] = {}  # by option: from when actions adjust it
        self._redated: set[str] = set()  # those that were taken to be from the other side of an action
        self._listings = owners.listings
        self._settings = owners.settings
        self._factors = owners.settings.contract_factors()
        self._awaited = awaited_names(owners)
        self._in_use = {symbol for each in owners.settings.contracts.values() for symbol in each.symbols}
        self._live = {
            name for name, each in owners.listings.defined_contracts().items() if not _has_ended(owners, each)
        }

    def add(self, record: InstrumentTerms) -> None:
        """Raises Refusal."""
        name = record.symbol
        contract = _contract_of(self._owners, record)
        self._check_name(name)
        if name in contract.symbols:
            raise Refusal(f"{name!r} cannot be priced from itself; give the {contract.kind} a name of its own")
        is_live = not _has_ended(self._owners, contract)
        if is_live and name not in self._live and len(self._live) >= MAX_LIVE:
            raise Refusal(f"{MAX_LIVE} options and bonds that have not ended are defined by records already")
        stated_us = self._dates.of(name, contract, record.when) if isinstance(contract, OptionSettings) else None
        self._check_factors(contract)
        if stated_us is not None:
            self._stated_us[name] = stated_us
        if is_redated(self._owners, name, contract, record.when):
            self._redated.add(name)
        self._contracts[name] = contract
        self._in_use.update(contract.symbols)
        self._live |= {name} if is_live else set()

    def _check_name(self, name: str) -> None:
        owners = self._owners
        if name in owners.declared.symbols or owners.declared.contract(name) is not None:
            raise Refusal(f"the settings give {name!r} other terms; change them there")
        is_renamed = any(name in (each.old, each.new) for each in owners.listings.renames)
        if is_renamed or name in self._in_use:
            raise Refusal(f"{name!r} is the name of a symbol; give the option or bond a name of its own")

    def _check_factors(self, contract: Contract) -> None:
        """A symbol that the universe awaits joins it now."""
        listings = self._listings
        settings = self._settings
        factors = self._factors
        for symbol in contract.symbols:
            if symbol in self._contracts or settings.contract(symbol) is not None:
                raise Refusal(f"terms: {symbol!r} is an option or a bond, and not a risk factor")
            if symbol in self._awaited and symbol not in settings.symbols:
                if objection := objection_to_joining(settings):
                    raise Refusal(f"terms: {symbol!r} cannot join, as {objection}")
                listings = listings.with_joined(symbol)
                settings, _ = listings.applied_to(self._owners.declared)
                factors = settings.contract_factors()
        try:
            factors.check(contract)
        except ValueError as error:
            raise Refusal(f"terms.{error}") from None
        self._listings = listings
        self._settings = settings
        self._factors = factors

    def put_in_force(self) -> list[Message]:
        """Returns the messages of a refit, if it took one."""
        owners = self._owners
        old = {name: owners.settings.contract(name) for name in self._contracts}
        reused = {name for name, each in old.items() if each and _is_another(owners, each, self._contracts[name])}
        _forget_holdings(owners, reused)
        messages = owners.relist(self._listings.with_contracts(self._contracts), stated_us=self._stated_us)
        mistaken = {
            name for name, each in old.items() if name not in reused and not _pays_as(each, self._contracts[name])
        }
        self._restate_holders(mistaken | (self._redated - reused))
        return messages

    def _restate_holders(self, names: set[str]) -> None:
        """Their accounts have been kept on the wrong terms, or on none."""
        owners = self._owners
        first_uses_us: dict[str, int] = {}  # by a symbol that prices them
        for portfolio in owners.desk.books.values():
            for time_us, held in portfolio.ledger.mentions():
                for name in names.intersection(held):
                    symbol = owners.settings.first_symbol(self._contracts[name])
                    first_uses_us[symbol] = min(time_us, first_uses_us.get(symbol, time_us))
        history = owners.market.history
        for symbol, time_us in sorted(first_uses_us.items()):
            earliest_us = max(time_us, history.reach_us + 1, history.file_ends_us)
            end_us = next((bar.end_us for bar in history.bars if bar.end_us >= earliest_us), None)
            if end_us is not None:
                owners.market.amend(Amendment(end_us, symbol, "terms", None, None))


def _pays_as(old: Contract | None, new: Contract) -> bool:
    return old is not None and old.model_dump(exclude=_ESTIMATES) == new.model_dump(exclude=_ESTIMATES)


def _is_another(owners: Owners, old: Contract, new: Contract) -> bool:
    """Whether a name has gone to the next contract, and the old one's terms were not wrong."""
    return _has_ended(owners, old) and new.ends != old.ends


def _has_ended(owners: Owners, contract: Contract) -> bool:
    end_us = owners.market.end_us
    return end_us != NEVER and epoch_day(contract.ends) < owners.bars.timeline.trading_day(end_us)


def _forget_holdings(owners: Owners, names: set[str]) -> None:
    for portfolio in owners.desk.books.values():
        portfolio.ledger.forget_holdings(names)


def drop_ended_contracts(owners: Owners) -> list[Message] | None:
    """Those of records that no ledger needs any more, and the oldest of too many. Returns None if there are none."""
    today = owners.bars.timeline.trading_day(owners.market.end_us)
    ended = {
        name: each.ends for name, each in owners.listings.defined_contracts().items() if epoch_day(each.ends) < today
    }
    old = {name for name, ends in ended.items() if epoch_day(ends) + _DAYS_KEPT < today}
    if not old and len(ended) <= MAX_ENDED:
        return None
    for portfolio in owners.desk.books.values():
        for _, held in portfolio.ledger.mentions():
            old.difference_update(held)
    in_use = owners.desk.names_in_use()
    kept = sorted(ended.keys() - old - in_use, key=lambda name: (ended[name], name))
    surplus = set(kept[: max(len(kept) - MAX_ENDED, 0)])
    _forget_holdings(owners, surplus)
    dropped = (old - in_use) | surplus
    return owners.relist(owners.listings.without_contracts(dropped)) if dropped else None
