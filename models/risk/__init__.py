"""Value at risk and expected shortfall, for assets and portfolios."""
