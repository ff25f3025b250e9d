"""The reading of a folder on one date, with what that date's own returns add to it."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date as Date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Bools, Times
from fcix_dask.analysis._checks import real_number, whole_number
from fcix_dask.errors import InputError, counted, warn_caller
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.inputs.side_tables.overrides import EVERY_ASSET
from fcix_dask.market_hours import market_days, odd_days
from fcix_dask.messages import either, option
from fcix_dask.report.today import Checks, Today, reading
from fcix_dask.returns.audit import Cells, Reason
from fcix_dask.returns.rules import within
from fcix_dask.returns.suspects import large_moves
from fcix_dask.settings import as_date
from fcix_dask.stamps import day_text, rows_within
from fcix_dask.study.known_values import POINT_IN_TIME, is_point_in_time
from fcix_dask.tensor.als import TOLERANCE

# An asset is missing if it has no return now, and had one on any of this many dates before.
_RECENT_DATES = 5


def _until(index: xr.Dataset, date: str | Date, folder: Folder) -> xr.Dataset:
    """The index as it was known at the end of a date, which need not be a trading date."""
    wanted, times = as_date(date), index["time"].values
    stop = rows_within(times, market_days(times), None, wanted)[1]
    if stop == len(times):
        return index
    if not stop:
        raise InputError(f"{folder.name} begins on {day_text(times[0])}, after {wanted}.")
    if POINT_IN_TIME not in index:
        remedy = either(
            f"fcix update {folder.name} {option('point_in_time')}",
            f"open_results({folder.name!r}).update(point_in_time=True)",
        )
        raise InputError(
            f"{folder.name} has no point-in-time series, so its index on {wanted} draws on later "
            f"dates. Add that series with: {remedy}"
        )
    known = index.isel(time=slice(stop))
    if not is_point_in_time(known):
        later = times[stop:][index[POINT_IN_TIME].notnull().values[stop:]]
        raise InputError(
            f"{folder.name} has no point-in-time value on {wanted}, as that needs an earlier month."
            + (f" The next date that has one is {day_text(later[0])}." if len(later) else "")
        )
    return known


def _leaders(returns: pd.Series, top: int) -> pd.DataFrame:
    """The assets with most of the squared deviations of log returns. This needs no loadings."""
    squares = (np.log(returns) - np.log(returns).mean()) ** 2
    table = pd.DataFrame({"share": squares / squares.sum(), "return": returns - 1})
    table = table.sort_index().sort_values("share", ascending=False, kind="stable")
    return table.head(top if squares.mean() > TOLERANCE else 0).rename_axis("asset")


def _suspects(source: ReturnsSource, row: int) -> list[dict[str, str | float | None]]:
    """The suspects of one row, found afresh, as the stored list was made with hindsight."""
    chunk = source.chunk(max(row - 1, 0), row + 1, inspect=True).value()
    assert chunk.inspection is not None
    moves = large_moves(chunk.inspection, Cells.none())
    # Whether a screened fall is ever undone is not known yet.
    screened = chunk.set_aside[Reason.LARGE_MOVE]
    kinds = {
        (each.column, each.value): each.kind for each in moves[moves["row"] == row].itertuples()
    }
    screened = screened.take(screened.rows == row)
    kinds |= dict.fromkeys(zip(screened.columns, screened.values, strict=True), "screened")
    rules, shape, assets = source.rules, (1, len(source.assets)), source.assets
    is_open = (
        np.ones(len(assets), bool) if rules.kept is None else ~within(rules.kept, row, shape)[0]
    )
    found: list[dict[str, str | float | None]] = []
    if is_open.any() and any(rows.stop > row for _, rows in odd_days(source.times[: row + 1])):
        found.append({"asset": EVERY_ASSET, "kind": "session", "return": None})
    is_open &= _members(source, row)
    for (column, value), kind in sorted(kinds.items(), key=lambda each: assets[each[0][0]]):
        if is_open[column]:
            found.append({"asset": assets[column], "kind": kind, "return": float(value - 1)})
    return found


def _members(source: Source, row: int) -> Bools:
    spans, count = source.rules.intervals, len(source.assets)
    return np.ones(count, bool) if spans is None else within(spans, row, (1, count))[0]


def _from_returns(source: ReturnsSource, times: Times, top: int) -> tuple[pd.DataFrame, Checks]:
    first, row = source.times.searchsorted(times[-_RECENT_DATES - 1 :][[0, -1]]).tolist()
    returns = pd.DataFrame(source.values(first, row + 1).value(), columns=source.assets)
    suspects, last = _suspects(source, row), returns.iloc[-1]
    is_missing = returns.notna().any() & last.isna() & _members(source, row)
    missing = set(returns.columns[is_missing]) - {each["asset"] for each in suspects}
    return _leaders(last.dropna(), top), Checks(suspects, sorted(missing))


class _Seen(NamedTuple):
    """What a folder holds for one date: the index up to it, and that date's leaders and checks."""

    known: xr.Dataset
    assets: pd.DataFrame
    checks: Checks
    notes: list[str]


def _read(snapshot: Snapshot, date: str | Date | None, top: int) -> _Seen:
    index, notes = snapshot.index, []
    known = index if date is None else _until(index, date, snapshot.folder)
    if isinstance(snapshot.source, ReturnsSource):
        assets, checks = _from_returns(snapshot.source, known["time"].values, top)
    else:
        assets, checks = _leaders(pd.Series([], dtype=float), top), Checks()
        notes.append("The input held comparisons, so there are no returns to rank or check.")
    if known is not index and snapshot.provenance.options.missing == "drop":
        notes.append(
            "This folder keeps only assets with no gap, and later dates had a part in that choice."
        )
    last_day = market_days(index["time"].values)[-1].astype("datetime64[D]").item()
    age_days = max(0, (Date.today() - last_day).days)
    return _Seen(known, assets, replace(checks, age_days=age_days), notes)


def _alerts(found: Today, above: float | None, max_age: float | None) -> Iterator[str]:
    if above is not None and found.percentile is None:
        warn_caller(f"There is no percentile yet, so {option('alert_above')} cannot alert.")
    elif above is not None and found.percentile is not None and found.percentile > above:
        yield f"The percentile is {found.percentile:.1f}, above {above:g}."
    if max_age is not None and (age := found.checks.age_days or 0) > max_age:
        yield f"The data are {counted(age, 'day')} old, more than {max_age:g}."


def today_of(
    folder: Folder,
    date: str | Date | None = None,
    top: int = 5,
    alert_above: float | None = None,
    max_age: int | None = None,
) -> Today:
    top = whole_number(top, "top", 1)
    if max_age is not None:
        max_age = whole_number(max_age, option("max_age"), 0)
    if alert_above is not None and not 0 <= real_number(alert_above, option("alert_above")) < 100:
        raise InputError(
            f"{option('alert_above')} is {alert_above:g}, but must be a percentile: at least 0, "
            "and below 100."
        )
    seen = read_folder(folder, partial(_read, date=date, top=top))
    found = reading(seen.known, seen.assets, seen.checks)
    alerts = tuple(_alerts(found, alert_above, max_age))
    return replace(found, notes=(*found.notes, *seen.notes), alerts=alerts)
