"""The morning note: one small page for mail programs, which run no script and may hide images."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask.analysis.level import level_of
from fcix_dask.folder.days import days_table
from fcix_dask.folder.manifest import is_weighted, lag_of
from fcix_dask.market_hours import has_bars, market_days
from fcix_dask.readings.evidence import Evidence
from fcix_dask.readings.known_values import subject_of
from fcix_dask.readings.records import Today
from fcix_dask.report.doubts import RECENT, all_clear, set_aside_within
from fcix_dask.report.html import render
from fcix_dask.report.portfolio_lines import (
    active_parts,
    comparison,
    contributions_table,
    contributors,
    direction,
    market_move,
)
from fcix_dask.report.reading_lines import (
    date_line,
    doubts_among,
    latest_day,
    leading_tables,
    note_lines,
    overview,
)
from fcix_dask.report.tables import TextTable, signed
from fcix_dask.returns.audit import AuditEntry

SIGNATURE = b'<meta name="fcix-page" content="note">'
_HEIGHT, _MOST_ROWS, _FIRST_SCREENS_PARTS = 72, 50, 3
# Classic Outlook draws a table of at most 63 columns.
_MOST_BARS = 60
# A phone has no room for these columns of the overview, and of the table of groups.
_NOT_IN_OVERVIEW, _NOT_OF_GROUPS = ("Ahead, bp", "State", "Most from"), ("Percentile",)


class _Bars(NamedTuple):
    """A bar chart that is built of table cells. Each bar has its height in pixels, and a label."""

    title: str
    bars: list[tuple[int, str]]
    first: str
    last: str


def _bars(title: str, values: pd.Series, say: Callable[[float], str]) -> _Bars:
    span = max(values.max(), 0) - min(values.min(), 0)
    heights = np.round(_HEIGHT * values.fillna(0) / (span or 1)).astype(int).tolist()
    labels = [
        f"{day:%Y-%m-%d}: {'none' if np.isnan(value) else say(value)}"
        for day, value in values.items()
    ]
    title = f"{title}: lowest {say(values.min())}, highest {say(values.max())}"
    return _Bars(title, list(zip(heights, labels, strict=True)), labels[0], labels[-1])


def charts_of(evidence: Evidence) -> list[_Bars]:
    """Up to the last three months, with a bar for each day."""
    index, values, lag = evidence.index, evidence.values, lag_of(evidence.index)
    times, charts = index["time"].values, []
    days = pd.DatetimeIndex(market_days(times))
    recent = days[days > days[-1] - RECENT].unique()[-_MOST_BARS:]
    level = level_of(values, lag).groupby(market_days(values.index.to_numpy())).last()
    if (level := level.reindex(recent)).count():
        charts.append(_bars("The level", level, "{:.1f}%".format))
    # Returns over several bars overlap, so they do not add up to a day's.
    if "market_return" in index and (lag == 1 or not has_bars(times)):
        moves = days_table(index, 1)["market_return"]
        if evidence.session:
            moves.iloc[-1] = evidence.session.since_close
        span = f" over {lag} dates" if lag > 1 else ""
        title = f"{subject_of(is_weighted(index)).capitalize()}'s move{span}"
        charts.insert(0, _bars(title, moves[recent], signed))
    return charts


class Entry(NamedTuple):
    """What a note tells of one folder. `set_aside` are sentences on its date's faulty data."""

    name: str
    today: Today
    set_aside: list[str]
    charts: list[_Bars]


def faulty_data(audit: Sequence[AuditEntry], evidence: Evidence, is_latest: bool) -> list[str]:
    """What was set aside on the date. The latest note also tells of later dates that were."""
    day = f"{evidence.values.index[-1]:%Y-%m-%d}"
    set_aside = set_aside_within(audit, day, "9999" if is_latest else day)
    return [f"Set aside: {set_aside}."] if set_aside else []


def _without(table: TextTable, columns: Sequence[str]) -> TextTable:
    kept = [at for at, heading in enumerate(table.header) if heading not in columns]
    return TextTable(
        [table.header[at] for at in kept],
        [[row[at] for at in kept] for row in table.rows],
        [table.is_text[at] for at in kept],
    )


def _first_screen(entry: Entry, readings: Sequence[tuple[str, Today]]) -> dict[str, object]:
    """A folder's return, what made it, and whether its data can be trusted."""
    found, move = entry.today, market_move(entry.today)
    doubts = [*doubts_among(found, readings), *entry.set_aside]
    headline, stop, rest = found.verdict.partition(". ")
    leaders = contributors(found, direction(found), _FIRST_SCREENS_PARTS)
    return {
        "name": entry.name,
        "move": "" if move is None else signed(move),
        "headline": headline + stop,
        "rest": rest,
        "alerts": found.alerts,
        "doubts": doubts,
        "all_clear": "" if doubts else all_clear(found.checks),
        "comparison": comparison(found),
        "leaders": leaders and f"{'Cost' if direction(found) < 0 else 'Added'} most: {leaders}.",
    }


def render_note(entries: Sequence[Entry], folders: Sequence[str]) -> str:
    """One note on these readings, whose `folders` it names without their paths."""
    readings = [(entry.name, entry.today) for entry in entries]
    books = [_first_screen(entry, readings) for entry in entries]
    if len(entries) > 1:
        table = _without(overview(readings), _NOT_IN_OVERVIEW)
        return render("overview.html", folders, date=latest_day(readings), table=table, books=books)
    found = entries[0].today
    return render(
        "note.html",
        folders,
        book=books[0],
        date=f"{found.date:%Y-%m-%d}",
        date_line=date_line(found).text,
        holdings=contributions_table(found, _FIRST_SCREENS_PARTS),
        active=active_parts(found),
        leaders=[
            _without(each._replace(rows=each.rows[:_MOST_ROWS]), _NOT_OF_GROUPS)
            for each in leading_tables(found).values()
        ],
        charts=entries[0].charts,
        lines=note_lines(found),
    )
