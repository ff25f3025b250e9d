"""When each asset belonged to the universe."""

from collections.abc import Collection, Sequence

import numpy as np

from fcix_dask._types import Ints, Times
from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.numbers import is_missing
from fcix_dask.inputs.infer.outline import Row
from fcix_dask.inputs.names import match_names
from fcix_dask.inputs.side_tables import SideTable
from fcix_dask.sessions import market_days
from fcix_dask.settings import FitOptions
from fcix_dask.spelling import option

# Asset, first date, last date. An empty date leaves that end open.
MembershipInterval = tuple[str, str, str]

STARTS = ("start", "startdate", "from", "mbrstartdt", "begin", "added", "dateadded")
ENDS = ("end", "enddate", "ending", "to", "thru", "mbrenddt", "removed", "dateremoved")


def read_members(side_table: SideTable, date_format: str | None) -> list[MembershipInterval]:
    rows = side_table.columns(vocabulary.ASSETS, STARTS, ENDS, called="asset, start and end")
    return intervals_of(side_table, rows, date_format)


def intervals_of(
    side_table: SideTable, rows: list[tuple[int, Row]], date_format: str | None
) -> list[MembershipInterval]:
    cells = [(line, cell) for line, row in rows for cell in row[1:] if not _is_open(cell)]
    days = side_table.days(cells, date_format)
    intervals = [(asset, days.get(start, ""), days.get(end, "")) for _, (asset, start, end) in rows]
    for (line, _), (asset, first, last) in zip(rows, intervals, strict=True):
        if first and last and first > last:
            raise InputError(
                f"{side_table.name}, line {line}: {asset} ends before it starts. Swap the dates."
            )
    return intervals


def _is_open(cell: str) -> bool:
    return is_missing(cell) or "9999" in cell or cell.lower() in ("present", "current", "nat")


def interval_rows(intervals: Sequence[Sequence[str]], times: Times, assets: Sequence[str]) -> Ints:
    """(column, first row, row after the last) for each interval of one of `assets`."""
    columns = {asset: column for column, asset in enumerate(assets)}
    known = [spell for spell in intervals if spell[0] in columns]
    days = market_days(times).astype("datetime64[D]")
    first = np.array([spell[1] or "0001-01-01" for spell in known], dtype="datetime64[D]")
    last = np.array([spell[2] or "9999-12-31" for spell in known], dtype="datetime64[D]")
    owners = np.array([columns[spell[0]] for spell in known], dtype=np.intp)
    return np.column_stack([owners, days.searchsorted(first), days.searchsorted(last, "right")])


def named_as_assets(
    intervals: Sequence[Sequence[str]] | None,
    assets: Sequence[str],
    options: FitOptions,
    diagnostics: Diagnostics,
    settled: Collection[str] = (),
    table: str = "members",
) -> list[list[str]] | None:
    """The rows of a table under the assets' own spellings, as they are stored.

    `settled` assets were matched by an earlier run, and keep the intervals that they have.
    """
    if intervals is None:
        return None
    known, closed = set(assets), set(settled)
    olds = {old: new for old, new in options.rename.items() if old not in known}
    wanted = [name for name, *_ in intervals if name not in closed]
    fitting = [name for name in (*assets, *olds) if name not in closed]
    found = match_names(wanted, fitting, option(table), diagnostics)
    names = {name: olds.get(asset, asset) for name, asset in found.items()}
    return [[names.get(name, name), *days] for name, *days in intervals]
