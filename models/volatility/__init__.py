"""Volatility of one series: the recursion, its likelihood and the fit."""
