"""Stores far larger than the workers' memory. Name the parts to run, or none for all. Needs Linux.

The stores go to a temporary folder (set TMPDIR to move it), which needs 45 GB for `dense`.
"""

import re
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import zarr
from common import SCALE, scaled, show, timed

from fcix_dask import open_results
from fcix_dask.parallel.cluster.processes import preload
from fcix_dask.settings import ClusterOptions, IndexOptions, SimulateOptions
from fcix_dask.stages.index import run_index
from fcix_dask.stages.session import Session
from fcix_dask.stages.simulate import run_simulation
from fcix_dask.tensor.compiled import compiled_loops


def vital_signs(dask_worker):
    spilled = any("disk" in str(key) for key in dask_worker.data.cumulative_metrics)
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return psutil.Process().pid, spilled, 1024 * int(peak[1])


def read_share(store, name, share, shares):
    array = zarr.open_array(store, path=name, mode="r")
    rows = array.chunks[0]
    for start in range(share * rows, array.shape[0], shares * rows):
        array[start : start + rows]


def warm_up():
    """What a worker loads once, however large the store."""
    import fcix_dask.index.compute  # noqa: F401

    compiled_loops()


class Bench(Session):
    """A cluster of one-thread worker processes that notes the seconds and bytes of each stage."""

    def __init__(self, workers, memory, is_warm=True):
        super().__init__(ClusterOptions(workers=workers, cores=1, memory=memory), self._note)
        self.client, self.stages = self.executor.client, {}
        self.start_up = timed(lambda: self.client.run(warm_up))[0] if is_warm else 0
        self._pids = {pid for pid, _, _ in self.client.run(vital_signs).values()}

    def _note(self, label, done, total):
        if done == total:
            now = self._meters()
            self.stages[label], self._last = now - self._last, now

    @staticmethod
    def _meters():
        return np.array([time.perf_counter(), psutil.net_io_counters(pernic=True)["lo"].bytes_sent])

    def index(self, store, **options):
        self.stages, self._last = {}, self._meters()
        chosen = IndexOptions(inputs=[store], output=f"{store}.out", overwrite=True, **options)
        seconds, _ = timed(lambda: run_index(chosen, self))
        return seconds, open_results(chosen.output).index

    def seconds(self, stage):
        return sum(each[0] for label, each in self.stages.items() if label.startswith(stage))

    def plain_read(self, store, name):
        """Every chunk through zarr, once, in the same processes. Nothing is computed."""
        count = len(self._pids)
        read = partial(read_share, store, name, shares=count)
        return timed(lambda: self.client.gather(self.client.map(read, range(count), pure=False)))[0]

    def health(self):
        pids, spilled, peaks = zip(*self.client.run(vital_signs).values(), strict=True)
        return (
            f"peak {max(peaks) / 2**20:.0f} MiB a worker, {sum(spilled)} spilled, "
            f"{len(set(pids) - self._pids)} restarts"
        )


@contextmanager
def market(assets, steps, **options):
    """A temporary store, written by workers that are gone before any is measured."""
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/market.zarr"
        chosen = SimulateOptions(output=store, assets=assets, steps=steps, **options)
        with Session(ClusterOptions()) as session:
            run_simulation(chosen, session)
        yield store


def against_a_read(steps, rounds):
    with market(scaled(5000), scaled(steps)) as store, Bench(2, "2GiB") as bench:
        reads, runs = [bench.plain_read(store, "returns")], []
        for _ in range(rounds if SCALE >= 1 else 1):
            seconds, index = bench.index(store)
            runs.append((seconds, bench.seconds("Fit")))
            reads.append(bench.plain_read(store, "returns"))
        (ours, fit), base = min(runs), min(reads)
        show(
            f"{steps * 4e-5:.0f} GB, the whole stage, against one read",
            f"{ours / base:.1f} times ({ours:.1f} s, {base:.1f} s), of which {fit / base:.1f} in "
            f"{index.sweeps} sweeps; {bench.start_up:.1f} s to load first; {bench.health()}",
        )


def reads():
    against_a_read(100_000, 3)


def factored():
    against_a_read(500_000, 1)


def dense():
    with market(scaled(811), scaled(7558)) as store, Bench(2, "2GiB") as bench:
        _, expected = bench.index(store)
        _, index = bench.index(store, layout="dense")
        ours, base = (
            bench.seconds("Fit"),
            bench.plain_read(f"{store}.out/tensor.zarr", "comparison"),
        )
        show(
            "Dense, the fit, against one read",
            f"{ours / base:.1f} times ({ours:.0f} s, {base:.0f} s); {index.sweeps} sweeps; "
            + bench.health(),
        )
        show(
            "Dense, gap to the factored index",
            f"{abs(index['fcix'] - expected['fcix']).max().item():.0e}",
        )
        writing, perron = bench.seconds("Write slices"), bench.seconds("Raw eigenvalues")
        show("Dense, writing; raw eigenvalues", f"{writing:.0f} s; {perron:.0f} s")


def workers():
    with market(scaled(5000), scaled(100_000)) as store:
        times = {1: [], 2: []}
        for count in (1, 2) * (3 if SCALE >= 1 else 1):
            with Bench(count, "1GiB") as bench:
                read = bench.plain_read(store, "returns")
                times[count].append((bench.index(store)[0], bench.seconds("Fit"), read))
        ones, twos = np.min(times[1], axis=0), np.min(times[2], axis=0)
        for name, one, two in zip(
            ("the whole stage", "its sweeps", "a read"), ones, twos, strict=True
        ):
            show(
                f"2 workers against 1, {name}",
                f"{one / two:.2f} times as fast ({two:.1f} s, {one:.1f} s)",
            )


def growth():
    base = None
    for name, more_dates, more_assets in (
        ("Base", 1, 1),
        ("10 x dates", 10, 1),
        ("10 x assets", 1, 10),
    ):
        assets, steps = more_assets * scaled(2000), more_dates * scaled(60_000)
        with market(assets, steps) as store, Bench(2, "1GiB") as bench:
            seconds, index = bench.index(store)
            base = base or seconds
            show(
                f"{name}: {assets:,} x {steps:,}",
                f"{seconds / base:.1f} times ({seconds:.1f} s); {index.sweeps} sweeps; "
                + bench.health(),
            )


def overhead():
    """Chunks so small that a sweep is nearly all scheduling."""
    chunks, assets = scaled(10_000), scaled(5000)
    with (
        market(assets, chunks, chunk_rows=1) as store,
        Bench(8 if SCALE >= 1 else 1, "500MiB", is_warm=False) as bench,
    ):
        bench.index(store, chunk_rows=1)
        sweeps = [each for label, each in bench.stages.items() if label.startswith("Fit")]
        seconds, moved = np.median(sweeps, axis=0)
        show(
            f"A sweep over {chunks:,} chunks of {assets:,} assets",
            f"{seconds:.1f} s, {moved / 1e6:.0f} MB moved; " + bench.health(),
        )


def chunk_sizes():
    for mebibytes in (1, 4, 16, 64) if SCALE >= 1 else (1,):
        rows = mebibytes * 2**20 // (8 * 5000)
        with (
            market(scaled(5000), scaled(40_000), chunk_rows=rows) as store,
            Bench(2, "1GiB") as bench,
        ):
            seconds = min(bench.index(store, chunk_rows=rows)[0] for _ in range(2))
            show(f"Chunks of {mebibytes} MiB", f"{seconds:.1f} s; {bench.health()}")


if __name__ == "__main__":
    if SCALE < 1:
        # Starting workers is then most of the time. Forked ones would distort peaks of memory.
        preload(["fcix_dask.index.compute", "numba"])
    parts = {
        each.__name__: each
        for each in (reads, factored, dense, workers, growth, overhead, chunk_sizes)
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
