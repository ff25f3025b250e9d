"""Regimes: stretches of months with their own level."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.analysis.regimes import Segmentation
from fcix_dask.drawing.canvas import GREY, ORANGE, canvas, legend, over_time
from fcix_dask.drawing.picture import Picture
from fcix_dask.errors import InputError, counted
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.messages import option
from fcix_dask.readings.known_values import with_unfinished_caveat
from fcix_dask.study.averages import mid_month_means
from fcix_dask.study.context import Study
from fcix_dask.study.spec import SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of


def compute(study: Study) -> Section:
    monthly = analysis.period_means(study.every_value)
    if len(monthly) < 2 * study.options.min_size:
        raise InputError(
            f"The index covers {counted(len(monthly), 'month')}, and two regimes need at least "
            f"{2 * study.options.min_size} ({option('min_size')})."
        )
    found = analysis.segment(monthly, study.options.breaks, min_size=study.options.min_size)
    table, latest = found.regimes.rename(columns={"length": "months"}), found.regimes.iloc[-1]
    table["end"] += pd.offsets.MonthEnd(0)
    how = (
        "as asked" if found.penalty is None else "by a penalty of log(T) a break, which is a choice"
    )
    of_latest = (
        f"The latest began in {latest['start']:%B %Y}; its mean is {latest['mean']:.3g}, against "
        f"{monthly.mean():.3g} for all months."
    )
    findings = [
        f"The monthly index is cut into {counted(len(table), 'regime')}, {how}.",
        with_unfinished_caveat(of_latest, study.index),
        "The regimes describe the past, and are no evidence of structural change: a persistent "
        "series whose law never changes is cut into regimes too.",
    ]
    data = xr.Dataset(attrs={"gamma": found.gamma, "penalty": found.penalty})
    note = (
        f"{study.sample_note} Its monthly means are cut at the change points of a Gaussian kernel, "
        f"whose number is chosen {how}. {findings[-1]}"
    )
    return Section(findings, data, {"table": SectionTable("Regimes", table, note=note)})


def regimes(results: ResultsLike | Segmentation, *, ax: Axes | None = None) -> Axes:
    """Draw the monthly index, and the mean of each regime.

    Parameters
    ----------
    results : str, path-like, Results or Segmentation
        A results folder or its `Results`, after `analyze`. Or your own result of
        `analysis.segment`, whose series is then drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.regimes(results).get_legend_handles_labels()[1]
    ['Monthly index', 'Mean of the regime']
    """
    if isinstance(results, Segmentation):
        table, series = results.regimes, pd.Series(results._series)
        ax = canvas(ax, ylabel=str(series.name or ""))
        over_time(ax, series, label="Series")
    else:
        found = results_of(results)
        table = found.section("regimes").tables["table"].frame
        ax = canvas(ax, ylabel="FCIX, monthly mean")
        over_time(ax, mid_month_means(found.fcix), label="Monthly index")
    ends = table["end"]
    for start, end in zip(table["start"][1::2], ends[1::2], strict=True):
        ax.axvspan(start, end, color=GREY, alpha=0.12, linewidth=0)
    ax.hlines(table["mean"], table["start"], ends, ORANGE, linewidth=2, label="Mean of the regime")
    legend(ax)
    return ax


SECTION = SectionSpec(
    name="regimes",
    title="Regimes",
    introduction=(
        "A regime is a run of months in which the index behaves alike. The breaks between regimes "
        "are found with hindsight, from all dates at once."
    ),
    compute=compute,
    options=["breaks", "min_size"],
    pictures=[Picture("regimes", "Regimes of the monthly index.", regimes)],
)
