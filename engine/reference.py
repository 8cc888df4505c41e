"""Records that say what the symbols are: a first price of one that is held, its terms, and a new name."""

from math import isnan

from msgspec.structs import replace

from ..config.universe import MAX_SYMBOLS
from .events import Rename, Terms
from .listings import Listings, NameChange, objection_to_joining
from .market.amendments import Amendment
from .messages import Message, Stamp
from .ranges import BarRange
from .storage.owners import Owners


class Refusal(Exception):
    """An event cannot be honoured. The message says why."""


def awaited_names(owners: Owners) -> set[str]:
    """Those that the universe lacks, and would take the prices of."""
    names = {*owners.desk.names_in_use(), *owners.listings.terms, *owners.symbols.aliases}
    names |= {owners.symbols.present_name(name) for name in names}
    contracts = owners.settings.contracts
    return {name for name in names if name not in owners.symbols and name not in contracts}


def calendar_of(owners: Owners, name: str) -> str | None:
    """Of a symbol, or the one that it would have if it joined."""
    if owners.symbols.present_name(name) in owners.symbols:
        return owners.symbols.calendar_of(name)
    terms = owners.listings.terms.get(name)
    return terms.calendar if terms is not None and terms.calendar else owners.settings.calendar_of(name)


def join(owners: Owners, name: str, stamp: Stamp) -> list[Message] | None:
    """Take a symbol into the universe, if it is awaited and there is room. Returns None if not."""
    if name not in awaited_names(owners) or objection_to_joining(owners.settings) is not None:
        return None
    return owners.relist(owners.listings.with_joined(name)) + owners.desk.judge_holdings(stamp)


def take_terms(owners: Owners, symbol: str, terms: Terms, stamp: Stamp) -> list[Message]:
    """Raises Refusal."""
    name = owners.symbols.present_name(symbol)
    if contract := owners.settings.contract(name):
        raise Refusal(f"{name!r} is defined with the kind {contract.kind}, and cannot become a {terms.kind}")
    index = owners.symbols.index.get(name)
    calendar = terms.calendar
    if calendar is not None and calendar not in owners.settings.bar_calendars:
        raise Refusal(f"no symbol in the settings has the calendar {calendar}, so the bars do not follow it; add one")
    if index is not None:
        instrument = owners.settings.instrument(name)
        currency = instrument.currency or (None if instrument.rate else owners.settings.currency)
        stated_currency = terms.currency or (None if terms.rate else owners.settings.currency)
        fields = ("kind", "multiplier", "rate", "differences")
        is_same = all(getattr(instrument, each) == getattr(terms, each) for each in fields)
        if is_same and currency == stated_currency and calendar in (None, owners.symbols.calendars[index]):
            return []
        if not owners.symbols.has_joined[index]:
            raise Refusal(f"the settings give {name!r} other terms; change them there")
    if name not in owners.listings.terms and len(owners.listings.terms) >= MAX_SYMBOLS:
        raise Refusal(f"the terms of {MAX_SYMBOLS} instruments are kept already")

    listings = owners.listings.with_terms(name, terms)
    _check_listings(owners, listings if index is not None else listings.with_joined(name))
    if index is None:
        owners.listings = listings
        owners.needs_snapshot = True
        return []
    messages = owners.relist(listings)
    if owners.market.has_bars:  # its holders' accounts have been kept on the wrong terms
        history = owners.market.history
        priced = (bar.end_us for bar in history.bars if not isnan(bar.prices[index]))
        first_us = next((end_us for end_us in priced if end_us > history.reach_us), owners.market.end_us)
        owners.market.amend(Amendment(first_us, name, "terms", None, None))
    return messages + owners.desk.judge_holdings(stamp)


def _check_listings(owners: Owners, listings: Listings) -> None:
    settings, _ = listings.applied_to(owners.declared)
    try:
        settings.currencies()
    except ValueError as error:
        raise Refusal(str(error)) from None
    if lost := sorted(owners.settings.contracts.keys() - settings.contracts.keys()):
        raise Refusal(f"{lost[0]!r} is priced from it, and could not be under these terms")


def take_rename(owners: Owners, event: Rename) -> list[Message]:
    """It is done by `do_due_renames`. Raises Refusal."""
    listings = owners.listings
    for name in (event.symbol, event.new_name):
        if owners.settings.contract(name) is not None:
            raise Refusal(
                f"{name!r} is an option or a bond, which keeps its name; define another, and move the position"
            )
    if listings.name_now(event.symbol) == listings.name_now(event.new_name) and event.symbol not in owners.symbols:
        return []  # it has been announced before
    old = listings.name_now(event.symbol)
    if old not in owners.symbols and old not in awaited_names(owners):
        return []
    if old != event.symbol:
        raise Refusal(f"{event.symbol!r} has been renamed {old!r} already; rename that")
    if len(listings.renames) >= MAX_SYMBOLS:
        raise Refusal(f"{MAX_SYMBOLS} renames are kept already")
    start_us = owners.bars.timeline.start_us(event.time_us, event.is_dated, owners.symbols.calendar_of(old))
    change = NameChange(old, event.new_name, start_us)
    return [] if change in listings.renames else owners.relist(listings.with_rename(change))


def do_due_renames(owners: Owners, end_us: int, stamp: Stamp) -> list[Message]:
    """Those of the bar that ends at `end_us`, or of an earlier one."""
    messages: list[Message] = []
    while change := owners.listings.due_rename(end_us):
        if change.old in owners.symbols and change.new in owners.symbols:
            _merge(owners, change)
        listings = owners.listings.with_rename(replace(change, is_done=True))
        messages += owners.relist(listings, {change.old: change.new})
        messages += owners.desk.judge_holdings(stamp)
    return messages


def _merge(owners: Owners, change: NameChange) -> None:
    """The new name was taken for another symbol. Its prices from the rename on go to the old one's history."""
    old = owners.symbols.index[change.old]
    new = owners.symbols.index[change.new]
    owners.bars.merge(new, into=old, from_us=change.time_us)
    history = owners.market.history
    for bar in history.bars.copy():
        price = bar.prices.item(new)
        if bar.end_us > max(change.time_us, history.reach_us) and not isnan(price):
            was = bar.prices.item(old)
            amendment = Amendment(bar.end_us, change.old, "close", None if isnan(was) else was, price)
            if bar.ranges is not None:
                given = bar.ranges.given_of(new) or BarRange()
                amendment = replace(amendment, given_range=given, tick_range=bar.ranges.ticked_of(new))
            owners.market.amend(amendment)
