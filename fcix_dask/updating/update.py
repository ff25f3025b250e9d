"""Add new dates and assets to stored results, or change what counts in them."""

import datetime
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.folder.manifest import UpdateEntry
from fcix_dask.folder.publishing import Draft
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.index.compute import IndexResult
from fcix_dask.index.point_in_time import PointInTime
from fcix_dask.index.staged_workspace import StagedWorkspace
from fcix_dask.index.workspace import RunContext
from fcix_dask.inputs.panel import Panel
from fcix_dask.intervals import Interval
from fcix_dask.market_hours import has_bars, is_intraday
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.sessions import regular_bars
from fcix_dask.returns.suspect_wording import describe
from fcix_dask.settings import refuse_unless_default
from fcix_dask.stamps import day_text
from fcix_dask.store.staging import StagedWork, Writer
from fcix_dask.updating.apply import apply_edit, publish_edit, with_standing_warnings
from fcix_dask.updating.change import Change, DateChanges
from fcix_dask.updating.checks.added_dates import check_added_dates
from fcix_dask.updating.checks.gaps import check_gaps_are_spanned, check_resumed_assets
from fcix_dask.updating.checks.incoming import thin_dates_error, validate_update
from fcix_dask.updating.edit import FolderEdit, renamed_audit
from fcix_dask.updating.merge import MergeOutcome, merge_returns
from fcix_dask.updating.next_state import (
    changes_anything,
    edit_for_update,
    summary_of,
    with_new_weights,
)
from fcix_dask.updating.request import UpdateRequest
from fcix_dask.updating.resampled import resample_update
from fcix_dask.updating.stored_returns import StoredReturns
from fcix_dask.updating.undo import undo_record_for


def update_folder(
    before: Snapshot,
    request: UpdateRequest,
    writer: Writer,
    executor: Executor,
    diagnostics: Diagnostics,
) -> Change:
    """Check the new prices, merge them with the stored returns, fit again, and publish."""
    folder, dry_run = before.folder, request.given.dry_run
    work = writer.stage("trial" if dry_run else "index", request.fingerprint)
    if not request.given.errors and (note := before.earlier_rules_note):
        diagnostics.note(note)

    diagnostics.standing = list(before.provenance.reading_warnings)
    new_weights = request.weights.read(executor, work.scratch) if request.weights else None
    with _opened(request, work, executor) as panel:
        run = RunContext(executor, diagnostics, StagedWorkspace(work))
        merged = _check_and_merge(before, request, panel, run)
        # What follows is of the folder and not of this input, and every fit would repeat it.
        diagnostics.standing += before.manifest.warnings
        edit = edit_for_update(before, request, merged, diagnostics)
        input_end = panel.times[-1] if panel else merged.plan.times[-1]
        edit = with_new_weights(edit, before, request, new_weights, input_end, run)
        if not request.given.force:
            check_added_dates(merged.plan, edit.tables.groups or [], executor)
        if not changes_anything(before, request, edit):
            work.discard()
            summary = f"{folder.name} gains nothing from this, so nothing was changed."
            return Change(
                "nothing new",
                summary,
                before.index,
                warnings=diagnostics.news,
                notes=diagnostics.notes,
                dry_run=dry_run,
            )
        draft = _fit(before, edit, work, executor, diagnostics)

    dates = DateChanges.between(before.source.times, draft.result.source.times)
    summary = summary_of(before, request, edit, dates)
    draft = _with_entry(draft, request, merged, summary, diagnostics.news)
    if dry_run:
        work.discard()
        index = draft.index(diagnostics.notes)
    else:
        record = undo_record_for(before, draft, edit, request.assets.names)
        index = publish_edit(before, draft, diagnostics, record)
    return Change(
        "added" if merged.dates_added else "changed",
        summary,
        index,
        dates_added=dates.added,
        dates_removed=dates.removed,
        assets_added=merged.assets_added,
        returns_changed=len(merged.replaced.rows),
        warnings=diagnostics.news,
        notes=diagnostics.notes,
        dry_run=dry_run,
    )


def _opened(
    request: UpdateRequest, work: StagedWork, executor: Executor
) -> AbstractContextManager[Panel | None]:
    if request.prices is None:
        return nullcontext()
    return request.prices.opened(request.options, executor, work.scratch)


def _check_and_merge(
    before: Snapshot, request: UpdateRequest, panel: Panel | None, run: RunContext
) -> MergeOutcome:
    executor, diagnostics = run.executor, run.diagnostics
    holds_days = bool(before.provenance.last_day)
    given, options = request.given, request.options.for_days(holds_days)
    stored = StoredReturns.of(before, request.assets.names, options.exclude)
    request.assets.check(panel, stored.name)
    panel = panel and panel.cut(options.start, options.end)
    left_out: Sequence[AuditEntry] = ()
    if panel and is_intraday(panel.times) and (before.was_made_from_bars or has_bars(panel.times)):
        hours = before.provenance.hours
        stated = options.hours or (None if hours else "all")
        panel, _, left_out = regular_bars(panel, stated, hours, executor, diagnostics)
    elif panel:
        refuse_unless_default(given, ["hours"], f"{panel.name} has no intraday bars")
    was_open = before.provenance.open_interval
    open_interval = was_open and was_open.renamed(request.assets.names)
    stored_as = options.resample
    if holds_days:
        stored_as = "D" if was_open or (panel and is_intraday(panel.times)) else None
    if panel and stored_as:
        interval = Interval.of(stored_as)
        panel, stored, open_interval = resample_update(
            panel, stored, interval, open_interval, given, options.min_coverage, run
        )
    new = None
    if panel:
        new = validate_update(panel, stored, options, given.force, executor, diagnostics)
    merged = merge_returns(stored, new, given, executor, diagnostics)
    counts_gaps = (
        (options.errors == "drop" or (before.source.weights and options.rebalance == "never"))
        and options.gaps != "bridge"
        and not has_bars(stored.times)
    )
    if counts_gaps and not given.force:
        audit = renamed_audit(before.reading_audit, request.assets.names)
        check_gaps_are_spanned(audit, merged, given.restated == "take")
        check_resumed_assets(merged)
    has_just_begun = False
    if open_interval and stored_as:
        # An interval that has only just begun is thin, and is kept for the next file to carry on.
        stamps = np.union1d(stored.times, np.array([open_interval.stamp], "M8[ns]"))
        has_just_begun = open_interval.is_intraday and open_interval.is_short(
            Interval.of(stored_as), stamps
        )
        open_interval = open_interval.without_stored_values(merged.plan.times)
    _check_left_out_dates(merged, has_just_begun, diagnostics)
    return replace(merged, open_interval=open_interval, audit=[*merged.audit, *left_out])


def _check_left_out_dates(
    merged: MergeOutcome, may_be_thin: bool, diagnostics: Diagnostics
) -> None:
    """Refuse an input whose new dates must all be left out, and warn if only some must."""
    if (new := merged.plan.new) is None:
        return
    if new.thin and not (merged.dates_added or may_be_thin):
        raise thin_dates_error(new.thin)
    if new.unplaced and not merged.adds_or_changes:
        raise InputError(" ".join(new.unplaced))
    if new.thin:
        diagnostics.warn(
            f"{new.thin} Such a date is NOT added. Until a fuller file puts it in, the next date's "
            "returns span it."
        )
    for sentence in new.unplaced:
        diagnostics.warn(sentence)


def _fit(
    before: Snapshot,
    edit: FolderEdit,
    work: StagedWork,
    executor: Executor,
    diagnostics: Diagnostics,
) -> Draft:
    draft = apply_edit(before, edit, work, executor, diagnostics)
    diagnostics.standing = []
    _warn_of_revised_values(before, edit.returns.plan.stored.times[-1], draft.result, diagnostics)
    _warn_of_new_suspects(before, draft.result, edit.returns.dates_added, diagnostics)
    return replace(draft, warnings=with_standing_warnings(edit.provenance, diagnostics.warnings))


def _warn_of_revised_values(
    before: Snapshot, last: np.datetime64, result: IndexResult, diagnostics: Diagnostics
) -> None:
    old = before.point_in_time.market[:last]
    new = PointInTime.of(result.index).market.reindex(old.index)
    if len(moved := old.index[(new - old).abs() > 1e-10]):
        diagnostics.warn(
            f"This update changes the past, so the point-in-time series moves on "
            f"{counted(len(moved), 'date')}, from {day_text(moved[0].to_datetime64())}."
        )


def _warn_of_new_suspects(
    before: Snapshot, result: IndexResult, dates: list[str], diagnostics: Diagnostics
) -> None:
    """Tell of doubts on the new `dates`, and of the errors that they hold or reveal."""
    added, rows = set(dates), result.suspects.rows
    if doubts := [row for row in rows if row.date in added and row.needs_check]:
        diagnostics.warn(
            f"The new dates have suspect returns: {some(map(describe, doubts), 3)}. They are "
            "listed in suspects.csv."
        )
    errors = [row for row in rows if row.action == "drop" and row.kind not in ("settled", "idle")]
    new = [row for row in errors if row.date in added]
    if errors and added and before.provenance.options.errors == "drop":
        # The value stands for the asset, which the update may have renamed.
        known = {(row.date, row.value) for row in before.suspects if row.action}
        new = [row for row in errors if (row.date, row.value) not in known]
    times = result.index["time"].values
    if new and has_bars(times):
        # Raw bars are not adjusted, so a split overnight is no fault of the file.
        splits = [
            row for row in new if row.kind == "split" and np.datetime64(row.date) not in times
        ]
        new = [row for row in new if row not in splits]
        if splits:
            diagnostics.note(
                f"Taken for a split, and left out of the overnight return: "
                f"{some(map(describe, splits), 3)}. See suspects.csv."
            )
    if new:
        diagnostics.warn(
            f"Set aside as probably wrong: {some(map(describe, new), 3)}. Send the right prices "
            f"with {option('restated', 'take')}, or write keep in suspects.csv and pass it as "
            f"{option('overrides')}."
        )


def _with_entry(
    draft: Draft, request: UpdateRequest, merged: MergeOutcome, summary: str, warnings: list[str]
) -> Draft:
    """The draft with this update at the end of its list of updates."""
    entry = UpdateEntry(
        id=request.fingerprint,
        time=f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
        inputs=[*request.command.inputs, *request.command.files.values()],
        summary=summary,
        first_added=next(iter(merged.dates_added), None),
        warnings=warnings,
    )
    provenance = replace(draft.provenance, updates=[*draft.provenance.updates, entry])
    return replace(draft, provenance=provenance)
