"""Families: members of a panel whose returns move as one, such as two listings of a share, or an index and its future.

A hedge between them is only as good as the ratio of their volatilities. So they have one set of coefficients, and a
measure or a return that one of them has serves those that lack it.
"""

import numpy as np
import scipy  # loads a subpackage on first use

from ...arrays import Floats, Integers
from ...outcomes import MIN_RETURNS

_MIN_CORRELATION = 0.9
_MAX_SIZE = 4.0  # of a residual, so that one crash cannot make a family


def find_families(residuals: Floats) -> Integers:
    """A number for each asset, which those of one family share. Two assets that are each close to a third are of one.

    `residuals` are assets by bars, each of about unit variance, with NaN for a gap.
    """
    is_seen = ~np.isnan(residuals)
    values = np.where(is_seen, residuals.clip(-_MAX_SIZE, _MAX_SIZE), 0.0).astype(np.float32)
    products = values @ values.T
    if is_seen.all():
        squares = np.diag(products)[:, None]
        has_overlap = True
    else:  # each pair over the bars that both have
        seen = is_seen.astype(np.float32)
        squares = values**2 @ seen.T
        has_overlap = seen @ seen.T >= MIN_RETURNS
    are_close = has_overlap & (products > _MIN_CORRELATION * np.sqrt(squares * squares.T))
    if np.count_nonzero(are_close) <= len(residuals):
        return np.arange(len(residuals))
    _, families = scipy.sparse.csgraph.connected_components(are_close, directed=False)
    return families
