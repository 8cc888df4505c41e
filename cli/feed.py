"""`volstream feed`."""

import sys
from pathlib import Path

from ..config.settings import Settings
from ..connectors.failures import Unavailable
from ..connectors.files import read_prices
from ..connectors.kafka.feed import feed
from .terminal import progress


def feed_files(settings: Settings, files: list[Path], per_second: float | None) -> None:
    prices, topic, sent = read_prices(files), next(iter(settings.universes.values())).topics[0], 0
    with progress() as bar:
        task = bar.add_task("Publishing", total=len(prices))
        try:
            for count in feed(settings.kafka, topic, prices, per_second):
                sent += count
                bar.advance(task, count)
        except Unavailable as error:
            raise Unavailable(
                f"Kafka at {','.join(settings.kafka.bootstrap_servers)} took {sent} of {len(prices)} prices ({error}); "
                "check kafka.bootstrap_servers and that the broker is running"
            ) from None
    print(f"Published {sent} prices to {topic}.", file=sys.stderr)
