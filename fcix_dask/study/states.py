"""States: low, middle or high, day by day, as each could have been told at the time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fcix_dask.analysis.states import STATES
from fcix_dask.drawing.canvas import ORANGE, canvas, legend, over_time
from fcix_dask.drawing.picture import Picture
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.readings.known_values import (
    NO_STATES,
    NO_WARNING,
    closing_states,
    hindsight_caveat,
    with_unfinished_caveat,
)
from fcix_dask.stamps import day_text
from fcix_dask.study.context import Study
from fcix_dask.study.pairing import dates_text
from fcix_dask.study.spec import SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of


def compute(study: Study) -> Section:
    closes = closing_states(study.index)
    if closes.empty:
        return Section(skipped=NO_STATES)
    state = closes["state"]
    spell = (state != state.shift()).cumsum()
    columns = {
        "share": state.value_counts(normalize=True),
        "median_level": closes["level"].groupby(state).median(),
        "dates_per_spell": spell.groupby(state).size() / spell.groupby(state).nunique(),
    }
    table = pd.DataFrame(columns).reindex([each for each in STATES if each in set(state)])
    now = (
        f"The index is in its {state.iloc[-1]} state, and has been since "
        f"{day_text(spell.index[spell == spell.iloc[-1]].values[0])}."
    )
    findings = [
        with_unfinished_caveat(now, study.index),
        NO_WARNING,
        *hindsight_caveat(study.index),
    ]
    note = (
        f"The sample is {dates_text(closes.index, 'date')}. The state follows from the level's "
        "rank among its own past values. The level is the root of the last month's mean index, in "
        "percent a year, and a spell is an unbroken run of one state."
    )
    tables = {"table": SectionTable("States", table.rename_axis("state"), note=note)}
    return Section(findings, closes.to_xarray(), tables, headline=findings[0])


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
        "The state ranks the level among those of the last five years. It is low in their lowest "
        "third, high in their highest tenth, and otherwise middle."
    ),
    compute=compute,
    pictures=[Picture("states", "The level, and the state as it was told at the time.", states)],
)
