"""Fractional cointegration of the index with a second series."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask.analysis.cofractional.bootstrap import NEEDS_DRAWS
from fcix_dask.analysis.cofractional.estimate import Fcvar
from fcix_dask.drawing.canvas import GREY, ORANGE, canvas, over_time
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.errors import InputError, counted
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study import cointegration
from fcix_dask.study.context import FIT_OPTIONS, PAIR, Study, p_text
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_FORECAST_STEPS = 21


def compute(study: Study) -> Section:
    fit, ranks, lags = study.fit, study.rank_table, study.fits.lags
    headline, paper = cointegration.verdict(study), ranks.table["paper_p_value"]
    memory, on_memory = cointegration.memory(study)
    findings = [
        headline,
        f"The paper's chi-squared test, which rejects far too often on such data, gives "
        f"{p_text(paper[0])} for rank 0 and {p_text(paper[1])} for rank 1.",
        *(note for note in ranks.notes if note != NEEDS_DRAWS),
        f"With {counted(fit.lags, 'lag')} and rank {fit.rank}, the standardised series give "
        f"d = {fit.d:.3f} and b = {fit.b:.3f}.",
        *cointegration.caveat(study, "The estimates, the equilibrium error and the forecast rest"),
        *([cointegration.relation(study)] if fit.rank == 1 else []),
        *on_memory,
    ]
    tests = {"memory": SectionTable("Memory, by local Whittle and in the model", memory)}
    if fit.rank == 1:
        restrictions, on_restrictions = cointegration.weak_exogeneity(study)
        tests["restrictions"] = SectionTable("Weak exogeneity", restrictions)
        findings += on_restrictions
    findings += [
        *cointegration.about_draws(study),
        f"AIC, BIC and HQC choose {lags.aic}, {lags.bic} and {lags.hqc} lags, of at most "
        f"{study.options.max_lags}.",
        *fit._remarks()[1:],
    ]
    noise = fit.white_noise()
    if noise.at["jointly", "LM_p_value"] < 0.05:
        findings.append("The residuals are not white noise, even allowing for changing variance.")
    tables = {
        "lag_table": SectionTable("Lag order, at full rank", lags.table),
        "rank_table": SectionTable("Rank tests", ranks.table),
        **tests,
        "estimates": SectionTable("Estimates", fit.summary().rename_axis("parameter")),
        **_diagnostic_tables(fit, noise),
    }
    return Section(findings, _arrays(fit, study.pair), tables, headline=headline)


def _arrays(fit: Fcvar, pair: pd.DataFrame) -> xr.Dataset:
    """What the section stores of the fit. Its forecast is in the units of the `pair`."""
    relations = fit.equilibrium_error
    data = xr.Dataset(
        {
            "residuals": (("time", "series"), fit.residuals.to_numpy()),
            "forecast": (
                ("step", "series"),
                (fit.forecast(_FORECAST_STEPS) * pair.std() + pair.mean()).to_numpy(),
            ),
            "omega": (("series", "other"), fit.omega),
        }
        | ({"equilibrium_error": (("time", "relation"), relations.to_numpy())} if fit.rank else {}),
        coords={
            "time": relations.index,
            "series": PAIR,
            "other": PAIR,
            "step": np.arange(1, _FORECAST_STEPS + 1),
        },
        attrs={
            key: getattr(fit, key) for key in ("d", "b", "lags", "rank", "loglik", "is_identified")
        },
    )
    for name, column in fit.surface.items():
        data[f"surface_{name}"] = ("point", column.to_numpy())
    return data


def _diagnostic_tables(fit: Fcvar, noise: pd.DataFrame) -> dict[str, SectionTable]:
    roots = pd.DataFrame(
        {"real": fit.roots.real, "imaginary": fit.roots.imag, "modulus": abs(fit.roots)}
    )
    return {
        "white_noise": SectionTable(
            "White-noise tests", noise.rename_axis("residual"), is_main=False
        ),
        "maxima": SectionTable("Local maxima", fit.maxima.rename_axis("maximum"), is_main=False),
        "roots": SectionTable("Characteristic roots", roots.rename_axis("root"), is_main=False),
    }


# Falls in log-likelihood. 3 bounds the 95% confidence region.
_DROPS = (0, 1, 3, 10, 30, 100)


def equilibrium_error(results: ResultsLike | Fcvar, *, ax: Axes | None = None) -> Axes:
    """Draw how far the standardised series stand from their first fitted relation.

    An FCVAR of rank 0 has no such relation, and raises `InputError`.

    Parameters
    ----------
    results : str, path-like, Results or Fcvar
        A results folder or its `Results`, after `analyze` with a second series. Or your own fit.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.equilibrium_error(results).get_ylabel()
    'Equilibrium error'
    """
    if isinstance(results, Fcvar):
        errors = results.equilibrium_error
    else:
        data = results_of(results).section("fcvar").data
        errors = pd.DataFrame(data["equilibrium_error"].to_pandas() if data.attrs["rank"] else None)
    if errors.empty:
        raise InputError("At rank 0 there is no long-run relation, and so no equilibrium error.")
    ax = canvas(ax, ylabel="Equilibrium error")
    over_time(ax, errors.iloc[:, 0])
    ax.axhline(0, color=GREY, linewidth=0.6)
    return ax


def likelihood_surface(results: ResultsLike | Fcvar, *, ax: Axes | None = None) -> Axes:
    """Draw how far the FCVAR's log-likelihood lies below its maximum, over d and b.

    A fall of under 3 is inside the 95% confidence region. Other local maxima are marked.

    Parameters
    ----------
    results : str, path-like, Results or Fcvar
        A results folder or its `Results`, after `analyze` with a second series. Or your own fit.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> ax = plot.likelihood_surface(results)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('d', 'b')
    """
    names = ("d", "b", "loglik")
    if isinstance(results, Fcvar):
        peaks, surface = results.maxima, results.surface
    else:
        section = results_of(results).section("fcvar")
        peaks = section.tables["maxima"].frame
        surface = pd.DataFrame({name: section.data[f"surface_{name}"] for name in names})
    if not surface.duplicated("d").any() or not surface.duplicated("b").any():
        raise InputError("This fit did not search both d and b, so it has no surface.")
    d, b, loglik = (np.append(surface[name], peaks[name]) for name in names)
    known = np.isfinite(loglik)
    drop = (loglik[known].max() - loglik[known]).clip(1e-9, 2 * _DROPS[-1])
    ax = canvas(ax, "d", "b", height=5)
    ax.grid(False)
    shades = ["#08306b", "#2171b5", "#6baed6", "#b3d3e8", "#deebf7", "#f3f4f6"]
    filled = ax.tricontourf(d[known], b[known], drop, _DROPS, colors=shades, extend="max")
    ax.figure.colorbar(filled, ax=ax, label="Fall in log-likelihood")
    marks = {"linestyle": "", "color": ORANGE, "clip_on": False, "zorder": 5}
    ax.plot(peaks["d"][:1], peaks["b"][:1], marker="*", markersize=12, label="Estimate", **marks)  # type: ignore[arg-type]
    if len(peaks) > 1:
        ax.plot(peaks["d"][1:], peaks["b"][1:], marker=".", label="Other maxima", **marks)  # type: ignore[arg-type]
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    return ax


SECTION = SectionSpec(
    name="fcvar",
    title="Fractional cointegration",
    introduction=(
        "The fractionally cointegrated vector autoregression (FCVAR) asks whether the index and "
        "the VIX are tied together in the long run. Its rank is the number of such ties, d is how "
        "long each series remembers a shock, and b is how much shorter the memory of the gap "
        "between them is. AIC, BIC and HQC are rules for choosing how many past dates (lags) the "
        "model uses. The tests that count are the bootstrap's, which refits copies of the data "
        "that keep their bursts of volatility. The chi-squared p-values stand beside them to "
        "compare with the paper."
    ),
    compute=compute,
    needs={Need.VIX, Need.WORKERS, Need.FCVAR},
    options=FIT_OPTIONS,
    pictures=[
        Picture(
            "equilibrium_error",
            "Distance from the fitted relation, which is a long-run one only if the rank test "
            "supports it.",
            equilibrium_error,
            HALF,
        ),
        Picture(
            "likelihood_surface",
            "The likelihood over d and b. A fall of under 3 is inside the 95% region.",
            likelihood_surface,
            HALF,
        ),
    ],
)
