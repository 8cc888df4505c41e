"""Which side of a split or a roll an option's terms are from, when a record gives them."""

from ..config.contracts import Contract, OptionSettings
from .events import NEVER
from .market.entitlements import Adjustment
from .reference import Refusal
from .storage.owners import Owners

When = tuple[int, bool]  # a time, and whether it stands for a date


class TermsDates:
    """Knows how far the prices have come, which is the time of terms that give none."""

    def __init__(self, owners: Owners) -> None:
        self._owners = owners
        open_bars = owners.bars.open_bars
        self._priced_until_us = open_bars.priced_until_us()
        self._reached_us = max(owners.market.end_us, open_bars.last_tick_us() + 1)

    def of(self, name: str, option: OptionSettings, when: When | None) -> int | None:
        """From when actions adjust it, or None for no change. Raises Refusal if it could be either side of one."""
        owners = self._owners
        if when is not None:
            return _first_moment_after(owners, option, when)
        known = owners.settings.options.get(name)
        underlying = owners.symbols.index.get(option.underlying)
        if underlying is None or owners.market.end_us == NEVER or (known and _are_alike(known, option)):
            return None
        if underlying in self._priced_until_us:
            return max(self._priced_until_us[underlying], self._reached_us)
        coming_end_us = owners.bars.timeline.next_end_us(self._reached_us)
        for action in _splits_and_rolls(owners, option, self._reached_us, coming_end_us):
            raise Refusal(
                f"{option.underlying!r} is about to have a {action.kind}, and the terms could be from before or after "
                "it; send them again with the date that they are of"
            )
        return self._reached_us


def is_redated(owners: Owners, name: str, contract: Contract, when: When | None) -> bool:
    """Whether that time puts a known option's terms on the other side of a split or a roll."""
    statement = owners.market.statements.get(name)
    if when is None or statement is None or not isinstance(contract, OptionSettings):
        return False
    times_us = sorted([statement.since_us, _first_moment_after(owners, contract, when)])
    return bool(_splits_and_rolls(owners, contract, *times_us))


def _first_moment_after(owners: Owners, option: OptionSettings, when: When) -> int:
    """A date's terms have that date's actions in them."""
    return owners.bars.timeline.start_us(*when, owners.symbols.calendar_of(option.underlying)) + 1


def _are_alike(known: OptionSettings, option: OptionSettings) -> bool:
    """In all that an action changes."""
    fields = {"underlying", "strike", "multiplier", "expiry"}
    return known.model_dump(include=fields) == option.model_dump(include=fields)


def _splits_and_rolls(owners: Owners, option: OptionSettings, start_us: int, end_us: int) -> list[Adjustment]:
    underlying = owners.symbols.index.get(option.underlying)
    actions = owners.market.actions.between(start_us, end_us)
    return [each for each in actions if each.symbol == underlying and each.kind in ("split", "roll")]
