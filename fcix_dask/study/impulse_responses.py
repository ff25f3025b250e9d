"""How each series responds to a shock in the other."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask.drawing.canvas import BLUE, GREY, ORANGE, canvas, legend, one_of
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.errors import counted
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.cointegration import caveat
from fcix_dask.study.context import PAIR, PARTNER, WAYS, Study
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of


def compute(study: Study) -> Section:
    by_order = {
        "FCIX first": study.responses,
        f"{PARTNER} first": study.responses.reordered(PAIR[::-1]),
    }
    units = study.pair.std()
    dimensions = ("order", "step", "shock", "response")
    arrays = {
        name: (
            dimensions,
            np.reshape([getattr(each, key) for each in by_order.values()], (2, -1, 2, 2))
            * units.to_numpy(),
        )
        for name, key in (("value", "responses"), ("lower", "lower"), ("upper", "upper"))
        if getattr(study.responses, key) is not None
    }
    coords = {
        "order": list(by_order),
        "step": study.responses.responses.index.to_numpy(),
        "shock": PAIR,
        "response": PAIR,
    }
    table = pd.concat({order: each.summary() for order, each in by_order.items()})
    for column in ("impact", "peak"):
        table[column] *= units[table.index.get_level_values("response")].to_numpy()

    def when(step: int) -> str:
        verb = "still growing" if step == coords["step"][-1] else "largest"
        return f"{verb} after {counted(step, 'date')}" if step else "largest at once"

    findings = caveat(study, "These responses rest")
    for shock, response in (PAIR[::-1], PAIR):
        first, second = (
            int(table.loc[(order, shock, response), "peak_step"]) for order in by_order
        )
        both = f"{when(first)} with FCIX ordered first, and {when(second)} with {PARTNER} first"
        findings.append(
            f"{response}'s response to a {shock} shock is "
            f"{f'{when(first)}, in either order' if first == second else both}."
        )
    findings.append(
        "The order decides who is credited with same-day moves, and the data cannot choose it."
        + (
            " The 90% bands leave out rival peaks of the likelihood, and can be much too narrow."
            if "lower" in arrays
            else ""
        )
    )
    table.index = pd.Index([f"{order}: {a} -> {b}" for order, a, b in table.index], name="path")
    return Section(
        findings,
        xr.Dataset(arrays, coords),
        {"peaks": SectionTable("In the series' own units", table)},
    )


def impulse_response(
    results: ResultsLike, shock: str = PARTNER, response: str = "FCIX", *, ax: Axes | None = None
) -> Axes:
    """Draw the response of one series to a shock of one standard deviation.

    There is a line for each order of the two series, with a 90% band unless the analysis had no
    bootstraps.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze` with a second series.
    shock : {"VIX", "FCIX"}
        The series that is shocked.
    response : {"FCIX", "VIX"}
        The series that responds, in its own units.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.impulse_response(results, shock="FCIX", response="VIX").get_ylabel()
    'Change in VIX'
    """
    data = results_of(results).section("impulse_responses").data
    data = data.sel(shock=one_of(shock, PAIR), response=one_of(response, PAIR))
    ax = canvas(ax, f"Dates after a {shock} shock", f"Change in {response}")
    for order, colour, line in zip(data["order"].values, (BLUE, ORANGE), ("-", "--"), strict=True):
        own = data.sel(order=order)
        ax.plot(own["step"], own["value"], line, color=colour, linewidth=1.3, label=order)
        if "lower" in own:
            ax.fill_between(own["step"], own["lower"], own["upper"], fc=colour, alpha=0.15)
    ax.axhline(0, color=GREY, linewidth=0.6)
    legend(ax)
    return ax


SECTION = SectionSpec(
    name="impulse_responses",
    title="Impulse responses",
    introduction=(
        "An impulse response is the path that the FCVAR expects of one series after a surprise, or "
        "shock, in one of the two. The model is fitted by finding the highest peak of its "
        "likelihood. Rival peaks are other, quite different fits that explain the data nearly as "
        "well."
    ),
    compute=compute,
    needs={Need.SECOND_SERIES, Need.WORKERS, Need.FCVAR},
    pictures=[
        Picture(
            f"response_of_{response.lower()}_to_{shock.lower()}",
            f"Response of {response} to a {shock} shock of one standard deviation.",
            partial(impulse_response, shock=shock, response=response),
            HALF,
        )
        for shock, response in (*WAYS[::-1], *((name, name) for name in PAIR))
    ],
)
