"""`dvech` and the BEKKs: H follows a recursion of its own.

Everything here works on residuals that are scaled to unit variance, so that parameters are of order 1. `model`, `state`
and `published` convert to and from the units of the returns.
"""
