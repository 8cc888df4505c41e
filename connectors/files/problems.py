"""What stops a file from being read."""

_MAX_QUOTED_CHARACTERS = 60


class Problem(ValueError):
    """Why a file cannot be read. The message gives the cause and the remedy, but not where it was found.

    The reader adds the file's name, and the `line`, counted from 1, if there is one.
    """

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def quoted(cell: object) -> str:
    """A cell as a message shows it: in quotes, with control characters escaped, and cut short if it is long."""
    return repr(str(cell)[:_MAX_QUOTED_CHARACTERS])
