"""What the desk page costs a worker that has 200 books and 500 symbols, as against one revaluation of them."""

import time
from functools import partial

import numpy as np

from tests.support.engine import settings_of
from tests.support.series import DAY, FIRST_DAY
from volstream.connectors.http.documents import Documents
from volstream.connectors.runtime.published import PublishedTally
from volstream.connectors.runtime.replay import PARTITION
from volstream.engine.events import Bar, Price
from volstream.engine.universe import Universe

from .desk import CLOCK, NOON_US, PRICES, queue
from .timing import duration, median_seconds

SYMBOLS = [f"S{number}" for number in range(500)]
PARTS = {"watch": "", "firm": "", "book": "all", "book_close": "all", "prices": "", "asset": "S0", "portfolios": ""}


def firm() -> tuple[Universe, PublishedTally]:
    """Books of 30 holdings, in 20 parents within one. Every symbol has ticked in the open bar."""
    random = np.random.default_rng(0)
    held = [random.choice(SYMBOLS, 30, replace=False).tolist() for _ in range(200)]
    books = {f"book {number}": {"positions": dict.fromkeys(symbols, 100)} for number, symbols in enumerate(held)}
    desks = {f"desk {first}": {"children": list(books)[first::20]} for first in range(20)}
    portfolios = books | desks | {"all": {"children": list(desks)}}
    settings = settings_of(SYMBOLS, method="parametric", horizons=[], mark_every="1d", portfolios=portfolios)
    history = [Bar((FIRST_DAY + day + 1) * DAY, row) for day, row in enumerate(PRICES)]
    engine, messages, *_ = Universe.start("u", settings, history)
    engine.watch([PARTITION], CLOCK)
    queue(engine, [Price(symbol, NOON_US, PRICES.item(-1, index), False) for index, symbol in enumerate(SYMBOLS)])
    tally = PublishedTally()
    tally.add([*messages, *engine.advance(CLOCK)])
    return engine, tally


def main() -> None:
    engine, tally = firm()
    posted = []
    sizes = {}

    def post() -> None:
        posted[:] = [tally.status(engine.view(NOON_US), None)]

    def encode(part: str) -> None:
        sizes[part] = len(Documents().get("u", posted[0], part, subject=PARTS[part]))

    rivals = {"revaluation": lambda: engine._owners.desk.revalue_at(0, engine._intake.live_bar()), "posting": post}
    rivals |= {part: partial(encode, part) for part in PARTS}
    seconds = median_seconds(rivals, prepare=lambda _: post(), clock=time.process_time)
    print("The desk page, for 200 books and 500 symbols. Only posting the status is on the engine's thread")
    for name, each in seconds.items():
        size = f"{sizes[name] / 1000:6.0f} kB" if name in sizes else ""
        print(f"  {name:12} {duration(each):>9} {each / seconds['revaluation']:6.3f} revaluations {size}")
