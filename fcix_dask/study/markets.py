"""The level beside those of other results folders, each on its own calendar."""

from itertools import cycle

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask.drawing.canvas import BLUE, MANY_COLOURS, ORANGE, canvas, legend, over_time
from fcix_dask.drawing.labels import shortened
from fcix_dask.drawing.picture import Picture
from fcix_dask.errors import InputError
from fcix_dask.folder.other_series import Market
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.market_hours import market_days
from fcix_dask.readings.known_values import UNFINISHED
from fcix_dask.study.context import Study
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_OWN, _LONGEST_NAME = "This index", 24


def _by_day(level: pd.Series) -> pd.Series:
    return level.groupby(market_days(level.index.to_numpy())).last().dropna()


def compute(study: Study) -> Section:
    markets = [(_OWN, Market.of(study.index)), *study.markets.items()]
    named = {f"{name} (weighted)" if own.is_weighted else name: own for name, own in markets}
    levels = {name: level for name, own in named.items() if len(level := _by_day(own.level))}
    if len(levels) < 2:
        raise InputError("Under two of the folders have a level, which needs a month of dates.")
    rows = {
        name: {
            "first": f"{level.index[0]:%Y-%m-%d}",
            "last": f"{level.index[-1]:%Y-%m-%d}",
            "last_level": level.iloc[-1],
            "median_level": level.median(),
            "peak_level": level.max(),
            "peak": f"{level.idxmax():%Y-%m-%d}",
        }
        for name, level in levels.items()
    }
    findings = [
        f"{name} stood at {row['last_level']:.1f}% a year on {row['last']}. Its median since "
        f"{row['first']} is {row['median_level']:.1f}%."
        + (f" {UNFINISHED}" if named[name].is_unfinished else "")
        for name, row in rows.items()
    ]
    both = pd.DataFrame(levels).sort_index().rename_axis(index="day", columns="market")
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("market")
    note = (
        "Each market has its own assets and its own sample, whose first and last dates are shown. "
        "The level is the root of the last month's mean index, in percent a year."
    )
    tables = {"table": SectionTable("Levels", table, note=note)}
    return Section(findings, xr.Dataset({"level": both}), tables)


def _draw(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    levels = pd.DataFrame(results_of(results).section("markets").data["level"].to_pandas())
    own = levels.iloc[:, 0].dropna().index
    levels = levels[own[0] : own[-1]].dropna(axis=1, how="all")
    ax = canvas(ax, ylabel="Level, % a year")
    for (name, level), colour in zip(levels.items(), cycle([BLUE, ORANGE, *MANY_COLOURS[4:]])):
        over_time(ax, level.dropna(), colour, label=shortened(name, _LONGEST_NAME), linewidth=0.9)
    ax.lines[0].set_zorder(3)
    ax.set_ylim(bottom=0)
    for text in legend(ax).get_texts():
        text.set_parse_math(False)
    return ax


SECTION = SectionSpec(
    name="markets",
    title="Other markets",
    introduction=(
        "Each results folder has a level of its own, from its own assets and trading dates. Small "
        "or volatile assets give a higher level, so compare each with its own median."
    ),
    compute=compute,
    needs={Need.MARKETS},
    options=["compare"],
    pictures=[
        Picture("markets", "Each market's level on its own dates, over this index's time.", _draw)
    ],
)
