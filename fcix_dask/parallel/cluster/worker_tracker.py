"""Say when a worker goes, and when another takes its place."""

from distributed import Client

from fcix_dask.errors import counted, log


class WorkerTracker:
    """The workers of a client, as they were at the last count."""

    def __init__(self, client: Client) -> None:
        self._client, self._vacancies = client, 0
        self._present: set[str] = set()

    def count(self) -> int:
        """Count the workers, and log those that have gone or come since the last count."""
        before, self._present = self._present, set(self._client.nthreads())
        count = f"{counted(len(self._present), 'worker')} connected"
        for worker in sorted(before - self._present):
            self._vacancies += 1
            fate = "retired" if self._has_retired(worker) else "was lost; its tasks will run again"
            log.info(f"The worker at {worker} {fate} ({count}).")
        for worker in sorted(self._present - before)[: self._vacancies]:
            self._vacancies -= 1
            log.info(f"A new worker at {worker} replaces one that has gone ({count}).")
        return len(self._present)

    def _has_retired(self, worker: str) -> bool:
        events = (event for _, event in self._client.get_events(worker))
        return any(
            event.get("expected") or event.get("reason") == "worker-lifetime-reached"
            for event in events
            if isinstance(event, dict)
        )
