"""The stages and sweeps of a run so far, and an estimate of the time left."""

import math
import time
from dataclasses import dataclass, field
from enum import StrEnum

from fcix_dask.errors import failure_text


@dataclass(frozen=True)
class Sweep:
    """A finished sweep. The fit ends when `change`, foreseen in the index, is under `goal`."""

    fit: str
    number: int
    most: int
    error: float
    change: float
    goal: float


@dataclass
class Stage:
    label: str
    began: float
    seen: float
    share: float = 0.0
    sweep: Sweep | None = None

    @property
    def seconds(self) -> float:
        return self.seen - self.began


class Outcome(StrEnum):
    FINISHED = "Finished"
    CANCELLED = "Cancelled"
    FAILED = "Failed"


@dataclass(frozen=True)
class Ending:
    """How a run ended, after how many `seconds`, and with what message if it failed."""

    outcome: Outcome
    seconds: float
    error: str = ""


@dataclass
class Timeline:
    """A run so far. The run's thread writes it, and the dashboard's reads it."""

    title: str = ""
    results: str = ""
    ending: Ending | None = None
    began: float = field(default_factory=time.monotonic)
    stages: list[Stage] = field(default_factory=list)

    def advance(self, label: str, share: float) -> None:
        now = time.monotonic()
        unfinished = (each for each in reversed(self.stages) if each.share < 1)
        if (stage := next((each for each in unfinished if each.label == label), None)) is None:
            self.stages.append(stage := Stage(label, now, now))
        stage.seen, stage.share = now, share

    def swept(self, sweep: Sweep) -> None:
        if self.stages:
            self.stages[-1].sweep = sweep

    def end(self, error: BaseException | None) -> None:
        seconds = time.monotonic() - self.began
        if isinstance(error, Exception):
            self.ending = Ending(Outcome.FAILED, seconds, failure_text(error))
        else:
            self.ending = Ending(Outcome.CANCELLED if error else Outcome.FINISHED, seconds)

    def time_left(self) -> tuple[str, float] | None:
        """The name and seconds left of the fit, or else of the stage. None if it is too early."""
        stages = self.stages[-4:]
        if not stages:
            return None
        now = stages[-1]
        recent = [
            (each.sweep, each.seconds)
            for each in stages
            if each.sweep and now.label.startswith(f"{each.sweep.fit}, ")
        ]
        if count := _sweeps_left([sweep for sweep, _ in recent]):
            under_way = 0.0 if now.sweep else now.share
            return recent[-1][0].fit, (count - under_way) * recent[-1][1]
        if 0 < now.share < 1:
            return now.label, now.seconds * (1 - now.share) / now.share
        return None


def _sweeps_left(sweeps: list[Sweep]) -> int | None:
    """How many more sweeps the fit needs, if its change keeps shrinking by the same factor."""
    if len(sweeps) < 2:
        return None
    first, last = sweeps[0], sweeps[-1]
    if not (last.goal < last.change < first.change < math.inf and first.number < last.number):
        return None
    rate = math.log(first.change / last.change) / (last.number - first.number)
    return min(math.ceil(math.log(last.change / last.goal) / rate), last.most - last.number)
