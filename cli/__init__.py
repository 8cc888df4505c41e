"""Commands and terminal output. The commands are public; this code is not."""

__all__ = []
