"""Holidays that a vendor has padded with the last prices."""

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.market_hours import has_bars
from fcix_dask.settings import FitOptions
from fcix_dask.tensor.slices import count_rows

_SHARE, _FEWEST_ASSETS = 0.95, 3


def is_padded(unchanged: Ints, compared: Ints) -> Bools:
    """From each date's numbers of unchanged assets, and of assets with a return."""
    return (compared >= _FEWEST_ASSETS) & (unchanged >= _SHARE * compared)


def padded_returns(returns: Floats) -> Bools:
    return is_padded(count_rows(returns == 1), count_rows(returns > 0))


def drops_holidays(options: FitOptions, times: Times) -> bool:
    return options.holidays == "drop" and not has_bars(times)
