"""The outside world: Kafka, files, the scheduler and HTTP, and the loops that join them to the core."""

__all__ = []
