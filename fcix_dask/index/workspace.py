"""Where a fit keeps what it makes along the way: in memory, or with a folder's staged work."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fcix_dask._types import Bools
from fcix_dask.folder.location import Writer
from fcix_dask.index.sources import ComparisonSource, ReturnsSource, Source, as_slices
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import even_edges, rows_of
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.datasets import large_arrays
from fcix_dask.store.schema import TENSOR
from fcix_dask.store.sizes import check_fits_a_worker
from fcix_dask.store.writing import check_room, write_chunks
from fcix_dask.tensor.als import Checkpoint


class Workspace:
    """Keeps nothing. Dense slices are made from the returns whenever they are read."""

    def load(self, name: str) -> Checkpoint | None:
        return None

    def save(self, name: str, progress: Checkpoint) -> None:
        pass

    def in_order(self, source: ReturnsSource) -> ReturnsSource:
        """The source with its assets as the dense slices must list them."""
        return source

    def dense(self, source: ReturnsSource, rows: int, executor: Executor) -> ComparisonSource:
        check_fits_a_worker(len(source.assets) ** 2, rows, executor)
        edges = even_edges(len(source.times), rows)
        return ComparisonSource(source.name, source.times, source.assets, source.slices, edges)


class StagedWorkspace(Workspace):
    """Survives an interruption. `arrays` are the large arrays that it has written."""

    def __init__(self, writer: Writer) -> None:
        self.writer = writer
        self.arrays: dict[str, StoredArray] = {}

    def load(self, name: str) -> Checkpoint | None:
        saved = self.writer.saved(name)
        return Checkpoint(saved["loadings"], saved["errors"].tolist()) if saved else None

    def save(self, name: str, progress: Checkpoint) -> None:
        self.writer.save(name, loadings=progress.loadings, errors=progress.errors)

    def array(self, name: str, shape: tuple[int, ...], rows: int) -> StoredArray:
        url = f"{self.writer.staged}/{TENSOR}/{name}"
        self.arrays[name] = StoredArray(url, shape, (rows, *shape[1:]))
        return self.arrays[name]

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


class UpdateWorkspace(StagedWorkspace):
    """Lays new chunks over those of a folder. `changed` marks the dates whose returns did."""

    def __init__(self, writer: Writer, before: Source) -> None:
        super().__init__(writer)
        self.old, self._before = large_arrays(writer.folder / TENSOR), before
        self.changed: Bools = np.zeros(0, dtype=bool)

    def array(self, name: str, shape: tuple[int, ...], rows: int = 0) -> StoredArray:
        old = self.old[name]
        self.arrays[name] = replace(
            super().array(name, shape, rows), chunks=old.chunks, beneath=old.url
        )
        return self.arrays[name]

    def in_order(self, source: ReturnsSource) -> ReturnsSource:
        kept = set(source.assets)
        earlier = (asset for asset in self._before.assets if asset in kept)
        return source.with_assets(list(dict.fromkeys([*earlier, *source.assets])))

    def _slices_to_write(self, source: ReturnsSource, array: StoredArray) -> Collection[str]:
        old, before = self.old["comparison"], self._before
        is_alike = (
            source.assets[: len(before.assets)] == before.assets
            and source.tables.for_the_fit == before.tables.for_the_fit
        )
        stays = set(old.keys()) if is_alike else set()
        for number, (start, stop) in enumerate(pairwise(array.edges)):
            # A lag carries a change into later dates.
            needed = slice(source.rules.first_row_needed(start), stop)
            if stop > old.shape[0] or self.changed[needed].any():
                stays -= {key for key, _ in array.tiles(number)}
        return set(array.keys()) - stays
