"""What `fcix status --watch` says on standard error while it waits: a line for each change."""

import sys
import time

from fcix_dask.cli.terminal import Terminal
from fcix_dask.errors import counted
from fcix_dask.messages import one_line
from fcix_dask.stages.driver import Driver
from fcix_dask.stages.status import Status, watch


def follow(folder: str, verify: bool, terminal: Terminal) -> Status:
    shown: dict[str, str] = {}

    def show(driver: Driver) -> None:
        for subject, line in _lines(driver).items():
            if line != shown.get(subject):
                terminal.say(f"{time.strftime('%H:%M:%S')}  {one_line(line)}")
                shown[subject] = line

    try:
        return watch(folder, show, verify)
    except KeyboardInterrupt:
        terminal.say("Stopped watching. The run goes on.")
        sys.exit(1)


def _lines(driver: Driver) -> dict[str, str]:
    """A line for each subject. The links are missing for a moment between a run's stages."""
    record, parts = driver.record, [str(driver.state)]
    if driver.state != "running":
        parts += [f"the queue lists job {job} as {state}" for job, state in driver.job.items()]
        return {"state": "; ".join(parts)}
    if record.get("stage"):
        parts.append(f"{record['stage']} ({record['done']:.0%})")
    if record.get("dashboard"):
        parts.append(counted(record.get("workers", 0), "worker"))
    links = {"tunnel": "Tunnel", "progress_page": "Progress"}
    lines = {key: f"{name}: {record[key]}" for key, name in links.items() if record.get(key)}
    return lines | {"state": "; ".join(parts)}
