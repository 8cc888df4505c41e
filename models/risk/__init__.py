"""Value at risk (VaR) and expected shortfall (ES), for assets and portfolios. Both are positive for a loss.

A level is one confidence, given as the probability p = 1 - confidence of its tail. An array of risk is levels by
(VaR, ES) by assets or holdings.
"""
