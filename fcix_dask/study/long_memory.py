"""Long memory: orders of integration, unit-root tests, autocorrelation and spectra."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.drawing.canvas import GREY, canvas, colour_of, legend
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.context import Study, p_text
from fcix_dask.study.spec import SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of


def _kind_of_memory(d: float, se: float) -> str:
    if abs(d) < 1.96 * se:
        return "no sign of long memory"
    if d < 0:
        return "anti-persistent"
    if d + 1.96 * se >= 1:
        return "a unit root cannot be ruled out"
    if abs(d - 0.5) < 1.96 * se:
        return "long memory, near the edge of stationarity"
    return "long memory, and " + ("stationary" if d < 0.5 else "mean-reverting but not stationary")


def _headline(d: float, se: float) -> str:
    if d < 1.96 * se:
        return ""
    return (
        f"Stress fades slowly: the index's memory is {d:.2f} (standard error {se:.2f}), on a scale "
        "where shocks fade quickly at 0 and never at 1."
    )


def compute(study: Study) -> Section:
    series = {"FCIX": study.analysed_fcix} | study.usable_series
    orders = {name: analysis.local_whittle(each, method="exact") for name, each in series.items()}
    roots = {name: analysis.stationarity(each) for name, each in series.items()}
    shortest = min(map(len, series.values()))
    curves = {
        "autocorrelation": {
            name: analysis.autocorrelation(x, min(200, shortest // 2)) for name, x in series.items()
        },
        "spectrum": {
            name: analysis.spectrum(x / x.std(), min(2048, shortest)) for name, x in series.items()
        },
    }
    data = xr.Dataset(
        {key: pd.DataFrame(each).rename_axis(columns="series") for key, each in curves.items()}
    )
    findings = [
        " ".join(
            [
                f"{name} has d = {each.d:.2f} (standard error {each.se:.2f}): "
                f"{_kind_of_memory(each.d, each.se)}.",
                *each.notes,
            ]
        )
        for name, each in orders.items()
    ]
    fcix = roots["FCIX"]
    if fcix.adf_p_value < 0.05 and fcix.kpss_p_value < 0.05:
        findings.append(
            f"For FCIX, ADF rejects a unit root ({p_text(fcix.adf_p_value)}) and KPSS rejects "
            "short-memory stationarity. Long memory does that, and so do shifts in level."
        )
    whittle = pd.concat([each.summary() for each in orders.values()]).set_axis(list(orders))
    whittle["extended_d"] = [analysis.local_whittle(each).d for each in series.values()]
    tests = pd.concat(
        [each.summary().add_prefix(f"{name} ", axis=0) for name, each in roots.items()]
    )
    tables = {
        "whittle": SectionTable(
            "Exact local Whittle, beside the paper's extended estimate",
            whittle.rename_axis("series"),
        ),
        "unit_roots": SectionTable("Unit-root tests", tests.rename_axis("test")),
    }
    return Section(findings, data, tables, headline=_headline(orders["FCIX"].d, orders["FCIX"].se))


def autocorrelation(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the autocorrelation of the index, and of a second series if there is one.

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
    >>> from fcix_dask import plot
    >>> plot.autocorrelation(results).get_legend_handles_labels()[1]
    ['FCIX', 'VIX']
    """
    curves = results_of(results).section("long_memory").data["autocorrelation"].to_pandas()
    ax = canvas(ax, "Lag, in dates", "Autocorrelation")
    for name, curve in curves.items():
        ax.plot(curve, color=colour_of(name), linewidth=1.2, label=name)
    ax.axhline(0, color=GREY, linewidth=0.6)
    legend(ax)
    return ax


def spectrum(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the spectral density of the index, and of a second series if there is one.

    Each series is scaled to unit variance. Long memory is a slope at the left.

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
    >>> from fcix_dask import plot
    >>> plot.spectrum(results).get_xscale()
    'log'
    """
    curves = results_of(results).section("long_memory").data["spectrum"].to_pandas()
    ax = canvas(ax, "Cycles a date", "Spectral density")
    for name, curve in curves.items():
        ax.loglog(curve.where(curve > 0, np.nan), color=colour_of(name), linewidth=0.8, label=name)
    legend(ax)
    return ax


SECTION = SectionSpec(
    name="long_memory",
    title="Long memory",
    introduction=(
        "A series has long memory if a shock fades slowly, over months or years. The order d "
        "measures this: at 0 shocks fade quickly, and at 1, called a unit root, they never do. "
        "Below 0.5 the series is stationary, which means that it varies about a fixed mean. ADF is "
        "a test of d = 1, and KPSS of d = 0."
    ),
    compute=compute,
    pictures=[
        Picture("autocorrelation", "Autocorrelation.", autocorrelation, HALF),
        Picture("spectrum", "Spectra, at unit variance.", spectrum, HALF),
    ],
)
