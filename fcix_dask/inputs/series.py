"""A second series to set beside the index, such as the VIX."""

import tempfile

import numpy as np
import pandas as pd

from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.inputs.locations import find_sources
from fcix_dask.inputs.reader import TableReader, read_table
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.settings import AnalysisOptions, ReadOptions
from fcix_dask.spelling import option, with_options_renamed

_RENAMED = {
    "value_column": "vix_column",
    "date_format": "vix_date_format",
    "decimal": "vix_decimal",
    "sheet": "vix_sheet",
}


def read_vix(options: AnalysisOptions, table: TableLike | None = None) -> pd.Series | None:
    """The series in `table`, or else in the file that the options name."""
    given = {theirs: getattr(options, ours) for theirs, ours in _RENAMED.items()}
    if options.vix is None and table is None:
        for name in (_RENAMED[key] for key, value in given.items() if value is not None):
            raise InputError(
                f"{option(name)} describes the file of {option('vix')}. Give {option('vix')} too."
            )
        return None
    reading, run = ReadOptions(values="prices", **given), ThreadExecutor().map_values
    try:
        if table is not None:
            files = read_table(table, "The VIX table", reading, (), Diagnostics())
            values = files.whole()
        else:
            with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
                sources = find_sources([str(options.vix)])
                files = TableReader(sources, reading, (), run, scratch, False, Diagnostics())
                values = files.whole()
    except InputError as error:
        raise InputError(with_options_renamed(error, _RENAMED)) from None
    if len(files.assets) > 1:
        raise InputError(
            f"{files.name} holds several series: {some(files.assets)}. Name one column with "
            f"{option('vix_column')}, or give a table with one series."
        )
    series = pd.Series(values[:, 0], files.times).dropna()
    if series.empty or not np.isfinite(series).all():
        raise InputError(f"{files.name} has no numbers, or infinite ones. Export it again.")
    return series
