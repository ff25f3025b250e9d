"""Second series to set beside the index, such as the VIX."""

import numpy as np
import pandas as pd

from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.inputs.locations import file_and_column, find_sources
from fcix_dask.inputs.reader.table_reader import read_files, read_table
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.messages import either, option, with_options_renamed
from fcix_dask.settings import AnalysisOptions, ReadOptions, validated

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
        if name := next((_RENAMED[key] for key in given if given[key] is not None), None):
            raise InputError(
                f"{option(name)} describes the file of {option('vix')}. Give {option('vix')} too."
            )
        return None
    try:
        name, found = _read(str(options.vix) if table is None else table, "The VIX table", **given)
    except InputError as error:
        raise InputError(with_options_renamed(error, _RENAMED)) from None
    if found.shape[1] > 1:
        raise InputError(
            f"{name} holds several series: {some(found)}. Name one column with "
            f"{option('vix_column')}, or give a table with one series."
        )
    return _checked(found.iloc[:, 0], name)


def _read(source: str | TableLike, name: str, **given: str | None) -> tuple[str, pd.DataFrame]:
    reading = validated(ReadOptions, given | {"values": "prices"})
    if isinstance(source, str):
        files = read_files(find_sources([source]), reading, Diagnostics())
    else:
        files = read_table(source, name, reading, (), Diagnostics())
    return files.name, pd.DataFrame(files.whole(), files.times, files.assets)


def _checked(series: pd.Series, name: str) -> pd.Series:
    series = series.dropna()
    if series.empty or not np.isfinite(series).all():
        raise InputError(f"{name} has no numbers, or infinite ones. Export it again.")
    return series.rename(None)


def read_series(role: str, name: str, source: str | TableLike) -> dict[str, pd.Series]:
    """The series of a table or a FILE:COLUMN. Where there are several, each is 'NAME: column'.

    The `role` is the option that gave them.
    """
    table, column = file_and_column(source) if isinstance(source, str) else (source, None)
    try:
        place, found = _read(table, name, value_column=column)
    except InputError as error:
        hint = either(f"{name}=FILE:COLUMN", "'FILE:COLUMN'")
        raise InputError(
            f"{with_options_renamed(error, {'value_column': role})} (Such a series "
            f"takes its column as {hint}, and has no other options: write unclear dates as "
            "YYYY-MM-DD.)"
        ) from None
    found = found.dropna(axis=1, how="all") if found.notna().any(axis=None) else found
    return {
        name if found.shape[1] == 1 else f"{name}: {label}": _checked(series, place)
        for label, series in found.items()
    }
