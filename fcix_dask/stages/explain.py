"""The command explain."""

from datetime import date as Date
from functools import partial

from fcix_dask.analysis._checks import whole_number
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import read_folder
from fcix_dask.readings.explanation import Explanation, explain_date, explain_period
from fcix_dask.settings import as_date
from fcix_dask.stages.session import Session


def _wanted(date: str | Date) -> str:
    """The date as ISO text, or '' for the latest."""
    return "" if isinstance(date, str) and date.strip().lower() == "latest" else as_date(date)


def run_explain(
    folder: Folder, date: str | Date, to: str | Date | None, top: int, session: Session
) -> Explanation:
    first, top = _wanted(date), whole_number(top, "top", 1)
    if to is None:
        return read_folder(folder, partial(explain_date, wanted=first, top=top))
    last, executor = _wanted(to), session.executor_to_read(folder)
    return read_folder(
        folder, lambda snapshot: explain_period(snapshot, first, last, top, executor)
    )
