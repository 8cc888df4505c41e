"""When a restatement begins, so that corrections which come together cost one between them."""

from ..config.durations import SECOND_US

_QUIET_US = SECOND_US // 4  # it waits until no correction has come for so long; but at most:
_LONGEST_WAIT_US = 30 * SECOND_US


class RestatementPacing:
    """Owns how many amendments waited at the last look, and since when by the monotonic clock."""

    def __init__(self) -> None:
        self._amendments_seen = 0
        self._last_amended_us = 0
        self._first_amended_us = 0

    def has_waited_enough(self, waiting_count: int, elapsed_us: int) -> bool:
        if waiting_count != self._amendments_seen:
            self._first_amended_us = self._first_amended_us if self._amendments_seen else elapsed_us
            self._amendments_seen = waiting_count
            self._last_amended_us = elapsed_us
        is_quiet = elapsed_us - self._last_amended_us >= _QUIET_US
        return is_quiet or elapsed_us - self._first_amended_us >= _LONGEST_WAIT_US

    def note_restated(self) -> None:
        self._amendments_seen = 0
