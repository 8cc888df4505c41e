"""The error for a series that no model should be fitted to."""


class FitError(ValueError):
    """The returns cannot support a fit. `outcome` is `too_short`, `flat` or `mostly_zero`."""

    def __init__(self, outcome: str, message: str) -> None:
        super().__init__(outcome, message)
        self.outcome = outcome

    def __str__(self) -> str:
        return f"{self.args[1]} ({self.outcome})"
