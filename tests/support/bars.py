"""A bar builder alone, with partitions that a test feeds price by price."""

from tests.support.engine import FAR_FUTURE_US, settings_of
from volstream.engine.bars.builder import BarBuilder
from volstream.engine.events import Clock, Price
from volstream.engine.symbols import SymbolTable


def bar_builder(symbols, partitions="p", **options):
    settings = settings_of(symbols, **options)
    builder = BarBuilder(settings, SymbolTable(settings))
    builder.watch(list(partitions), Clock(0, 0))
    return builder


def add(builder, partition, prices, now_us=FAR_FUTURE_US, elapsed_us=0):
    """Returns the ticks that would move portfolios, and the late closes."""
    return list(builder.add(partition, (Price(*price) for price in prices), Clock(now_us, elapsed_us)))


def sealed_bars(builder):
    bars = []
    while builder.open_bars.has_sealed_bar:
        bars.append(builder.pop_sealed())
    return bars


def finish(builder):
    list(builder.finish(FAR_FUTURE_US))
