"""The deterministic core: prices in, messages out. It has no I/O, clock or thread."""

__all__ = []
