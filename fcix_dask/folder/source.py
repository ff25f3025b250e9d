"""Tensors that are already in a store: a user's, or the one behind earlier results."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from fcix_dask.errors import Diagnostics, InputError, size_text, warn_caller, without_secrets
from fcix_dask.folder.earlier_releases import still_gives
from fcix_dask.folder.location import Folder
from fcix_dask.folder.records import read_records
from fcix_dask.index.sources import ComparisonSource, ReturnsSource, Source
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross
from fcix_dask.inputs.names import Naming, cannot_join
from fcix_dask.inputs.panel import Panel, settled_kind
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.inputs.stores.input_store import InputStore, open_input
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, even_edges, rows_of, shifted
from fcix_dask.returns import audit
from fcix_dask.returns.calendar import drops_holidays
from fcix_dask.returns.gross import gross_rows
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.returns.suspects import Suspect
from fcix_dask.settings import IndexOptions, ReadOptions, refuse_unless_default, validated
from fcix_dask.stamps import between
from fcix_dask.store import datasets
from fcix_dask.store.csv_files import csv_rows
from fcix_dask.store.files import exists, read_bytes
from fcix_dask.store.schema import ANALYSIS, AUDIT, INDEX, TENSOR
from fcix_dask.store.sizes import (
    CHUNK_BYTES,
    FEWER_ASSETS,
    bytes_of,
    check_fits_a_worker,
    rows_per_chunk,
)

# What held before these options existed.
EARLIER_RULES = {"holidays": "keep", "overnight": "keep"}


def earlier_rules_note(folder: Folder, index: xr.Dataset) -> str | None:
    if EARLIER_RULES.keys() <= index.attrs["settings"].keys():
        return None
    return (
        f"{folder.name} is from before padded holidays and overnight returns were left out, and "
        f"keeps them. For today's rules, run {command('index')} with {option('overwrite', True)}."
    )


def settle_store_kind(
    store: InputStore, options: IndexOptions, executor: Executor, diagnostics: Diagnostics
) -> str:
    name = without_secrets(store.url)
    reading = [each for each in ReadOptions.model_fields if each != "values"]
    refuse_unless_default(
        options,
        [*reading, "min_coverage", "gaps"],
        f"{name} is a Zarr store, which is read as it is",
    )
    if store.variable == "comparison":
        refuse_unless_default(options, ["values"], f"{name} holds comparisons")
        dates, *sides = store.array.chunks
        check_fits_a_worker(len(store.assets) ** 2, 1, executor, FEWER_ASSETS)
        check_fits_a_worker(math.prod(sides), dates, executor, f"Write {name} in smaller chunks")
        return "comparison"
    if options.values == "prices":
        raise InputError(
            f"{name} is a store, which must hold returns. For prices in Zarr, call "
            "chaos_index(xarray.open_zarr(...)[name]) in Python."
        )
    chunk_bytes = bytes_of(len(store.assets), store.array.chunks[0])
    if chunk_bytes > 16 * CHUNK_BYTES and not options.chunk_rows:
        diagnostics.warn(
            f"One chunk of dates in {name} spans {size_text(chunk_bytes)}, so it is read several "
            "times a sweep. Chunk it more finely along time for speed."
        )
    rows = rows_of(store.array.read)
    panel = Panel(
        name, store.times, store.assets, rows, ValueKind(options.values or ValueKind.GROSS)
    )
    return settled_kind(panel, executor, diagnostics).value


def with_names_of(
    store: InputStore, options: IndexOptions, diagnostics: Diagnostics
) -> IndexOptions:
    """The options in the store's own spellings, as `source_from_store` needs them."""
    name = without_secrets(store.url)
    naming = Naming.of(store.assets, options.exclude, options.rename, name, diagnostics)
    naming.check()
    if len({*naming.assets, *naming.excluded}) < len(store.assets):
        raise cannot_join(name)
    rename = {old: new for old, new in naming.final.items() if old != new}
    return options.model_copy(update={"exclude": naming.excluded, "rename": rename})


def source_from_store(
    store: InputStore, options: IndexOptions, kind: str, holidays: Sequence[str] | None
) -> Source:
    """The store as a tensor, in blocks that line up with its own chunks where they can.

    `holidays` are left out. None means that they have yet to be looked for.
    """
    name = without_secrets(store.url)
    window = between(store.times, options.start, options.end, name)
    times, stored = store.times[window], shifted(rows_of(store.array.read), window.start)
    held = ValueKind.GROSS if kind == "comparison" else ValueKind(kind)

    def as_returns(start: int, stop: int) -> Lazy:
        return stored(start, stop).then(as_gross, kind=held)

    form = ComparisonSource if store.variable == "comparison" else ReturnsSource
    assets = [options.rename.get(asset, asset) for asset in store.assets]
    source = form(name, times, assets, as_returns, [])
    rows, own_rows = rows_per_chunk(source.row_cells, len(times)), store.array.chunks[0]
    if bytes_of(source.row_cells, own_rows) <= 16 * CHUNK_BYTES:
        rows = own_rows * max(1, rows // own_rows)
    source = replace(source, edges=even_edges(len(times), options.chunk_rows or rows, window.start))
    if isinstance(source, ReturnsSource) and holidays is None:
        source = replace(source, may_have_holidays=drops_holidays(options, times))
    elif holidays:
        trading = np.flatnonzero(~np.isin(times, np.array(holidays, "M8[ns]")))
        edges = np.unique(trading.searchsorted(source.edges)).tolist()
        carried = gross_rows(as_returns, ValueKind.GROSS, trading, False)
        source = replace(source, times=times[trading], stored=carried, edges=edges)
    left_out = set(options.exclude)
    return source.with_assets([asset for asset in assets if asset not in left_out])


def stored_options(index: xr.Dataset) -> IndexOptions:
    """A folder keeps the rules that it was made with."""
    return validated(IndexOptions, EARLIER_RULES | index.attrs["settings"], INDEX)


def fitted_source(folder: Folder, index: xr.Dataset) -> Source:
    """The tensor behind an index, read through the settings with which it was fitted."""
    options, attrs = stored_options(index), index.attrs
    arrays = {}
    if "input_store" not in attrs or exists(folder / TENSOR):
        arrays, frame = (
            datasets.large_arrays(folder / TENSOR),
            datasets.read_dataset(folder / TENSOR),
        )
        if frame.attrs["fingerprint"] != attrs["fingerprint"]:
            raise InputError(
                f"{folder.name}: {TENSOR} and {INDEX} come from different runs. Make them again "
                f"with {command('index')} and {option('overwrite', True)}."
            )
    if "input_store" in attrs:
        if not exists(attrs["input_store"]):
            raise InputError(
                f"{folder.name} was made from {attrs['input_store']}, which is gone. If it has "
                f"moved, run {command('index')} again on it."
            )
        store = open_input(attrs["input_store"], Diagnostics())
        source = _unchanged(store, folder, index)
    else:
        returns, assets = arrays["returns"], frame["asset"].values.tolist()
        source = ReturnsSource(
            folder.name, frame["time"].values, assets, rows_of(returns.read), returns.edges
        )
    source = source.with_assets(index["asset"].values.tolist())
    return source.with_rules(options, AssetTables.from_stored(attrs))


def _unchanged(store: InputStore, folder: Folder, index: xr.Dataset) -> Source:
    options, attrs, assets = stored_options(index), index.attrs, index["asset"].values.tolist()
    known = attrs["input_fingerprint"]
    renamed = {options.rename.get(asset, asset) for asset in store.assets}
    if known in (store.fingerprint, store.claimed_fingerprint) and set(assets) <= renamed:
        source = source_from_store(store, options, attrs["input_kind"], attrs.get("holidays", []))
        if known == store.fingerprint:
            return source
        fitted = source.with_assets(assets).with_rules(options, AssetTables.from_stored(attrs))
        if still_gives(fitted, index, store.url, folder / INDEX):
            return source
    raise InputError(
        f"{attrs['input_store']} has changed since {folder.name} was made from it. Run "
        f"{command('index')} again, with {option('overwrite', True)}."
    )


def read_audit(folder: Folder) -> list[audit.AuditEntry]:
    """The earliest folders have it in audit.csv alone, which may since have been spoilt."""
    if (stored := read_records(folder / INDEX, "audit")) is not None:
        return [audit.AuditEntry.from_row(row) for row in stored]
    with suppress(ValueError, FileNotFoundError):
        if folder.is_ours(AUDIT):
            return [
                audit.from_text(row) for row in csv_rows(read_bytes(folder / AUDIT)) if any(row)
            ]
    warn_caller(
        f"{folder.name}/{AUDIT} is missing or was changed, and this folder is too old to have "
        "another copy. The index is unharmed, but the list of bad prices and thin dates is lost."
    )
    return []


def read_last_prices(folder: Folder) -> LastPrices:
    rows = read_records(folder / INDEX, "last_prices") or []
    return {asset: (date, price) for asset, date, price in rows}


def read_suspects(folder: Folder) -> list[Suspect]:
    folder.index()
    stored = read_records(folder / INDEX, "suspects")
    if stored is None:
        raise InputError(
            f"{folder.name} is from before suspects were looked for. Update it, or run "
            f"{command('index')} with {option('overwrite', True)}."
        )
    return [Suspect(*row) for row in stored]


def read_analysis(folder: Folder) -> xr.DataTree:
    index, remedy = folder.index(), command("analyze", folder.name)
    if not exists(folder / ANALYSIS):
        raise InputError(f"{folder.name} has not been analysed. Run {remedy}")
    tree = datasets.read_tree(folder / ANALYSIS)
    if tree.attrs["index_fingerprint"] != index.attrs["fingerprint"]:
        warn_caller(f"These analyses are of an earlier index. Renew them with {remedy}")
    return tree
