"""The figures that need only the index."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fcix_dask.drawing.canvas import canvas, over_time
from fcix_dask.study.stored import ResultsLike, results_of


def index(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """The index on every date."""
    series = results_of(results).fcix
    ax = canvas(ax, ylabel="FCIX")
    over_time(ax, series)
    return ax


def assets(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """The number of assets that have a return."""
    counts = results_of(results).index["n_assets"].to_series()
    ax = canvas(ax, ylabel="Assets")
    over_time(ax, counts, linewidth=1.2)
    ax.set_ylim(0, 1.08 * counts.max())
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return ax
