"""Add new dates and assets to stored results, or change what counts in them."""

import datetime
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.errors import InputError, counted, log, some, without_secrets
from fcix_dask.folder.history import UndoRecord, UpdateEntry, record_name, write_record
from fcix_dask.folder.location import Folder, Writer
from fcix_dask.folder.publishing import Provenance, describe_index
from fcix_dask.folder.source import earlier_rules_note, stored_options
from fcix_dask.index.compute import IndexResult
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.inputs.price_input import FileInput, MemoryInput, PriceInput
from fcix_dask.inputs.side_tables.asset_tables import (
    SIDE_TABLES,
    AssetTables,
    load_tables,
    side_files,
)
from fcix_dask.inputs.stores.input_store import is_store
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.audit import AuditEntry, Reason, as_rows, asset_entries
from fcix_dask.returns.last_prices import LastPrices, later_prices
from fcix_dask.returns.suspects import Suspects, describe
from fcix_dask.settings import ReadOptions, UpdateOptions, part
from fcix_dask.stages.session import Session
from fcix_dask.stamps import day_text, is_intraday, stamp_text
from fcix_dask.store import schema
from fcix_dask.store.files import absolute, remove
from fcix_dask.updating.apply import (
    Change,
    Revision,
    check_revisable,
    point_in_time_of,
    renamed_audit,
)
from fcix_dask.updating.checks.incoming import IncomingReturns, validate_update
from fcix_dask.updating.merge import MergeOutcome, merge_arrival
from fcix_dask.updating.refit import refit_store
from fcix_dask.updating.request import AssetEdits

_NOT_READING = {"restated", "tolerance", "force", "dry_run", "exclude", "rename", "point_in_time"}


def run_update(
    location: str,
    options: UpdateOptions,
    session: Session,
    table: TableLike | None = None,
    sides: Mapping[str, TableLike] = {},
) -> Change:
    """A `table` of prices and the tables in `sides` stand in for files."""
    folder = Folder(location)
    has_input = table is not None or bool(options.inputs)
    changes = (
        options.exclude or options.rename or options.point_in_time or side_files(options) or sides
    )
    if not (has_input or changes):
        raise InputError(
            f"There is nothing to update {folder.name} with. Give new prices, or an option such as "
            f"{option('groups')}, {option('exclude')} or {option('overrides')}."
        )
    if "input_store" in folder.index().attrs and not (
        has_input or options.dry_run or options.rename
    ):
        return refit_store(folder, options, sides, session)
    check_revisable(folder)
    if any(map(is_store, options.inputs)):
        raise InputError("An update takes files of prices or returns, not a Zarr store.")
    if (
        own := set(map(absolute, filter(None, [*options.inputs, options.groups])))
        & folder.own_files
    ):
        raise InputError(
            f"{without_secrets(min(own))} is a result, not input. Give a file of your own."
        )
    with folder.writing() as writer:
        session.work_for(writer)
        return _Update(writer, options, table, sides).run(session.executor)


class _Update(Revision):
    def __init__(
        self,
        writer: Writer,
        given: UpdateOptions,
        table: TableLike | None,
        sides: Mapping[str, TableLike],
    ) -> None:
        super().__init__(writer)
        self.given, self.intraday = given, is_intraday(self.source.times)
        stored = stored_options(self.index)
        self.choices = AssetEdits.of(
            stored, given, self.source.stored_assets, self.folder.name, self.diagnostics
        )
        reading = given.model_dump(exclude_none=True, exclude=_NOT_READING)
        self.options = stored.model_copy(
            update=reading | self.choices.settings | {"end": given.end}
        )
        files = {name: getattr(given, name) for name in SIDE_TABLES}
        self.new_tables = load_tables(
            self.options.model_copy(update=files), sides, self.diagnostics
        )
        self._standing = set(self.index.attrs["reading_warnings"])
        self.input: PriceInput | None = None
        if table is not None:
            self.input = MemoryInput(table, self.options, self.diagnostics, self.intraday).loaded()
        elif given.inputs:
            self.input = FileInput(given.inputs, self.folder.own_files, self.diagnostics)
        self.digest = schema.fingerprint(
            self.index.attrs["fingerprint"],
            self.input and self.input.digest,
            given.model_dump(exclude={"inputs", "dry_run", *SIDE_TABLES}),
            self.new_tables.stored(),
        )

    def run(self, executor: Executor) -> Change:
        given, names = self.given, self.choices.names
        staged = self.writer.stage("trial" if given.dry_run else "index", self.digest)
        stored = self.stored(names, self.options.exclude)
        if note := earlier_rules_note(self.folder, self.index):
            self.diagnostics.note(note)
        with ExitStack() as stack:
            panel = arrival = None
            if self.input:
                self._note_stored_flags()
                opened = self.input.opened(
                    self.options, executor, f"{staged}/scratch", self.intraday
                )
                panel = stack.enter_context(opened).cut(self.options.start, self.options.end)
            self.choices.check(panel, self.folder.name)
            if panel:
                arrival = validate_update(
                    panel, stored, self.options, given, executor, self.diagnostics
                )
            merged = merge_arrival(stored, arrival, given, executor, self.diagnostics)
            tables = self._tables(merged.merge.assets)
            entries = self._reading_audit(merged, arrival)
            old = self.source.tables.renamed(names)
            regroups = tables.stored()["groups"] != old.stored()["groups"]
            rules_change = (
                tables.for_the_fit != old.for_the_fit or "point_in_time" in self.choices.settings
            )
            rules_change |= bool(self.choices.excluded)
            holidays = {each for each in entries if each.reason is Reason.HOLIDAY}
            new_prices = arrival.new.returns.last_prices() if arrival else {}
            if not (
                merged.changes
                or rules_change
                or regroups
                or self.choices.renames
                or holidays - set(self.audit)
            ):
                remove(staged)
                summary = f"{self.folder.name} gains nothing from this, so nothing was changed."
                log.info(summary)
                return self._change("nothing new", summary, self.index)
            source = self.write(
                merged.merge, merged.replaced, merged.gained, given.restated == "take", executor
            )
        summary = self._summary(merged, rules_change or regroups)
        self.diagnostics.note(
            f"A dry run, so none of this is kept. {summary}" if given.dry_run else summary
        )
        final = {} if rules_change else self.final(self._first_change(merged, source), not regroups)
        # What the fit says every evening is no news of this update.
        self._standing |= set(self.index.attrs["warnings"]).difference(self.diagnostics.warnings)
        computed = self.fit(source, self.options, tables, final, executor)
        revised = self._revised(computed)
        self._warn_of_new_suspects(computed, merged.dates_added)

        origin = self._origin(
            summary, merged, entries, later_prices(stored.last_prices, new_prices)
        )
        if given.dry_run:
            describe_index(computed, origin, self.diagnostics)
            remove(staged)
        else:
            write_record(staged, self.digest, self._record(merged, origin, tables, revised))
            self.publish(computed, origin, [("file", record_name(self.digest))])
        change = self._change("added" if merged.dates_added else "changed", summary, computed.index)
        return replace(
            change,
            dates_added=merged.dates_added,
            assets_added=merged.merge.assets[len(stored.assets) :],
            returns_changed=len(merged.replaced.rows),
        )

    def _change(
        self, status: Literal["added", "changed", "nothing new"], summary: str, index: xr.Dataset
    ) -> Change:
        warnings, notes = self._own_warnings(), self.diagnostics.notes
        return Change(
            status, summary, index, warnings=warnings, notes=notes, dry_run=self.given.dry_run
        )

    def _own_warnings(self) -> list[str]:
        return [each for each in self.diagnostics.warnings if each not in self._standing]

    def _note_stored_flags(self) -> None:
        if flags := [
            option(name, value)
            for name, value in part(ReadOptions, self.options)
            if value is not None and getattr(self.given, name) is None
        ]:
            self.diagnostics.note(
                f"Reading with the stored {', '.join(flags)}; give others to differ."
            )

    def _tables(self, assets: list[str]) -> AssetTables:
        old, new = self.source.tables.renamed(self.choices.names), self.new_tables
        settled = () if new.members else assets[: len(self.source.stored_assets)]
        tables = old.replaced_by(new).matched(assets, self.options, self.diagnostics, settled)
        decided = {(asset, date) for asset, date, _ in tables.overrides or []}
        if lost := [
            f"{a} {date}" for a, date, _ in old.overrides or [] if (a, date) not in decided
        ]:
            self.diagnostics.warn(
                f"The new overrides replace the stored ones, so these no longer hold: "
                f"{some(lost)}. To keep them, start from suspects.csv, which lists them."
            )
        return tables

    def _reading_audit(
        self, merged: MergeOutcome, arrival: IncomingReturns | None
    ) -> list[AuditEntry]:
        new = [
            *(arrival.new.returns.audit if arrival else []),
            *merged.audit,
            *asset_entries(Reason.EXCLUDED, self.choices.excluded),
        ]
        earlier = renamed_audit(self.audit, self.choices.names)
        entries = {(each.reason, each.date, each.asset): each for each in (*earlier, *new)}.values()
        trading = set(merged.merge.times.tolist())
        return [
            e
            for e in entries
            if e.reason.kind != "date" or np.datetime64(e.date, "ns").item() not in trading
        ]

    def _summary(self, merged: MergeOutcome, rules_change: bool) -> str:
        n_assets = len(merged.merge.assets) - len(merged.merge.stored.assets)
        parts = [
            f"Added {counted(len(merged.dates_added), 'date')} and {counted(n_assets, 'asset')}"
        ]
        if merged.late_dates:
            parts.append(f"put in {some(merged.late_dates, 3)} among the stored dates")
        if len(merged.replaced.rows):
            parts.append(f"changed {counted(len(merged.replaced.rows), 'stored return')}")
        parts += [f"renamed {old} to {new}" for old, new in self.choices.renames.items()]
        parts += [f"left out {some(self.choices.excluded)}"] * bool(self.choices.excluded)
        parts += [
            f"took new {name}"
            for name, rows in self.new_tables.stored().items()
            if rows is not None and rules_change
        ]
        parts += ["added the point-in-time series"] * ("point_in_time" in self.choices.settings)
        return "; ".join(parts) + "."

    def _first_change(self, merged: MergeOutcome, source: ReturnsSource) -> np.datetime64:
        """Point-in-time values before this are final."""
        first = merged.first_change(with_gains=self.given.restated != "keep")
        ruled = source.with_rules(self.options, AssetTables())
        breaks = [
            each.times[[] if each.rules.breaks is None else each.rules.breaks]
            for each in (ruled, self.source)
        ]
        return np.append(np.setxor1d(breaks[0], breaks[1]), first).min()

    def _revised(self, computed: IndexResult) -> pd.Series:
        """The earlier point-in-time values that have changed or gone."""
        old = self.point_in_time
        new = point_in_time_of(computed.index).reindex(old.index)
        if len(moved := old.index[(new - old).abs() > 1e-10]):
            self.diagnostics.warn(
                f"This update changes the past, so the point-in-time series moves on "
                f"{counted(len(moved), 'date')}, from {day_text(moved[0].to_datetime64())}."
            )
        return old[old.notna() & (new != old)]

    def _warn_of_new_suspects(self, computed: IndexResult, dates: list[str]) -> None:
        added = set(dates)
        new = Suspects(
            [row for row in computed.suspects.rows if row.date in added and not row.action]
        )
        if new.are_alarming:
            self.diagnostics.warn(
                f"The new dates have suspect returns: {some(map(describe, new.rows), 3)}. They are "
                "listed in suspects.csv."
            )

    def _origin(
        self, summary: str, merged: MergeOutcome, entries: list[AuditEntry], last_prices: LastPrices
    ) -> Provenance:
        earlier, inputs = self.index.attrs, self.input.locations if self.input else []
        settings = earlier["settings"] | self.choices.settings | side_files(self.given)
        attrs = {
            "settings": settings | ({"end": self.given.end} if self.input else {}),
            "inputs": list(dict.fromkeys([*earlier["inputs"], *inputs])),
            "input_fingerprint": self.digest,
        }
        entry = UpdateEntry(
            id=self.digest,
            time=f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
            inputs=[*inputs, *side_files(self.given).values()],
            summary=summary,
            first_added=next(iter(merged.dates_added), None),
            warnings=self._own_warnings(),
        )
        return self.provenance(self.digest, attrs, entries, last_prices, [*self.updates, entry])

    def _record(
        self, merged: MergeOutcome, origin: Provenance, tables: AssetTables, revised: pd.Series
    ) -> UndoRecord:
        earlier, cells, names = self.index.attrs, merged.replaced, self.choices.names
        now = origin.attrs | tables.stored()
        changed = {
            key: earlier.get(key)
            for key in ("settings", *SIDE_TABLES)
            if earlier.get(key) != now[key]
        }
        was, is_now = set(renamed_audit(self.audit, names)), set(origin.audit)
        return UndoRecord(
            attrs=changed
            | {key: earlier[key] for key in ("fingerprint", "input_fingerprint", "warnings")},
            n_inputs=len(earlier["inputs"]),
            n_assets=len(self.source.stored_assets),
            names={new: old for old, new in names.items()},
            dates_added=merged.dates_added,
            cells=(
                stamp_text(merged.merge.times[cells.rows]),
                cells.columns.tolist(),
                cells.values.tolist(),
            ),
            point_in_time=dict(
                zip(stamp_text(revised.index.to_numpy()), revised.tolist(), strict=True)
            ),
            last_prices=self.last_prices,
            audit_added=as_rows(each for each in origin.audit if each not in was),
            audit_removed=sorted(as_rows(was - is_now), key=str),
        )
