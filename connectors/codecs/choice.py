"""Which codec reads which of a universe's topics."""

from ...config.settings import Settings
from .codec import Codec
from .native_positions import NativePositions
from .registry.framed import FramedFeed, FramedPositions, FramedPrices
from .registry.readers import SchemaReaders


def codec_for(settings: Settings, universe: str, topic: str, readers: SchemaReaders | None = None) -> Codec:
    """A universe's topics may share `readers`. Otherwise the codec has its own, if the settings name a registry."""
    readers = readers or schema_readers(settings)
    if topic == settings.positions_topic(universe):
        return FramedPositions(NativePositions(settings, universe), readers)
    feed = settings.universes[universe].feed(topic)
    return FramedPrices(readers) if feed is None else FramedFeed(feed, readers)


def schema_readers(settings: Settings) -> SchemaReaders | None:
    return None if settings.schema_registry is None else SchemaReaders(settings.schema_registry)
