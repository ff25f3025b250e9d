"""Where a fit keeps what it makes along the way."""

from collections.abc import Collection
from dataclasses import replace

from fcix_dask._files import names_in
from fcix_dask.index.sources import Tensor
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import rows_of
from fcix_dask.spelling import option
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.folder import Writer
from fcix_dask.store.schema import TENSOR
from fcix_dask.store.sizes import check_fits_a_worker, check_space
from fcix_dask.store.writing import write_chunks
from fcix_dask.tensor.als import Checkpoint


class Checkpoints:
    """Where a fit keeps its progress. This one forgets it."""

    def load(self, name: str) -> Checkpoint | None:
        return None

    def save(self, name: str, progress: Checkpoint) -> None:
        pass


class StagedCheckpoints(Checkpoints):
    def __init__(self, writer: Writer) -> None:
        self._writer = writer

    def load(self, name: str) -> Checkpoint | None:
        saved = self._writer.saved(name)
        return Checkpoint(saved["loadings"], saved["errors"].tolist()) if saved else None

    def save(self, name: str, progress: Checkpoint) -> None:
        self._writer.save(name, loadings=progress.loadings, errors=progress.errors)


def plan_dense(tensor: Tensor, rows: int, writer: Writer, executor: Executor) -> StoredArray:
    """The dense array, if it will fit the workers and the disk."""
    n_assets, n_dates = len(tensor.assets), len(tensor.times)
    url = f"{writer.staged}/{TENSOR}/comparison"
    check_fits_a_worker(n_assets**2, rows, executor)
    check_space(
        url,
        8 * n_assets**2 * (n_dates - rows * len(names_in(url))),
        f"The dense tensor of {n_assets:,} x {n_assets:,} x {n_dates:,}",
        f"Use {option('layout', 'factored')}, which gives the same index from "
        f"1/{n_assets:,} of the space, or another disk.",
    )
    return StoredArray(url, (n_dates, n_assets, n_assets), (rows, n_assets, n_assets))


def write_dense(
    tensor: Tensor, array: StoredArray, executor: Executor, only: Collection[str] | None = None
) -> Tensor:
    write_chunks("write-slices", array, tensor.slices, executor, only)
    return replace(tensor, dense=rows_of(array.read), edges=array.edges)
