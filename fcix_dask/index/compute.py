"""From a source to the index. Data in memory, files and updates all come through here."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Floats
from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.index.attribution import leader_variables, raw_eigenvalues
from fcix_dask.index.checks import check_returns
from fcix_dask.index.fitting import LastPass, point_in_time, run_fits, warn_of_poor_fit
from fcix_dask.index.groups import group_variables, with_groups
from fcix_dask.index.sources import ComparisonSource, ReturnsSource, Source
from fcix_dask.index.universe import choose_universe
from fcix_dask.index.workspace import Workspace
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.suspects import Suspects
from fcix_dask.settings import FitOptions
from fcix_dask.store.schema import variable, with_level
from fcix_dask.store.sizes import FEWER_ASSETS, check_fits_a_worker, rows_per_chunk
from fcix_dask.store.writing import labels
from fcix_dask.tensor.als import Fit
from fcix_dask.tensor.sweep import Windows


@dataclass(frozen=True)
class IndexResult:
    """The index, the source as it was fitted, and what the settings and the fit set aside."""

    index: xr.Dataset
    source: Source
    audit: list[AuditEntry]
    suspects: Suspects


def compute_index(
    source: Source,
    options: FitOptions,
    tables: AssetTables,
    executor: Executor,
    diagnostics: Diagnostics,
    workspace: Workspace,
    top: int = 0,
    earlier: xr.Dataset | None = None,
    final: Mapping[str, pd.Series] = {},
) -> IndexResult:
    """Name each date's `top` assets too. The fit starts from the loadings of an `earlier` index.

    Point-in-time values that are `final` are not fitted again. They go by the group's name, and
    the whole market's is ''.
    """
    if isinstance(source, ComparisonSource):
        check_fits_a_worker(len(source.stored_assets) ** 2, 1, executor, FEWER_ASSETS)
    check_fits_a_worker(source.row_cells, int(np.diff(source.edges).max()), executor)
    source, entries = choose_universe(source, options, tables, executor, diagnostics)
    fitted = source = source.sized_for(executor)
    if options.layout == "dense" and isinstance(source, ReturnsSource):
        source = workspace.in_order(source)
        rows = options.chunk_rows or rows_per_chunk(len(source.assets) ** 2, len(source.times))
        fitted = workspace.dense(source, rows, executor)
    is_dense, source = fitted is not source, with_groups(source)
    fitted, assets, times = fitted if is_dense else source, source.assets, source.times
    # The checks ride on the one read of data that is kept, or else on the last.
    is_kept = executor.has_room(fitted.n_bytes)
    chunks = executor.keep("load-chunk", fitted.chunks(inspect=is_kept), fitted.n_bytes)
    cheapest = chunks if fitted is source else source.chunks()
    last_pass = LastPass(chunks if is_kept and not is_dense else source.chunks(inspect=True), top)

    run = partial(run_fits, max_sweeps=options.max_sweeps, executor=executor, workspace=workspace)
    whole, start = Windows.whole(len(times)), {0: _loadings(earlier, assets)}
    ones = {at + 1: np.ones((2, len(group.columns))) for at, group in enumerate(source.groups)}
    if is_dense:
        fits = run("fit", chunks, whole, start) | run("groups", cheapest, whole, ones)
    else:
        fits = run("fit", chunks, whole, start | ones, last_pass=last_pass)
    fit = fits[0]
    valued, seen = fit.n_assets > 1, fit.seen[0]
    if not valued.any():
        raise InputError(
            f"{source.name} has no date with returns for two assets. Give more dates, or check "
            f"{option('lag')}, {option('max_move')} and {option('members')}."
        )
    series: dict[str, np.ndarray] = {
        "fcix": fit.index,
        "eigenvalue": fit.eigenvalue,
        "z": fit.z,
        "n_assets": fit.n_assets.astype(np.int64),
    }
    details, suspects = last_pass.details(fit, executor), Suspects()
    for reason, cells in details.set_aside.items():
        entries += cells.entries(reason, times, assets)
    if isinstance(source, ReturnsSource) and details.inspection:
        found, suspects = check_returns(
            source, details.inspection, details.set_aside, options, diagnostics
        )
        entries += found
    live: list[Floats] = []
    if options.point_in_time:
        nothing = pd.Series(index=times[:0], dtype=float)
        finals = [final.get(name, nothing) for name in ("", *(each.name for each in source.groups))]
        monthly = partial(
            run, "point-in-time", cheapest, loadings={0: _loadings(None, assets)} | ones
        )
        series["fcix_point_in_time"], *live = point_in_time(
            monthly, times, valued, finals, diagnostics
        )
    if isinstance(fitted, ComparisonSource):
        series["raw_eigenvalue"] = raw_eigenvalues(chunks, executor)
    series |= leader_variables(details.leaders, assets)

    breaks = np.empty(0, int) if source.rules.breaks is None else source.rules.breaks
    entries += audit.date_entries(
        Reason.NO_PAIR, times[np.setdiff1d(np.flatnonzero(~valued), breaks)]
    )
    entries += audit.asset_entries(Reason.UNUSED, [assets[at] for at in np.flatnonzero(~seen)])
    warn_of_poor_fit(fit, assets, options, diagnostics)
    index = with_level(_dataset(source, fit, series), options.lag)
    if details.shares:
        index.update(
            group_variables(source, fits, details.shares, live, diagnostics).isel(time=valued)
        )
    return IndexResult(index, source, entries, suspects)


def _loadings(earlier: xr.Dataset | None, assets: list[str]) -> Floats:
    if earlier is None:
        return np.ones((2, len(assets)))
    return earlier[["x", "y"]].reindex(asset=labels(assets), fill_value=1.0).to_dataarray().values


def _dataset(source: Source, fit: Fit, series: dict[str, np.ndarray]) -> xr.Dataset:
    valued, seen = fit.n_assets > 1, fit.seen[0]
    return xr.Dataset(
        {name: variable(name, values[valued]) for name, values in series.items()}
        | {"x": variable("x", fit.x[0, seen]), "y": variable("y", fit.y[0, seen])}
        | {"error": variable("error", np.array(fit.errors))},
        coords={
            "time": source.times[valued],
            "asset": labels(source.assets)[seen],
            "sweep": np.arange(1, len(fit.errors) + 1),
        },
        attrs={
            "converged": bool(fit.converged[0]),
            "sweeps": len(fit.errors),
            "relative_error": fit.errors[-1],
        },
    )
