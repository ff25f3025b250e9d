"""A table of events to mark on the figures."""

from collections.abc import Mapping
from datetime import date
from typing import TypeAlias

import pandas as pd

from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.side_tables.table import SideTable, read_rows
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.settings import ReportOptions

_EVENT_NAMES = ("event", "events", "label", "name", "title", "description")


Events: TypeAlias = TableLike | Mapping[str, str] | Mapping[date, str]


def load_events(options: ReportOptions, table: Events | None = None) -> pd.Series | None:
    """Names by ISO day, from `table` or else from the file that the options name."""
    if isinstance(table, Mapping | pd.Series):
        table = pd.DataFrame(list(table.items()), columns=["date", "event"])
    given = options.events if table is None else table
    if given is None:
        return None
    days, names = zip(*read_rows(given, "events", _parse_events, Diagnostics()), strict=True)
    return pd.Series(names, days)


def _parse_events(table: SideTable) -> list[tuple[str, str]]:
    rows = table.columns(_EVENT_NAMES, vocabulary.DATES, called="date and event")
    days = table.days([(line, day) for line, (_, day) in rows])
    return [(days[day], name) for _, (name, day) in rows]
