"""The figures that need no more than the index, and the list of all a report's pictures."""

from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fcix_dask.drawing.canvas import GREY, canvas, legend, over_time, width_in_points
from fcix_dask.drawing.picture import WIDE, Picture
from fcix_dask.errors import InputError
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.context import PARTNER
from fcix_dask.study.stored import ResultsLike, StoredResults, results_of

STATE_COLOURS = {"middle": "#fdf0d5", "high": "#f8cdb8"}
Span = tuple[pd.Timestamp, pd.Timestamp]


def state_spans(results: StoredResults) -> dict[str, list[Span]]:
    """A state is that of a close, so its span begins at the close before."""
    states = results.states
    ends = states.index
    spans: dict[str, list[Span]] = {}
    runs = states.ne(states.shift()).to_numpy().nonzero()[0]
    for first, stop in pairwise([*runs, len(states)]):
        spans.setdefault(states.iloc[first], []).append((ends[max(first - 1, 0)], ends[stop - 1]))
    return {state: spans[state] for state in STATE_COLOURS if state in spans}


LEVEL_LABEL = "Level, % a year"


def companion(results: StoredResults) -> pd.Series | None:
    """What to draw beside the level: the VIX if it covers half the dates, or else volatility."""
    if results.has("correlation"):
        data = results.section("correlation").data
        vix = data[PARTNER].to_series()
        vix = np.exp(vix) if data.attrs.get("in_logs") else vix
        if 2 * len(vix) >= results.fcix.index.normalize().nunique():
            return vix.rename(PARTNER)
    if results.has("rivals"):
        volatility = results.section("rivals").data["realised_volatility"].to_series().dropna()
        return volatility.rename("Realised volatility") if len(volatility) else None
    return None


def level(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the level, in percent a year, with the middle and high states shaded.

    The first years, which have no state yet, are hatched.

    After `analyze`, the VIX or else the market's realised volatility is drawn beside it. An index
    of under a month has no level, and raises `InputError`.

    Parameters
    ----------
    results : str, path-like, Results or xarray.Dataset
        A results folder or its `Results`, or the Dataset that `chaos_index` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.level(results).get_ylabel()
    'Level, % a year'
    """
    found = results_of(results)
    if found.level.empty:
        raise InputError("The level needs a month of dates.")
    ax = canvas(ax, ylabel=found.label(LEVEL_LABEL))
    over_time(ax, found.level, label="Level", linewidth=1.1)
    ax.lines[-1].set_zorder(3)
    if (beside := companion(found)) is not None:
        over_time(ax, beside, GREY, label=str(beside.name), linewidth=0.6)
    for state, spans in state_spans(found).items():
        ax.broken_barh(
            [(start, end - start) for start, end in spans], (0, 1), color=STATE_COLOURS[state],
            transform=ax.get_xaxis_transform(), linewidth=0, label=f"{state.capitalize()} state",
            zorder=0,
        )  # fmt: skip
    if len(found.states):
        ax.axvspan(
            found.level.index[0], found.states.index[0], fill=False, hatch="///",
            edgecolor="#d1d5db", linewidth=0, label="No state yet", zorder=0,
        )  # fmt: skip
    ax.set_ylim(bottom=0)
    legend(ax, columns=5 if width_in_points(ax) > 450 else 2)
    return ax


def index(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the raw index on every date.

    A long series is thinned to the highest and lowest value of each stretch, so no spike is lost.

    Parameters
    ----------
    results : str, path-like, Results or xarray.Dataset
        A results folder or its `Results`, or the Dataset that `chaos_index` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> ax = plot.index(results)
    >>> ax.figure.savefig("index.png")
    """
    found = results_of(results)
    ax = canvas(ax, ylabel=found.label("FCIX"))
    over_time(ax, found.fcix)
    return ax


def assets(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the number of assets that have a return on each date.

    Parameters
    ----------
    results : str, path-like, Results or xarray.Dataset
        A results folder or its `Results`, or the Dataset that `chaos_index` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.assets(results).get_ylabel()
    'Assets'
    """
    counts = results_of(results).index["n_assets"].to_series()
    ax = canvas(ax, ylabel="Assets")
    over_time(ax, counts, linewidth=1.2)
    ax.set_ylim(0, 1.08 * counts.max())
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return ax


LEVEL_PICTURE = Picture("level", "The level, in percent a year.", level)
INDEX_PICTURE = Picture("index", "The raw index on every date.", index)
ASSETS_PICTURE = Picture("assets", "Assets with a return on each date.", assets, (WIDE[0], 2.4))


def pictures(events: pd.Series | None) -> dict[str, list[Picture]]:
    """The pictures of each section, by its name in analysis.zarr."""
    return {spec.name: [each.with_events(events) for each in spec.pictures] for spec in CATALOGUE}


def all_pictures(events: pd.Series | None) -> list[Picture]:
    of_sections = [each for own in pictures(events).values() for each in own]
    return [LEVEL_PICTURE, INDEX_PICTURE, ASSETS_PICTURE, *of_sections]
