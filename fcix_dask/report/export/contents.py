"""What every export holds."""

from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from fcix_dask.folder.commands import Command
from fcix_dask.folder.copies import day_table, group_table, series_table
from fcix_dask.folder.manifest import Manifest, lag_of
from fcix_dask.folder.other_series import GivenSeries, from_dataset
from fcix_dask.folder.sections import SectionTable, tables_of
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.market_hours import has_bars
from fcix_dask.readings.episodes import episodes_of
from fcix_dask.returns.audit import AuditEntry, audit_table
from fcix_dask.returns.suspects import suspects_table
from fcix_dask.store.csv_files import Table
from fcix_dask.study.context import sample_note
from fcix_dask.study.stored import StoredResults, stored_results

TITLES = {
    "series": "The index, its level and the market, by date",
    "groups": "Each group, by date",
    "days": "The bars of each day together",
    "readings": "Each date's reading, as it would have been told that day",
    "suspects": "What looks wrong in the prices",
    "audit": "What was set aside",
}

_EPISODES = (
    "An episode is a spell in which the level is in the highest tenth of the sample. "
    "A dip of under a month does not end it. The level is the root of the last month's mean index, "
    "in percent a year, and days are calendar days. Any leading group made the largest "
    "share of the episode's index."
)


@dataclass(frozen=True)
class ExportContents:
    """`series` and `records` are data, with the `TITLES` above. `tables` are fit for a manuscript.

    The series can be too long to hold twice, so they give their rows only when asked.
    """

    folder: str
    results: StoredResults
    manifest: Manifest
    series: dict[str, Table]
    records: dict[str, pd.DataFrame]
    tables: dict[str, SectionTable]
    commands: list[Command]
    other_series: dict[str, GivenSeries]
    audit: list[AuditEntry]

    @classmethod
    def read(cls, snapshot: Snapshot) -> Self:
        """A folder's contents, without the readings, which take long to work out."""
        results, tables = stored_results(snapshot), {}
        index = results.index
        series = {"series": series_table(index)}
        if "group" in index.dims:
            series["groups"] = group_table(index, lag_of(index))
        if has_bars(index["time"].values):
            series["days"] = day_table(snapshot.days)
        records = {
            "suspects": suspects_table(snapshot.suspects).set_index("asset"),
            "audit": audit_table(snapshot.audit).set_index("kind"),
        }
        if len(episodes := episodes_of(index).table):
            note = f"{sample_note(results.fcix.index)} {_EPISODES}"
            tables["episodes"] = SectionTable(
                "Episodes: the level in its highest tenth", episodes, note=note
            )
        for name, table in tables_of(results.sections).items():
            section = results.sections[name.partition("/")[0]].title
            title = table.title if table.title.startswith(section) else f"{section}. {table.title}"
            tables[name] = replace(table, title=title)
        analysis = snapshot.analysis if results.sections else None
        other_series = {} if analysis is None else from_dataset(analysis.to_dataset())
        return cls(
            snapshot.folder.name,
            results,
            snapshot.manifest,
            series,
            records,
            tables,
            snapshot.commands,
            other_series,
            snapshot.audit,
        )
