"""The workspace of a run that makes a folder. What it keeps survives an interruption."""

import errno
import json
import os
from collections.abc import Collection
from dataclasses import asdict, replace

import numpy as np

from fcix_dask._types import Times
from fcix_dask.errors import Diagnostics, log, size_text
from fcix_dask.index.blocks import as_slices
from fcix_dask.index.sources import BuiltSource, ComparisonSource, ReturnsSource
from fcix_dask.index.workspace import Workspace
from fcix_dask.inputs.resampling import OpenInterval
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Rows, even_edges, rows_of
from fcix_dask.regular_hours import Hours
from fcix_dask.returns.audit import AuditEntry, as_rows
from fcix_dask.returns.from_panel import Returns
from fcix_dask.returns.last_prices import LastPrice
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.files import make_final, remove
from fcix_dask.store.schema import PRIVATE, TENSOR
from fcix_dask.store.sizes import check_fits_a_worker, free_space, rows_per_chunk
from fcix_dask.store.staging import StagedWork
from fcix_dask.store.writing import absent_chunks, bytes_to_write, check_room, write_chunks
from fcix_dask.tensor.als import Checkpoint


class StagedWorkspace(Workspace):
    """Keeps checkpoints and chunks with the staged `work`. `arrays` are the tensor's, so far."""

    n_leaders = 3

    def __init__(self, work: StagedWork) -> None:
        self.work, self.scratch = work, work.scratch
        self.arrays: dict[str, StoredArray] = {}

    def array(self, name: str, shape: tuple[int, ...], rows: int) -> StoredArray:
        """Add an array to the staged tensor, in chunks of so many `rows`."""
        self.arrays[name] = StoredArray(self.work / f"{TENSOR}/{name}", shape, (rows, *shape[1:]))
        return self.arrays[name]

    def keep_returns(self, returns: Returns, rows: int | None, executor: Executor) -> ReturnsSource:
        shape = n_dates, n_assets = len(returns.times), len(returns.assets)
        rows = min(rows or rows_per_chunk(n_assets, n_dates), max(n_dates, 256))
        array = self.array("returns", shape, rows)
        write_returns(array, returns.rows, array.keys(), executor)
        return stored_source(returns.name, returns.times, returns.assets, array, returns.base)

    def keep_weights(self, weights: Weights, executor: Executor) -> Weights:
        """Write the weights to the staged tensor, so that tasks carry only their place."""
        shape = len(weights.times), len(weights.names)
        array = self.array("weights", shape, weights.chunk_rows)
        blocks = even_edges(shape[0], rows_per_chunk(shape[1], shape[0]))
        keys = self._weights_to_write(array)
        write_chunks("write-weights", array, weights.rows, executor, keys, blocks=blocks)
        return replace(weights, rows=rows_of(array.read))

    def _weights_to_write(self, array: StoredArray) -> Collection[str]:
        return array.keys()

    def save_returns(self, built: BuiltSource, diagnostics: Diagnostics) -> None:
        remove(self.scratch)
        # A run that resumes from here trusts the chunks without reading them.
        make_final(self.work.url)
        facts = {
            "name": built.source.name,
            "assets": built.source.stored_assets,
            "rows": self.arrays["returns"].chunks[0],
            "last_prices": built.last_prices,
            "base": built.base_date,
            "open_interval": built.open_interval,
            "holds_days": built.holds_days,
            "hours": built.hours and asdict(built.hours),
            "audit": as_rows(built.audit),
            "notes": diagnostics.notes,
            "warnings": diagnostics.warnings,
        }
        times = built.source.times.view(np.int64)
        self.work.save("returns", times=times, facts=np.array(json.dumps(facts)))

    def load_returns(self, diagnostics: Diagnostics) -> BuiltSource | None:
        saved = self.work.saved("returns")
        if not saved or "hours" not in (facts := json.loads(str(saved["facts"]))):
            return None
        times, assets = saved["times"].view("datetime64[ns]"), facts["assets"]
        array = self.array("returns", (len(times), len(assets)), facts["rows"])
        if absent_chunks(array, array.keys()):
            return None
        log.info("Resuming: the returns were already written.")
        for note in facts["notes"][len(diagnostics.notes) :]:
            diagnostics.note(note)
        for warning in facts["warnings"][len(diagnostics.warnings) :]:
            diagnostics.warn(warning)
        return BuiltSource(
            stored_source(facts["name"], times, assets, array, facts["base"]),
            [AuditEntry.from_row(row) for row in facts["audit"]],
            facts["base"],
            {asset: LastPrice(*own) for asset, own in facts["last_prices"].items()},
            open_interval=OpenInterval(*last) if (last := facts["open_interval"]) else None,
            holds_days=facts["holds_days"],
            hours=facts["hours"] and Hours(**facts["hours"]),
        )

    def load(self, name: str) -> Checkpoint | None:
        saved = self.work.saved(name)
        return Checkpoint(saved["loadings"], saved["errors"].tolist()) if saved else None

    def save(self, name: str, progress: Checkpoint) -> None:
        self.work.save(name, loadings=progress.loadings, errors=progress.errors)

    def dense(self, source: ReturnsSource, rows: int, executor: Executor) -> ComparisonSource:
        n_assets = len(source.assets)
        array = self.array("comparison", (len(source.times), n_assets, n_assets), rows)
        remedy = (
            f"Use {option('layout', 'factored')}, which gives the same index from "
            f"1/{n_assets:,} of the space, or another disk."
        )
        only = self._slices_to_write(source, array)
        check_room(array, only, "The dense tensor", remedy, executor)
        write_chunks("write-slices", array, source.values, executor, only, as_slices, source.edges)
        stored = rows_of(array.read)
        return ComparisonSource(source.name, source.times, source.assets, stored, array.edges)

    def _slices_to_write(self, source: ReturnsSource, array: StoredArray) -> Collection[str]:
        return array.keys()


def stored_source(
    name: str, times: Times, assets: list[str], array: StoredArray, base: str | np.datetime64 | None
) -> ReturnsSource:
    """The returns of a folder's tensor as a source, with a block for each chunk."""
    base = None if base is None else np.datetime64(str(base), "ns")
    return ReturnsSource(name, times, assets, rows_of(array.read), array.edges, base=base)


def write_returns(
    array: StoredArray, rows: Rows, keys: Collection[str], executor: Executor
) -> None:
    """Write these chunks of the returns, if they fit the workers and the disk."""
    check_fits_a_worker(array.shape[1], array.chunks[0], executor)
    # Gaps compress, so only a disk that is far too small is known to be so beforehand.
    if (needed := bytes_to_write(array, keys)) / 10 > (free := free_space(array.url)):
        sizes = f"the returns take up to {size_text(needed)}, and {size_text(free)} is free"
        folder = array.url.partition(f"/{PRIVATE}/")[0]
        raise OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)}: {sizes}", folder)
    write_chunks("write-returns", array, rows, executor, keys)
