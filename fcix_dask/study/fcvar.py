"""Fractional cointegration of the index with a second series."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask.analysis.cofractional.estimate import Fcvar
from fcix_dask.drawing.canvas import GREY, ORANGE, canvas, over_time
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.errors import InputError, counted
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study import cointegration
from fcix_dask.study.context import FIT_OPTIONS, PAIR, Study
from fcix_dask.study.leads import p_text
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_FORECAST_STEPS = 21
_TITLES = {
    "lag_table": "Lag order, at full rank",
    "rank_table": "Rank tests",
    "memory": "Memory, by local Whittle and in the model",
    "restrictions": "Weak exogeneity",
    "estimates": "Estimates",
    "white_noise": "White-noise tests",
    "maxima": "Local maxima",
    "roots": "Characteristic roots",
}
_MEANING_OF_RANKS = (
    "In the model, the series are integrated of order d, and have no long-run relation.",
    "In the model, the series are integrated of order d, and their long-run relation, the "
    "equilibrium error, of order d less b.",
    "At full rank, each series is integrated of order d less b, and the matrix of adjustments is "
    "the identity by convention.",
)
_DIAGNOSTICS = ("white_noise", "maxima", "roots")


def compute(study: Study) -> Section:
    fit, ranks, lags = study.fit, study.rank_table, study.fits.lags
    headline, paper = cointegration.verdict(study), ranks.table["paper_p_value"]
    memory, on_memory = cointegration.memory(study)
    findings = [
        headline,
        f"The paper's chi-squared test, which rejects far too often on such data, gives "
        f"{p_text(paper[0])} for rank 0 and {p_text(paper[1])} for rank 1.",
        *ranks.notes,
        f"With {counted(fit.lags, 'lag')} and rank {fit.rank}, the standardised series give "
        f"d = {fit.d:.3f} and b = {fit.b:.3f}.",
        *cointegration.caveat(study, "The estimates and all that follows from them rest"),
        *([cointegration.relation(study)] if fit.rank == 1 else []),
        *on_memory,
    ]
    frames = {"lag_table": lags.table, "rank_table": ranks.table, "memory": memory}
    if fit.rank == 1:
        frames["restrictions"], on_restrictions = cointegration.weak_exogeneity(study)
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
    roots = {"real": fit.roots.real, "imaginary": fit.roots.imag, "modulus": abs(fit.roots)}
    estimates = fit.summary().rename_axis("parameter")
    if fit.rank == len(PAIR):  # Alpha is then the identity by convention, and is no estimate.
        estimates.loc[estimates.index.str.startswith("alpha"), "se"] = np.nan
    frames |= {
        "estimates": estimates,
        "white_noise": noise.rename_axis("residual"),
        "maxima": fit.maxima.rename_axis("maximum"),
        "roots": pd.DataFrame(roots).rename_axis("root"),
    }
    notes = _notes(study)
    tables = {
        key: SectionTable(_TITLES[key], frame, key not in _DIAGNOSTICS, notes[key])
        for key, frame in frames.items()
    }
    return Section(findings, _arrays(fit, study.pair), tables, headline=headline)


def _notes(study: Study) -> dict[str, str]:
    """The note under each table, by its key."""
    fit, bootstrap, own_statistic = study.fit, "", ""
    if study.options.draws:
        draws = counted(study.options.draws, "draw")
        bootstrap = f"The wild bootstrap has up to {draws}, and allows for changing variance."
        own_statistic = (
            "It holds the first rows fixed and fits at least one lag, so its LR differs."
        )
    sample = f"{study.pair_note} The FCVAR is fitted to the standardised series"
    with_lags = f"{sample}, with {counted(fit.lags, 'lag')}"
    model = f"{with_lags} and rank {fit.rank}."
    verdict = cointegration.verdict(study, is_for_a_table=True)
    untested = cointegration.caveat(study, "This table rests")
    sentences = {
        "lag_table": [
            f"{sample}, at full rank. AIC, BIC and HQC are the criteria of Akaike, Schwarz, and "
            "Hannan and Quinn, and lower is better. The tests are of the nulls that the last lag "
            "has no effect, and that the residuals are white noise up to 12 lags. Both are score "
            "tests that allow for changing variance, which the asymptotic LR test does not."
        ],
        "rank_table": [
            f"{with_lags}. Each row tests the null of that rank against full rank, by the "
            "likelihood ratio (LR).",
            bootstrap,
            own_statistic,
            "The chi-squared test of Ataei et al. rejects too often.",
            verdict,
            *study.rank_table.notes,
        ],
        "memory": [
            f"{model} The measured d is by exact local Whittle, with a standard error that allows "
            "for changing variance. The p-value is of the null that both series have one d.",
            _MEANING_OF_RANKS[fit.rank],
        ],
        "restrictions": [
            f"{model} A series is weakly exogenous if it does not adjust to the equilibrium error. "
            "The asymptotic test of the likelihood ratio (LR) supposes a constant variance.",
            bootstrap,
            *untested,
        ],
        "estimates": [
            model,
            _MEANING_OF_RANKS[fit.rank],
            "Beta and rho make a relation, alpha is the adjustment to it, xi is a constant, and "
            "each Gamma is a lag's effect. "
            "The standard errors come from the Hessian, and suppose a constant variance.",
            verdict,
            *untested,
            *fit._remarks()[1:],
        ],
        "white_noise": [
            f"{model} The null is that its residuals are uncorrelated up to 12 lags. The LM test "
            "allows for changing variance, and the portmanteau test Q does not."
        ],
        "maxima": [f"{model} The search covers all d and b from 0.1 to 1, with b at most d."],
        "roots": [
            f"{model} The roots are in the fractional lag operator, so stability is not judged by "
            f"the unit circle. The fit is {'stable' if fit.is_stable else 'explosive'}."
        ],
    }
    return {key: " ".join(filter(None, own)) for key, own in sentences.items()}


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
