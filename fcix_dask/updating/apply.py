"""What an update and an undo share: write the changed returns, fit again, and publish."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Times
from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.folder.history import UpdateEntry, read_record, record_name
from fcix_dask.folder.location import Folder, Writer
from fcix_dask.folder.publishing import Provenance, publish_index
from fcix_dask.folder.source import fitted_source, read_audit, read_last_prices
from fcix_dask.index.attribution import TOP
from fcix_dask.index.compute import IndexResult, compute_index
from fcix_dask.index.ingest import write_returns
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.index.workspace import UpdateWorkspace
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import rows_of
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry, Cells, Reason
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.settings import IndexOptions
from fcix_dask.stamps import day_text
from fcix_dask.store.datasets import large_arrays
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import TENSOR
from fcix_dask.updating.overlay import MergePlan
from fcix_dask.updating.stored_returns import StoredReturns


@dataclass(frozen=True)
class Change:
    """What an update or an undo did to a folder, or with `dry_run` would do.

    Attributes
    ----------
    status : str
        'added' if the folder gained dates, 'changed' if only something else did, or 'nothing new'.
    summary : str
        The same in a sentence.
    dates_added, dates_removed, assets_added : list of str
    returns_changed : int
        How many stored returns were replaced.
    warnings, notes : list of str
    dry_run : bool
    index : xarray.Dataset
        The index afterwards.
    """

    status: Literal["added", "changed", "nothing new"]
    summary: str
    index: xr.Dataset = field(repr=False)
    dates_added: list[str] = field(default_factory=list, repr=False)
    dates_removed: list[str] = field(default_factory=list, repr=False)
    assets_added: list[str] = field(default_factory=list, repr=False)
    returns_changed: int = field(default=0, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    dry_run: bool = False

    def to_dict(self) -> dict[str, object]:
        """The same as plain values, with the last `date` and its `fcix` in place of the index."""
        latest = {
            "date": day_text(self.index["time"].values[-1]),
            "fcix": float(self.index["fcix"][-1]),
        }
        return {key: value for key, value in vars(self).items() if key != "index"} | latest


def check_revisable(folder: Folder) -> None:
    if "input_store" in folder.index().attrs:
        raise InputError(
            f"{folder.name} was made from a Zarr store, which fcix never changes. Run "
            f"{command('index')} on that store again, with {option('overwrite', True)}."
        )


class Revision:
    """A folder as it stands, about to change."""

    def __init__(self, writer: Writer) -> None:
        self.writer, self.folder, self.diagnostics = writer, writer.folder, Diagnostics()
        self.index = self.folder.index()
        self.source = fitted_source(self.folder, self.index)
        self.last_prices = read_last_prices(self.folder)
        self.updates: list[UpdateEntry] = self.index.attrs.get("updates", [])
        self.audit = [each for each in read_audit(self.folder) if each.reason in audit.FROM_READING]

    @property
    def point_in_time(self) -> pd.Series:
        return point_in_time_of(self.index)

    def final(
        self, before: np.datetime64 | None = None, groups: bool = True
    ) -> dict[str, pd.Series]:
        """The point-in-time values that stay, for the market and perhaps its `groups`."""
        series = {"": self.point_in_time}
        if groups and "fcix_by_group_point_in_time" in self.index:
            series |= dict(self.index["fcix_by_group_point_in_time"].to_pandas().items())
        return {
            name: own if before is None else own[own.index < before] for name, own in series.items()
        }

    def stored(self, names: Mapping[str, str], excluded: Collection[str]) -> StoredReturns:
        """With some assets under new `names`."""

        def dates(reason: Reason) -> Times:
            return np.array([each.date for each in self.audit if each.reason is reason], "M8[ns]")

        return StoredReturns(
            self.folder.name,
            self.source.times,
            [names.get(asset, asset) for asset in self.source.stored_assets],
            large_arrays(self.folder / TENSOR)["returns"],
            self.index.attrs["base_date"],
            excluded,
            {names.get(asset, asset): own for asset, own in self.last_prices.items()},
            dates(Reason.THIN_DATE),
            dates(Reason.HOLIDAY),
            self._prices_after,
            {
                (e.date, names.get(e.asset, e.asset))
                for e in self.audit
                if e.reason is Reason.TOOK_NEW
            },
        )

    def _prices_after(self, date: np.datetime64) -> LastPrices:
        for each in self.updates:
            if each["first_added"] and np.datetime64(each["first_added"]) > date:
                with suppress(InputError):
                    if prices := read_record(self.folder, each["id"]).last_prices:
                        return prices
        return {}

    def write(
        self, merge: MergePlan, replaced: Cells, gained: Cells, take: bool, executor: Executor
    ) -> ReturnsSource:
        before = replace(self.source, stored_assets=merge.stored.assets)
        self.workspace = UpdateWorkspace(self.writer, before)
        array = self.workspace.array("returns", (len(merge.times), len(merge.assets)))
        keys = merge.chunks_to_write(array, Cells.join([replaced, gained]))
        write_returns(array, partial(merge.rows, take=take), executor, keys)
        changed, size = merge.old_rows != np.arange(len(merge.times)), array.chunks[0]
        changed[replaced.rows] = True
        for row in np.unique(gained.rows):
            changed[row : (row // size + 1) * size] = True
        self.workspace.changed = changed
        rows, from_prices = rows_of(array.read), merge.stored.base is not None
        return ReturnsSource(
            self.folder.name, merge.times, merge.assets, rows, array.edges, from_prices=from_prices
        )

    def fit(
        self,
        source: ReturnsSource,
        options: IndexOptions,
        tables: AssetTables,
        final: Mapping[str, pd.Series],
        executor: Executor,
    ) -> IndexResult:
        left_out = set(options.exclude)
        source = source.with_assets([each for each in source.assets if each not in left_out])
        return compute_index(
            source,
            options,
            tables,
            executor,
            self.diagnostics,
            self.workspace,
            TOP,
            self.index,
            final,
        )

    def provenance(
        self,
        fingerprint: str,
        attrs: Mapping[str, object],
        entries: list[AuditEntry],
        last_prices: LastPrices,
        updates: list[UpdateEntry],
    ) -> Provenance:
        names = ("settings", "inputs", "input_fingerprint", "base_date", "reading_warnings")
        own = {name: attrs.get(name, self.index.attrs[name]) for name in names}
        warnings = self.diagnostics.warnings
        warnings[:] = dict.fromkeys([*self.index.attrs["reading_warnings"], *warnings])
        return Provenance(fingerprint, own, entries, last_prices, updates)

    def publish(
        self, computed: IndexResult, origin: Provenance, first: Sequence[Step] = ()
    ) -> None:
        """Chunks and records that the new state has no use for are removed."""
        kept = {each["id"] for each in origin.updates}
        unused = [record_name(each["id"]) for each in self.updates if each["id"] not in kept]
        for name, old in self.workspace.old.items():
            keys = set(old.keys()).difference(self.workspace.arrays[name].keys())
            unused += [f"{TENSOR}/{name}/{key}" for key in sorted(keys)]
        last: list[Step] = [("remove", name) for name in unused]
        publish_index(self.workspace, computed, origin, self.diagnostics, first, last)


def point_in_time_of(index: xr.Dataset) -> pd.Series:
    if "fcix_point_in_time" in index:
        return index["fcix_point_in_time"].to_series()
    return pd.Series(index=pd.DatetimeIndex([]), dtype=float)


def renamed_audit(entries: Iterable[AuditEntry], names: Mapping[str, str]) -> list[AuditEntry]:
    return [each._replace(asset=names.get(each.asset, each.asset)) for each in entries]
