"""From an update's request and merged returns to the edit of the folder, and its summary."""

from dataclasses import replace
from itertools import compress

import numpy as np

from fcix_dask._types import Times
from fcix_dask.arrays import among
from fcix_dask.errors import Diagnostics, counted, some
from fcix_dask.folder.manifest import Provenance
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.index.compounding import source_to_fit
from fcix_dask.index.point_in_time import PointInTime
from fcix_dask.index.sources import ReturnsSource, overnight_rows
from fcix_dask.index.weight_checks import undated_weights_note
from fcix_dask.index.workspace import RunContext
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.inputs.side_tables.weights import Weights, snapshot_time
from fcix_dask.parallel.lazy import even_edges
from fcix_dask.returns.audit import AuditEntry, Reason, asset_entries
from fcix_dask.returns.last_prices import later_prices
from fcix_dask.settings import FitOptions
from fcix_dask.stamps import day_text
from fcix_dask.updating.change import DateChanges
from fcix_dask.updating.checks.gaps import with_new_entries
from fcix_dask.updating.edit import FolderEdit, renamed_audit
from fcix_dask.updating.merge import MergeOutcome
from fcix_dask.updating.request import UpdateRequest
from fcix_dask.updating.weights import LatestPrices, WeightsEdit, as_dated_values, merge_weights


def edit_for_update(
    before: Snapshot, request: UpdateRequest, merged: MergeOutcome, diagnostics: Diagnostics
) -> FolderEdit:
    """The folder's next state, but for any new weights."""
    tables, new = _tables(before, request, merged, diagnostics), merged.plan.new
    return FolderEdit(
        provenance=replace(
            _provenance(before.provenance, request), open_interval=merged.open_interval
        ),
        returns=merged,
        tables=tables,
        weights=WeightsEdit(before.source.weights),
        final=_final_values(before, request, merged, tables),
        reading_audit=_reading_audit(before, request, merged),
        last_prices=later_prices(
            merged.plan.stored.last_prices,
            new.last_prices(merged.plan.stored.times[-1]) if new else {},
        ),
        commands=[*before.commands, request.command],
    )


def with_new_weights(
    edit: FolderEdit,
    before: Snapshot,
    request: UpdateRequest,
    new: Weights | None,
    input_end: np.datetime64,
    run: RunContext,
) -> FolderEdit:
    """The edit with the `new` weights laid over the stored ones, and with their settings."""
    plan, given, renames = edit.returns.plan, request.given, request.options.rename
    if new:
        edges = even_edges(len(plan.times), plan.stored.array.chunks[0])
        merged = ReturnsSource(before.folder.name, plan.times, plan.assets, plan.rows, edges)
        returns = source_to_fit(merged, edit.reading_audit, None, None)
        latest = LatestPrices(returns, edit.last_prices, input_end)
        new = as_dated_values(new, before.source.weights, latest, given, renames, run.diagnostics)
    weights = merge_weights(before.source, new, given, renames, run.executor, run.diagnostics)
    provenance = edit.provenance
    if weights.weights and np.isnat(weights.weights.times[0]):
        is_new = bool(weights.replaced and new and not new.is_dated)
        if is_new or (request.options.rebalance == "never" and not request.options.weights_date):
            held_at = day_text(
                snapshot_time((is_new and given.weights_date) or "latest", plan.times)
            )
            run.diagnostics.note(undated_weights_note(held_at, request.options))
            provenance = replace(
                provenance, settings=provenance.settings | {"weights_date": held_at}
            )
    final = edit.final.before(weights.first_change(plan.times))
    return replace(edit, provenance=provenance, weights=weights, final=final)


def changes_anything(before: Snapshot, request: UpdateRequest, edit: FolderEdit) -> bool:
    # These entries can change although no stored return does.
    reasons = (Reason.HOLIDAY, Reason.GAP)
    stored = renamed_audit(before.reading_audit, request.assets.names)
    old, new = (
        {each for each in audit if each.reason in reasons} for audit in (stored, edit.reading_audit)
    )
    was_open = before.provenance.open_interval
    return bool(
        edit.returns.adds_or_changes
        or edit.weights.replaced
        or request.settings
        or edit.provenance.open_interval
        != (was_open and was_open.without_stored_values(before.source.days.times))
        or edit.tables != _old_tables(before, request)
        or old != new
    )


def summary_of(
    before: Snapshot, request: UpdateRequest, edit: FolderEdit, dates: DateChanges
) -> str:
    """What the update does, in one sentence."""
    merged, assets, old_tables = edit.returns, request.assets, _old_tables(before, request).stored()
    n_dates, n_assets = max(0, len(dates.added) - len(dates.removed)), len(merged.assets_added)
    parts = [f"Added {counted(n_dates, 'date')} and {counted(n_assets, 'asset')}"]
    if dates.removed or merged.plan.stored.reopened is not None:
        reached = dates.removed[0] if dates.removed else day_text(before.source.times[-1])
        parts.append(f"carried on the interval that had reached {reached}")
    if merged.late_dates:
        parts.append(f"put in {some(merged.late_dates, 3)} among the stored dates")
    if len(merged.replaced.rows):
        parts.append(f"changed {counted(len(merged.replaced.rows), 'stored return')}")
    parts += [f"renamed {old} to {new}" for old, new in assets.renames.items()]
    if assets.excluded:
        parts.append(f"left out {some(assets.excluded)}")
    for name, rows in edit.tables.stored().items():
        if getattr(request.tables, name) is not None and rows != old_tables[name]:
            parts.append(f"took new {name}")
    if replaced := edit.weights.replaced:
        is_dated = edit.weights.weights and edit.weights.weights.is_dated
        parts.append(
            f"took {counted(len(replaced.written), 'date')} of weights"
            if is_dated
            else "took new weights"
        )
    if errors := request.settings.get("errors"):
        parts.append("set probable errors aside" if errors == "drop" else "took probable errors in")
    if rebalance := request.given.rebalance and request.settings.get("rebalance"):
        parts.append("let the holdings grow" if rebalance == "never" else "fixed the weights")
    if hours := request.settings.get("hours"):
        parts.append(f"set the hours of new bars to {hours}")
    if request.adds_point_in_time:
        parts.append("added the point-in-time series")
    return "; ".join(parts) + "."


def _provenance(earlier: Provenance, request: UpdateRequest) -> Provenance:
    settings = earlier.settings | request.settings | request.command.files
    inputs = earlier.inputs
    if request.prices:
        settings["end"] = request.given.end
        inputs = list(dict.fromkeys([*inputs, *request.command.inputs]))
    return replace(
        earlier,
        fingerprint=request.fingerprint,
        input_fingerprint=request.fingerprint,
        inputs=inputs,
        settings=settings,
    )


def _old_tables(before: Snapshot, request: UpdateRequest) -> AssetTables:
    return before.manifest.tables.renamed(request.assets.names)


def _tables(
    before: Snapshot, request: UpdateRequest, merged: MergeOutcome, diagnostics: Diagnostics
) -> AssetTables:
    """The stored side tables, or the new ones in their place, matched with the merged assets."""
    old, new, plan = _old_tables(before, request), request.tables, merged.plan
    settled = () if new.members else plan.stored.assets
    tables = old.replaced_by(new).matched(plan.assets, request.options, diagnostics, settled)
    decided = {(row.asset, row.date) for row in tables.overrides or []}
    if lost := [row for row in old.overrides or [] if (row.asset, row.date) not in decided]:
        diagnostics.warn(
            "The new overrides replace the stored ones, so these no longer hold: "
            f"{some(f'{row.asset} {row.date}' for row in lost)}. To keep them, start from "
            "suspects.csv, which lists them."
        )
    return tables


def _final_values(
    before: Snapshot, request: UpdateRequest, merged: MergeOutcome, tables: AssetTables
) -> PointInTime:
    """The point-in-time values that the update leaves as they are."""
    old = _old_tables(before, request)
    # Under a new name, an asset may have other weights.
    is_reweighted = before.source.weights and request.assets.names
    has_other_rules = tables.for_the_fit != old.for_the_fit or bool(
        {"errors", "rebalance"} & request.settings.keys()
    )
    if has_other_rules or request.assets.excluded or is_reweighted:
        return PointInTime()
    first = merged.first_change(with_gains=request.given.restated != "keep")
    # New bars can change which of the earlier ones count as overnight.
    was, now = (
        _overnight_times(times, merged.plan.stored.base, request.options)
        for times in (merged.plan.stored.times, merged.plan.times)
    )
    final = before.point_in_time.before(np.append(np.setxor1d(was, now), first).min())
    return final if tables.groups == old.groups else PointInTime(final.market)


def _overnight_times(times: Times, base: str | None, options: FitOptions) -> Times:
    rows = overnight_rows(times, np.datetime64(base, "ns") if base else None, options)
    return times[:0] if rows is None else times[rows]


def _reading_audit(
    before: Snapshot, request: UpdateRequest, merged: MergeOutcome
) -> list[AuditEntry]:
    """The stored entries and the new ones, less those of dates that have now been put in."""
    new = merged.plan.new
    stored = renamed_audit(before.reading_audit, request.assets.names)
    entries = [
        *with_new_entries(stored, merged.plan, request.given),
        *asset_entries(Reason.NEXT_DAY, new.panel.next_day if new else ()),
        *merged.audit,
        *asset_entries(Reason.EXCLUDED, request.assets.excluded),
    ]
    latest = {(each.reason, each.date, each.asset): each for each in entries}.values()
    dates = np.array(
        [each.date if each.reason.kind == "date" else "NaT" for each in latest], "M8[ns]"
    )
    return list(compress(latest, ~among(dates, merged.plan.times)))
