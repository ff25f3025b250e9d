"""From a source to the index. Data in memory, files, stores and updates all come through here."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fcix_dask._types import Floats
from fcix_dask.index.attribution import raw_eigenvalues
from fcix_dask.index.checks import (
    check_fit,
    is_in_odd_session,
    warn_of_poor_fit,
    warn_of_poor_groups,
)
from fcix_dask.index.describe import FitSummary, describe_fits
from fcix_dask.index.fitting import Fits, first_sweep, fit_market_and_groups
from fcix_dask.index.growth import judge_and_grow
from fcix_dask.index.judgement import judge, judge_dates, judge_returns, judged_otherwise_from
from fcix_dask.index.point_in_time import PointInTime, fit_point_in_time
from fcix_dask.index.prepare import Prepared, prepare, under_settings
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.index.weight_checks import (
    check_book_has_value,
    warn_of_late_dates_without_value,
    warn_of_unmatched_weights,
)
from fcix_dask.index.workspace import RunContext
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.suspects import Suspects
from fcix_dask.returns.verdicts import Kind, with_effect
from fcix_dask.settings import FitOptions
from fcix_dask.store.writing import labels
from fcix_dask.tensor.sweep import Sums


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
    """What an update keeps of an earlier `index`: its loadings, and the values that are `final`.

    `source` is what it was fitted to, with the assets under the names that they now have.
    """

    index: xr.Dataset
    final: PointInTime
    source: ReturnsSource

    def loadings(self, assets: list[str]) -> Floats:
        """x and y as (2, assets), with 1 for a new asset."""
        known = self.index[["x", "y"]].reindex(asset=labels(assets), fill_value=1.0)
        return known.to_dataarray().values


def _judged_fit(
    source: Source, options: FitOptions, run: RunContext, earlier: EarlierFit | None
) -> tuple[Prepared, Fits]:
    """Judge the source's returns, and fit them. Judging clean ones costs no read of its own."""

    def loadings(assets: list[str]) -> Floats:
        return earlier.loadings(assets) if earlier else np.ones((2, len(assets)))

    def fit(prepared: Prepared, first_sums: dict[int, Sums] | None = None) -> tuple[Prepared, Fits]:
        start = loadings(prepared.source.assets)
        return prepared, fit_market_and_groups(prepared, start, options.max_sweeps, run, first_sums)

    if not isinstance(source, ReturnsSource):
        return fit(prepare(source, options, run))
    if source.grows:
        return fit(prepare(judge_and_grow(source, run.executor), options, run))
    had_errors = earlier and (with_effect(earlier.source.verdicts)["kind"] != Kind.GAP).any()
    if had_errors or options.layout == "dense" or source.days is not source:
        return fit(prepare(judge(source, run.executor), options, run))
    source = judge_dates(source)
    n_applied = len(with_effect(source.verdicts))
    prepared = prepare(source, options, run, mark=True)
    sums, marks = first_sweep(prepared, loadings(source.assets), options.max_sweeps, run)
    source = judge_returns(source.with_groups(), marks, run.executor)
    del marks
    if len(with_effect(source.verdicts)) == n_applied:
        return fit(replace(prepared, source=source), sums)
    del prepared, sums  # Their memory is needed again.
    return fit(prepare(source, options, run))


def compute_index(
    source: Source,
    options: FitOptions,
    tables: AssetTables,
    run: RunContext,
    earlier: EarlierFit | None = None,
) -> IndexResult:
    """Judge the source's returns, fit them, check the fit, and describe it."""
    source, left_out = under_settings(source, options, tables, run)
    prepared, fits = _judged_fit(source, options, run, earlier)
    source, market = prepared.source, fits.attribution.breakdown
    if source.weights and market:
        check_book_has_value(source.times[fits.valued], market.net_return[fits.valued])
    audit, suspects = check_fit(prepared, fits, run)

    live = None
    if options.point_in_time:
        final = PointInTime()
        if earlier and isinstance(source, ReturnsSource):
            final = earlier.final.before(judged_otherwise_from(earlier.source, source))
        live = fit_point_in_time(prepared, fits.valued, final, options.max_sweeps, run)
    raw = raw_eigenvalues(prepared.market_chunks, run.executor) if prepared.has_slices else None

    warn_of_poor_fit(fits.market, source, run.diagnostics)
    warn_of_poor_groups(source, fits, run.diagnostics)
    audit = left_out + audit
    if source.weights and market:
        priced = market.weight[fits.valued]
        warn_of_unmatched_weights(source.weights, priced, audit, options, run.diagnostics)
        warn_of_late_dates_without_value(
            source.times, fits.valued | is_in_odd_session(source), run.diagnostics
        )
    index = describe_fits(source, fits, live, raw)
    return IndexResult(index, FitSummary.of(fits.market), source, audit, suspects)
