"""How a fit ends, and the series that no model should be fitted to."""

ACCEPTED = "accepted"  # the verdict on a refit that replaces the fit in force
MIN_RETURNS = 30  # the fewest that any model is fitted to

# A run of unchanged prices is a stuck feed if it is this long, and this unlikely at the series' own share of zeros.
STUCK_RUN = 5
STUCK_CHANCE = 1e-6


class FitError(ValueError):
    """The returns cannot support a fit. `outcome` is `too_short`, `flat`, `mostly_zero` or `collinear`.

    Its `args` are always the outcome and the message, so that it survives pickling.
    """

    def __init__(self, outcome: str, message: str) -> None:
        super().__init__(outcome, message)
        self.outcome = outcome

    def __str__(self) -> str:
        message = self.args[1]
        return f"{message} ({self.outcome})"


class StuckPriceError(FitError):
    """A run of zeros has driven the fitted variance toward zero. With a gap in its place, the returns may do."""
