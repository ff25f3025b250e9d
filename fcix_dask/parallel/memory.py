"""How much memory this process may still take, and how many cores."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


@cache
def _cgroup_limits() -> list[int]:
    """The memory limits of this process's control groups.

    A container's or a batch job's limit may be set on any group above the process.
    """
    limits = []
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(place.lstrip("/"))
            for group in (own, *own.parents) if controllers in ("", "memory") else ():
                with suppress(OSError, ValueError):  # A group without a limit says "max".
                    limits.append(int((_CGROUPS / controllers / group / name).read_text()))
    return limits


def usable_memory() -> int:
    """The least that the machine, a control group and `ulimit -v` leave."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available, *(each - used.rss for each in _cgroup_limits())]
    if sys.platform == "linux" and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(limit - used.vms)
    return int(max(0, min(room)))


def usable_cores() -> int:
    """The cores on which this process may run. A batch job has only some of its node's."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
