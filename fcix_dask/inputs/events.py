"""A table of events to mark on the figures."""

import pandas as pd

from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.side_tables import SideTable
from fcix_dask.settings import ReportOptions

_EVENT_NAMES = ("event", "events", "label", "name", "title", "description")


def load_events(options: ReportOptions) -> pd.Series | None:
    if options.events is None:
        return None
    side_table = SideTable.of_file(options.events)
    rows = side_table.columns(_EVENT_NAMES, vocabulary.DATES, called="date and event")
    days = side_table.days([(line, day) for line, (_, day) in rows])
    return pd.Series([name for _, (name, _) in rows], [days[day] for _, (_, day) in rows])
