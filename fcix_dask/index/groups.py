"""Each group's own index and its contribution, as variables of the index."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fcix_dask._types import Floats
from fcix_dask.errors import ConvergenceWarning, Diagnostics, InputError, counted, some
from fcix_dask.index.sources import Source
from fcix_dask.messages import option
from fcix_dask.returns.grouping import UNGROUPED, Shares, plan_groups
from fcix_dask.store.schema import variable
from fcix_dask.store.writing import labels
from fcix_dask.tensor.als import Fit


def with_groups(source: Source) -> Source:
    if not source.tables.groups:
        return source
    groups = plan_groups(source.tables.groups, source.times, source.assets)
    if [group.name for group in groups] == [UNGROUPED]:
        raise InputError(
            f"No asset of {source.name} has a group: it has {some(source.assets, 3)}, where "
            f"{option('groups')} has {some((row.asset for row in source.tables.groups), 3)}. Name "
            "them alike, and check the dates."
        )
    return replace(source, groups=groups)


def group_variables(
    source: Source,
    fits: Mapping[int, Fit],
    shares: Shares,
    live: Sequence[Floats],
    diagnostics: Diagnostics,
) -> xr.Dataset:
    """Over all dates of the source. `live` has the groups' point-in-time series, if any."""
    groups, whole = source.groups, fits[0]
    own = [fits[at + 1] for at in range(len(groups))]
    tables: dict[str, np.ndarray] = {
        "fcix_by_group": np.column_stack([fit.index for fit in own]),
        "contribution": whole.index[:, None] * shares.shares,
        "n_assets_by_group": shares.counts,
    }
    if live:
        tables["fcix_by_group_point_in_time"] = np.column_stack(live)
    if unsettled := [
        group.name for group, fit in zip(groups, own, strict=True) if not fit.converged[0]
    ]:
        diagnostics.warn(
            f"The fit did NOT converge for {some(unsettled)}, so do not trust the index of that "
            f"group. Look for bad prices in it, or raise {option('max_sweeps')}.",
            ConvergenceWarning,
        )
    if groups[-1].name == UNGROUPED and shares.seen.any():
        assets = source.assets
        names = [assets[at] for at in groups[-1].columns[shares.seen]]
        diagnostics.warn(
            f"{option('groups')} gives no group, on some or all dates, to "
            f"{counted(len(names), 'asset')}: {some(names, 12)}. They form the group {UNGROUPED}."
        )
    found = xr.Dataset(
        {name: variable(name, values) for name, values in tables.items()},
        coords={"time": source.times, "group": labels([group.name for group in groups])},
    )
    return found.isel(group=shares.counts.any(axis=0))
