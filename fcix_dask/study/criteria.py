"""The paper's four criteria of a high-chaos date."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask._types import Floats
from fcix_dask.drawing.canvas import BLUE, ORANGE, canvas, legend, one_of, over_time
from fcix_dask.drawing.picture import HALF, one_for_each
from fcix_dask.errors import some
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.parallel.lazy import itself
from fcix_dask.store.sizes import check_fits_a_worker
from fcix_dask.study.context import Study
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of
from fcix_dask.tensor import criteria


def _criteria_of(values: Floats, z: Floats, xy: Floats, tolerance: float, limit: float) -> Floats:
    """The criteria of each date of a block.

    `values` may begin one date before `z`, which is NaN on dates that have no value.
    """
    out, lead = np.full((len(z), len(criteria.NAMES)), np.nan), len(values) - len(z)
    for row in np.flatnonzero(~np.isnan(z)):
        before = values[row + lead - 1] if row + lead else None
        out[row] = criteria.criteria(values[row + lead], before, z[row] * xy, tolerance, limit)
    return out


def compute(study: Study) -> Section:
    source, index, options = study.source, study.index, study.options
    z, xy = index["z"].reindex(time=source.times).values, (index["x"] * index["y"]).values
    limits = {"tolerance": options.consistency_tolerance, "limit": options.homogeneity_limit}
    # A block comes with the date before it.
    rows = int(np.diff(source.edges).max()) + 1
    check_fits_a_worker(
        source.row_cells, rows, study.get_executor(), "Index fewer assets or smaller chunks"
    )
    blocks = [
        source.values(max(start - 1, 0), stop).then(_criteria_of, z=z[start:stop], xy=xy, **limits)
        for start, stop in pairwise(source.edges)
    ]
    found = study.get_executor().reduce("high-chaos-criteria", itself, blocks, np.concatenate, None)
    values = pd.DataFrame(found, source.times, list(criteria.NAMES))[~np.isnan(z)].rename_axis(
        "time"
    )
    signs = pd.Series({name: -1 if name == "consistency" else 1 for name in values})
    thresholds = (values * signs).quantile(1 - options.extreme_share)
    # Dates that tie at the threshold are in, unless that would flag far more than was asked.
    reach, beyond = values * signs >= thresholds, values * signs > thresholds
    flags = beyond | (reach & (reach.mean() <= 2 * options.extreme_share))
    fcix = study.every_value
    is_high = fcix >= fcix.quantile(1 - options.extreme_share)
    table = pd.DataFrame(
        {
            "threshold": thresholds * signs + 0.0,
            "dates_flagged": flags.sum(),
            "share_with_high_FCIX": (flags[is_high].sum() / flags.sum()),
        }
    ).rename_axis("criterion")
    met = flags.sum(axis=1)
    findings = [
        f"Dates that meet at least three of the four criteria: {(met >= 3).sum():,} of "
        f"{len(met):,}; all four: {(met == 4).sum():,}.",
        f"The paper gives no thresholds, so each criterion flags its most extreme "
        f"{100 * options.extreme_share:g}% of dates.",
    ]
    if tied := [name for name in flags if not flags[name].any()]:
        findings.append(f"Too many dates tie for {some(tied)} to flag any.")
    data = xr.Dataset(pd.concat([values, flags.add_suffix("_extreme")], axis=1))
    note = (
        f"{study.sample_note} Sensitivity is a slice's condition number, consistency its share of "
        "consistent triads, discrepancy its relative change from the slice before, and homogeneity "
        f"half its share of uneven ratios. Each flags its most extreme "
        f"{100 * options.extreme_share:g}% of dates. The last column is the share of those on "
        "which the index is as extreme."
    )
    return Section(findings, data, {"thresholds": SectionTable("Thresholds", table, note=note)})


_CAPTIONS = {
    "sensitivity": "Condition number of the slice.",
    "consistency": "Share of consistent triads.",
    "discrepancy": "Relative change from the slice before.",
    "homogeneity": "Half the share of pairs with uneven returns.",
}


def criterion(results: ResultsLike, name: str = "sensitivity", *, ax: Axes | None = None) -> Axes:
    """Draw one criterion of a high-chaos date, with its threshold.

    Parameters
    ----------
    results : str, path-like or Results
        A results folder or its `Results`, after `analyze`.
    name : {"sensitivity", "consistency", "discrepancy", "homogeneity"}
        The criterion. Low consistency is extreme, and high values of the others are.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> plot.criterion(results, "consistency").get_legend_handles_labels()[1]
    ['Extreme below this']
    """
    section = results_of(results).section("criteria")
    series = section.data[one_of(name, _CAPTIONS)].to_series()
    ax = canvas(ax, ylabel=name.capitalize())
    over_time(ax, series, BLUE)
    side = "below" if name == "consistency" else "above"
    threshold = section.tables["thresholds"].frame.at[name, "threshold"]
    ax.axhline(threshold, color=ORANGE, linewidth=1, label=f"Extreme {side} this")
    legend(ax)
    return ax


SECTION = SectionSpec(
    name="criteria",
    title="High-chaos dates",
    introduction=(
        "Each date has a table of every asset's return divided by every other's, called its slice. "
        "The paper marks a date as chaotic by four criteria of that table: how much a small error "
        "could change it (sensitivity), whether its ratios agree with each other (consistency), "
        "how far it moved since the date before (discrepancy), and how uneven the returns are "
        "(homogeneity)."
    ),
    compute=compute,
    needs={Need.WORKERS},
    options=["extreme_share", "consistency_tolerance", "homogeneity_limit"],
    unweighted="The four criteria",
    pictures=one_for_each(criterion, _CAPTIONS, HALF),
)
