"""A Zarr store as a panel, under the user's options."""

import math

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.errors import Diagnostics, InputError, size_text, without_secrets
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.names import Naming, cannot_join
from fcix_dask.inputs.panel import Panel, StoreBlocks, settled_kind
from fcix_dask.inputs.stores.input_store import InputStore
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, rows_of
from fcix_dask.settings import IndexOptions, ReadOptions, refuse_unless_default
from fcix_dask.store.sizes import (
    CHUNK_BYTES,
    FEWER_ASSETS,
    bytes_of,
    check_fits_a_worker,
    rows_per_chunk,
)


def settle_store_kind(
    store: InputStore, options: IndexOptions, executor: Executor, diagnostics: Diagnostics
) -> str:
    """What the store holds: 'comparison', or a kind of return. Unusable options are refused."""
    name = without_secrets(store.url)
    reading = [each for each in ReadOptions.model_fields if each != "values"]
    refuse_unless_default(
        options,
        [*reading, "min_coverage", "gaps", "hours"],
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
    """The options in the store's own spellings, as `store_panel` needs them."""
    name = without_secrets(store.url)
    naming = Naming.of(store.assets, options.exclude, options.rename, name, diagnostics)
    naming.check()
    if len(naming.assets) + len(naming.excluded) < len(store.assets):
        raise cannot_join(name)
    rename = {old: new for old, new in naming.final.items() if old != new}
    return options.model_copy(update={"exclude": naming.excluded, "rename": rename})


def _some_assets(values: Floats, columns: Ints) -> Floats:
    for axis in range(1, values.ndim):
        values = values.take(columns, axis=axis)
    return values


def store_panel(store: InputStore, options: IndexOptions, kind: str) -> Panel:
    """The store's assets, renamed and less the excluded. `kind` is from `settle_store_kind`."""
    left_out, read = set(options.exclude), rows_of(store.array.read)
    columns = np.array([at for at, name in enumerate(store.assets) if name not in left_out], int)

    def rows(start: int, stop: int) -> Lazy:
        block = read(start, stop)
        return block.then(_some_assets, columns=columns) if left_out else block

    is_tensor = store.variable == "comparison"
    row_cells, own_rows = len(store.assets) ** (2 if is_tensor else 1), store.array.chunks[0]
    block_rows = rows_per_chunk(row_cells, len(store.times))
    if bytes_of(row_cells, own_rows) <= 16 * CHUNK_BYTES:
        block_rows = own_rows * max(1, block_rows // own_rows)
    url = without_secrets(store.url)
    return Panel(
        url,
        store.times,
        [options.rename.get(store.assets[at], store.assets[at]) for at in columns],
        rows,
        ValueKind.GROSS if is_tensor else ValueKind(kind),
        stated=True,
        excluded=options.exclude,
        holds_comparisons=is_tensor,
        store=StoreBlocks(url, block_rows, store.marks(store.rows_a_mark), store.rows_a_mark),
    )
