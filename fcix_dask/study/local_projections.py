"""How each series responds to a shock in the other: the leading estimate, with bands that hold."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from fcix_dask import analysis
from fcix_dask.analysis.projections import DATES_A_STEP, LocalProjections
from fcix_dask.errors import counted
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.study.context import PAIR_OPTIONS, PARTNER, WAYS, Study
from fcix_dask.study.responses import (
    ORDERS,
    by_path,
    draw_response,
    in_full,
    response_arrays,
    response_pictures,
    units_of,
)
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_MOST_STEPS, _PAPERS_PEAK = 80, 10
_LISTED_STEPS = (0, 1, 5, 10, 20)
_BANDS = {"value": "responses", "lower": "lower", "upper": "upper"}


def signs_shown(path: xr.Dataset) -> set[int]:
    """The signs that a response is shown to take after step 0, in every order of the series.

    It is tested at 5% over all of its steps together, by Bonferroni's bound.
    """
    later = path.isel(step=slice(1, None))
    margins = ndtri(1 - 0.025 / later.sizes["step"]) * later["se"]
    return {sign for sign in (1, -1) if (sign * later["value"] > margins).any("step").all()}


def _peak(path: xr.Dataset) -> str:
    """Where the peak may lie, in either order, as the data cannot choose between them."""
    steps, period = path["step"].values[path["may_peak"].any("order")], path.attrs["period"]
    if len(steps) == 1:
        return f"The response peaks at step {steps[0]}."
    if len(steps) >= path.sizes["step"] - 1:
        return "The peak is not identified: it may lie at any step."
    said = (
        f"The peak is not identified: it may come from {steps[0]} to "
        f"{counted(steps[-1], period)} after the shock, at any of {len(steps)} of those steps."
    )
    is_like_paper = period == "date" and _PAPERS_PEAK in steps
    return said + f" The paper's day {_PAPERS_PEAK} is neither shown nor ruled out." * is_like_paper


def _verdict(path: xr.Dataset, shock: str, response: str) -> str:
    """The sentence on whether there is a response, and of which sign."""
    if not (signs := signs_shown(path)):
        return (
            f"{response} is not shown to respond to a {shock} shock on later "
            f"{path.attrs['period']}s, in a test of all steps that must hold in both orders."
        )
    way = " and at other steps ".join("higher" if each > 0 else "lower" for each in sorted(signs))
    return f"After an unexpected rise in {shock}, {response} is {way}."


def _usual_shocks(pair: pd.DataFrame, in_logs: Collection[str]) -> xr.DataArray:
    """A round size for each series' shock, near its usual change. One unit of FCIX is absurd."""
    sizes = 10 ** np.floor(np.log10(pair.diff().std()))
    return xr.DataArray(sizes.mask(sizes.index.isin(in_logs), 1).rename_axis("shock"))


def _sizes(path: xr.Dataset, shock: str, response: str) -> str:
    """The first order's response to the usual shock, at two steps."""
    rise, steps = path["usual_shock"].item(), path["step"].values
    own, logs = path.isel(order=0) * rise, path.attrs["in_logs"]

    def told(step: int) -> str:
        value, low, high = (in_full(own[name][step].item()) for name in _BANDS)
        return f"{value} ({low} to {high}) after {counted(step, path.attrs['period'])}"

    first, second = (f"{'log ' * (name in logs)}{name}" for name in (shock, response))
    later = min(_PAPERS_PEAK, steps[-1])
    return (
        f"With FCIX ordered first, the estimated response of {second} to a shock of "
        f"{in_full(rise)} in {first} is {told(1)}, and {told(later)}."
    )


def _listed(data: xr.Dataset) -> pd.DataFrame:
    """The responses across the series at a few steps."""
    steps = [
        step for step in data["step"].values if step in _LISTED_STEPS or step == data["step"][-1]
    ]
    rows = {
        f"{order}: {shock} -> {response}, step {step}": {
            "estimate": at["value"].item(),
            **{name: at[name].item() for name in ("lower", "upper", "se")},
        }
        for order in ORDERS
        for shock, response in WAYS[::-1]
        for step in steps
        for at in [data.sel(order=order, shock=shock, response=response, step=step)]
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("path")


def compute(study: Study) -> Section:
    remarks, study = study.lag_1_remark, study.at_lag_1
    pair = study.pair
    steps = min(_MOST_STEPS, len(pair) // DATES_A_STEP)
    by_order = {
        label: analysis.local_projections(pair, steps, order=order)
        for label, order in ORDERS.items()
    }
    data = response_arrays(by_order, **_BANDS, se="se", may_peak="may_peak").assign_attrs(
        units_of(study)
    )
    data["usual_shock"] = _usual_shocks(pair, data.attrs["in_logs"])
    findings, verdicts = [], []
    for (shock, response), direction in zip(
        WAYS[::-1], study.pairing.directions[::-1], strict=True
    ):
        path = data.sel(shock=shock, response=response)
        if direction.may_be_the_clock:
            verdicts.append(
                f"{response} is not shown to respond to a {shock} shock: their "
                f"{study.pairing.periods.name}s can overlap, and the Granger test, which allows "
                "for that, finds no lead."
            )
            findings.append(verdicts[-1])
        else:
            verdicts.append(_verdict(path, shock, response))
            on_peak = f" {_peak(path)}" if signs_shown(path) else ""
            findings += [verdicts[-1] + on_peak, _sizes(path, shock, response)]
    findings.append(
        f"These use {study.pairing.sample_text}. Each 90% band is for its step alone. The "
        "order decides who is credited with moves at step 0, and the data cannot choose it. A "
        "shock includes all that comes with it, such as a fall of the market."
    )
    peaks = by_path({label: each.summary() for label, each in by_order.items()})
    method = " ".join(
        [
            study.pair_note,
            "Each response is the slope of a local projection on a shock of one unit, with the "
            "past of both series and the calendar held fixed. A step is a "
            f"{study.pairing.periods.name}. At step 0, the series that is ordered first may move "
            "the other, but not the reverse.",
            *remarks,
        ]
    )
    conclusions = " ".join(verdicts)
    tables = {
        "table": SectionTable(
            "Local projections",
            _listed(data),
            note=f"{method} Standard errors are White's (HC3). Each 90% band is for its step "
            f"alone, and is widened to allow for the bias of a short sample. {conclusions}",
        ),
        "peaks": SectionTable(
            "The steps at which each response may peak",
            peaks,
            note=f"{method} A response may peak at each step whose size is not significantly below "
            "that of another, by Bonferroni's bound at 90%.",
        ),
    }
    return Section([*findings, *remarks], data, tables, headline=findings[0])


def local_projection(
    results: ResultsLike | LocalProjections,
    shock: str = PARTNER,
    response: str = "FCIX",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the response of one series to a shock, with its pointwise band.

    A folder has a line for each order of the two series, and a shock of the round size that the
    axis names. Your own result has a shock of one unit.

    Parameters
    ----------
    results : str, path-like, Results or LocalProjections
        A results folder or its `Results`, after `analyze` with a second series. Or your own result
        of `analysis.local_projections`.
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
    >>> from fcix_dask import open_results, plot
    >>> _ = open_results(results).analyze(vix=vix, only="local_projections")
    >>> plot.local_projection(results, shock="FCIX", response="VIX").get_ylabel()
    'Change in VIX'
    """
    if isinstance(results, LocalProjections):
        data = response_arrays({"": results}, **_BANDS)
    else:
        data = results_of(results).section("local_projections").data
    return draw_response(data, shock, response, ax)


SECTION = SectionSpec(
    name="local_projections",
    title="Responses to a shock",
    introduction=(
        "A shock is a surprise: the part of a value that the past of both series did not foretell. "
        "A local projection regresses a series, so many steps later, on that shock. It supposes no "
        "model of how the response unfolds, so its path is ragged. In simulations its 90% bands "
        "hold the truth nearly as often as they say."
    ),
    compute=compute,
    needs={Need.VIX, Need.LAG_1},
    options=PAIR_OPTIONS,
    pictures=response_pictures(
        "projection",
        "Response of {response} to a {shock} shock, with 90% bands.",
        local_projection,
    )[: len(WAYS)],
)
