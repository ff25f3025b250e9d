"""States: low, middle or high, week by week, as each could have been told at the time."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask.analysis.level import level_of
from fcix_dask.analysis.states import STATES, filtered_states, hindsight_states, weekly_logs
from fcix_dask.drawing.canvas import ORANGE, canvas, legend, over_time
from fcix_dask.drawing.picture import Picture
from fcix_dask.errors import counted
from fcix_dask.folder.manifest import lag_of
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.market_hours import market_days, periods_per_year
from fcix_dask.readings.known_values import (
    NO_STATES,
    NO_WARNING,
    chance_text,
    hindsight_caveat,
    known_values,
    with_unfinished_caveat,
)
from fcix_dask.stamps import day_text
from fcix_dask.study.context import Study
from fcix_dask.study.spec import SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of


def compute(study: Study) -> Section:
    values = known_values(study.index)
    logs = weekly_logs(values)
    found = filtered_states(logs)
    if found.empty:
        return Section(skipped=NO_STATES)
    state, unit = (
        found["state"],
        "week" if periods_per_year(logs.index.to_numpy()) == 52 else "date",
    )
    level = level_of(values, lag_of(study.index)).reindex(values.index)
    level = level.groupby(market_days(values.index.to_numpy())).last().reindex(found.index)
    hindsight = hindsight_states(logs)["state"][found.index]
    spell = (state != state.shift()).cumsum()
    columns = {
        "share": state.value_counts(normalize=True),
        "median_level": level.groupby(state).median(),
        f"{unit}s_per_spell": spell.groupby(state).size() / spell.groupby(state).nunique(),
    }
    table = pd.DataFrame(columns).reindex([each for each in STATES if each in set(state)])
    agreement = float((state == hindsight).mean())
    now = (
        f"The index is in its {state.iloc[-1]} state, with probability "
        f"{chance_text(found['probability'].iloc[-1])}, and has been since "
        f"{day_text(spell.index[spell == spell.iloc[-1]].values[0])}."
    )
    findings = [
        with_unfinished_caveat(now, study.index),
        f"Told from earlier {unit}s alone, the state is the one seen with hindsight in "
        f"{agreement:.0%} of {counted(len(found), unit)}.",
        "The model always has three states, so it is no test that the market has three.",
        NO_WARNING,
        *hindsight_caveat(study.index),
    ]
    data = xr.Dataset(
        {"level": ("week", level.to_numpy()), "hindsight": ("week", hindsight.to_numpy(object))}
        | {name: ("week", found[name].to_numpy()) for name in found},
        {"week": found.index.to_numpy()},
        {"agreement": agreement},
    )
    tables = {"table": SectionTable("States", table.rename_axis("state"))}
    return Section(findings, data, tables, headline=findings[0])


def states(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the level, shaded where the state was middle or high.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    It needs several years of data.

    >>> from fcix_dask import plot
    >>> ax = plot.states(results)  # doctest: +SKIP
    """
    data = results_of(results).section("states").data
    ax = canvas(ax, ylabel="Level, % a year")
    over_time(ax, data["level"].to_series(), label="Level")
    # A state holds from the date before to its own.
    told = data["state"].to_series()
    ends = told[told != told.shift(-1)]
    edges = np.concatenate([told.index[:1], np.repeat(ends.index, 2)[:-1]])
    for name, alpha in (("middle", 0.12), ("high", 0.35)):
        height = np.repeat(ends.to_numpy() == name, 2).astype(float)
        ax.fill_between(
            edges, height, color=ORANGE, alpha=alpha, linewidth=0,
            transform=ax.get_xaxis_transform(), label=f"{name.capitalize()} state",
        )  # fmt: skip
    legend(ax)
    return ax


SECTION = SectionSpec(
    name="states",
    title="States",
    introduction=(
        "A state is a lasting spell of low, middle or high stress. A Markov model, in which each "
        "week's state depends on the one before, gives the probability of each from the weeks so "
        "far."
    ),
    compute=compute,
    pictures=[Picture("states", "The level, and the state as it was told at the time.", states)],
)
