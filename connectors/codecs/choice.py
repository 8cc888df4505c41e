"""Which codec reads which of a universe's topics."""

from ...config.settings import Settings
from .codec import Codec
from .mapped_json import MappedJson
from .native_positions import NativePositions
from .native_prices import NativePrices


def codec_for(settings: Settings, universe: str, topic: str) -> Codec:
    if topic == settings.positions_topic(universe):
        return NativePositions(settings, universe)
    feed = settings.universes[universe].feeds.get(topic)
    return NativePrices() if feed is None else MappedJson(feed)
