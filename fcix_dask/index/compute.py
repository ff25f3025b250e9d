"""From a source to the index. Data in memory, files, stores and updates all come through here."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fcix_dask._types import Floats
from fcix_dask.index.attribution import raw_eigenvalues
from fcix_dask.index.checks import check_fit, warn_of_poor_fit, warn_of_poor_groups
from fcix_dask.index.describe import FitSummary, describe_fits
from fcix_dask.index.fitting import fit_market_and_groups
from fcix_dask.index.point_in_time import PointInTime, fit_point_in_time
from fcix_dask.index.prepare import prepare
from fcix_dask.index.sources import Source
from fcix_dask.index.weight_checks import (
    warn_of_late_dates_without_value,
    warn_of_unmatched_weights,
)
from fcix_dask.index.workspace import RunContext
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.suspects import Suspects
from fcix_dask.settings import FitOptions
from fcix_dask.store.writing import labels


@dataclass(frozen=True)
class IndexResult:
    """The index, the source as it was fitted, and what the settings and the fit set aside."""

    index: xr.Dataset
    fit: FitSummary
    source: Source
    audit: list[AuditEntry]
    suspects: Suspects


@dataclass(frozen=True)
class EarlierFit:
    """What an update keeps of an earlier `index`: its loadings, and the values that are `final`."""

    index: xr.Dataset
    final: PointInTime

    def loadings(self, assets: list[str]) -> Floats:
        """x and y as (2, assets), with 1 for a new asset."""
        known = self.index[["x", "y"]].reindex(asset=labels(assets), fill_value=1.0)
        return known.to_dataarray().values


def compute_index(
    source: Source,
    options: FitOptions,
    tables: AssetTables,
    run: RunContext,
    earlier: EarlierFit | None = None,
) -> IndexResult:
    """Prepare the source, fit it, check it, and describe the fit."""
    prepared = prepare(source, options, tables, run)
    source = prepared.source
    start = earlier.loadings(source.assets) if earlier else np.ones((2, len(source.assets)))
    fits = fit_market_and_groups(prepared, start, options.max_sweeps, run)
    audit, suspects = check_fit(source, fits, options, run)

    live = None
    if options.point_in_time:
        final = earlier.final if earlier else PointInTime()
        live = fit_point_in_time(prepared, fits.valued, final, options.max_sweeps, run)
    raw = raw_eigenvalues(prepared.market_chunks, run.executor) if prepared.has_slices else None

    warn_of_poor_fit(fits.market, source.assets, options, run.diagnostics)
    warn_of_poor_groups(source, fits, run.diagnostics)
    audit = prepared.audit + audit
    if source.weights and (market := fits.attribution.breakdown):
        priced = market.weight[fits.valued]
        warn_of_unmatched_weights(source.weights, priced, audit, options.exclude, run.diagnostics)
        warn_of_late_dates_without_value(source.times, fits.valued, run.diagnostics)
    index = describe_fits(source, fits, live, raw)
    return IndexResult(index, FitSummary.of(fits.market), source, audit, suspects)
