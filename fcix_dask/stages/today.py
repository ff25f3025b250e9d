"""The command today, with its alerts, and the readings of all dates."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date as Date
from functools import partial

import pandas as pd

from fcix_dask.analysis._checks import real_number, whole_number
from fcix_dask.errors import InputError, counted, warn_caller
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import lag_of
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.readings.evidence import Evidence
from fcix_dask.readings.history import all_readings, read_history
from fcix_dask.readings.records import Today
from fcix_dask.readings.today import reading
from fcix_dask.report import note
from fcix_dask.report.reading_lines import percentile_text
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.settings import as_date
from fcix_dask.store.schema import SIGNATURE_BYTES
from fcix_dask.store.user_files import check_replaceable, write_user_file

_IF_NO_NOTE = f"Give {option('html')} the name of a new file, such as note.html."


def _moves(found: Today, lag: int) -> dict[str, float]:
    """The market's moves that can raise an alert, each with the words for its span."""
    if found.market_return is None:
        return {}
    if (session := found.session) is None:
        return {f" over {lag} dates" if lag > 1 else "": found.market_return}
    moves = {" in the last bar": found.market_return, " in the session": session.market_return}
    if session.overnight_return is not None:
        moves[" since the previous close"] = session.since_close
    return moves


def _alerts(
    found: Today, lag: int, above: float | None, move: float | None, max_age: float | None
) -> Iterator[str]:
    if above is not None and found.percentile is None:
        warn_caller(f"There is no percentile, so {option('alert_above')} cannot alert.")
    elif above is not None and found.percentile is not None and found.percentile > above:
        yield f"The spread is at percentile {percentile_text(found.percentile)}, above {above:g}."
    if move is not None and found.market_return is None:
        warn_caller(
            f"Comparisons show no move of the market, so {option('alert_move')} cannot alert."
        )
    elif move is not None:
        span, largest = max(_moves(found, lag).items(), key=lambda each: abs(each[1]))
        if 100 * abs(largest) > move:
            market = f"The {'weighted ' * found.weighted}market {'rose' if largest > 0 else 'fell'}"
            yield f"{market} {abs(largest):.2%}{span}, more than {move:g}%."
    if max_age is not None and (age := found.checks.age_days or 0) > max_age:
        yield f"The data are {counted(age, 'day')} old, more than {max_age:g}."


def today_of(
    folder: Folder,
    date: str | Date | None = None,
    top: int = 5,
    alert_above: float | None = None,
    max_age: int | None = None,
    alert_move: float | None = None,
    html: str | None = None,
) -> Today:
    top = whole_number(top, "top", 1)
    if max_age is not None:
        max_age = whole_number(max_age, option("max_age"), 0)
    if alert_above is not None and not 0 <= real_number(alert_above, option("alert_above")) < 100:
        raise InputError(
            f"{option('alert_above')} is {alert_above:g}, but must be a percentile: at least 0, "
            "and below 100."
        )
    if alert_move is not None and not real_number(alert_move, option("alert_move")) >= 0:
        raise InputError(
            f"{option('alert_move')} is {alert_move:g}, but must be a size in percent, such as 3. "
            "It alerts on a rise as well as on a fall."
        )
    wanted = None if date is None else as_date(date)
    if html is not None:
        _check_note_file(html)

    def read(snapshot: Snapshot) -> tuple[Evidence, Evidence | None, list[AuditEntry]]:
        evidence = Evidence.read(snapshot, wanted)
        if html is None:
            return evidence, None, []
        return evidence, evidence.day_before(snapshot), snapshot.audit

    evidence, before, audit = read_folder(folder, read)
    found = reading(evidence, top)
    alerts = _alerts(found, lag_of(evidence.index), alert_above, alert_move, max_age)
    found = replace(found, alerts=tuple(alerts))
    if html is not None:
        earlier = reading(before) if before else None
        page = note.render_note(found, evidence, earlier, audit, folder.name, wanted is None)
        write_user_file(html, page.encode(), _is_note, _IF_NO_NOTE)
    return found


def _check_note_file(url: str) -> None:
    """Raise unless the name is free, or is that of an earlier note or an empty file."""
    if url == "-":
        raise InputError(f"{option('html')} cannot print the note. Give it the name of a file.")
    check_replaceable(url, _is_note, _IF_NO_NOTE)


def _is_note(page: bytes) -> bool:
    return note.SIGNATURE in page[:SIGNATURE_BYTES]


def readings_of(folder: Folder, executor: Executor) -> pd.DataFrame:
    return all_readings(read_folder(folder, partial(read_history, executor=executor)))
