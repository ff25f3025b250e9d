"""The page's first part: the latest reading, the chart's controls, and the episodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask.errors import counted
from fcix_dask.folder.manifest import lag_of
from fcix_dask.folder.sections import SectionTable
from fcix_dask.market_hours import has_bars
from fcix_dask.readings.episodes import Episodes
from fcix_dask.readings.known_values import with_unfinished_caveat
from fcix_dask.readings.periods import AssetSums
from fcix_dask.report.figures import STATE_COLOURS, companion
from fcix_dask.report.page.chart_data import MOST_POINTS, packed_chart_data
from fcix_dask.report.page.timeline import MOST_EPISODES, Timeline
from fcix_dask.report.page.views import TableView, table_view
from fcix_dask.study.stored import StoredResults


@dataclass(frozen=True)
class ChartView:
    """What the template puts around the chart. `ranges` have each button's first period."""

    data: str
    ranges: dict[str, int]
    opening: str
    unit: str
    groups: list[str]
    beside: str
    state_colours: dict[str, str]
    has_level: bool
    is_thinned: bool
    has_bars: bool
    lag: int


def chart_view(
    results: StoredResults,
    timeline: Timeline,
    assets: AssetSums | None,
    doubted: Sequence[tuple[str, str]],
) -> ChartView:
    index, beside = results.index, companion(results)
    return ChartView(
        data=packed_chart_data(results, timeline, assets, doubted, beside),
        ranges={name: timeline.period_at(row) for name, row in timeline.ranges.items()},
        opening=timeline.opening,
        unit=timeline.unit,
        groups=index["group"].values.tolist() if "contribution" in index else [],
        beside="" if beside is None else str(beside.name),
        state_colours=STATE_COLOURS if len(results.states) else {},
        has_level=len(results.level) > 0,
        is_thinned=index.sizes["time"] > MOST_POINTS,
        has_bars=has_bars(index["time"].values),
        lag=lag_of(index),
    )


class EpisodeRow(NamedTuple):
    """A row of the episodes' table. `periods` are its first and last; today's row has none."""

    cells: list[str]
    periods: tuple[int, int] | None


@dataclass(frozen=True)
class EpisodesView:
    """The page's table of episodes.

    `place` says where the last date stands. `download` has all episodes, not just the `rows`.
    """

    threshold: float
    place: str
    header: list[str]
    is_text: list[bool]
    rows: list[EpisodeRow]
    download: TableView


def _length(days: int) -> str:
    if days < 14:
        return counted(days, "day")
    return counted(round(days / 7), "week") if days < 70 else counted(round(days / 30.44), "month")


def _cells(episode: pd.Series) -> dict[str, str]:
    cells = {
        "Dates": f"{episode['start']:%Y-%m-%d} to {episode['end']:%Y-%m-%d}",
        "Peak level": f"{episode['peak_level']:.1f}%",
        "Peak on": f"{episode['peak_date']:%Y-%m-%d}",
        "Length": _length(episode["days"]),
    }
    if "leading_group" in episode:
        cells["Leading group"] = f"{episode['leading_group']}, {episode['share']:.0%}"
    return cells


def _place(level: pd.Series, episodes: Episodes) -> str:
    now, table = level.iloc[-1], episodes.table
    higher = int(100 * (level < now).mean())
    said = f"The latest level, {now:.1f}%, is higher than that of {higher}% of all dates."
    if now <= episodes.threshold:
        return f"{said} That is below every episode."
    rank = table["end"].idxmax()
    return (
        f"{said} It is in an episode that began on {table.loc[rank, 'start']:%Y-%m-%d}, and whose "
        f"peak so far ranks {rank} of {len(table)}."
    )


def episodes_view(
    results: StoredResults, episodes: Episodes, timeline: Timeline
) -> EpisodesView | None:
    if episodes.table.empty:
        return None
    level, shown = results.level, episodes.table[:MOST_EPISODES]
    cells = [_cells(episode) for _, episode in shown.iterrows()]
    rows = [
        EpisodeRow([*own.values()], (timeline.period_at(start), timeline.period_at(stop) - 1))
        for own, (start, stop) in zip(cells, episodes.rows, strict=False)
    ]
    now = {"Dates": f"Now, {level.index[-1]:%Y-%m-%d}", "Peak level": f"{level.iloc[-1]:.1f}%"}
    place = int(np.sum(shown["peak_level"] >= level.iloc[-1]))
    rows.insert(place, EpisodeRow([now.get(name, "") for name in cells[0]], None))
    is_text = [name not in ("Peak level", "Length") for name in cells[0]]
    return EpisodesView(
        episodes.threshold,
        with_unfinished_caveat(_place(level, episodes), results.index),
        list(cells[0]),
        is_text,
        rows,
        table_view("episodes", SectionTable("Episodes", episodes.table)),
    )
