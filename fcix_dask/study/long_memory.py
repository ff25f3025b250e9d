"""Long memory: orders of integration, unit-root tests, autocorrelation and spectra."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.analysis.bandwidths import USUAL_POWER, memory_by_bandwidth
from fcix_dask.drawing.canvas import GREY, canvas, colour_of, legend
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.context import PAIR, PAIR_OPTIONS, PARTNER, Study
from fcix_dask.study.leads import p_text
from fcix_dask.study.spec import SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_NEARLY_ALL = 0.95


def _kind_of_memory(d: pd.Series, se: pd.Series) -> str:
    """What holds at every bandwidth, by 95% intervals."""
    low, high = d - 1.96 * se, d + 1.96 * se
    if (high < 0).all():
        return "at every one it is anti-persistent"
    if not (count := (low > 0).sum()):
        return "none of them shows long memory"
    if count < len(d):
        return f"long memory is shown at only {count} of the {len(d)}"
    if (high >= 1).any():
        return "all of them show long memory, and a unit root cannot be ruled out"
    if (high < 0.5).all():
        return "all of them show long memory in a stationary series"
    if (low > 0.5).all():
        return (
            "all of them show long memory, and a series that is mean-reverting but not stationary"
        )
    return "all of them show long memory and no unit root, but leave open whether it is stationary"


def _range(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys([f"{values.min():.2f}", f"{values.max():.2f}"]))


def _order(name: str, table: pd.DataFrame) -> str:
    d, se = table[f"{name}_d"], table[f"{name}_se"]
    return (
        f"{name} has d = {_range(d)} over {len(table)} bandwidths (robust standard errors "
        f"{_range(se)}): {_kind_of_memory(d, se)}."
    )


def equal_orders(table: pd.DataFrame) -> str:
    """What the table by bandwidth says of whether the index and the VIX have one d."""
    p_values, gaps = table["equal_d_p_value"], table["FCIX_d"] - table[f"{PARTNER}_d"]
    count, tried = (p_values <= 0.05).sum(), f"of the {len(table)} bandwidths"
    if not count:
        return f"Equal d is rejected at none {tried}."
    if count == len(table) and np.sign(gaps).nunique() == 1:
        higher = "FCIX" if gaps.sum() > 0 else PARTNER
        return f"{higher} has the higher d, and equal d is rejected at each {tried}."
    return (
        f"Whether FCIX and {PARTNER} have the same d depends on the bandwidth, and is not settled: "
        f"equal d is rejected at {count} {tried}."
    )


def _headline(table: pd.DataFrame, logs: bool) -> str:
    if not (table["FCIX_d"] > 1.96 * table["FCIX_se"]).all():
        return ""
    return (
        f"Stress fades slowly: the {'log ' * logs}index's memory is {_range(table['FCIX_d'])}, "
        "according to how it is measured, on a scale where shocks fade quickly at 0 and never at 1."
    )


def _by_bandwidth(study: Study) -> tuple[dict[str, SectionTable], list[str]]:
    """The tables and their findings. The first table is of all, or nearly all, of the index."""
    title = "The order d by bandwidth"
    method = (
        "The order of integration d is estimated by two-step exact local Whittle. The number of "
        "frequencies is the number of dates, raised to each power. The standard errors allow for "
        "changing variance."
    )
    tables, findings = {}, []
    if not study.has_pair or len(study.pair) < _NEARLY_ALL * len(study.analysed_fcix):
        alone = memory_by_bandwidth(study.analysed_fcix.to_frame("FCIX"))
        tables["index_bandwidths" if study.has_pair else "bandwidths"] = SectionTable(
            title, alone, note=f"{study.sample_note} {method}"
        )
        findings.append(_order("FCIX", alone))
    if study.has_pair:
        both = study.bandwidths
        tables["bandwidths"] = SectionTable(
            f"The same, on the common {study.pairing.periods.name}s" if tables else title,
            both,
            note=f"{study.pair_note} {method} The p-value is of the null that both have one d.",
        )
        first, second = (_order(name, both) for name in PAIR)
        findings += [f"On {study.pairing.sample_text}, {first}", second, equal_orders(both)]
    return tables, findings


def compute(study: Study) -> Section:
    # Lags and frequencies are the index's own, so a slower VIX is only in the table by bandwidth.
    is_alike = study.has_pair and study.pairing.averaged != "fcix"
    series = {"FCIX": study.analysed_fcix} | ({PARTNER: study.pair[PARTNER]} if is_alike else {})
    orders = {name: analysis.local_whittle(each) for name, each in series.items()}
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
    by_bandwidth, findings = _by_bandwidth(study)
    findings += [f"For {name}: {note}" for name, each in orders.items() for note in each.notes]
    fcix = roots["FCIX"]
    if fcix.adf_p_value < 0.05 and fcix.kpss_p_value < 0.05:
        findings.append(
            f"For FCIX, ADF rejects a unit root ({p_text(fcix.adf_p_value)}) and KPSS rejects "
            "short-memory stationarity. Long memory does that, and so do shifts in level."
        )
    whittle = pd.concat([each.summary() for each in orders.values()]).set_axis(list(orders))
    papers = [analysis.local_whittle(each, method="extended") for each in series.values()]
    whittle["extended_d"] = [fit.d for fit in papers]
    whittle["paper_se"] = [fit.se for fit in papers]
    tests = pd.concat(
        [each.summary().add_prefix(f"{name} ", axis=0) for name, each in roots.items()]
    )
    sample = study.sample_note
    if is_alike:
        sample += f" The {PARTNER} is on {study.pairing.sample_text}."
    tables = {
        **by_bandwidth,
        "whittle": SectionTable(
            "The order d at the paper's bandwidth",
            whittle.rename_axis("series"),
            note=f"{sample} The number of frequencies is the number of dates to the power "
            f"{USUAL_POWER}. The exact local Whittle estimate has a standard error and a 95% "
            "interval that allow for changing variance. Ataei et al. use the extended estimate, "
            "and a standard error that does not.",
        ),
        "unit_roots": SectionTable(
            "Unit-root tests",
            tests.rename_axis("test"),
            note=f"{sample} ADF is the augmented Dickey-Fuller test, and KPSS that of Kwiatkowski, "
            "Phillips, Schmidt and Shin, whose p-values are tabulated only from 0.01 to 0.1. "
            "Neither null is long memory, under which both tests can reject.",
        ),
    }
    return Section(
        findings,
        data,
        tables,
        headline=_headline(next(iter(by_bandwidth.values())).frame, study.options.logs),
    )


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
        "a test of d = 1, and KPSS of d = 0. An estimate of d depends on its bandwidth, which is "
        "how many of the slowest cycles it uses, so several are tried. A robust standard error "
        "allows for bursts of volatility."
    ),
    compute=compute,
    options=PAIR_OPTIONS,
    pictures=[
        Picture("autocorrelation", "Autocorrelation.", autocorrelation, HALF),
        Picture("spectrum", "Spectra, at unit variance.", spectrum, HALF),
    ],
)
