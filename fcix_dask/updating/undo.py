"""Take back the last update, or cut a folder at a date."""

from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.errors import InputError, counted
from fcix_dask.folder.history import read_record
from fcix_dask.folder.location import Folder
from fcix_dask.folder.source import stored_options
from fcix_dask.index.compute import IndexResult
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.market_hours import market_days
from fcix_dask.messages import option
from fcix_dask.returns.audit import AuditEntry, Cells
from fcix_dask.returns.last_prices import LastPrices, later_prices
from fcix_dask.stages.session import Session
from fcix_dask.stamps import day_text, rows_within, stamp_text
from fcix_dask.store import schema
from fcix_dask.updating.apply import Change, Revision, check_revisable, renamed_audit
from fcix_dask.updating.overlay import MergePlan


def run_undo(location: str, after: str | None, session: Session) -> Change:
    folder = Folder(location)
    check_revisable(folder)
    with folder.writing() as writer:
        session.work_for(writer)
        revision = Revision(writer)
        return _cut(revision, after, session) if after else _take_back(revision, session)


def _take_back(revision: Revision, session: Session) -> Change:
    folder, attrs = revision.folder, revision.index.attrs
    if not revision.updates:
        raise InputError(
            f"{folder.name} has no update to take back. To cut it at a date, pass "
            f"{option('after')}."
        )
    *updates, last = revision.updates
    record = read_record(folder, last["id"])
    # After a cut, this is not quite the state that the update began from.
    is_exact = attrs["fingerprint"] == last["id"]
    fingerprint = (
        record.attrs["fingerprint"]
        if is_exact
        else schema.fingerprint(attrs["fingerprint"], "undo")
    )
    revision.writer.stage("index", fingerprint)
    earlier = attrs | record.attrs | {"inputs": attrs["inputs"][: record.n_inputs]}

    stored = revision.stored(record.names, ())
    times = np.setdiff1d(stored.times, np.array(record.dates_added, "M8[ns]"))
    dates, columns, values = record.cells
    when = np.array(dates, "M8[ns]")
    patch = Cells(times.searchsorted(when), np.array(columns, int), np.array(values, float))
    patch = patch.take(np.isin(when, times))
    merge = MergePlan(stored, times, stored.assets[: record.n_assets], patch)
    source = revision.write(merge, patch, Cells.none(), False, session.executor)

    restored = pd.Series(
        list(record.point_in_time.values()), np.array(list(record.point_in_time), "M8[ns]"), float
    )
    final = revision.final(groups=restored.empty and "groups" not in record.attrs)
    if len(restored):
        final[""] = restored.combine_first(final[""])
    options = stored_options(xr.Dataset(attrs=earlier))
    computed = revision.fit(
        source, options, AssetTables.from_stored(earlier), final, session.executor
    )

    added = set(map(AuditEntry.from_row, record.audit_added))
    entries = [each for each in revision.audit if each not in added]
    entries = renamed_audit(
        [*entries, *map(AuditEntry.from_row, record.audit_removed)], record.names
    )
    revision.diagnostics.warnings[:] = record.attrs["warnings"]
    prices = _until(record.last_prices, times[-1])
    revision.publish(computed, revision.provenance(fingerprint, earlier, entries, prices, updates))
    summary = f"Took back the update of {last['time']}, which said: {last['summary']}"
    return _change(summary, computed, merge)


def _cut(revision: Revision, after: str, session: Session) -> Change:
    folder, stored = revision.folder, revision.stored({}, ())
    kept = rows_within(stored.times, market_days(stored.times), None, after)[1]
    if kept == len(stored.times):
        return Change("nothing new", f"{folder.name} has no date after {after}.", revision.index)
    if not kept:
        raise InputError(
            f"{folder.name} begins on {day_text(stored.times[0])}, so a cut after {after} would "
            "leave nothing. Give a later date."
        )
    fingerprint = schema.fingerprint(revision.index.attrs["fingerprint"], after)
    revision.writer.stage("index", fingerprint)
    times = stored.times[:kept]
    merge = MergePlan(stored, times, stored.assets, Cells.none())
    source = revision.write(merge, Cells.none(), Cells.none(), False, session.executor)
    options, tables = stored_options(revision.index), revision.source.tables
    computed = revision.fit(source, options, tables, revision.final(), session.executor)

    updates = [each for each in revision.updates if not _is_after(each["first_added"], times[-1])]
    prices = _until(stored.last_prices, times[-1])
    # The first update that is cut off knew the last prices of the date at which we cut.
    for gone in [each for each in revision.updates if each not in updates][:1]:
        with suppress(InputError):
            record = read_record(folder, gone["id"])
            prices = later_prices(_until(record.last_prices, times[-1]), prices)
    entries = [each for each in revision.audit if not _is_after(each.date, times[-1])]
    revision.publish(computed, revision.provenance(fingerprint, {}, entries, prices, updates))
    summary = f"Removed {counted(len(stored.times) - kept, 'date')} after {day_text(times[-1])}."
    return _change(summary, computed, merge)


def _is_after(date: str | None, last: np.datetime64) -> bool:
    return bool(date and np.datetime64(date) > last)


def _until(prices: LastPrices, last: np.datetime64) -> LastPrices:
    return {asset: own for asset, own in prices.items() if not _is_after(own[0], last)}


def _change(summary: str, computed: IndexResult, merge: MergePlan) -> Change:
    removed = stamp_text(np.setdiff1d(merge.stored.times, merge.times))
    return Change(
        "changed",
        summary,
        computed.index,
        dates_removed=removed,
        returns_changed=len(merge.patch.rows),
    )
