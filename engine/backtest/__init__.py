"""Backtests: a record of each close's forecasts beside what the next bar brought, and its scores."""
