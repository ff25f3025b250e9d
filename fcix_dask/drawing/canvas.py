"""What the figures share. Nothing here changes matplotlib's global settings."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.legend import Legend
from matplotlib.ticker import FuncFormatter

from fcix_dask._types import Floats, Ints
from fcix_dask.errors import InputError


def thinned(values: Floats, most: int) -> Ints:
    """At most `most` positions: both ends, and the lowest and highest of each even stretch."""
    if len(values) <= most:
        return np.arange(len(values))
    edges = np.linspace(0, len(values), most // 2).astype(int)
    lows, highs = (np.where(np.isnan(values), gap, values) for gap in (np.inf, -np.inf))
    extremes = [(a + lows[a:b].argmin(), a + highs[a:b].argmax()) for a, b in pairwise(edges)]
    return np.unique([(0, len(values) - 1), *extremes])


# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#6b7280"
# Paul Tol's muted palette, and three more, in an order that keeps neighbours apart.
MANY_COLOURS = (
    "#332288", "#88ccee", "#cc6677", "#ddcc77", "#117733", "#aa4499",
    "#44aa99", "#882255", "#ee8866", "#6699cc", "#999933", "#bbbbbb",
)  # fmt: skip
_MOST_POINTS = 3000


def colour_of(series: str) -> str:
    return BLUE if series == "FCIX" else ORANGE


def canvas(ax: Axes | None, xlabel: str = "", ylabel: str = "", height: float = 3.6) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e5e7eb", linewidth=0.6)
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    # In full, because a factor such as 1e-5 in a corner is easily missed.
    ax.yaxis.set_major_formatter(FuncFormatter(_in_full))
    return ax


def _in_full(value: float, place: int) -> str:
    return f"{value:,.12f}".rstrip("0").rstrip(".").replace("-", "\N{MINUS SIGN}")


def over_time(
    ax: Axes,
    series: pd.Series,
    colour: str = BLUE,
    *,
    label: str | None = None,
    linewidth: float | None = None,
) -> None:
    shown = series.iloc[thinned(series.to_numpy(dtype=float), _MOST_POINTS)]
    ax.plot(
        shown.index,
        shown.to_numpy(),
        color=colour,
        label=label,
        linewidth=linewidth or (0.6 if len(shown) > 600 else 1.2),
        marker="." * (len(shown) < 40),
    )
    ax.margins(x=0.01)
    if series.index.dtype.kind == "M":
        date_axis(ax)


def date_axis(ax: Axes, most: int = 9) -> None:
    ticks = AutoDateLocator(minticks=2, maxticks=max(5, min(most, int(width_in_points(ax) / 50))))
    ax.xaxis.set(major_locator=ticks, major_formatter=ConciseDateFormatter(ticks))


def width_in_points(ax: Axes) -> float:
    return ax.bbox.width * 72 / ax.figure.dpi


def legend(ax: Axes, columns: int = 3) -> Legend:
    """Above the axes, where it hides no data."""
    return ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, borderaxespad=0,
        fontsize="small", columnspacing=1.2, handlelength=1.5,
    )  # fmt: skip


def one_of(given: str, choices: Iterable[object]) -> str:
    known = [str(each) for each in choices]
    if given not in known:
        raise InputError(f"{given!r} is not one of {', '.join(map(repr, known))}.")
    return given
