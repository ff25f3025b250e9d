"""The tensor and the returns behind a folder's index, as Dask arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from fcix_dask._types import Floats, Ints
from fcix_dask.errors import InputError
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.index.blocks import as_slices
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.parallel.current import current_executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.store.schema import fingerprint, variable
from fcix_dask.store.sizes import FEWER_ASSETS, check_fits_a_worker, rows_per_chunk
from fcix_dask.store.writing import labels


@dataclass(frozen=True)
class _Opened:
    """The state in which a folder was opened. Its blocks are read later, perhaps after updates."""

    folder: Folder
    fingerprint: str
    last_time: np.datetime64

    def read(self, block: Lazy) -> Floats:
        def checked(snapshot: Snapshot) -> Floats:
            if not self._has_the_same_returns(snapshot):
                raise InputError(
                    f"The stored returns of {self.folder.name} have changed since its tensor was "
                    "opened. Open the tensor again."
                )
            return block.value()

        return read_folder(self.folder, checked)

    def _has_the_same_returns(self, snapshot: Snapshot) -> bool:
        """Whether only updates have happened since, and none changed or moved a stored return."""
        state = snapshot.manifest.fingerprint
        for update in reversed(snapshot.provenance.updates):
            if state == self.fingerprint or state != update.id:
                break
            record, first = snapshot.undo_record(update.id), update.first_added
            if record.returns.dates or (first and np.datetime64(first) < self.last_time):
                break
            state = record.fingerprint
        return state == self.fingerprint


def _reader(snapshot: Snapshot) -> Callable[[Lazy], Floats]:
    # An input store lies outside the folder, so no update changes it.
    if snapshot.provenance.input_store:
        return Lazy.value
    return _Opened(
        snapshot.folder, snapshot.manifest.fingerprint, snapshot.source.days.times[-1]
    ).read


def _name(what: str, snapshot: Snapshot) -> str:
    return f"open-{what}-{fingerprint(snapshot.folder.url, snapshot.manifest.fingerprint)}"


def lazy_returns(snapshot: Snapshot) -> xr.DataArray:
    """The gross returns of the index's assets, as they are stored, before any rule."""
    import dask.array as da
    from dask.task_spec import Task

    source, read, name = snapshot.source.days, _reader(snapshot), _name("returns", snapshot)
    if not isinstance(source, ReturnsSource):
        raise InputError(f"{snapshot.folder.name} holds comparisons, not returns. Use its tensor.")
    graph = {
        (name, at, 0): Task((name, at, 0), read, source.stored(*span).then(source.rules.pick))
        for at, span in enumerate(pairwise(source.edges))
    }
    chunks = tuple(np.diff(source.edges).tolist()), (len(source.assets),)
    dimensions, data, attrs = variable("returns", da.Array(graph, name, chunks, dtype=np.float64))
    coords = {"time": source.times, "asset": labels(source.assets)}
    return xr.DataArray(data, coords, dimensions, "returns", attrs)


def _some_slices(values: Floats, rows: Ints) -> Floats:
    return as_slices(values[rows])


def lazy_tensor(snapshot: Snapshot) -> xr.DataArray:
    """The fitted tensor. Each stored block is read once, for all the chunks that lie in it."""
    import dask.array as da
    from dask.task_spec import Task, TaskRef

    source, times = snapshot.source, snapshot.variables("time")["time"].values
    valued, n_assets = source.times.searchsorted(times), len(source.assets)
    most = rows_per_chunk(n_assets**2, len(valued))
    check_fits_a_worker(n_assets**2, most, current_executor(lazy=True), FEWER_ASSETS)
    read, name = _reader(snapshot), _name("tensor", snapshot)
    graph: dict[tuple[str | int, ...], object] = {}
    sizes: list[int] = []
    for start, stop in pairwise(source.edges):
        own, key = valued[(valued >= start) & (valued < stop)] - start, (f"read-{name}", start)
        graph[key] = Task(key, read, source.values(start, stop))
        for at in range(0, len(own), most):
            place = (name, len(sizes), 0, 0)
            graph[place] = Task(place, _some_slices, TaskRef(key), own[at : at + most])
            sizes.append(len(own[at : at + most]))
    array = da.Array(graph, name, (tuple(sizes), (n_assets,), (n_assets,)), dtype=np.float64)
    dimensions, data, attrs = variable("comparison", array)
    assets = labels(source.assets)
    coords = {"time": times, "asset_i": assets, "asset_j": assets}
    return xr.DataArray(data, coords, dimensions, "comparison", attrs)
