"""The last step of the index: its variables, as a Dataset over the dates that have a value."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from fcix_dask._types import Floats
from fcix_dask.analysis.level import level_of
from fcix_dask.index.attribution import leader_variables
from fcix_dask.index.fitting import Fits
from fcix_dask.index.point_in_time import PointInTime
from fcix_dask.index.sources import Source
from fcix_dask.returns.grouping import Shares
from fcix_dask.store.schema import variable
from fcix_dask.store.writing import labels
from fcix_dask.tensor.als import Fit


class FitSummary(NamedTuple):
    """How the market's fit ended. Its fields are attributes of every index."""

    converged: bool
    sweeps: int
    relative_error: float

    @classmethod
    def of(cls, fit: Fit) -> "FitSummary":
        return cls(bool(fit.converged[0]), len(fit.errors), fit.errors[-1])


def with_level(index: xr.Dataset, lag: int) -> xr.Dataset:
    """The index with its `level`, which follows from `fcix` alone."""
    return index.assign(
        level=variable("level", level_of(index["fcix"].to_series(), lag).to_numpy())
    )


def describe_fits(
    source: Source, fits: Fits, live: PointInTime | None, raw_eigenvalue: Floats | None
) -> xr.Dataset:
    fit, valued, seen = fits.market, fits.valued, fits.market.seen[0]
    by_date = {
        "fcix": fit.index,
        "eigenvalue": fit.eigenvalue,
        "z": fit.z,
        "n_assets": fit.n_assets.astype(np.int64),
        "fcix_point_in_time": live.market.to_numpy() if live else None,
        "raw_eigenvalue": raw_eigenvalue,
        **leader_variables(fits.attribution.leaders, source.assets),
    }
    variables = {name: values[valued] for name, values in by_date.items() if values is not None}
    variables |= {"x": fit.x[0, seen], "y": fit.y[0, seen], "error": np.array(fit.errors)}
    index = xr.Dataset(
        {name: variable(name, values) for name, values in variables.items()},
        coords={
            "time": source.times[valued],
            "asset": labels(source.assets)[seen],
            "sweep": np.arange(1, len(fit.errors) + 1),
        },
        attrs=FitSummary.of(fit)._asdict(),
    )
    index = with_level(index, source.rules.lag)
    if shares := fits.attribution.shares:
        index.update(_group_variables(source, fits, shares, live).isel(time=valued))
    return index


def _group_variables(
    source: Source, fits: Fits, shares: Shares, live: PointInTime | None
) -> xr.Dataset:
    """The variables of the groups that ever have a return, over all dates of the source."""
    tables: dict[str, np.ndarray] = {
        "fcix_by_group": np.column_stack([fit.index for fit in fits.groups]),
        "contribution": fits.market.index[:, None] * shares.shares,
        "n_assets_by_group": shares.counts,
    }
    if live:
        tables["fcix_by_group_point_in_time"] = np.column_stack(list(live.groups.values()))
    found = xr.Dataset(
        {name: variable(name, values) for name, values in tables.items()},
        coords={"time": source.times, "group": labels([group.name for group in source.groups])},
    )
    return found.isel(group=shares.counts.any(axis=0))
