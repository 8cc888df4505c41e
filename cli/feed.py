"""`volstream feed`."""

import sys
from pathlib import Path

from ..config.files import FileOptions
from ..config.settings import Settings
from ..connectors.failures import Unavailable
from ..connectors.files.history import options_for
from ..connectors.files.playback import reflected_actions
from ..connectors.kafka.client import Refused
from ..connectors.kafka.feed import feed, native_topic
from ..connectors.kafka.resume import read_progress
from .loading import load, over, screened, warn
from .terminal import progress


def feed_files(
    settings: Settings, files: list[Path], options: FileOptions, per_second: float | None, resume: bool
) -> None:
    name, universe = next(iter(settings.universes.items()))
    topic = native_topic(name, universe, "prices from files")
    options = over(options_for(universe), options)
    wants_ranges = any(each.uses_measures for each in settings.universes.values())  # they may share the topic
    prices = load(files, options, wants_ranges, settings.universes.values())
    adjusted = sorted(reflected_actions(universe, prices))
    if adjusted:
        warn(
            f"the prices of {adjusted[:20]} are adjusted, and the service will apply the settings' actions to them "
            "again; take the quoted closes with --price-column, or remove the actions"
        )
    prices = screened(universe.model_copy(update={"files": options}), prices, "engine")
    sent = 0
    total = len(prices)
    with progress() as bar:
        task = bar.add_task("Publishing", total=total)
        try:
            if resume:
                prices = prices.through(read_progress(settings, name, topic, prices.last_us).unsent)
                total = sum(1 for _ in prices)
                bar.update(task, total=total)
            for count in feed(settings.kafka, topic, prices, per_second):
                sent += count
                bar.advance(task, count)
        except Unavailable as error:
            advice = "; check kafka.bootstrap_servers and that the broker is running" * (not isinstance(error, Refused))
            servers = ",".join(settings.kafka.bootstrap_servers)
            raise Unavailable(f"Kafka at {servers} took {sent} of {total} prices ({error}){advice}") from None
    print(f"Published {sent} prices to {topic}.", file=sys.stderr)
