"""Portfolios: their holdings, value, risk, limits and rebalancing, at closes and between them."""
