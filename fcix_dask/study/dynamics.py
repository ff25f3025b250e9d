"""The paper's dynamical system, made from the flows of information."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.analysis.dynamics import InformationDynamics
from fcix_dask.drawing.canvas import BLUE, GREY, ORANGE, canvas, legend
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.errors import InputError
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.cointegration import caveat
from fcix_dask.study.context import FIT_OPTIONS, PAIR, PARTNER, Study
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_KINDS = {"source": "a source, which paths move away from", "sink": "a sink", "saddle": "a saddle"}


def compute(study: Study) -> Section:
    pair = study.pair
    flows = [
        analysis.transfer_entropy(*direction.kept_apart, shuffles=0, bootstraps=0).value
        for direction in study.at_lag_1.pairing.directions
    ]
    gamma, delta = (analysis.self_entropy(pair[name]).value for name in PAIR)
    responses = analysis.impulse_responses(study.fit).responses
    theta = analysis.approximate_entropy(responses[PARTNER, "FCIX"])
    system = analysis.information_dynamics(max(flows[0], 0), flows[1], gamma, delta, theta)
    interior = system.critical_points.loc["interior"]
    times = np.linspace(0, 6 / system.delta if system.delta else 6, 121)
    shares = (0.5, 0.9, 1.1)
    starts = [(f * interior["F"], v * interior["V"]) for f in shares for v in shares]
    paths = np.array([system.trajectory(start, times).reindex(times) for start in starts])
    rates = pd.DataFrame(
        {
            "value": list(vars(system).values()),
            "meaning": [
                f"transfer entropy FCIX -> {PARTNER}, bits",
                f"transfer entropy {PARTNER} -> FCIX, bits",
                "self-entropy of FCIX, nats",
                f"self-entropy of {PARTNER}, nats",
                f"ApEn of FCIX's response to {PARTNER}, nats",
            ],
        },
        pd.Index(list(vars(system)), name="rate"),
    )
    on_flows = ["The transfer entropies take the index at lag 1."] if study.lag_1_remark else []
    findings = [
        f"The critical point away from both axes, at F = {interior['F']:.3g} and "
        f"V = {interior['V']:.3g}, is {_KINDS.get(interior['kind'], interior['kind'])}. Paths that "
        f"start below it in both F and V fall to 0, and others grow without bound.",
        "The system is an illustration, and no test supports it. Its rates rest on the two "
        "transfer entropies, whether or not they differ from chance, and on the FCVAR's impulse "
        f"response, all from {study.pairing.sample_text}.",
        "It mixes bits and nats as the paper does, and is not fitted to either series.",
        *caveat(study, "Its rate theta rests"),
        *on_flows,
    ]
    data = xr.Dataset(
        {"F": (("path", "t"), paths[:, :, 0]), "V": (("path", "t"), paths[:, :, 1])},
        {"t": times},
        vars(system),
    )
    note = (
        f"{study.pair_note} The system is that of Ataei et al., in which F stands for the index "
        f"and V for the {PARTNER}. It is an illustration, and no test supports it."
    )
    note = " ".join([note, *on_flows])
    tables = {
        "rates": SectionTable(
            "Rates", rates, is_main=False, note=f"{note} ApEn is approximate entropy."
        ),
        "critical_points": SectionTable(
            "Critical points",
            system.critical_points.rename_axis("point"),
            note=f"{note} The dimensions are those of each point's manifolds.",
        ),
    }
    return Section(findings, data, tables)


def phase_portrait(results: ResultsLike | InformationDynamics, *, ax: Axes | None = None) -> Axes:
    """Draw the flow of the dynamical system around its four critical points.

    If the interior point is not positive there is no portrait, and `InputError` is raised.

    Parameters
    ----------
    results : str, path-like, Results or InformationDynamics
        A results folder or its `Results`, after `analyze` with a second series. Or your own result
        of `analysis.information_dynamics`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> ax = plot.phase_portrait(results)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('F', 'V')
    """
    if isinstance(results, InformationDynamics):
        points, rates = results.critical_points, vars(results)
    else:
        section = results_of(results).section("dynamics")
        points, rates = section.tables["critical_points"].frame, section.data.attrs
    corner = points.loc["interior", ["F", "V"]].to_numpy(dtype=float)
    if not (np.isfinite(corner) & (corner > 0)).all():
        raise InputError("The interior critical point is not positive, so there is no portrait.")
    f, v = np.meshgrid(*(np.linspace(0, 1.5 * edge, 61) for edge in corner))
    ax = canvas(ax, "F", "V", height=5)
    ax.grid(False)
    ax.streamplot(
        f,
        v,
        (rates["gamma"] + rates["theta"]) * f**2 - rates["alpha"] * f,
        rates["beta"] * v**2 - rates["delta"] * v,
        color="#aab0b9",
        linewidth=0.6,
        density=0.5,
        arrowsize=0.8,
    )
    # The lines that join the points. One rate is often so much the faster that only they show both.
    for level in (0, 1):
        for start, stop in ((1, 0), (1, 1.5)):
            for tail, head in (((start, level), (stop, level)), ((level, start), (level, stop))):
                ends = corner * np.array([tail, head])
                ax.plot(*ends.T, color="black", linewidth=0.9, clip_on=False)
                arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 0.9}
                ax.annotate("", ends.mean(axis=0), ends[0], arrowprops=arrow)
    ax.set(xlim=np.array([-0.05, 1.5]) * corner[0], ylim=np.array([-0.05, 1.5]) * corner[1])
    marks = {"sink": ("o", BLUE), "saddle": ("X", "black"), "source": ("^", ORANGE)}
    for kind, own in points.groupby("kind", sort=False):
        marker, colour = marks.get(kind, ("s", GREY))
        ax.plot(own["F"], own["V"], marker, color=colour, label=kind, clip_on=False, zorder=5)
    ax.locator_params(axis="x", nbins=4)
    legend(ax)
    return ax


SECTION = SectionSpec(
    name="dynamics",
    title="Dynamical system",
    introduction=(
        "The paper turns the flows of information into two differential equations, for the index "
        "(F) and the VIX (V). A critical point is a place where neither changes. Nearby paths run "
        "into a sink, away from a source, and past a saddle."
    ),
    compute=compute,
    needs={Need.VIX, Need.WORKERS, Need.FCVAR},
    options=FIT_OPTIONS,
    pictures=[Picture("phase_portrait", "Flow and critical points.", phase_portrait, HALF)],
)
