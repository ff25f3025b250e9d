"""What is in a results folder, and what is being done to it."""

import math
import time
from collections.abc import Callable
from typing import TypedDict

from fcix_dask.errors import InputError
from fcix_dask.folder.history import UpdateEntry
from fcix_dask.folder.location import Folder
from fcix_dask.folder.source import fitted_source
from fcix_dask.folder.staleness import staleness
from fcix_dask.messages import for_command
from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.stages.driver import AskQueue, Driver, driver_of, job_states
from fcix_dask.stamps import day_text
from fcix_dask.store import datasets
from fcix_dask.store.chunks import damaged
from fcix_dask.store.files import exists
from fcix_dask.store.schema import ANALYSIS, AUDIT, INDEX, REPORT, SERIES, TENSOR
from fcix_dask.store.sizes import bytes_of
from fcix_dask.store.writing import verify_chunks

_ALWAYS_VERIFY_BYTES = 2 * 10**9
_LOOK_EVERY_SECONDS, _ASK_EVERY_SECONDS = 2.0, 30.0


class IndexFacts(TypedDict):
    dates: int
    assets: int
    first: str
    last: str
    sweeps: int
    converged: bool


class Status(TypedDict):
    state: str
    stage: str | None
    stage_done: float | None
    error: str | None
    driver_job: dict[str, str]
    log: str | None
    workers: int
    worker_jobs: dict[str, str]
    dashboard: str | None
    progress_page: str | None
    tunnel: str | None
    stores: dict[str, str]
    faults: list[str]
    index: IndexFacts | None
    updates: list[UpdateEntry]


def status(location: str, verify: bool = False, ask: AskQueue = job_states) -> Status:
    """`state` is queued, running, failed, killed, damaged or complete."""
    folder = Folder(location)
    driver = known_driver(folder, ask)
    stores, faults = ({}, []) if folder.is_half_published else _check_stores(folder, verify)
    at_rest = "damaged" if faults else "complete" if stores.get(INDEX) == "complete" else "failed"
    live = driver.record if driver.state == "running" else {}
    return {
        "state": driver.state or at_rest,
        "stage": driver.record.get("stage"),
        "stage_done": driver.record.get("done"),
        "error": driver.record.get("error"),
        "driver_job": driver.job,
        "log": driver.note.get("log"),
        "workers": live.get("workers", 0),
        "worker_jobs": ask(live.get("kind"), tuple(live.get("jobs", ())), live.get("cluster")),
        "dashboard": live.get("dashboard"),
        "progress_page": live.get("progress_page"),
        "tunnel": live.get("tunnel"),
        "stores": stores,
        "faults": faults,
        "index": _describe(folder) if stores.get(INDEX) == "complete" else None,
        "updates": _updates(folder) if stores.get(INDEX) == "complete" else [],
    }


def watch(location: str, show: Callable[[Driver], None], verify: bool = False) -> Status:
    """Show the driver at each look, and give the status once its run is over."""
    folder, was_over = Folder(location), False
    answers: dict[object, tuple[float, dict[str, str]]] = {}

    def ask(kind: str | None, jobs: tuple[str, ...], cluster: str | None) -> dict[str, str]:
        if jobs not in answers or time.monotonic() - answers[jobs][0] >= _ASK_EVERY_SECONDS:
            answers[jobs] = time.monotonic(), job_states(kind, jobs, cluster)
        return answers[jobs][1]

    while True:
        driver = known_driver(folder, ask)
        # The queue may start a killed job again, on another node.
        may_return = driver.state == "killed" and driver.is_in_queue
        is_over = driver.state not in ("queued", "running") and not may_return
        # It takes two looks, as a run holds no lock for a moment between its stages.
        if is_over and was_over:
            return status(location, verify, ask)
        if not is_over:
            show(driver)
        was_over = is_over
        time.sleep(_LOOK_EVERY_SECONDS)


def known_driver(folder: Folder, ask: AskQueue = job_states) -> Driver:
    driver = driver_of(folder, ask)
    if not (driver.state or driver.note or exists(folder / INDEX) or exists(folder / TENSOR)):
        raise InputError(f"{folder.name} holds no results, and no run. Check the name.")
    return driver


def _updates(folder: Folder) -> list[UpdateEntry]:
    return list((datasets.attributes(folder / INDEX) or {}).get("updates", []))


def _check_stores(folder: Folder, verify: bool) -> tuple[dict[str, str], list[str]]:
    stores, faults = {}, []
    for name in (TENSOR, INDEX, SERIES, AUDIT, ANALYSIS, REPORT):
        stores[name] = "complete" if exists(folder / name) else "absent"
        try:
            if name.endswith(".zarr") and stores[name] == "complete":
                datasets.check_whole(folder / name)
            if name in (SERIES, AUDIT) and exists(folder / INDEX) and not folder.is_ours(name):
                raise damaged(folder / name, "missing or changed")
            if name == TENSOR and stores[name] == "complete":
                size = sum(
                    bytes_of(math.prod(each.shape))
                    for each in datasets.large_arrays(folder / name).values()
                )
                if verify or size < _ALWAYS_VERIFY_BYTES:
                    verify_chunks(folder, ThreadExecutor())
                else:
                    stores[name] = "unverified"
        except InputError as error:
            stores[name] = "damaged"
            faults.append(for_command(error))
    if not faults and stores[INDEX] == "complete":
        try:
            fitted_source(folder, folder.index())
        except InputError as error:
            faults.append(for_command(error))
        if stores[TENSOR] == "absent" and not faults:
            stores[TENSOR] = "in place"
        stores |= {name: "stale" for name, is_stale in staleness(folder.url).items() if is_stale}
    return stores, faults


def _describe(folder: Folder) -> IndexFacts:
    index = folder.index()
    first, last = (day_text(time) for time in index["time"].values[[0, -1]])
    return IndexFacts(
        dates=index.sizes["time"],
        assets=index.sizes["asset"],
        first=first,
        last=last,
        sweeps=index.attrs["sweeps"],
        converged=index.attrs["converged"],
    )
