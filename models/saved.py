"""Opening a saved fit of either kind."""

import os

import msgspec

from .covariance.fit import CovarianceFit
from .fit_file import format_of, read_fit
from .volatility.fit import VolatilityFit

_LOADERS = {format_of("volatility"): VolatilityFit._load, format_of("covariance"): CovarianceFit._load}


def load_fit(path: str | os.PathLike) -> VolatilityFit | CovarianceFit:
    """Open what a fit's `save` wrote. Raises ValueError for a file that is damaged, or from a newer release."""
    try:
        file = read_fit(path, _LOADERS)
        return _LOADERS[file.format](file.fit)
    except (ValueError, TypeError, LookupError, msgspec.DecodeError) as error:
        raise ValueError(f"{path} cannot be opened as a saved fit: {error}") from None
