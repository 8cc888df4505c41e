"""How the outside world fails."""

REGISTRY_FAILED = "the schema registry cannot be used"


class Unavailable(Exception):
    """Kafka did not answer, or a transaction failed. Drop the clients, and carry on from what was committed."""


class Unreachable(Unavailable):
    """No broker answers at all."""


class Fatal(Exception):
    """Trying again cannot help. The message gives the remedy."""


class RegistryUnavailable(Exception):
    """The schema registry did not answer, and may yet. Nothing is known of the schema, so its record must wait."""


class RegistryFailed(Fatal):
    """The schema registry cannot be used until somebody acts. The message gives the remedy, and records wait for it."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{REGISTRY_FAILED}: {cause}")


class ArchiveUnavailable(Unavailable):
    """The archive's database did not answer, and may yet. Nothing of the transaction was kept."""
