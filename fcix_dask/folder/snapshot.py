"""A results folder as it stood at one moment. Each part is read when it is first asked for."""

import gzip
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Times
from fcix_dask.errors import FcixError, InputError, warn_caller
from fcix_dask.folder import migrate
from fcix_dask.folder.commands import Command
from fcix_dask.folder.days import DAY_VARIABLES, days_table
from fcix_dask.folder.history import UndoRecord, record_name
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import (
    AnalysisManifest,
    Manifest,
    Provenance,
    fingerprint_of,
    is_readable,
    lag_of,
)
from fcix_dask.folder.records import from_group
from fcix_dask.folder.source import FoundStore, find_store
from fcix_dask.folder.stored_weights import stored_growth, stored_weights
from fcix_dask.index.compounding import source_to_fit
from fcix_dask.index.point_in_time import PointInTime
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.index.staged_workspace import stored_source
from fcix_dask.market_hours import has_bars
from fcix_dask.messages import command, either, option
from fcix_dask.parallel.lazy import T
from fcix_dask.returns.audit import FROM_READING, AuditEntry, Reason
from fcix_dask.returns.last_prices import LastPrice, LastPrices
from fcix_dask.returns.suspects import Suspect
from fcix_dask.returns.verdicts import from_records
from fcix_dask.store.chunks import StoredArray, damaged
from fcix_dask.store.file_systems import is_web
from fcix_dask.store.files import is_file
from fcix_dask.store.places import Readable, readable
from fcix_dask.store.reading import Store
from fcix_dask.store.schema import ANALYSIS, AUDIT, INDEX, TENSOR
from fcix_dask.store.sharing import explaining_denials

_MOST_TRIES = 100


class Snapshot:
    """What a folder holds. Its writer may make one directly; all others use `read_folder`."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.view = folder, folder.view()

    @cached_property
    def _index(self) -> Store:
        store = self.view.store(INDEX)
        if store.kind is None and not self.view.has(INDEX):
            raise _no_index(self.folder)
        return store

    @cached_property
    def manifest(self) -> Manifest:
        try:
            return Manifest.of(self._index)
        except (KeyError, TypeError):
            raise damaged(self.folder / f"{INDEX}/.zmetadata", "corrupt") from None

    @property
    def provenance(self) -> Provenance:
        return self.manifest.provenance

    def variables(self, *names: str, rows: slice | None = None) -> xr.Dataset:
        """Those of these variables that the index has, with coordinates; without names, all.

        `rows` picks a run of dates.
        """
        if self._index.has("level") or (names and "level" not in names):
            index = self._index.dataset(names=names or None, rows=rows)
        else:
            index = self._index.dataset(names={"fcix", *names} if names else None)
            index = migrate.with_level(index, lag_of(index))
            index = index if rows is None else index.isel(time=rows)
        return index.assign_attrs(settings=migrate.settings(index.attrs["settings"]))

    @property
    def n_dates(self) -> int:
        return self._index.size("time")

    @cached_property
    def ends(self) -> Times:
        """The first and last date of the index. Those between are not read."""
        rows = slice(1), slice(-1, None)
        return np.concatenate([self.variables("time", rows=each)["time"].values for each in rows])

    @cached_property
    def index(self) -> xr.Dataset:
        return self.variables()

    @cached_property
    def days(self) -> pd.DataFrame:
        """An index of bars by the market's days."""
        index = self.variables(*DAY_VARIABLES, "n_assets")
        if not has_bars(index["time"].values):
            raise InputError(
                f"{self.folder.name} has no intraday bars to sum by day. Its index has a value for "
                "each date already."
            )
        if "day" not in index.dims:
            index = migrate.with_day_variables(index, self.source)
        return days_table(index, lag_of(index))

    @cached_property
    def point_in_time(self) -> PointInTime:
        return PointInTime.of(self.variables("fcix_point_in_time", "fcix_by_group_point_in_time"))

    def _records(self, group: str) -> list[tuple[Any, ...]] | None:
        return from_group(self._index.dataset(group)) if self._index.has(group) else None

    @cached_property
    def audit(self) -> list[AuditEntry]:
        if (rows := self._records("audit")) is None:
            return migrate.audit_from_csv(self.folder.name, self.view.read(AUDIT))
        try:
            return [AuditEntry.from_row(row) for row in rows]
        except ValueError:
            raise InputError(
                f"The audit of {self.folder.name} has a reason from a newer fcix-dask. Upgrade "
                "fcix-dask."
            ) from None

    @cached_property
    def reading_audit(self) -> list[AuditEntry]:
        """The part of the audit that a new fit cannot work out again."""
        # Each fit finds the gaps in bars again. Those in daily prices come with their moves.
        is_daily = not has_bars(self.variables("time")["time"].values)
        reasons = (*FROM_READING, Reason.GAP, Reason.MANY_GAPS) if is_daily else FROM_READING
        return [each for each in self.audit if each.reason in reasons]

    @property
    def was_made_from_bars(self) -> bool:
        """Whether the input was files of bars, which may have been resampled to days."""
        made = self.provenance
        was_resampled = bool(made.open_interval and made.open_interval.is_intraday)
        times = self.variables("time")["time"].values
        return not made.input_store and (was_resampled or has_bars(times))

    @property
    def earlier_rules_note(self) -> str | None:
        """What to tell the user if the folder is of an earlier format, and keeps its rules."""
        return self.kept_rules_note if migrate.is_earlier(self._index.attrs) else None

    @property
    def kept_rules_note(self) -> str:
        return migrate.kept_rules_note(
            self.folder.name,
            self.provenance.options,
            self.was_made_from_bars,
            self.manifest.is_weighted,
        )

    @cached_property
    def suspects(self) -> list[Suspect]:
        if (rows := self._records("suspects")) is None:
            return migrate.suspects(lambda: self.source)
        return [Suspect(*row) for row in rows]

    @cached_property
    def last_prices(self) -> LastPrices:
        rows = self._records("last_prices") or []
        return {asset: LastPrice(date, price) for asset, date, price in rows}

    @cached_property
    def commands(self) -> list[Command]:
        """The commands that made the index, in order."""
        if (rows := self._records("commands")) is None:
            return migrate.commands(self._index.attrs)
        return [Command.from_json(text) for (text,) in rows]

    @cached_property
    def tensor(self) -> Store | None:
        """The store tensor.zarr; None if the folder needs none, as its input is a store."""
        if self.provenance.input_store and not self.view.has(TENSOR):
            return None
        store = self.view.store(TENSOR)
        if fingerprint_of(store) != self.manifest.fingerprint:
            raise InputError(
                f"{self.folder.name}: {TENSOR} and {INDEX} come from different runs. Make them "
                f"again with {command('index')} and {option('overwrite', True)}."
            )
        return store

    @property
    def arrays(self) -> dict[str, StoredArray]:
        """The large arrays of tensor.zarr, by name."""
        return self.tensor.large_arrays() if self.tensor else {}

    @property
    def places(self) -> list[Readable]:
        """The stores that workers read for the `source`."""
        store = self.provenance.input_store
        urls = [store.url] if store else []
        if not store or self.manifest.is_weighted:
            urls.append(self.view.store(TENSOR).url)
        return readable(urls)

    @cached_property
    def source(self) -> Source:
        """The numbers behind the index, read through the rules with which they were fitted."""
        made, tensor = self.provenance, self.tensor
        if self.input_store:
            return self.input_store.source
        assert tensor is not None
        frame, returns = tensor.dataset(names=("time", "asset")), self.arrays["returns"]
        times, assets = frame["time"].values, frame["asset"].values.tolist()
        source = stored_source(self.folder.name, times, assets, returns, made.base_date)
        fitted = self.variables("asset")["asset"].values.tolist()
        source = source_to_fit(source, (), made.compounded_to, made.base_date)
        source = source.with_assets(fitted).with_rules(made.options, self.manifest.tables)
        return replace(self._with_verdicts(source), weights=stored_weights(tensor))

    def _with_verdicts(self, source: ReturnsSource) -> ReturnsSource:
        """The source with what was stored of its judgement, and of its holdings' growth."""
        if (records := self._records("verdicts")) is None:
            return migrate.with_verdicts(source)
        verdicts = from_records(records, source.days.times, source.stored_assets)
        growth = stored_growth(self._index)
        return replace(source, verdicts=verdicts, growth=growth)

    @cached_property
    def input_store(self) -> FoundStore | None:
        """The store that was fitted in place, if any. One whose past has changed is an error."""
        reference = self.provenance.input_store
        return self.store_at(reference.url) if reference else None

    def gains_from(self, found: FoundStore, end: str | None) -> bool:
        """Whether the input store has assets, or dates up to `end`, that were not fitted."""
        if found.is_untouched and end == self.provenance.options.end:
            return False
        known = {*found.source.assets, *(each.asset for each in self.audit)}
        return bool(len(found.dates_until(end)) or not known.issuperset(found.assets))

    def store_at(self, url: str) -> FoundStore:
        """The input store, looked for at a `url` to which it may have been moved or copied."""
        assert self.provenance.input_store
        reference, weights = (
            self.provenance.input_store._replace(url=url),
            stored_weights(self.tensor),
        )
        return find_store(
            self.folder,
            self.manifest,
            reference,
            self.variables,
            self.ends,
            weights,
            self._with_verdicts,
        )

    @cached_property
    def analysis_manifest(self) -> AnalysisManifest | None:
        """What analysis.zarr says of itself; None if it is absent or that cannot be read."""
        store = self.view.store(ANALYSIS)
        return AnalysisManifest.of(store) if is_readable(store, "analysis") else None

    @cached_property
    def analysis(self) -> xr.DataTree | None:
        """The stored analyses, even if they are of an earlier index; None if there are none."""
        if not self.view.has(ANALYSIS):
            return None
        return migrate.analysis(self.view.store(ANALYSIS).tree())

    @property
    def is_analysis_current(self) -> bool:
        found = self.analysis_manifest
        return found is not None and found.index_fingerprint == self.manifest.fingerprint

    def undo_record(self, update_id: str) -> UndoRecord:
        name = record_name(update_id)
        data = self.view.read(name)
        try:
            return UndoRecord.from_bytes(data or b"")
        except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.folder.name}/{name} is missing or damaged, so that update cannot be taken "
                f"back. Restore it, or cut the folder at a date with {option('after')}."
            ) from None


def read_folder(folder: Folder, read: Callable[[Snapshot], T]) -> T:
    """What `read` finds in the old results or the new, never a mixture. No lock is taken.

    If a writer publishes meanwhile, `read` is called again. So it should only read, and quickly.
    """
    with explaining_denials(folder.url):
        return _read_one_state(folder, read)


def _read_one_state(folder: Folder, read: Callable[[Snapshot], T]) -> T:
    for _ in range(_MOST_TRIES):
        snapshot = Snapshot(folder)
        try:
            found = read(snapshot)
        except Exception:
            # A mixture of two states can fail in any way.
            if snapshot.view.is_current():
                raise
        else:
            if snapshot.view.is_current():
                return found
    raise FcixError(f"{folder.name} changed each time that it was read. Try again later.")


def read_manifest(folder: Folder) -> Manifest:
    """The folder's manifest. If it has no index, the error says why."""
    return read_folder(folder, lambda snapshot: snapshot.manifest)


def read_analysis(folder: Folder) -> xr.DataTree:
    """The folder's analyses, with a warning if they are of an earlier index."""
    _, tree, is_current = read_folder(
        folder,
        lambda snapshot: (snapshot.manifest, snapshot.analysis, snapshot.is_analysis_current),
    )
    remedy = folder.analyze_advice
    if tree is None:
        raise InputError(f"{folder.name} has not been analysed. Run {remedy}")
    if not is_current:
        warn_caller(f"These analyses are of an earlier index. Renew them with {remedy}")
    return tree


def _no_index(folder: Folder) -> InputError:
    name = folder.name
    if folder.url.endswith(".zarr") or (not is_web(folder.url) and is_file(folder.url)):
        return InputError(
            f"{name} is not a results folder. Give the one made by {command('index')}."
        )
    if is_web(folder.url):
        return InputError(f"{name} holds no {INDEX}, says its server. Check the address.")
    state = (folder.activity() or {}).get("state")
    remedy = {
        None: "Make it with: "
        + either(f"fcix index PRICES -o {name}", f"build_index(prices, {name!r})"),
        "running": f"It is being made; see: {command('status', name)}",
    }.get(state, "The run that began it stopped; run the same command again to resume.")
    return InputError(f"{name} holds no {INDEX}. {remedy}")
