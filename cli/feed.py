"""`volstream feed`."""

import sys
from pathlib import Path

from ..config.files import FileOptions
from ..config.section import InputError
from ..config.settings import Settings
from ..connectors.failures import Unavailable
from ..connectors.kafka.client import Refused
from ..connectors.kafka.feed import feed
from .loading import load, over
from .terminal import progress


def feed_files(settings: Settings, files: list[Path], options: FileOptions, per_second: float | None) -> None:
    name, universe = next(iter(settings.universes.items()))
    if (topic := next((each for each in universe.topics if each not in universe.feeds), None)) is None:
        raise InputError(f"universes.{name}.topics: each takes a vendor's frames; add one for prices from files")
    prices, sent = load(files, over(universe.files, options)), 0
    with progress() as bar:
        task = bar.add_task("Publishing", total=len(prices))
        try:
            for count in feed(settings.kafka, topic, prices, per_second):
                sent += count
                bar.advance(task, count)
        except Unavailable as error:
            advice = "; check kafka.bootstrap_servers and that the broker is running" * (not isinstance(error, Refused))
            servers = ",".join(settings.kafka.bootstrap_servers)
            raise Unavailable(f"Kafka at {servers} took {sent} of {len(prices)} prices ({error}){advice}") from None
    print(f"Published {sent} prices to {topic}.", file=sys.stderr)
