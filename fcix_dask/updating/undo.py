"""Take back the last update, or cut a folder at a date; and record what taking back needs."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Times
from fcix_dask.arrays import among
from fcix_dask.errors import Diagnostics, InputError, counted
from fcix_dask.folder.commands import Command
from fcix_dask.folder.history import Outcome, ReplacedReturns, UndoRecord
from fcix_dask.folder.publishing import Draft
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.index.point_in_time import PointInTime
from fcix_dask.market_hours import market_days
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.last_prices import LastPrices, later_prices
from fcix_dask.stamps import day_text, rows_within, stamp_text
from fcix_dask.store import schema
from fcix_dask.store.staging import Writer
from fcix_dask.updating.after_cut import with_later_changes
from fcix_dask.updating.apply import apply_edit, publish_edit, with_standing_warnings
from fcix_dask.updating.change import Change, DateChanges
from fcix_dask.updating.edit import FolderEdit, renamed_audit
from fcix_dask.updating.merge import MergeOutcome
from fcix_dask.updating.overlay import MergePlan
from fcix_dask.updating.stored_returns import StoredReturns
from fcix_dask.updating.weights import WeightsEdit, restore_weights


def undo_record_for(
    before: Snapshot, draft: Draft, edit: FolderEdit, names: Mapping[str, str]
) -> UndoRecord:
    """What an update replaces on its way from `before` to `draft`. It gives assets new `names`."""
    earlier, merged = before.provenance, edit.returns
    reopened, was_open = merged.plan.stored.reopened, earlier.open_interval
    old_tables, new_tables = before.manifest.tables.stored(), draft.result.source.tables.stored()
    changed_tables = {name: rows for name, rows in old_tables.items() if rows != new_tables[name]}
    old_values = before.point_in_time.market.dropna()
    new_values = PointInTime.of(draft.result.index).market.reindex(old_values.index)
    revised = old_values[new_values != old_values]
    old_audit = set(renamed_audit(before.reading_audit, names))
    return UndoRecord(
        fingerprint=earlier.fingerprint,
        input_fingerprint=earlier.input_fingerprint,
        warnings=before.manifest.warnings,
        settings=None if earlier.settings == draft.provenance.settings else earlier.settings,
        tables=changed_tables,
        n_inputs=len(earlier.inputs),
        n_assets=len(merged.plan.stored.assets),
        names={new: old for old, new in names.items()},
        dates_added=merged.dates_added,
        returns=_replaced_returns(merged),
        point_in_time=dict(
            zip(stamp_text(revised.index.to_numpy()), revised.tolist(), strict=True)
        ),
        last_prices=before.last_prices,
        audit_added=[each for each in draft.reading_audit if each not in old_audit],
        audit_removed=sorted(
            old_audit.difference(draft.reading_audit), key=lambda each: str(each.as_row())
        ),
        weights=edit.weights.replaced,
        open_interval=[] if was_open == merged.open_interval else [was_open],
        reopened=None if reopened is None else day_text(reopened),
        outcome=Outcome(
            draft.provenance.settings,
            merged.plan.assets,
            {name: schema.fingerprint(new_tables[name]) for name in changed_tables},
        ),
    )


def _replaced_returns(merged: MergeOutcome) -> ReplacedReturns:
    cells, stored = merged.replaced, merged.plan.stored
    dates, columns, values = merged.plan.times[cells.rows], cells.columns, cells.values
    if stored.reopened is not None:
        row = stored.array.read(len(stored.times), len(stored.times) + 1)[0]
        dates = np.append(dates, np.full(len(row), stored.reopened))
        columns, values = np.append(columns, np.arange(len(row))), np.append(values, row)
    return ReplacedReturns(stamp_text(dates), columns.tolist(), values.tolist())


def take_back(before: Snapshot, writer: Writer, get_executor: Callable[[], Executor]) -> Change:
    """Put the folder as it was before its last update."""
    if before.folder.unfinished_undo() == before.manifest.fingerprint:
        summary = "Finished the undo that an earlier run began, and took back nothing more."
        return Change("changed", summary, before.index)
    if not before.provenance.updates:
        raise InputError(
            f"{before.folder.name} has no update to take back. To cut it at a date, pass "
            f"{option('after')}."
        )
    last, diagnostics = before.provenance.updates[-1], Diagnostics()
    record = before.undo_record(last.id)
    was_cut = before.provenance.fingerprint != last.id
    if was_cut:
        record = with_later_changes(record, before)
    edit = _edit_for_undo(before, record, was_cut)
    before.folder.note_undo(edit.provenance.fingerprint)
    work = writer.stage("index", edit.provenance.fingerprint)
    draft = apply_edit(before, edit, work, get_executor(), diagnostics)
    if not was_cut:
        draft = replace(draft, warnings=with_standing_warnings(edit.provenance, record.warnings))
    index = publish_edit(before, draft, diagnostics)
    return _change(
        f"Took back the update of {last.time}, which said: {last.summary}",
        index,
        before,
        draft,
        edit,
    )


def _edit_for_undo(before: Snapshot, record: UndoRecord, was_cut: bool) -> FolderEdit:
    later, provenance = before.provenance, record.earlier_provenance(before.provenance)
    if was_cut:
        # After a cut, this is not quite the state that the update began from.
        provenance = replace(provenance, fingerprint=schema.fingerprint(later.fingerprint, "undo"))

    stored = StoredReturns.of(before, record.names)
    times = stored.times[~among(stored.times, np.array(record.dates_added, "M8[ns]"))]
    if record.reopened:
        times = np.append(times, np.datetime64(record.reopened, "ns"))
    replaced, dates = record.returns, np.array(record.returns.dates, "M8[ns]")
    patch = Cells(
        times.searchsorted(dates), np.array(replaced.columns, int), np.array(replaced.values, float)
    ).take(among(dates, times))

    weights = restore_weights(before.source.weights, record.weights)
    final = before.point_in_time.before(weights.first_change(times))
    if was_cut and record.point_in_time:
        # The recorded values lack the changes that have stayed since.
        final = PointInTime()
    elif values := record.point_in_time:
        restored = pd.Series(list(values.values()), np.array(list(values), "M8[ns]"), float)
        final = PointInTime(restored.combine_first(final.market))
    elif "groups" in record.tables:
        final = PointInTime(final.market)

    added = set(record.audit_added)
    entries = [each for each in before.reading_audit if each not in added] + record.audit_removed
    return FolderEdit(
        provenance=provenance,
        returns=MergeOutcome(
            MergePlan(stored, times, stored.assets[: record.n_assets], patch), patch
        ),
        tables=record.earlier_tables(before.manifest.tables),
        weights=weights,
        final=final,
        reading_audit=renamed_audit(entries, record.names),
        last_prices=_until(record.last_prices, times[-1]),
        commands=[*before.commands, Command("undo")] if was_cut else before.commands[:-1],
    )


def cut_after(
    before: Snapshot, after: str, writer: Writer, get_executor: Callable[[], Executor]
) -> Change:
    """Remove the dates after one, for good."""
    name, times, diagnostics = before.folder.name, before.source.days.times, Diagnostics()
    n_kept = rows_within(times, market_days(times), None, after)[1]
    if n_kept == len(times):
        return Change("nothing new", f"{name} has no date after {after}.", before.index)
    if not n_kept:
        raise InputError(
            f"{name} begins on {day_text(times[0])}, so a cut after {after} would leave nothing. "
            "Give a later date."
        )
    edit = _edit_for_cut(before, after, times[:n_kept])
    work = writer.stage("index", edit.provenance.fingerprint)
    draft = apply_edit(before, edit, work, get_executor(), diagnostics)
    index = publish_edit(before, draft, diagnostics)
    summary = f"Removed {counted(len(times) - n_kept, 'date')} after {day_text(times[n_kept - 1])}."
    return _change(summary, index, before, draft, edit)


def _edit_for_cut(before: Snapshot, after: str, times: Times) -> FolderEdit:
    stored, earlier, last = StoredReturns.of(before), before.provenance, times[-1]
    gone = [each for each in earlier.updates if _is_after(each.first_added, last)]
    prices = _until(stored.last_prices, last)
    if gone:
        # The first update that is cut off knew the last prices of the date at which we cut.
        with suppress(InputError):
            prices = later_prices(_until(before.undo_record(gone[0].id).last_prices, last), prices)
    return FolderEdit(
        provenance=replace(
            earlier,
            fingerprint=schema.fingerprint(earlier.fingerprint, after),
            open_interval=None,
            updates=[each for each in earlier.updates if each not in gone],
        ),
        returns=MergeOutcome(MergePlan(stored, times, stored.assets, Cells.none())),
        tables=before.manifest.tables,
        weights=WeightsEdit(before.source.weights),
        final=before.point_in_time,
        reading_audit=[each for each in before.reading_audit if not _is_after(each.date, last)],
        last_prices=prices,
        commands=[*before.commands, Command("undo", {"after": after})],
    )


def _is_after(date: str | None, last: np.datetime64) -> bool:
    return bool(date and np.datetime64(date) > last)


def _until(prices: LastPrices, last: np.datetime64) -> LastPrices:
    return {asset: own for asset, own in prices.items() if not _is_after(own.date, last)}


def _change(
    summary: str, index: xr.Dataset, before: Snapshot, draft: Draft, edit: FolderEdit
) -> Change:
    removed = DateChanges.between(before.source.times, draft.result.source.times).removed
    changed = len(edit.returns.replaced.rows)
    return Change("changed", summary, index, dates_removed=removed, returns_changed=changed)
