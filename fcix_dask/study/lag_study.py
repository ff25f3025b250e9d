"""How the fit and the index depend on the lag of returns."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.drawing.canvas import BLUE, GREY, canvas, legend, one_of
from fcix_dask.drawing.picture import THIRD, one_for_each
from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.folder.manifest import Manifest
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.index.fitting import run_fits
from fcix_dask.index.lags import lagged_chunks
from fcix_dask.index.workspace import RunContext, Workspace
from fcix_dask.study.context import Study
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of
from fcix_dask.tensor.sweep import Windows

_LAGS = range(1, 11)
_REGULARITY = {
    "regularly consistent": "the index is 0 throughout",
    "regularly inconsistent": "the index is not 0, and follows a regular pattern",
    "irregularly inconsistent": "the index is not 0, and follows no regular pattern",
}


def compute(study: Study) -> Section:
    executor = study.get_executor()
    source = study.returns.sized_for(executor)
    most = Manifest.of(study.index).provenance.options.max_sweeps
    chunks = executor.keep("load-chunk", lagged_chunks(source, max(_LAGS)), source.n_bytes)
    whole, ones = Windows.whole(len(source.times)), np.ones((2, len(source.assets)))
    starts = dict.fromkeys(_LAGS, ones)
    fits = run_fits(
        "lags", chunks, whole, starts, most, RunContext(executor, Diagnostics(), Workspace())
    )
    indices = {lag: pd.Series(fit.index, source.times).dropna() for lag, fit in fits.items()}
    daily = []
    for lag, index in indices.items():
        if index.empty or len(days := study.over_days(index)) < 10:
            raise InputError(f"At lag {lag}, under 10 dates have a value.")
        daily.append(days.to_numpy())
    entropies = map(analysis.approximate_entropy, daily)
    rows = {
        lag: (fits[lag].errors[-1], indices[lag].mean(), entropy)
        for lag, entropy in zip(_LAGS, entropies, strict=True)
    }
    unsettled = [lag for lag, fit in fits.items() if not fit.converged[0]]
    columns = ["relative_error", "mean_index", "approximate_entropy"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("lag")
    by_mean, by_entropy = (
        int(table["mean_index"].idxmin()),
        int(table["approximate_entropy"].idxmax()),
    )
    regularity = analysis.regularity_class(study.fcix)
    findings = [
        f"The constitution lag is {by_mean}: it has the smallest mean and the largest ApEn."
        if by_mean == by_entropy
        else f"The two marks of the constitution lag disagree: the mean is smallest at lag "
        f"{by_mean}, but ApEn is largest at lag {by_entropy}.",
        f"In the paper's terms the returns are {regularity}: {_REGULARITY[regularity]}.",
    ]
    if unsettled:
        findings.append(f"The fit did not converge at lag {some(unsettled, 10)}.")
    about = {"lag_by_mean": by_mean, "lag_by_entropy": by_entropy, "regularity": regularity}
    note = (
        f"{study.sample_note} Each row fits the index again, to returns over so many dates. The "
        "relative error is that of the rank-1 fit, and ApEn is the index's approximate entropy."
    )
    tables = {"table": SectionTable("By lag", table, note=note)}
    return Section(findings, xr.Dataset(attrs=about), tables)


# The label, and the power of the lag by which the paper finds that it grows.
LAG_MEASURES = {
    "relative_error": ("Relative error", 0.5),
    "mean_index": ("Mean FCIX", 1),
    "approximate_entropy": ("Approximate entropy", None),
}


def lag_study(
    results: ResultsLike, name: str = "relative_error", *, ax: Axes | None = None
) -> Axes:
    """Draw a measure of the fit or the index against the lag of returns.

    The error and the mean are drawn beside the growth that the paper finds for them.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze`.
    name : {"relative_error", "mean_index", "approximate_entropy"}
        The error of the rank-1 fit, the mean of the index, or its irregularity.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.lag_study(results, "mean_index").get_ylabel()
    'Mean FCIX'
    """
    table = results_of(results).section("lag_study").tables["table"].frame
    series, (label, power) = table[one_of(name, LAG_MEASURES)], LAG_MEASURES[name]
    ax = canvas(ax, "Lag of returns", label)
    ax.plot(series, "o-", color=BLUE, markersize=4, label="Found")
    if power:
        law = "As \N{SQUARE ROOT}lag" if power < 1 else "As lag"
        ax.plot(series.index, series.iloc[0] * series.index**power, "--", color=GREY, label=law)
    ax.set_xticks(series.index)
    legend(ax)
    return ax


_CAPTIONS = {
    "relative_error": "Error of the rank-1 fit.",
    "mean_index": "Mean of the index.",
    "approximate_entropy": "Irregularity of the index.",
}
SECTION = SectionSpec(
    name="lag_study",
    title="Lag study",
    introduction=(
        "The index is computed again from returns over 1 to 10 dates, which is the lag. "
        "Approximate entropy (ApEn) measures how irregular a series is. The paper calls the lag "
        "with the smallest mean and the largest ApEn the constitution lag, and builds the index on "
        "it."
    ),
    compute=compute,
    needs={Need.RETURNS, Need.WORKERS},
    pictures=one_for_each(lag_study, _CAPTIONS, THIRD),
)
