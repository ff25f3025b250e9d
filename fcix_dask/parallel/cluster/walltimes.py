"""Time limits, which each kind of queue writes in its own way."""

import math
import re


def to_seconds(walltime: str, kind: str) -> int | None:
    """None where there is no limit, or none that we can read."""
    if walltime.isdecimal():
        return int(walltime) * (60 if kind in ("slurm", "lsf") else 1) or None
    if not re.fullmatch(r"(\d+-)?\d+:\d+(:\d+)?", walltime):
        return None
    days, _, clock = walltime.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    if len(parts) == 2:
        parts = [*parts, 0] if kind == "lsf" or days else [0, *parts]
    return int(days or 0) * 86_400 + parts[0] * 3600 + parts[1] * 60 + parts[2] or None


def to_text(seconds: int, kind: str) -> str:
    """Without days, which only SLURM reads. LSF has no seconds either."""
    if kind == "lsf":
        hours, minutes = divmod(math.ceil(seconds / 60), 60)
        return f"{hours}:{minutes:02}"
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
