"""The numbers of `panel`, the volatility model that is estimated and stepped across assets. `step` defines it."""
