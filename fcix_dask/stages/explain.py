"""Which assets made one date."""

import math
from dataclasses import dataclass
from datetime import date as Date
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.analysis._checks import whole_number
from fcix_dask.analysis._result import Result
from fcix_dask.errors import InputError, counted
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.market_hours import market_days
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.audit import Cells, Reason
from fcix_dask.settings import as_date
from fcix_dask.stamps import day_text, rows_within
from fcix_dask.store.sizes import FEWER_ASSETS, check_fits_a_worker
from fcix_dask.tensor.influence import most_influential

# The stored variables of groups, and their columns in an explanation.
_GROUP_COLUMNS = {
    "fcix_by_group": "fcix",
    "contribution": "contribution",
    "n_assets_by_group": "n_assets",
}


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Result):
    """Which assets made the index on one date.

    Attributes
    ----------
    date : pandas.Timestamp
    fcix : float
    percentile : float
        The share of all stored dates, in percent, whose index is no higher.
    n_assets : int
        The assets with a return on that date.
    assets : pandas.DataFrame
        Each leading asset's `influence`, its `share` of the index, and its net `return`.
    notes : tuple of str
        The same in sentences, and what was set aside.
    groups : pandas.DataFrame or None
        Each group's own `fcix`, its `contribution` and `share`, and its `n_assets`.
    """

    date: pd.Timestamp
    fcix: float
    percentile: float
    n_assets: int
    assets: pd.DataFrame
    notes: tuple[str, ...]
    groups: pd.DataFrame | None = None

    def summary(self) -> pd.DataFrame:
        """The table of assets."""
        return self.assets

    def to_dict(self) -> dict[str, object]:
        """The same as plain values, ready for JSON."""
        tables = {"assets": _rows(self.assets), "groups": _rows(self.groups)}
        return vars(self) | {"date": day_text(self.date.to_datetime64())} | tables


def _rows(table: pd.DataFrame | None) -> list[dict[str, object]]:
    if table is None:
        return []
    table = table.reset_index()
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def with_digits(value: float) -> str:
    """Six decimals, or as many as show four digits."""
    return f"{value:.{max(6, 3 - math.floor(math.log10(abs(value) or 1)))}f}"


def _groups(day: xr.Dataset) -> pd.DataFrame | None:
    if "group" not in day.dims:
        return None
    table = pd.DataFrame({new: day[old].to_series() for old, new in _GROUP_COLUMNS.items()})
    table.insert(2, "share", table["contribution"] / (float(day["fcix"]) or np.nan))
    return table[table["n_assets"] > 0].sort_values("share", ascending=False)


def explain_date(folder: Folder, date: str | Date, top: int) -> Explanation:
    is_latest = isinstance(date, str) and date.strip().lower() == "latest"
    wanted = "" if is_latest else as_date(date)
    top = whole_number(top, "top", 1)
    return read_folder(folder, partial(_explain, wanted=wanted, top=top))


def _row_to_explain(index: xr.Dataset, wanted: str, folder: str) -> tuple[int, int]:
    """The row of the highest value within `wanted`, and how many there are. '' is the last row."""
    times, values = index["time"].values, index["fcix"].values
    low, high = rows_within(times, market_days(times), wanted, wanted)
    low = low if wanted else high - 1
    if low == high:
        nearest = [day_text(time) for time in times[max(low - 1, 0) : low + 1]]
        raise InputError(
            f"{folder} has no value on {wanted}. The nearest "
            f"{'dates that have one are' if len(nearest) > 1 else 'date that has one is'} "
            f"{' and '.join(nearest)}."
        )
    return low + int(values[low:high].argmax()), high - low


def _explain(snapshot: Snapshot, wanted: str, top: int) -> Explanation:
    index = snapshot.variables("fcix", "level", "n_assets", "x", "y", *_GROUP_COLUMNS)
    times, values = index["time"].values, index["fcix"].values
    at, n_values = _row_to_explain(index, wanted, snapshot.folder.name)
    source = snapshot.source
    row = int(source.times.searchsorted(times[at]))
    check_fits_a_worker(source.row_cells, 1, Executor(), FEWER_ASSETS)
    chunk = source.chunk(row, row + 1).value()
    found = most_influential(
        chunk.block, index["x"].values, index["y"].values, min(top, len(source.assets))
    )[:, 0]
    places, influence, returns = found[:, found[0] >= 0]
    share = influence / values[at] if values[at] > 0 else np.nan
    names = pd.Index([source.assets[int(place)] for place in places], name="asset")
    percentile, count = float(100 * (values <= values[at]).mean()), int(index["n_assets"][at])
    notes = [
        f"FCIX on {day_text(times[at])} is {with_digits(values[at])}, from {count:,} assets: at "
        f"percentile {percentile:.1f} of {counted(len(values), 'date')}."
    ]
    if (level := float(index["level"][at])) >= 0:
        notes.append(f"The level, over the month to then, is {level:.1f}% a year.")
    if n_values > 1:
        notes.append(f"It is the highest of the {n_values:,} values in {wanted}.")
    if count < 3:
        notes.append("With two assets, neither can be taken out.")
    cells = chunk.set_aside.get(Reason.LARGE_MOVE, Cells.none())
    screened = zip(cells.columns, cells.values, strict=True)
    if left_out := [f"{source.assets[column]} (x{value:.3g})" for column, value in screened]:
        notes.append(f"The screen set aside {', '.join(left_out)}.")
    table = pd.DataFrame({"influence": influence, "share": share, "return": returns - 1}, names)
    return Explanation(
        pd.Timestamp(times[at]),
        float(values[at]),
        percentile,
        count,
        table,
        tuple(notes),
        _groups(index.isel(time=at)),
    )
