"""The command explain."""

from datetime import date as Date

from fcix_dask.analysis._checks import whole_number
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.readings.contributions import Benchmark, read_beside_benchmark
from fcix_dask.readings.explanation import Explanation, explain_date, explain_period
from fcix_dask.settings import as_date
from fcix_dask.stages.session import Session


def _wanted(date: str | Date) -> str:
    """The date as ISO text, or '' for the latest."""
    return "" if isinstance(date, str) and date.strip().lower() == "latest" else as_date(date)


def run_explain(
    folder: Folder,
    date: str | Date,
    to: str | Date | None,
    top: int,
    benchmark: Folder | None,
    session: Session,
) -> Explanation:
    first, top = _wanted(date), whole_number(top, "top", 1)
    last = None if to is None else _wanted(to)

    def explain(snapshot: Snapshot, other: Benchmark | None) -> Explanation:
        if last is None:
            return explain_date(snapshot, first, top, other)
        executor = session.executor_to_read(folder)
        executor = session.executor_to_read(benchmark) if benchmark else executor
        return explain_period(snapshot, first, last, top, executor, other)

    return read_beside_benchmark(folder, benchmark, explain)
