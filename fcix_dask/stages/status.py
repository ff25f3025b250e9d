"""What is in a results folder, and what is being done to it."""

import getpass
import math
from typing import Any, TypedDict
from urllib.parse import urlsplit

from fcix_dask._files import exists
from fcix_dask.errors import InputError
from fcix_dask.index.stored import fitted_source
from fcix_dask.parallel.cluster.queues import slurm_jobs
from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.spelling import for_command
from fcix_dask.stamps import day_text
from fcix_dask.store import datasets
from fcix_dask.store.chunks import damaged
from fcix_dask.store.folder import Folder
from fcix_dask.store.history import UpdateEntry
from fcix_dask.store.schema import ANALYSIS, AUDIT, INDEX, REPORT, SERIES, TENSOR
from fcix_dask.store.sizes import bytes_of
from fcix_dask.store.staleness import staleness
from fcix_dask.store.writing import verify_chunks

_ALWAYS_VERIFY_BYTES = 2 * 10**9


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
    tunnel: str | None
    stores: dict[str, str]
    faults: list[str]
    index: IndexFacts | None
    updates: list[UpdateEntry]


def status(location: str, verify: bool = False) -> Status:
    """`state` is queued, running, failed, killed, damaged or complete."""
    folder = Folder(location)
    activity, submitted = folder.activity() or {}, folder.submission() or {}
    if not (activity or submitted or exists(folder / INDEX) or exists(folder / TENSOR)):
        raise InputError(f"{folder.name} holds no results, and no run. Check the name.")
    is_running = activity.get("state") == "running"
    is_settling = folder.is_half_published
    stores, faults = ({}, []) if is_settling else _check_stores(folder, verify)
    driver = _states(submitted.get("kind"), [submitted["job"]] if submitted else [])
    waits = any(state != "ended" and state != "unknown" for state in driver.values())
    if is_running or waits:
        state = "running" if is_running or "running" in driver.values() else "queued"
    elif activity:
        state = activity["state"]
    else:
        state = "damaged" if faults else "complete" if stores.get(INDEX) == "complete" else "failed"
    live = activity if is_running else {}
    return {
        "state": state,
        "stage": activity.get("stage"),
        "stage_done": activity.get("done"),
        "error": activity.get("error"),
        "driver_job": driver,
        "log": submitted.get("log"),
        "workers": live.get("workers", 0),
        "worker_jobs": _states(live.get("kind"), live.get("jobs", [])),
        "dashboard": live.get("dashboard"),
        "tunnel": _tunnel(live),
        "stores": stores,
        "faults": faults,
        "index": _describe(folder) if stores.get(INDEX) == "complete" else None,
        "updates": _updates(folder) if stores.get(INDEX) == "complete" else [],
    }


def _updates(folder: Folder) -> list[UpdateEntry]:
    return list((datasets.attributes(folder / INDEX) or {}).get("updates", []))


def _states(kind: str | None, jobs: list[str]) -> dict[str, str]:
    found = slurm_jobs(f"--jobs={','.join(jobs)}") if kind == "slurm" and jobs else None
    return {job: "unknown" if found is None else found.get(job, "ended") for job in jobs}


def _tunnel(activity: dict[str, Any]) -> str | None:
    if not activity.get("dashboard"):
        return None
    port, user = urlsplit(activity["dashboard"]).port, getpass.getuser()
    jump = "" if activity.get("kind") == "local" else f" -J {user}@LOGIN_NODE"
    return f"ssh -N -L {port}:127.0.0.1:{port}{jump} {user}@{activity['host']}"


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
