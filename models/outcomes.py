"""How a fit ends, and the series that no model should be fitted to."""

ACCEPTED = "accepted"
MIN_RETURNS = 30
# A run of unchanged prices is a stuck feed if it is this long, and this unlikely at the series' own share of zeros.
STUCK_RUN, STUCK_CHANCE = 5, 1e-6


class FitError(ValueError):
    """The returns cannot support a fit. `outcome` is `too_short`, `flat`, `mostly_zero` or `collinear`."""

    def __init__(self, outcome: str, message: str) -> None:
        super().__init__(outcome, message)
        self.outcome = outcome

    def __str__(self) -> str:
        return f"{self.args[1]} ({self.outcome})"
