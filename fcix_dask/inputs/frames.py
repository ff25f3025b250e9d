"""A DataFrame or DataArray as a panel. Arrays in memory are not copied, nor changed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from fcix_dask._types import Floats, Times
from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.inputs.infer import dates
from fcix_dask.inputs.panel import Panel, check_excluded
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.settings import IndexOptions
from fcix_dask.stamps import DAY, as_instants

NAME = "The input"


@dataclass(frozen=True)
class Frame:
    """`steps` holds the labels of an input that is numbered rather than dated."""

    values: Any
    times: Times
    assets: list[str]
    steps: Any = None
    kind: str = "prices"
    stated: bool = False
    excluded: Sequence[str] = ()

    @property
    def panel(self) -> Panel:
        return Panel(
            NAME, self.times, self.assets, self.rows, self.kind, self.stated, self.excluded
        )

    def digest(self) -> str:
        from dask.base import tokenize

        return str(tokenize(self.values, self.times, self.assets, self.kind))

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    def rows(self, start: int, stop: int) -> Lazy:
        if not self.is_lazy:
            return Lazy.of(_read_only(self.values[start:stop]))
        block = self.values[start:stop].rechunk(-1)
        return Lazy(block.to_delayed().item(), (_read_only,))


def _read_only(values: Floats) -> Floats:
    view = np.asarray(values, dtype=np.float64).view()
    view.flags.writeable = False
    return view


def as_frame(
    data: TableLike, options: IndexOptions, diagnostics: Diagnostics, intraday: bool = False
) -> Frame:
    name = data.name if isinstance(data, xr.DataArray) else None
    kind = options.values or ("gross" if name == "returns" else "prices")
    stated = bool(options.values) or name == "prices"
    frame = _as_frame(data, options.exclude)
    return replace(frame, kind=kind, stated=stated, excluded=options.exclude)


def _as_frame(data: Any, exclude: list[str]) -> Frame:
    values, index, labels = _unwrap(data)
    assets = [str(label) for label in labels.tolist()]
    if len(set(assets)) < len(assets):
        twice = next(asset for asset in assets if assets.count(asset) > 1)
        raise InputError(f"{NAME} has two assets named {twice!r}. Rename or drop one.")
    if not len(index):
        raise InputError(f"{NAME} has no dates.")
    check_excluded(exclude, assets, NAME)
    if exclude:
        kept = [at for at, asset in enumerate(assets) if asset not in exclude]
        assets = [assets[at] for at in kept]
        values = values.iloc[:, kept] if isinstance(values, pd.DataFrame) else values[:, kept]
        values = values[:, :, kept] if values.ndim == 3 else values
    values = _numbers(values)
    is_numbered = index.dtype.kind in "iuf"
    stamps = index.to_numpy() if is_numbered else _stamps(index)
    if not (stamps[1:] > stamps[:-1]).all():
        stamps, first, place = np.unique(stamps, return_index=True, return_inverse=True)
        for row in np.flatnonzero(first[place] != np.arange(len(place))):
            one, other = (np.asarray(values[at]) for at in (row, first[place[row]]))
            if not np.array_equal(one, other, equal_nan=True):
                raise InputError(
                    f"{NAME} has the date {index[row]} twice, with different values. Drop one row."
                )
        values = values[first]
    if is_numbered:
        return Frame(
            values, np.arange(len(stamps)).astype("M8[h]").astype("M8[ns]"), assets, stamps
        )
    return Frame(values, stamps, assets)


def _unwrap(data: Any) -> tuple[Any, pd.Index, pd.Index]:
    if isinstance(data, np.ndarray) and data.ndim in (2, 3):
        data = xr.DataArray(data)
    if isinstance(data, pd.DataFrame):
        if data.columns.nlevels > 1 or data.index.nlevels > 1:
            raise InputError(
                f"{NAME} has several levels of labels. Pass dates down and tickers across, such "
                "as frame['Close'] or series.unstack()."
            )
        return data, data.index, data.columns
    if not isinstance(data, xr.DataArray) or data.ndim not in (2, 3):
        raise InputError(
            f"{NAME} is a {type(data).__name__}, not a DataFrame or DataArray of time x asset. "
            "For a file, pass read_prices(path)."
        )
    dated = [name for name in data.dims if name == "time" or data[name].dtype.kind == "M"]
    data = data.transpose(*dated[:1], ...)
    index, labels, *others = (data.get_index(name) for name in data.dims)
    if others and not others[0].equals(labels):
        raise InputError(f"{NAME} must list the same assets, in one order, along both its sides.")
    return data.data if data.chunks else data.to_numpy(), index, labels


def _numbers(values: Any) -> Any:
    if not isinstance(values, pd.DataFrame):
        if values.dtype.kind not in "fiu":
            raise InputError(f"{NAME} holds {values.dtype}, not numbers. Convert it with astype.")
        return values
    table = values.to_numpy()
    if table.dtype.kind in "fiu":
        return table
    for name, column in values.items():
        wrong = pd.to_numeric(column, errors="coerce").isna() & column.notna()
        if wrong.any() or column.dtype.kind in "Mmb":
            raise InputError(
                f"{NAME}, row {values.index[wrong.argmax()]}, column {name!r}: "
                f"{column.iloc[wrong.argmax()]!r} is not a number. Put dates in the index, and "
                "leave only prices in the columns."
            )
    return values.apply(pd.to_numeric).to_numpy(dtype=np.float64, na_value=np.nan)


def _stamps(index: pd.Index) -> Times:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end").normalize()
    if index.hasnans:
        raise InputError(f"{NAME} has no date in row {index.isna().argmax() + 1}. Drop the row.")
    if isinstance(index, pd.DatetimeIndex):
        clock = dates.from_typed(pa.array(index))
    else:
        try:
            clock, *others = dates.from_labels(pa.array(list(map(str, index))), None).values()
        except dates.BadCell as bad:
            raise InputError(
                f"{NAME} has {index[bad.position]!r} among its dates. Give it a DatetimeIndex."
            ) from None
        if others:
            raise InputError(f"{NAME} has dates that read in two ways. Give it a DatetimeIndex.")
    is_daily = not (clock.local % DAY).any() or not dates.shares_a_day(clock)
    return as_instants(clock.local, clock.offsets, is_daily)
