"""What is in a results folder, and what is being done to it."""

import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any, TypedDict

from fcix_dask.errors import InputError, warn_caller
from fcix_dask.folder.integrity import Condition, condition_of
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import UpdateEntry
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.stages.driver import AskQueue, Driver, driver_of, job_states
from fcix_dask.stages.stop_causes import stop_cause
from fcix_dask.stamps import day_text
from fcix_dask.store.files import exists
from fcix_dask.store.schema import INDEX, TENSOR

_LOOK_EVERY_SECONDS, _ASK_EVERY_SECONDS = 2.0, 30.0


class IndexFacts(TypedDict):
    dates: int
    assets: int
    first: str
    last: str
    sweeps: int
    converged: bool
    weighted: bool


class Status(TypedDict):
    state: str
    stage: str | None
    stage_done: float | None
    error: str | None
    cause: str | None  # of a stop for memory, disk or time, with the setting to change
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
    updates: list[dict[str, Any]]  # the fields of each UpdateEntry
    new_dates: int  # that an input store has gained


def status(location: str, verify: bool = False, ask: AskQueue = job_states) -> Status:
    """The folder's status. Its `state` is queued, running, failed, killed, damaged or complete."""
    folder = Folder(location)
    driver = known_driver(folder, ask)
    condition, index, updates = read_folder(folder, partial(_contents, verify=verify))
    if condition.unreachable:
        warn_caller(
            "The input store was not checked, so it may have changed or have new dates. "
            + condition.unreachable
        )
    at_rest = "damaged" if condition.faults else "complete" if index else "failed"
    live = driver.record if driver.state == "running" else {}
    return {
        "state": driver.state or at_rest,
        "stage": driver.record.get("stage"),
        "stage_done": driver.record.get("done"),
        "error": driver.record.get("error"),
        "cause": stop_cause(folder, driver),
        "driver_job": driver.job,
        "log": driver.note.log if driver.note else None,
        "workers": live.get("workers", 0),
        "worker_jobs": ask(live.get("kind"), tuple(live.get("jobs", ())), live.get("cluster")),
        "dashboard": live.get("dashboard"),
        "progress_page": live.get("progress_page"),
        "tunnel": live.get("tunnel"),
        "stores": condition.stores,
        "faults": condition.faults,
        "index": index,
        "updates": list(map(asdict, updates)),
        "new_dates": condition.new_dates,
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
            if any(word.startswith("pending") for word in driver.job.values()):
                answers.clear()  # A short job has come and gone since the queue said that.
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


def _contents(
    snapshot: Snapshot, verify: bool
) -> tuple[Condition, IndexFacts | None, list[UpdateEntry]]:
    condition = condition_of(snapshot, verify)
    if condition.stores[INDEX] != "complete":
        return condition, None, []
    (first, last), fit = map(day_text, snapshot.ends), snapshot.manifest.fit
    facts = IndexFacts(
        dates=snapshot.n_dates,
        assets=snapshot.variables("asset").sizes["asset"],
        first=first,
        last=last,
        sweeps=fit.sweeps,
        converged=fit.converged,
        weighted=snapshot.manifest.is_weighted,
    )
    return condition, facts, snapshot.provenance.updates
