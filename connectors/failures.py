"""How the outside world fails."""


class Unavailable(Exception):
    """Kafka did not answer, or a transaction failed. Drop the clients, and carry on from what was committed."""


class Fatal(Exception):
    """Trying again cannot help. The message gives the remedy."""
