"""Which assets the settings leave in."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.index.blocks import ScreenedBlock
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.inputs.panel import check_assets
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.inputs.side_tables.overrides import EVERY_ASSET
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.market_hours import market_days, periods_per_year
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import itself
from fcix_dask.returns.audit import AuditEntry, Reason, asset_entries
from fcix_dask.settings import FitOptions
from fcix_dask.stamps import day_text, rows_within
from fcix_dask.tensor.slices import presence

_LONG_WEEKEND, _FEW_DATES = np.timedelta64(4, "D"), 5


def _has_no_gap(stored: Floats) -> Bools:
    present = presence(stored)
    return np.asarray(present[present.any(axis=1)].all(axis=0))


def _is_used(chunk: ScreenedBlock) -> Bools:
    return np.asarray(np.any([tile.present.any(axis=0) for tile in chunk.block.tiles], axis=0))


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


def _check_dates(weights: Weights, source: Source, diagnostics: Diagnostics) -> None:
    """Raise if the weights are never in force, and warn if they may know the returns they weigh."""
    times, in_force = source.times, weights.in_force(source.times)
    if in_force[-1] < 0:
        raise InputError(
            f"The first date of {option('weights')} is {weights.date_of(0)}, and weights hold from "
            f"the next date on, but {source.name} ends on {day_text(times[-1])}. Give earlier "
            "weights, or leave out their dates to use them throughout."
        )
    spells = np.bincount(in_force[in_force >= 0])
    if len(spells) > 2 and spells[-1] > 2 * max(spells[:-1].max(), _FEW_DATES):
        diagnostics.note(
            f"The last weights are of {weights.date_of(in_force[-1])}, and hold unchanged for the "
            f"{counted(spells[-1], 'date')} since."
        )
    dates = weights.times[in_force[1:].clip(0)]
    if ((in_force[1:] >= 0) & (dates - times[:-1] > _LONG_WEEKEND)).any() and periods_per_year(
        times
    ) <= 52:
        diagnostics.warn(
            f"Some dates of {option('weights')} lie well inside the period of the return that they "
            "weigh. Weights that follow prices then know part of that return, and flatter the "
            "market's. Keep only the weights of the dates of the prices."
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
    _warn_of_idle_overrides(source, diagnostics)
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
    if source.weights:
        weights = source.weights.matched(source.stored_assets, options.rename, diagnostics)
        _check_dates(weights, source, diagnostics)
        source, named = replace(source, weights=weights), set(weights.assets)
        remedy = f"Name the assets as the prices do: the weights have {some(weights.names, 3)}."
        source = keep(np.array([each in named for each in source.assets]), Reason.NO_WEIGHT, remedy)
    if options.missing == "drop":
        blocks = [source.stored(*span).then(source.rules.pick) for span in pairwise(source.edges)]
        complete = executor.reduce("find-gaps", _has_no_gap, blocks, np.logical_and.reduce)
        source = keep(
            complete, Reason.INCOMPLETE, f"Use {option('missing', 'pairwise')}, or fewer dates."
        )
    if options.layout == "dense" and isinstance(source, ReturnsSource):
        blocks = [chunk.then(_is_used) for chunk in source.chunks()]
        used = executor.reduce("find-assets", itself, blocks, np.logical_or.reduce)
        source = keep(used, Reason.UNUSED, f"Give more dates, or a shorter {option('lag')}.")
    return source, entries
