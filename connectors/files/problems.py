"""What stops a file from being read."""


class Problem(ValueError):
    """The cause and the remedy. The reader adds the file's name, and the line if there is one."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def shown(cell: object) -> str:
    return repr(str(cell)[:60])
