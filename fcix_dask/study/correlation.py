"""The index beside a second series, on their common dates."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.analysis.correlation import lead_lags
from fcix_dask.drawing.canvas import BLUE, GREY, canvas, colour_of, legend, over_time
from fcix_dask.drawing.picture import WIDE, Picture
from fcix_dask.errors import counted
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.context import PAIR, PAIR_OPTIONS, PARTNER, Study, by_day
from fcix_dask.study.pairing import Pairing
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of


def _cross_correlation(pairing: Pairing) -> pd.Series:
    return analysis.cross_correlation(pairing.fcix, pairing.other, lead_lags(len(pairing.fcix)))


def _lead(pairing: Pairing) -> str:
    cross, period = _cross_correlation(pairing), pairing.periods.name
    if not (peak := int(cross.abs().idxmax())):
        same = "on the same date" if period == "date" else f"in the same {period}"
        return f"It is strongest {same}, so it shows no lead."
    earlier, gap = "FCIX" if peak > 0 else PARTNER, counted(abs(peak), period)
    if pairing.lead_by_correlation():
        return f"It is strongest, at {cross[peak]:.3f}, when {earlier} leads by {gap}."
    cause = "chance" if period == "date" else f"chance, or an overlap of their {period}s"
    return (
        f"It reaches {cross[peak]:.3f} with {earlier} taken {gap} earlier, but that gain could be "
        f"{cause}, so it shows no lead."
    )


def compute(study: Study) -> Section:
    assert study.vix is not None
    pair, pairing, periods = study.pair, study.pairing, study.pairing.periods
    cross = _cross_correlation(pairing)
    left_out = [len(periods.means(each)) - len(pair) for each in (study.fcix, by_day(study.vix))]
    findings = [
        f"On {pairing.sample_text} the correlation is {cross[0]:.3f}. "
        + " ".join([*study.lag_1_remark, _lead(study.at_lag_1.pairing)]),
        f"Left out for lack of a partner: {counted(left_out[0], 'date')} of FCIX and "
        f"{left_out[1]:,} of {PARTNER}."
        if periods.name == "date"
        else f"All analyses of the pair take each series' mean over each {periods.name}.",
        *pairing.notes,
    ]
    table = pair.agg(["mean", "std", "min", "max"]).T.rename_axis("series")
    note = f"{study.pair_note} The correlation of the two series is {cross[0]:.3f}."
    about = {"left_out": left_out, "period": periods.name, "in_logs": pairing.is_in_logs}
    data = xr.Dataset({**pair, "cross_correlation": cross}, attrs=about)
    return Section(
        findings,
        data,
        {"levels": SectionTable("Summary statistics", table, is_main=False, note=note)},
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
    data = results_of(results).section("correlation").data
    ax = canvas(
        ax, f"{data.attrs.get('period', 'date').capitalize()}s by which FCIX leads", "Correlation"
    )
    ax.plot(data["cross_correlation"].to_series(), color=BLUE, linewidth=1.2)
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
    needs={Need.VIX, Need.LAG_1},
    options=PAIR_OPTIONS,
    pictures=[
        Picture("standardised", "Both series, standardised.", standardised),
        Picture("cross_correlation", "Cross-correlation.", cross_correlation, (WIDE[0], 2.6)),
    ],
)
