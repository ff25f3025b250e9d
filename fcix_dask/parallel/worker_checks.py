"""Check that a cluster's workers run our code and see our files, before their results are used."""

import asyncio
import hashlib
import re
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, NamedTuple

from fcix_dask._version import __version__
from fcix_dask.errors import FcixError, counted, log, some
from fcix_dask.parallel.executors import Place

_INSTALL = (
    "Install the fcix-dask of this machine ({ours}) wherever the cluster runs, from the same wheel "
    "or commit, and restart the cluster."
)


class Build(NamedTuple):
    """An installed fcix-dask. Builds that differ can share a version, but not a `digest`."""

    version: str
    digest: str

    def __str__(self) -> str:
        return f"{self.version}, build {self.digest}"


def _modules(folder: Traversable) -> Iterator[Traversable]:
    for each in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if each.name.endswith(".py"):
            yield each
        elif each.name.isidentifier() and each.is_dir():
            yield from _modules(each)


@cache
def this_build() -> Build:
    """The build that this process runs. It is kept, as an upgrade leaves the loaded code as is."""
    digest = hashlib.sha256()
    for module in _modules(files("fcix_dask")):
        digest.update(module.read_bytes().replace(b"\r\n", b"\n"))
    return Build(__version__, digest.hexdigest()[:8])


async def _answer(question: Callable[[], object]) -> object:
    """A worker's answer, found beside its event loop, which a slow disk must not hold up."""
    return await asyncio.to_thread(question)


def _build_fault(found: object) -> str | None:
    """What is wrong with the fcix-dask that gave this answer, or this error."""
    if isinstance(found, Build):
        return None if found == this_build() else f"fcix-dask {found} is installed there"
    # Dask hands on a worker's failure to unpickle the question as text alone.
    said = f"{type(found).__name__} {found}"
    lacking = re.search(r"No module named '([\w.]+)'", said)
    if lacking and not lacking[1].startswith("fcix_dask."):
        return f"{lacking[1].replace('fcix_dask', 'fcix-dask')} is not installed there"
    is_other = lacking or re.search("ImportError|AttributeError", said)
    return "another fcix-dask is installed there" if is_other else None


class WorkerChecks:
    """What a client's workers must have, and which of them have been found to have it."""

    def __init__(self, client: Any) -> None:
        self._client, self._lock = client, threading.Lock()
        self._with_our_build: set[str] = set()
        self._seen_by: dict[Place, set[str]] = {}
        self._unanswering: set[str] = set()

    def require(self, places: Iterable[Place]) -> None:
        for place in places:
            self._seen_by.setdefault(place, set())

    def check(self) -> None:
        """Raise unless each worker is fit. Only what is new since the last call is asked."""
        with self._lock:
            present = set(self._client.nthreads())
            if new := present - self._with_our_build:
                self._check_builds(new, len(present))
                self._with_our_build |= new
            for place, seen_by in self._seen_by.items():
                if new := present - seen_by - self._unanswering:
                    self._check_place(place, new, len(present))
                    seen_by |= new

    def _ask(self, workers: Collection[str], question: Callable[[], object]) -> dict[str, object]:
        return dict(self._client.run(_answer, question, workers=list(workers), on_error="return"))

    def _check_builds(self, workers: set[str], n_present: int) -> None:
        answers, remedy = self._ask(workers, this_build), _INSTALL.format(ours=this_build())
        faults = {worker: _build_fault(answer) for worker, answer in answers.items()}
        _refuse(faults, n_present, "cannot run this job", remedy)
        self._pass_over({key: each for key, each in answers.items() if not isinstance(each, Build)})
        if not self._with_our_build and (fault := _build_fault(self._schedulers_build())):
            raise FcixError(f"The Dask scheduler cannot run this job: {fault}. {remedy}")

    def _schedulers_build(self) -> object:
        """The scheduler's build, as it unpickles our tasks too; or the error of asking for it."""
        try:
            return self._client.run_on_scheduler(this_build)
        except (ImportError, AttributeError, ValueError) as error:
            return error

    def _check_place(self, place: Place, workers: set[str], n_present: int) -> None:
        with place.test() as test:
            answers = self._ask(workers, test)
        errors = {key: each for key, each in answers.items() if isinstance(each, Exception)}
        faults = {key: each for key, each in answers.items() if key not in errors}
        _refuse(faults, n_present, f"cannot {place.use}", place.remedy)
        self._pass_over(errors)

    def _pass_over(self, errors: Mapping[str, object]) -> None:
        """Leave out the workers that could not be asked: they have gone, or forbid questions."""
        self._unanswering.update(errors)
        if errors and (present := sorted(errors.keys() & self._client.nthreads().keys())):
            cause = str(errors[present[0]]).partition("\n")[0]
            log.info(f"{some(present, 3)} could not be checked ({cause}). The run goes on.")


def _refuse(faults: Mapping[str, object], n_present: int, what: str, remedy: str) -> None:
    if unfit := sorted(worker for worker, fault in faults.items() if fault):
        who = (
            f"The worker at {unfit[0]}"
            if len(unfit) == 1
            else f"{len(unfit):,} of {counted(n_present, 'worker')} ({some(unfit, 3)})"
        )
        raise FcixError(f"{who} {what}: {faults[unfit[0]]}. {remedy}")
