"""The deterministic core: events and clock readings in; messages, a view and saved state out.

It has no I/O, clock or thread. `universe.py` is the door, and docs/development.md follows a tick and a close inside.
"""

__all__ = []
