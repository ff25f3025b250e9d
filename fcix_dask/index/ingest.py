"""Read prices and store their returns, unless an interrupted run has."""

import errno
import json
import os
from collections.abc import Collection

import numpy as np

from fcix_dask.errors import Diagnostics, log
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.index.workspace import StagedWorkspace
from fcix_dask.inputs.price_input import PriceInput
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Rows, rows_of
from fcix_dask.returns.audit import AuditEntry, Reason, as_rows, asset_entries
from fcix_dask.returns.from_panel import take_returns
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.settings import IndexOptions
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.files import remove
from fcix_dask.store.sizes import check_fits_a_worker, free_space, rows_per_chunk
from fcix_dask.store.writing import bytes_to_write, write_chunks


def _check_room(array: StoredArray, keys: Collection[str], executor: Executor) -> None:
    check_fits_a_worker(array.shape[1], array.chunks[0], executor)
    # Gaps compress, so only a disk that is far too small is known to be so beforehand.
    if bytes_to_write(array, keys) / 10 > free_space(array.url):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), array.url.partition("/.fcix/")[0])


def write_returns(
    array: StoredArray, rows: Rows, executor: Executor, only: Collection[str] | None = None
) -> None:
    keys = array.keys() if only is None else only
    _check_room(array, keys, executor)
    write_chunks("write-returns", array, rows, executor, keys)


def store_returns(
    given: PriceInput,
    options: IndexOptions,
    workspace: StagedWorkspace,
    executor: Executor,
    diagnostics: Diagnostics,
) -> tuple[ReturnsSource, list[AuditEntry], str | None, LastPrices]:
    """The stored returns, what reading set aside, the date of the first prices, and the last."""
    saved = workspace.writer.saved("returns")
    if saved and "last_prices" in json.loads(str(saved["facts"])):
        log.info("Resuming: the returns were already written.")
    else:
        saved = _read_and_store(given, options, workspace, executor, diagnostics)
        workspace.writer.save("returns", **saved)
    found = json.loads(str(saved["facts"]))
    times, assets = saved["times"].view("datetime64[ns]"), found["assets"]
    array = workspace.array("returns", (len(times), len(assets)), found["rows"])
    for note in found["notes"][len(diagnostics.notes) :]:
        diagnostics.note(note)
    for warning in found["warnings"][len(diagnostics.warnings) :]:
        diagnostics.warn(warning)
    source = ReturnsSource(
        found["name"],
        times,
        assets,
        rows_of(array.read),
        array.edges,
        from_prices=bool(found["base"]),
    )
    return (
        source,
        [AuditEntry.from_row(row) for row in found["audit"]],
        found["base"],
        found["last_prices"],
    )


def _read_and_store(
    given: PriceInput,
    options: IndexOptions,
    workspace: StagedWorkspace,
    executor: Executor,
    diagnostics: Diagnostics,
) -> dict[str, np.ndarray]:
    scratch = f"{workspace.writer.staged}/scratch"
    with given.opened(options, executor, scratch) as panel:
        panel.check_names()
        returns = take_returns(panel, options, executor, diagnostics)
        n_dates, n_assets = len(returns.times), len(returns.assets)
        rows = min(options.chunk_rows or rows_per_chunk(n_assets, n_dates), max(n_dates, 256))
        array = workspace.array("returns", (n_dates, n_assets), rows)
        write_returns(array, returns.rows, executor)
        last_prices = returns.last_prices()
    remove(scratch)
    facts = {
        "name": returns.name,
        "assets": returns.assets,
        "rows": rows,
        "last_prices": last_prices,
        "base": None if returns.base is None else str(returns.base),
        "audit": as_rows([*asset_entries(Reason.EXCLUDED, panel.excluded), *returns.audit]),
        "notes": diagnostics.notes,
        "warnings": diagnostics.warnings,
    }
    return {"times": returns.times.view(np.int64), "facts": np.array(json.dumps(facts))}
