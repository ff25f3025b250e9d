"""The index beside a second series, on their common dates."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.analysis.correlation import lead_lags, supported_lead
from fcix_dask.drawing.canvas import BLUE, GREY, canvas, colour_of, legend, over_time
from fcix_dask.drawing.picture import WIDE, Picture
from fcix_dask.errors import counted
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.context import PAIR, PARTNER, Study
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of


def sample_text(pair: pd.DataFrame) -> str:
    first, last = pair.index[[0, -1]]
    return f"the {len(pair):,} common dates from {first:%Y-%m-%d} to {last:%Y-%m-%d}"


def _lead(pair: pd.DataFrame, cross: pd.Series) -> str:
    if not (peak := int(cross.abs().idxmax())):
        return "It is strongest on the same date, so it shows no lead."
    earlier, gap = "FCIX" if peak > 0 else PARTNER, counted(abs(peak), "date")
    if supported_lead(pair["FCIX"], pair[PARTNER]):
        return f"It is strongest, at {cross[peak]:.3f}, when {earlier} leads by {gap}."
    return (
        f"It reaches {cross[peak]:.3f} with {earlier} taken {gap} earlier, but that gain could be "
        "chance, so it shows no lead."
    )


def compute(study: Study) -> Section:
    pair = study.pair
    cross = analysis.cross_correlation(pair["FCIX"], pair[PARTNER], lead_lags(len(pair)))
    left_out = [len(each) - len(pair) for each in (study.fcix, study.second_series[PARTNER])]
    findings = [
        f"On {sample_text(pair)} the correlation is {cross[0]:.3f}. {_lead(pair, cross)}",
        f"Left out for lack of a partner: {counted(left_out[0], 'date')} of FCIX and "
        f"{left_out[1]:,} of {PARTNER}.",
    ]
    table = pair.agg(["mean", "std", "min", "max"]).T.rename_axis("series")
    data = xr.Dataset({**pair, "cross_correlation": cross}, attrs={"left_out": left_out})
    return Section(
        findings, data, {"levels": SectionTable("On the common dates", table, is_main=False)}
    )


def standardised(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw both series on their common dates, at mean 0 and variance 1.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze` with a second series.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.standardised(results).get_ylabel()
    'Standard deviations'
    """
    data = results_of(results).section("correlation").data
    ax = canvas(ax, ylabel="Standard deviations")
    for name in PAIR:
        series = data[name].to_series()
        over_time(ax, (series - series.mean()) / series.std(), colour_of(name), label=name)
    legend(ax)
    return ax


def cross_correlation(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the correlation of the index with the second series some dates later.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze` with a second series.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.cross_correlation(results).get_xlabel()
    'Dates by which FCIX leads'
    """
    curve = results_of(results).section("correlation").data["cross_correlation"].to_series()
    ax = canvas(ax, "Dates by which FCIX leads", "Correlation")
    ax.plot(curve, color=BLUE, linewidth=1.2)
    ax.axvline(0, color=GREY, linewidth=0.6)
    return ax


SECTION = SectionSpec(
    name="correlation",
    title=f"FCIX and {PARTNER}",
    introduction=(
        "The VIX is the volatility that option prices imply for the next month. Cross-correlation "
        "compares the index with the VIX some dates earlier or later, to see which moves first."
    ),
    compute=compute,
    needs={Need.SECOND_SERIES},
    pictures=[
        Picture("standardised", "Both series, standardised.", standardised),
        Picture("cross_correlation", "Cross-correlation.", cross_correlation, (WIDE[0], 2.6)),
    ],
)
