"""The settings schema, and the files that ship with the product."""

__all__ = []
