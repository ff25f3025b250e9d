"""Add new dates and new assets to stored results."""

from functools import partial
from itertools import pairwise

import numpy as np
import xarray as xr

from fcix_dask._files import absolute, remove
from fcix_dask.errors import Diagnostics, InputError, counted, log, without_secrets
from fcix_dask.index.attribution import TOP
from fcix_dask.index.fitting import fit_index
from fcix_dask.index.sources import Tensor
from fcix_dask.index.stored import fitted_tensor, read_audit, stored_options
from fcix_dask.index.universe import choose_universe
from fcix_dask.index.workspace import StagedCheckpoints, write_dense
from fcix_dask.inputs.locations import InputFile, content_digest, find_sources
from fcix_dask.inputs.members import load_members
from fcix_dask.inputs.panel import Panel, settled_kind
from fcix_dask.inputs.reader import open_files
from fcix_dask.inputs.zarr_store import is_store
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.parallel.lazy import itself, rows_of
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry, Cells, Reason
from fcix_dask.returns.calendar import with_known_listings
from fcix_dask.returns.continuity import active_since, check_continuity, check_frequency
from fcix_dask.returns.from_panel import survey
from fcix_dask.returns.merging import Merge, NewReturns, Restatements, continued_returns
from fcix_dask.returns.splits import look_for_splits
from fcix_dask.settings import ReadOptions, UpdateOptions, part
from fcix_dask.spelling import command, option
from fcix_dask.stages.index import own_files_left_out
from fcix_dask.stages.publishing import publish_index, seal_tensor
from fcix_dask.stages.session import Session
from fcix_dask.stamps import day_text, is_intraday
from fcix_dask.store import datasets, schema
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.folder import Folder, Writer
from fcix_dask.store.schema import AUDIT, SERIES, TENSOR
from fcix_dask.store.writing import labels, write_chunks

_MOST_LISTED = 20


def run_update(location: str, options: UpdateOptions, session: Session) -> xr.Dataset:
    folder = Folder(location)
    if "input_store" in folder.index().attrs:
        raise InputError(
            f"{folder.name} was made from a Zarr store, which fcix never changes. Add to that "
            f"store, and run {command('index')} again with {option('overwrite', True)}."
        )
    if any(map(is_store, options.inputs)):
        raise InputError("An update takes files of prices or returns, not a Zarr store.")
    sources = own_files_left_out(find_sources(options.inputs), folder)
    if own := {each.url for each in sources} & {folder / SERIES, folder / AUDIT}:
        raise InputError(f"{without_secrets(min(own))} is a result, not input. Give new prices.")
    with folder.writing() as writer:
        session.work_for(writer)
        folder.check_ours(SERIES, AUDIT)
        return _Update(writer, sources, options, session.executor).run()


class _Update:
    def __init__(
        self, writer: Writer, sources: list[InputFile], given: UpdateOptions, executor: Executor
    ):
        self.writer, self.sources, self.given, self.executor = writer, sources, given, executor
        self.folder, self.diagnostics = writer.folder, Diagnostics()
        self.index = self.folder.index()
        self.before = fitted_tensor(self.folder, self.index)
        self.old = datasets.large_arrays(self.folder / TENSOR)
        chosen = given.model_dump(exclude_none=True, exclude={"restated", "tolerance"})
        self.options = stored_options(self.index).model_copy(update=chosen | {"end": given.end})
        intervals = load_members(given.members, self.options)
        self.intervals = (
            self.before.intervals if intervals is None else [list(each) for each in intervals]
        )
        digests = ThreadExecutor().map_values("fingerprint", content_digest, sources)
        choices = given.model_dump(exclude={"inputs", "members"})
        self.digest = schema.fingerprint(
            self.index.attrs["fingerprint"], digests, choices, self.intervals
        )

    def run(self) -> xr.Dataset:
        scratch = f"{self.writer.stage('index', self.digest)}/scratch"
        self._note_stored_flags()
        files, panel = open_files(
            self.sources,
            self.options,
            self.executor,
            scratch,
            self.diagnostics,
            is_intraday(self.before.times),
        )
        with files.explaining_conflicts():
            arrival = self._arrival(panel.cut(self.options.start, self.options.end))
            old, before, new = self.old["returns"], self.before, arrival.returns
            merge = Merge(old, before.times, before.stored_assets, arrival, self.given.tolerance)
            array = self._grown(old, (len(merge.times), len(merge.assets)))
            changed, restated = self._compare(merge, array)
            if not changed and array.shape == old.shape and self.intervals == before.intervals:
                remove(self.writer.staged)
                log.info(f"{self.folder.name} gains nothing from this, so nothing was changed.")
                return self.index
            rows = partial(merge.rows, take=self.given.restated == "take")
            wanted = changed | set(array.keys()).difference(old.keys())
            write_chunks("write-returns", array, rows, self.executor, wanted)
            look_for_splits(files, new.times, new.rows, self.executor, self.diagnostics)
        self.diagnostics.note(
            f"Added {counted(array.shape[0] - old.shape[0], 'date')} and "
            f"{counted(array.shape[1] - old.shape[1], 'asset')}."
        )
        tensor = Tensor(
            self.folder.name, merge.times, merge.assets, rows_of(array.read), array.edges
        )
        entries = self._reading_audit(tensor, [*new.audit, *restated])
        return self._refit(tensor, array, {int(key.partition(".")[0]) for key in changed}, entries)

    def _note_stored_flags(self) -> None:
        if flags := [
            option(name, value)
            for name, value in part(ReadOptions, self.options)
            if value is not None and getattr(self.given, name) is None
        ]:
            self.diagnostics.note(
                f"Reading with the stored {', '.join(flags)}; give others to differ."
            )

    def _grown(self, old: StoredArray, shape: tuple[int, ...]) -> StoredArray:
        name = old.url.rpartition("/")[2]
        return StoredArray(f"{self.writer.staged}/{TENSOR}/{name}", shape, old.chunks, old.url)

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
            panel, kind, coverage, listed, calendar, self.options.min_coverage, self.diagnostics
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

    def _reading_audit(self, tensor: Tensor, new: list[AuditEntry]) -> list[AuditEntry]:
        reasons = {reason.stored for reason in audit.FROM_READING}
        earlier = [entry for entry in read_audit(self.folder) if (entry[0], entry[-1]) in reasons]
        entries = {entry[:3] + entry[4:]: entry for entry in (*earlier, *new)}.values()
        return [
            e for e in entries if e[0] != "date" or not (tensor.times == np.datetime64(e[1])).any()
        ]

    def _refit(
        self, tensor: Tensor, array: StoredArray, changed: set[int], entries: list[AuditEntry]
    ) -> xr.Dataset:
        options, earlier, arrays = self.options, self.index, {"returns": array}
        attrs = {
            "settings": earlier.attrs["settings"] | {"end": options.end},
            "inputs": list(
                dict.fromkeys(
                    [
                        *earlier.attrs["inputs"],
                        *(without_secrets(absolute(each)) for each in options.inputs),
                    ]
                )
            ),
            "input_fingerprint": self.digest,
            "base_date": earlier.attrs["base_date"],
            "reading_warnings": earlier.attrs["reading_warnings"],
        }
        if self.given.members:
            attrs["settings"]["members"] = without_secrets(absolute(self.given.members))
        self.diagnostics.warnings[:] = dict.fromkeys(
            [*attrs["reading_warnings"], *self.diagnostics.warnings]
        )
        tensor, left_out = choose_universe(tensor, options, self.intervals, self.executor)
        if "comparison" in self.old:
            tensor, arrays["comparison"] = self._extend_dense(tensor, changed)
        loadings = earlier[["x", "y"]].reindex(asset=labels(tensor.assets), fill_value=1.0)
        start, checkpoints = loadings.to_dataarray().values, StagedCheckpoints(self.writer)
        index, unfitted = fit_index(
            tensor, options, self.executor, self.diagnostics, TOP, checkpoints, start
        )
        _warn_of_revisions(earlier, index, self.diagnostics)
        seal_tensor(self.writer, tensor, arrays, schema.identity("tensor", self.digest) | attrs)
        index.attrs |= schema.identity("index", self.digest) | attrs | {"members": self.intervals}
        entries = [*entries, *left_out, *unfitted]
        publish_index(self.writer, index, entries, self.diagnostics, ("extend", TENSOR))
        return index

    def _extend_dense(self, tensor: Tensor, changed: set[int]) -> tuple[Tensor, StoredArray]:
        old, kept = self.old["comparison"], set(tensor.assets)
        order = dict.fromkeys(
            [*(each for each in self.before.assets if each in kept), *tensor.assets]
        )
        tensor = tensor.with_assets(list(order))
        array = self._grown(old, (len(tensor.times), len(order), len(order)))
        stays = (
            set(old.keys())
            if kept >= set(self.before.assets) and self.intervals == self.before.intervals
            else set()
        )
        for number in range(len(array.edges) - 1):
            # A lag carries a change into later dates.
            first = (
                tensor.rules.first_row_needed(array.edges[number]) // self.old["returns"].chunks[0]
            )
            last = (array.edges[number + 1] - 1) // self.old["returns"].chunks[0]
            is_longer = array.edges[number + 1] > old.shape[0]
            if is_longer or changed.intersection(range(first, last + 1)):
                stays -= {key for key, _ in array.tiles(number)}
        return write_dense(tensor, array, self.executor, set(array.keys()) - stays), array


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
