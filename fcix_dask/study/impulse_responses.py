"""The paper's responses to a shock, which come from the FCVAR."""

from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.analysis.cofractional.estimate import Fcvar
from fcix_dask.analysis.cofractional.responses import ImpulseResponses
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.cointegration import caveat
from fcix_dask.study.context import FIT_OPTIONS, PARTNER, Study
from fcix_dask.study.responses import (
    ORDERS,
    by_path,
    draw_response,
    response_arrays,
    response_pictures,
    units_of,
)
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of


def compute(study: Study) -> Section:
    units = study.pair.std()
    by_order = {
        label: analysis.impulse_responses(study.fit, order=order) for label, order in ORDERS.items()
    }
    data = response_arrays(by_order, value="responses") * units.rename_axis("response").to_xarray()
    summaries = {label: each.summary() for label, each in by_order.items()}
    for table in summaries.values():
        table[["impact", "peak"]] = table[["impact", "peak"]].mul(units, axis=0, level="response")
    findings = [
        "These are the paper's responses. They describe one fit, and no test supports their size "
        "or the step of their peak. For those, see the local projections.",
        *caveat(study, "They rest"),
    ]
    note = [
        f"{study.pair_note} Each response is to an orthogonal shock of one standard deviation, in "
        "the series' own units, and is untested. At step 0, the series that is ordered first may "
        "move the other, but not the reverse. ApEn is the path's approximate entropy.",
        *caveat(study, "The responses rest"),
    ]
    title = "In the series' own units"
    tables = {"peaks": SectionTable(title, by_path(summaries), is_main=False, note=" ".join(note))}
    return Section(findings, data.assign_attrs(units_of(study)), tables)


def impulse_response(
    results: ResultsLike | Fcvar | ImpulseResponses,
    shock: str = PARTNER,
    response: str = "FCIX",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the FCVAR's response of one series to a shock of one standard deviation.

    A folder has a line for each order of the two series. For responses with bands, see
    `local_projection`.

    Parameters
    ----------
    results : str, path-like, Results, Fcvar or ImpulseResponses
        A results folder or its `Results`, after `analyze` with a second series. Or your own result
        of `analysis.fcvar` or `analysis.impulse_responses`.
    shock : str, default "VIX"
        The series that is shocked. If yours have other names, the default is the last.
    response : str, default "FCIX"
        The series that responds, in its own units. Of yours, the default is the first.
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
    if isinstance(results, Fcvar):
        results = analysis.impulse_responses(results)
    if isinstance(results, ImpulseResponses):
        data = response_arrays({"": results}, value="responses")
    else:
        data = results_of(results).section("impulse_responses").data[["value"]]
    return draw_response(data, shock, response, ax)


SECTION = SectionSpec(
    name="impulse_responses",
    title="Impulse responses",
    introduction=(
        "An impulse response is the path that the FCVAR expects of one series after a surprise, or "
        "shock, in one of the two. It is smooth because the model makes it so. Quite different "
        "fits often explain the data nearly as well, and give other paths."
    ),
    compute=compute,
    needs={Need.VIX, Need.WORKERS, Need.FCVAR},
    options=FIT_OPTIONS,
    pictures=response_pictures(
        "response",
        "The FCVAR's response of {response} to a {shock} shock of one standard deviation.",
        impulse_response,
    ),
)
