"""Intraday stamps that few assets share, as in a table of trades."""

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.errors import InputError
from fcix_dask.inputs.panel import Panel
from fcix_dask.market_hours import bar_length, has_bars
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.settings import FitOptions
from fcix_dask.store.sizes import rows_per_chunk
from fcix_dask.tensor.slices import count_rows

_SAMPLES = 6
# Where prices are carried, this share of the assets in the fullest bar shows a common clock.
_LEAST_SHARE = 0.05
RESAMPLE_SPARSE = (
    f"For trades, pass {option('resample', '5min')} or a longer interval: it takes each asset's "
    "last price in each."
)


def sparse_remedy(panel: Panel) -> str:
    """A sentence to add to a message about too few shared dates, if they have times of day."""
    if not has_bars(panel.times):
        return ""
    return (
        f" Or choose a longer {option('resample')}."
        if panel.is_resampled
        else f" {RESAMPLE_SPARSE}"
    )


def _fullest_row(values: Floats) -> Ints:
    """The most assets that one stamp has, and those that any has."""
    is_there = ~np.isnan(values)
    return np.array([count_rows(is_there).max(), is_there.any(axis=0).sum()])


def refuse_trades(panel: Panel, options: FitOptions, executor: Executor) -> None:
    """Raise if no stamp is a trading date in a few samples of a long table of intraday stamps.

    A table with a row for each trade is nearly empty, and reading it all would take minutes.
    """
    n_dates = len(panel.times)
    rows = rows_per_chunk(len(panel.assets), n_dates)
    if n_dates < 2 * _SAMPLES * rows or not has_bars(panel.times):
        return
    min_coverage = _LEAST_SHARE if options.carries(True) else options.min_coverage
    starts = np.linspace(0, n_dates - rows, _SAMPLES).astype(int).tolist()
    # Real bars show themselves in the first sample, and the rest need not be read.
    found = []
    for chosen in (starts[-1:], starts[:-1]):
        blocks = [panel.rows(start, start + rows) for start in chosen]
        found += executor.map("sample-dates", _fullest_row, blocks, None)
        if any(most >= max(2, min_coverage * seen) for most, seen in found):
            return
    fullest = max(most for most, _ in found)
    raise InputError(
        f"{panel.name} has {n_dates:,} stamps, but the assets do not share them. In a sample of "
        f"{_SAMPLES * rows:,}, no stamp has values for more than {fullest:,} "
        f"of the {len(panel.assets):,} assets, and the index compares assets at one time "
        f"({option('min_coverage')}).{sparse_remedy(panel)}"
    )


def check_stamps_are_shared(panel: Panel, counts: Ints) -> None:
    """Raise if most stamps have one price and lie on no grid, as those of trades do."""
    steps, priced = np.diff(panel.times).astype(np.int64), counts[counts > 0]
    is_on_grid = np.count_nonzero(steps % bar_length(panel.times) == 0) > len(steps) / 2
    if not is_on_grid and len(priced) and np.median(priced) < 2:
        raise InputError(
            f"{panel.name} has {len(priced):,} stamps, but the assets do not share them, and the "
            f"index compares assets at one time.{sparse_remedy(panel)}"
        )
