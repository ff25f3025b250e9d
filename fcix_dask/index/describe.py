"""The last step of the index: its variables, as a Dataset over the dates that have a value."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.analysis.level import comovement, level_of
from fcix_dask.arrays import among, compacted, distinct
from fcix_dask.index.attribution import leader_variables
from fcix_dask.index.fitting import Fits
from fcix_dask.index.point_in_time import PointInTime
from fcix_dask.index.sources import Source
from fcix_dask.market_hours import market_days, periods_per_year_so_far
from fcix_dask.returns.breakdown import ByGroup
from fcix_dask.returns.day_sums import DaySums
from fcix_dask.returns.rules import Rules
from fcix_dask.store.schema import variable
from fcix_dask.store.writing import as_it_is, labels
from fcix_dask.tensor.als import Fit

_RECENT_BARS, _LEAST_COVERAGE = 100, 2 / 3


class FitSummary(NamedTuple):
    """How the market's fit ended. Its fields are attributes of every index."""

    converged: bool
    sweeps: int
    relative_error: float

    @classmethod
    def of(cls, fit: Fit) -> "FitSummary":
        return cls(bool(fit.converged[0]), len(fit.errors), fit.errors[-1])


def describe_fits(
    source: Source, fits: Fits, live: PointInTime | None, raw_eigenvalue: Floats | None
) -> xr.Dataset:
    """The arrays of the `fits` are taken over, as a copy would double the driver's memory."""
    fit, valued, seen = fits.market, fits.valued, fits.market.seen[0]
    market = fits.attribution.breakdown
    by_group = _group_tables(source, fits, market.groups, live) if market and market.groups else {}
    by_date = {
        "fcix": fit.index,
        "eigenvalue": fit.eigenvalue,
        "z": fit.z,
        "n_assets": fit.n_assets.astype(np.int64),
        "fcix_point_in_time": live.market.to_numpy() if live else None,
        "raw_eigenvalue": raw_eigenvalue,
        "market_return": market.net_return if market else None,
        "breadth": market.breadth if market else None,
        "between_share": market.between_share if market else None,
        "effective_assets": fit.effective_assets if source.weights else None,
        **leader_variables(fits.attribution.leaders, source.assets),
    }
    variables: dict[str, np.ndarray] = {
        name: compacted(values, valued) for name, values in by_date.items() if values is not None
    }
    times = source.times[valued]
    fcix, per_year = pd.Series(variables["fcix"], copy=False), periods_per_year_so_far(times)
    variables["level"] = level_of(fcix, source.rules.lag, per_year).to_numpy()
    if market:
        variables["comovement"] = comovement(fcix, variables["market_return"], per_year)
    variables |= {"x": fit.x[0, seen], "y": fit.y[0, seen], "error": np.array(fit.errors)}
    index = xr.Dataset(
        {name: as_it_is(*variable(name, values)) for name, values in variables.items()},
        coords={
            "time": times,
            "asset": labels(source.assets)[seen],
            "sweep": np.arange(1, len(fit.errors) + 1),
        },
        attrs=FitSummary.of(fit)._asdict(),
    )
    if fits.attribution.days:
        index = with_days(index, fits.attribution.days, source)
    if by_group:
        is_seen = by_group["n_assets_by_group"].any(axis=0)
        index.coords["group"] = labels([group.name for group in source.groups])[is_seen]
        for name, table in by_group.items():
            own = compacted(table, valued)
            index[name] = variable(name, own if is_seen.all() else own[:, is_seen])
    return index


def with_days(index: xr.Dataset, sums: DaySums, source: Source) -> xr.Dataset:
    """An index of bars, with the overnight return and the leading asset of each of its days."""
    times, all_days = index["time"].values, market_days(source.times)
    days = distinct(all_days[among(source.times, times)])
    leaders, nights = sums.leaders_and_nights()
    columns, shares, gross = np.array(
        [leaders.get(day, (-1, np.nan, np.nan)) for day in days.astype("M8[D]").view(int).tolist()]
    ).T
    rows = np.array(sorted(nights), dtype=int)
    moves, counts = np.array([nights[row] for row in rows.tolist()]).reshape(-1, 2).T
    n_assets = index["n_assets"].to_series()
    is_known = have_enough_assets(counts, source.times[rows], n_assets, source.rules)
    logs = pd.Series(moves, all_days[rows])[is_known]
    variables = {
        "overnight_return": np.expm1(logs.groupby(level=0).sum().reindex(days).to_numpy()),
        "leading_asset": np.array([*source.assets, ""], dtype=object)[columns.astype(int)],
        "leading_share": shares,
        "leading_return": gross - 1,
    }
    return index.assign_coords(day=days).assign(
        {name: as_it_is(*variable(name, values)) for name, values in variables.items()}
    )


def have_enough_assets(counts: Floats, stamps: Times, n_assets: pd.Series, rules: Rules) -> Bools:
    """Which breaks, with so many returns across them, show the move of the whole market."""
    if rules.carries:
        # Every asset that has traded since the break has its return.
        return counts > 0
    # The bars next to a break are often thin, so the most assets of the last few bars count.
    usual = n_assets.rolling(_RECENT_BARS, min_periods=1).max().reindex(stamps, method="ffill")
    return np.asarray(counts >= _LEAST_COVERAGE * usual.fillna(2).to_numpy())


def _group_tables(
    source: Source, fits: Fits, groups: ByGroup, live: PointInTime | None
) -> dict[str, np.ndarray]:
    """The variables of all the groups, over all dates of the source."""
    tables: dict[str, np.ndarray] = {
        "fcix_by_group": np.column_stack([fit.index for fit in fits.groups]),
        "contribution": np.multiply(fits.market.index[:, None], groups.share, out=groups.share),
        "n_assets_by_group": groups.n_assets,
        "return_by_group": groups.net_return,
    }
    if source.weights:
        tables["weight_by_group"] = groups.weight
    if live:
        tables["fcix_by_group_point_in_time"] = np.column_stack(list(live.groups.values()))
    return tables
