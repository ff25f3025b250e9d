"""Add new dates and new assets to stored results."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import xarray as xr

from fcix_dask._files import absolute, remove
from fcix_dask.errors import Diagnostics, InputError, counted, log, without_secrets
from fcix_dask.index.attribution import TOP
from fcix_dask.index.compute import compute_index
from fcix_dask.index.ingest import write_returns
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.index.stored import earlier_rules_note, fitted_source, read_audit, stored_options
from fcix_dask.index.workspace import UpdateWorkspace
from fcix_dask.inputs.given import FileInput, MemoryInput
from fcix_dask.inputs.members import load_members, named_as_assets
from fcix_dask.inputs.panel import Panel, settled_kind
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.inputs.zarr_store import is_store
from fcix_dask.parallel.lazy import itself, rows_of
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry, Cells, Reason
from fcix_dask.returns.calendar import with_known_listings
from fcix_dask.returns.continuity import active_since, check_continuity, check_frequency
from fcix_dask.returns.from_panel import survey
from fcix_dask.returns.merging import Merge, NewReturns, Restatements, continued_returns
from fcix_dask.settings import ReadOptions, UpdateOptions, part
from fcix_dask.spelling import command, option
from fcix_dask.stages.publishing import publish_index
from fcix_dask.stages.session import Session
from fcix_dask.stamps import day_text, is_intraday
from fcix_dask.store import schema
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.folder import Folder, Writer
from fcix_dask.store.schema import AUDIT, SERIES

_MOST_LISTED = 20


def run_update(
    location: str,
    options: UpdateOptions,
    session: Session,
    table: TableLike | None = None,
    sides: Mapping[str, TableLike] = {},
) -> xr.Dataset:
    """A `table` of prices and the tables in `sides` stand in for files."""
    folder = Folder(location)
    if "input_store" in folder.index().attrs:
        raise InputError(
            f"{folder.name} was made from a Zarr store, which fcix never changes. Add to that "
            f"store, and run {command('index')} again with {option('overwrite', True)}."
        )
    if any(map(is_store, options.inputs)):
        raise InputError("An update takes files of prices or returns, not a Zarr store.")
    if own := set(map(absolute, options.inputs)) & folder.own_files:
        raise InputError(f"{without_secrets(min(own))} is a result, not input. Give new prices.")
    with folder.writing() as writer:
        session.work_for(writer)
        folder.check_ours(SERIES, AUDIT)
        return _Update(writer, options, table, sides, session).run()


class _Update:
    def __init__(
        self,
        writer: Writer,
        given: UpdateOptions,
        table: TableLike | None,
        sides: Mapping[str, TableLike],
        session: Session,
    ) -> None:
        self.writer, self.given = writer, given
        self.folder, self.diagnostics = writer.folder, Diagnostics()
        self.index = self.folder.index()
        self.before = fitted_source(self.folder, self.index)
        self.workspace = UpdateWorkspace(writer, self.before)
        chosen = given.model_dump(exclude_none=True, exclude={"restated", "tolerance"})
        self.options = stored_options(self.index).model_copy(update=chosen | {"end": given.end})
        members = load_members(sides.get("members", given.members), self.options)
        self.tables = replace(self.before.tables, members=members or self.before.tables.members)
        self.settled = () if members else self.before.stored_assets
        self.intraday = is_intraday(self.before.times)
        self.input = (
            FileInput(given.inputs, self.folder.own_files, self.diagnostics)
            if table is None
            else MemoryInput(table, self.options, self.diagnostics, self.intraday).loaded()
        )
        choices = given.model_dump(exclude={"inputs", "members"})
        self.digest = schema.fingerprint(
            self.index.attrs["fingerprint"], self.input.digest, choices, self.tables.stored()
        )
        self.executor = session.executor

    def run(self) -> xr.Dataset:
        scratch = f"{self.writer.stage('index', self.digest)}/scratch"
        self._note_stored_flags()
        if note := earlier_rules_note(self.folder, self.index):
            self.diagnostics.note(note)
        with self.input.opened(self.options, self.executor, scratch, self.intraday) as panel:
            arrival = self._arrival(panel.cut(self.options.start, self.options.end))
            old, before, new = self.workspace.old["returns"], self.before, arrival.returns
            merge = Merge(old, before.times, before.stored_assets, arrival, self.given.tolerance)
            array = self.workspace.array("returns", (len(merge.times), len(merge.assets)))
            members = named_as_assets(
                self.tables.members, merge.assets, self.options, self.diagnostics, self.settled
            )
            self.tables = replace(self.tables, members=members)
            changed, restated = self._compare(merge, array)
            if (
                not changed
                and array.shape == old.shape
                and self.tables.stored() == before.tables.stored()
            ):
                remove(self.writer.staged)
                log.info(f"{self.folder.name} gains nothing from this, so nothing was changed.")
                return self.index
            rows = partial(merge.rows, take=self.given.restated == "take")
            wanted = changed | set(array.keys()).difference(old.keys())
            write_returns(array, rows, self.executor, wanted)
        self.diagnostics.note(
            f"Added {counted(array.shape[0] - old.shape[0], 'date')} and "
            f"{counted(array.shape[1] - old.shape[1], 'asset')}."
        )
        source = ReturnsSource(
            self.folder.name,
            merge.times,
            merge.assets,
            rows_of(array.read),
            array.edges,
            from_prices=bool(self.index.attrs["base_date"]),
        )
        entries = self._reading_audit(source, [*new.audit, *restated])
        self.workspace.changed = {int(key.partition(".")[0]) for key in changed}
        return self._refit(source, entries)

    def _note_stored_flags(self) -> None:
        if flags := [
            option(name, value)
            for name, value in part(ReadOptions, self.options)
            if value is not None and getattr(self.given, name) is None
        ]:
            self.diagnostics.note(
                f"Reading with the stored {', '.join(flags)}; give others to differ."
            )

    def _arrival(self, panel: Panel) -> NewReturns:
        before, columns = self.before, {asset: at for at, asset in enumerate(panel.assets)}
        check_frequency(before, panel)
        kind = settled_kind(panel, self.executor, self.diagnostics)
        coverage = survey(panel, kind, self.executor)
        base = self.index.attrs["base_date"]
        calendar = np.concatenate([np.array([base] if base else [], "M8[ns]"), before.times])
        absent = sum(
            asset not in columns or coverage.last[columns[asset]] < 0
            for asset in active_since(before, panel.times[-1] - np.timedelta64(7, "D"))
        )
        known = [columns[asset] for asset in before.assets if asset in columns]
        listed = with_known_listings(coverage, known, int(absent))
        arrival = continued_returns(
            panel, kind, coverage, listed, calendar, self.options, self.executor, self.diagnostics
        )
        check_continuity(before, panel, coverage, arrival.returns, self.diagnostics)
        return arrival

    def _compare(self, merge: Merge, array: StoredArray) -> tuple[set[str], list[AuditEntry]]:
        """The chunks whose numbers change, and the audit of restated returns."""
        jobs = {
            n: job for n, span in enumerate(pairwise(array.edges)) if (job := merge.changes(*span))
        }
        found: list[Restatements] = self.executor.map(
            "compare-returns", itself, list(jobs.values())
        )
        stored, new = (
            Cells.join([Cells.none(), *(getattr(each, side) for each in found)])
            for side in ("stored", "new")
        )
        if len(stored.rows) and not self.given.restated:
            raise _restatement(stored, new, merge)
        if rounding := sum(each.rounding for each in found):
            self.diagnostics.note(
                f"Kept {counted(rounding, 'stored return')} from which the new differ only by "
                f"rounding ({option('tolerance')})."
            )
        take, changed = self.given.restated == "take", set()
        for number, each in zip(jobs, found, strict=True):
            columns = np.append(each.gained, each.new.columns) if take else each.gained
            changed |= {f"{number}.{tile}" for tile in set(columns // array.chunks[1])}
        lost, reason = (stored, Reason.TOOK_NEW) if take else (new, Reason.KEPT_OLD)
        return changed, lost.entries(reason, merge.times, merge.assets)

    def _reading_audit(self, source: Source, new: list[AuditEntry]) -> list[AuditEntry]:
        reasons = {reason.stored for reason in audit.FROM_READING}
        earlier = [entry for entry in read_audit(self.folder) if (entry[0], entry[-1]) in reasons]
        entries = {entry[:3] + entry[4:]: entry for entry in (*earlier, *new)}.values()
        return [
            e for e in entries if e[0] != "date" or not (source.times == np.datetime64(e[1])).any()
        ]

    def _refit(self, source: Source, entries: list[AuditEntry]) -> xr.Dataset:
        earlier, diagnostics = self.index, self.diagnostics
        settings = earlier.attrs["settings"] | {"end": self.options.end}
        if self.given.members:
            settings["members"] = without_secrets(absolute(self.given.members))
        attrs = {
            "settings": settings,
            "inputs": list(dict.fromkeys([*earlier.attrs["inputs"], *self.input.locations])),
            "input_fingerprint": self.digest,
            "base_date": earlier.attrs["base_date"],
            "reading_warnings": earlier.attrs["reading_warnings"],
        }
        diagnostics.warnings[:] = dict.fromkeys([*attrs["reading_warnings"], *diagnostics.warnings])
        computed = compute_index(
            source,
            self.options,
            self.tables,
            self.executor,
            diagnostics,
            self.workspace,
            TOP,
            earlier,
        )
        _warn_of_revisions(earlier, computed.index, diagnostics)
        publish_index(self.workspace, computed, self.digest, attrs, entries, diagnostics)
        return computed.index


def _warn_of_revisions(earlier: xr.Dataset, index: xr.Dataset, diagnostics: Diagnostics) -> None:
    if "fcix_point_in_time" not in index:
        return
    moves = abs(index["fcix_point_in_time"] - earlier["fcix_point_in_time"])
    if len(moved := moves["time"].values[moves.values > 1e-10]):
        diagnostics.warn(
            f"This update changes the past, so the point-in-time series moves on "
            f"{counted(len(moved), 'date')}, from {day_text(moved[0])}."
        )


def _restatement(stored: Cells, new: Cells, merge: Merge) -> InputError:
    def percent(gross: float) -> str:
        return "missing" if np.isnan(gross) else f"{gross - 1:+.4%}"

    largest = np.argsort(-np.nan_to_num(np.abs(new.values / stored.values - 1), nan=np.inf))
    lines = [
        f"  {day_text(merge.times[stored.rows[at]])}  {merge.assets[stored.columns[at]]}: "
        f"stored {percent(stored.values[at])}, new {percent(new.values[at])}"
        for at in largest[:_MOST_LISTED]
    ]
    more = f"\n  and {len(largest) - _MOST_LISTED:,} smaller" if len(largest) > _MOST_LISTED else ""
    return InputError(
        f"The new input restates {counted(len(largest), 'stored return')}:\n"
        + "\n".join(lines)
        + more
        + f"\nNothing was changed. Pass {option('restated', 'keep')} or "
        f"{option('restated', 'take')}; audit.csv then lists them all."
    )
