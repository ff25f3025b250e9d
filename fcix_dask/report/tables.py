"""Tables as text: rounded for people to read, or with every digit as CSV."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.messages import one_line
from fcix_dask.stamps import text_unit
from fcix_dask.store.csv_files import Columns, Table, stamp_cells


class TextTable(NamedTuple):
    """A table whose cells are written out. Columns that are not text align on the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_text: Sequence[bool]


def signed(net_return: float) -> str:
    """'+1.2%'. As in the verdict, a move of under 0.1% gets a second decimal."""
    return f"{net_return:+,.{2 if abs(net_return) < 0.00095 else 1}%}"


def basis_points(part: float) -> str:
    """'-120' or '+3.4', for a part of a return."""
    if abs(part) < 0.000005:
        return "0"
    return f"{10_000 * part:+,.{1 if abs(part) < 0.000995 else 0}f}"


def date_format(index: xr.Dataset) -> str:
    times = pd.DatetimeIndex(index["time"].values)
    if times.is_normalized:
        return "%Y-%m-%d"
    return "%Y-%m-%d %H:%M:%S" if times.second.any() else "%Y-%m-%d %H:%M"


def leaders(index: xr.Dataset) -> list[str]:
    """For each date, the assets with most influence and their returns."""
    return [
        ", ".join(
            one_line(name if np.isnan(gross) else f"{name} {gross - 1:+.1%}")
            for name, gross in zip(names, returns, strict=True)
            if name
        )
        for names, returns in zip(
            index["top_asset"].values, index["top_return"].values, strict=True
        )
    ]


def _readable(value: object, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        if column.endswith("p-value") and 0 < value < 1e-4:
            return "< 0.0001"
        if 1e-6 <= abs(value) < 1e-4:
            return np.format_float_positional(value, 3, fractional=False)
        return f"{value:,.2f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value).removesuffix(" 00:00:00")


def file_stem(name: str) -> str:
    """The name of a table's file or sheet: 'fcvar/rank_table' is 'fcvar_rank_table'."""
    return name.replace("/", "_")


def heading(name: object) -> str:
    """A column's name in words."""
    return str(name).replace("p_value", "p-value").replace("_", " ")


def as_text(frame: pd.DataFrame) -> TextTable:
    """A table with its index as the first column, and its numbers rounded."""
    header = [heading(name) for name in (frame.index.name, *frame)]
    rows = [list(map(_readable, row, header)) for row in frame.itertuples()]
    return TextTable(header, rows, [True, *(kind.kind not in "fiu" for kind in frame.dtypes)])


def as_csv_table(frame: pd.DataFrame) -> Table:
    """A table to write as CSV, with its index as the first column."""
    flat = frame.reset_index(allow_duplicates=True)
    stamps = {name: own.to_numpy() for name, own in flat.items() if own.dtype.kind == "M"}
    units = {name: text_unit(own[~np.isnat(own)]) for name, own in stamps.items()}

    def columns(rows: slice) -> Columns:
        return {
            str(name): stamp_cells(stamps[name][rows], units[name])
            if name in stamps
            else own[rows].to_numpy()
            for name, own in flat.items()
        }

    return Table(len(flat), columns)
