"""Portfolios: their ledgers, value, risk, limits, exceptions and rebalancing, at closes and between them."""
