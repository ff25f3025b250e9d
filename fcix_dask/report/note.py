"""The morning note: one small page for mail programs, which run no script and may hide images."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask.analysis.level import level_of
from fcix_dask.folder.days import days_table
from fcix_dask.folder.manifest import lag_of
from fcix_dask.market_hours import has_bars, market_days
from fcix_dask.paths import file_name
from fcix_dask.readings.evidence import Evidence
from fcix_dask.readings.records import Today
from fcix_dask.report.doubts import RECENT, set_aside_within
from fcix_dask.report.html import render
from fcix_dask.report.reading_lines import (
    date_doubts,
    date_line,
    leading_tables,
    market_move,
    page_lines,
    percentile_text,
)
from fcix_dask.report.tables import TextTable, signed
from fcix_dask.returns.audit import AuditEntry

SIGNATURE = b'<meta name="fcix-page" content="note">'
_HEIGHT, _MOST_GROUPS, _MOST_ROWS = 72, 12, 50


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


def _charts(evidence: Evidence) -> list[_Bars]:
    """The last three months, a bar for each day."""
    index, values, lag = evidence.index, evidence.values, lag_of(evidence.index)
    times, charts = index["time"].values, []
    days = pd.DatetimeIndex(market_days(times))
    recent = days[days > days[-1] - RECENT].unique()
    level = level_of(values, lag).groupby(market_days(values.index.to_numpy())).last()
    if (level := level.reindex(recent)).count():
        charts.append(_bars("The level", level, "{:.1f}%".format))
    # Returns over several bars overlap, so they do not add up to a day's.
    if "market_return" in index and (lag == 1 or not has_bars(times)):
        moves = days_table(index, 1)["market_return"]
        if evidence.session:
            moves.iloc[-1] = evidence.session.since_close
        span = f" over {lag} dates" if lag > 1 else ""
        charts.append(_bars(f"The market's move{span}", moves[recent], signed))
    return charts


def _main_figures(found: Today) -> dict[str, str]:
    own = found.session or found

    def said(value: float | None, say: Callable[[float], str]) -> str:
        return "" if value is None else say(value)

    def leader(table: pd.DataFrame) -> str:
        shares = table["share"].dropna()
        return f"{shares.index[0]}, {shares.iloc[0]:.0%}" if len(shares) else ""

    return {
        "Market": said(market_move(found), signed),
        "Percentile of the spread": said(own.percentile, percentile_text),
        "Level": said(found.level, "{:.1f}%".format),
        "State": found.state or "",
        "Forecast of the level": said(found.forecast, "{:.1f}%".format),
        "Leading group": leader(own.groups),
        "Leading asset": leader(own.assets),
        "Assets": f"{found.n_assets:,}",
    }


def _changes(found: Today, before: Today) -> TextTable:
    then, now = _main_figures(before), _main_figures(found)
    rows = [[name, then[name], now[name]] for name in now if then[name] or now[name]]
    header = ["", *(f"{each.date:%Y-%m-%d}" for each in (before, found))]
    return TextTable(header, rows, [True, False, False])


def _doubts(found: Today, audit: Sequence[AuditEntry], is_latest: bool) -> list[str]:
    """The doubts about the date. The latest note also tells of a later date that was left out."""
    doubts, day = date_doubts(found.checks), f"{found.date:%Y-%m-%d}"
    if set_aside := set_aside_within(audit, day, "9999" if is_latest else day):
        doubts.append(f"Set aside: {set_aside}.")
    return doubts


def render_note(
    found: Today,
    evidence: Evidence,
    before: Today | None,
    audit: Sequence[AuditEntry],
    folder: str,
    is_latest: bool,
) -> str:
    """The note on the reading `found`. `before` is that of the trading day before it, if any."""
    tables = leading_tables(found, _MOST_GROUPS)
    return render(
        "note.html",
        [folder],
        name=file_name(folder),
        today=found,
        date=date_line(found).text,
        doubts=_doubts(found, audit, is_latest),
        leaders=[each._replace(rows=each.rows[:_MOST_ROWS]) for each in tables.values()],
        charts=_charts(evidence),
        changes=before and _changes(found, before),
        lines=page_lines(found),
    )
