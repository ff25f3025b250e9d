"""Which assets the settings leave in."""

from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.index.blocks import ScreenedBlock
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.index.weight_checks import check_weight_dates, check_weight_names
from fcix_dask.inputs.panel import check_assets
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.inputs.side_tables.overrides import EVERY_ASSET
from fcix_dask.market_hours import market_days
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import itself
from fcix_dask.returns.audit import AuditEntry, Reason, asset_entries
from fcix_dask.settings import FitOptions
from fcix_dask.stamps import day_text, rows_within
from fcix_dask.tensor.slices import Block, presence


def _has_no_gap(stored: Floats) -> Bools:
    present = presence(stored)
    return np.asarray(present[present.any(axis=1)].all(axis=0))


def _is_used(chunk: ScreenedBlock) -> Bools:
    return Block(chunk.block.start, chunk.block.tiles).present_assets


def _warn_of_idle_overrides(source: Source, diagnostics: Diagnostics) -> None:
    if not source.tables.overrides:
        return
    assets, days = {*source.assets, EVERY_ASSET}, market_days(source.times)
    idle = [
        f"{asset} {date}".strip() + ("" if asset in assets else " (no such asset)")
        for asset, date, _ in source.tables.overrides
        if asset not in assets or not range(*rows_within(source.times, days, date, date))
    ]
    if idle:
        diagnostics.warn(
            f"These overrides match no return of {source.name}, and do nothing: {some(idle)}. "
            "Write names and dates as suspects.csv does."
        )


def choose_universe(
    source: Source,
    options: FitOptions,
    tables: AssetTables,
    executor: Executor,
    diagnostics: Diagnostics,
) -> tuple[Source, list[AuditEntry]]:
    """Apply the settings, and say which assets they leave out."""
    source = source.with_rules(options, tables)
    _warn_of_idle_overrides(source.days, diagnostics)
    entries: list[AuditEntry] = []

    def keep(chosen: Bools | Ints, reason: Reason, remedy: str) -> Source:
        kept = [asset for asset, stays in zip(source.assets, chosen, strict=True) if stays]
        gone = [asset for asset, stays in zip(source.assets, chosen, strict=True) if not stays]
        if len(kept) < 2 and gone:
            raise InputError(
                f"{source.name}: under two assets are left without {some(gone)} "
                f"({reason.wording}). {remedy}"
            )
        entries.extend(asset_entries(reason, gone))
        return source.with_assets(kept)

    check_assets(source.assets, source.name)
    if source.rules.intervals is not None:
        column, first, stop = source.rules.intervals.T
        is_member = np.bincount(column[first < stop], minlength=len(source.assets))
        remedy = "Check that the members file names assets as the prices do."
        source = keep(is_member, Reason.NOT_A_MEMBER, remedy)
        if (end := np.sort(stop[first < stop])[-2]) < len(source.times):
            diagnostics.warn(
                f"Under two assets are members after {day_text(source.times[end - 1])}, so the "
                f"index ends there, though the prices go on to {day_text(source.times[-1])}. If "
                f"the list of {option('members')} only stops then, leave the end empty for those "
                "that are still members."
            )
    if source.weights:
        weights = source.weights.matched(source.stored_assets, options.rename, diagnostics)
        check_weight_dates(weights, source, diagnostics)
        check_weight_names(weights, source)
        source, named = replace(source, weights=weights), set(weights.assets)
        remedy = "Give weights to more of the assets that count."
        source = keep(np.array([each in named for each in source.assets]), Reason.NO_WEIGHT, remedy)
    if options.missing == "drop":
        blocks = [source.stored(*span).then(source.rules.pick) for span in pairwise(source.edges)]
        complete = executor.reduce("find-gaps", _has_no_gap, blocks, np.logical_and.reduce)
        source = keep(
            complete, Reason.INCOMPLETE, f"Use {option('missing', 'pairwise')}, or fewer dates."
        )
    return source, entries


def without_unused(source: ReturnsSource, executor: Executor) -> tuple[ReturnsSource, list[str]]:
    """The source without the assets that have no return to fit, and those assets."""
    blocks = [chunk.then(_is_used) for chunk in source.chunks()]
    is_used = executor.reduce("find-assets", itself, blocks, np.logical_or.reduce)
    if is_used.sum() < 2:
        raise InputError(
            f"{source.name}: under two assets have a return to fit. Give more dates, or a shorter "
            f"{option('lag')}."
        )
    unused = list(compress(source.assets, ~is_used))
    return source.with_assets(list(compress(source.assets, is_used))), unused
