"""A table of events to mark on the figures."""

from collections.abc import Mapping
from datetime import date
from typing import TypeAlias

import pandas as pd

from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.side_tables import SideTable
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.settings import ReportOptions

_EVENT_NAMES = ("event", "events", "label", "name", "title", "description")


Events: TypeAlias = TableLike | Mapping[str, str] | Mapping[date, str]


def load_events(options: ReportOptions, table: Events | None = None) -> pd.Series | None:
    """Names by ISO day, from `table` or else from the file that the options name."""
    if isinstance(table, Mapping | pd.Series):
        table = pd.DataFrame(list(table.items()), columns=["date", "event"])
    if table is not None:
        side_table = SideTable.of_frame(table, "events")
    elif options.events is not None:
        side_table = SideTable.of_file(options.events)
    else:
        return None
    rows = side_table.columns(_EVENT_NAMES, vocabulary.DATES, called="date and event")
    days = side_table.days([(line, day) for line, (_, day) in rows])
    return pd.Series([name for _, (name, _) in rows], [days[day] for _, (_, day) in rows])
