"""The figures that need only the index."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fcix_dask.drawing.canvas import canvas, over_time
from fcix_dask.study.stored import ResultsLike, results_of


def index(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the index on every date.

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
    series = results_of(results).fcix
    ax = canvas(ax, ylabel="FCIX")
    over_time(ax, series)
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
