"""The engine over prices from files."""

from collections.abc import Iterable, Iterator

from ..engine.bars import Bar
from ..engine.events import Price
from ..engine.messages import Message
from ..engine.universe import Universe
from .history import play
from .schedule import EventTimeSchedule


def replay(universe: Universe, history: list[Bar], prices: Iterable[Price]) -> Iterator[list[Message]]:
    """Each bar's messages. A refit by the clock follows the data's time, and takes over at the next bar."""
    bars, market, schedule = universe.bars, universe.market, EventTimeSchedule(universe.settings.refit)
    yield universe.warm_start(history)
    for _ in play(bars, prices):
        if market.bars > 0 and schedule.fires(market.end_us, bars.ends[0]):
            universe.request_refit()
        due = market.pending is not None and (market.pending.takes_over is None or universe.needs_refit_result)
        yield universe.close(market.refit_job().run() if due else None)
