"""The command today, with its alerts, and the readings of all dates."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date as Date
from functools import partial
from typing import NamedTuple, Self

import pandas as pd

from fcix_dask.analysis._checks import real_number, whole_number
from fcix_dask.errors import InputError, counted, warn_caller
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import lag_of
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.paths import file_name
from fcix_dask.readings.contributions import Benchmark, read_beside_benchmark
from fcix_dask.readings.evidence import Evidence
from fcix_dask.readings.history import all_readings, read_history
from fcix_dask.readings.known_values import subject_of
from fcix_dask.readings.records import Today
from fcix_dask.readings.today import reading
from fcix_dask.report import note
from fcix_dask.report.portfolio_lines import market_move
from fcix_dask.report.reading_lines import how_unusual, percentile_text
from fcix_dask.settings import as_date
from fcix_dask.store.schema import SIGNATURE_BYTES
from fcix_dask.store.user_files import check_replaceable, write_user_file

_IF_NO_NOTE = f"Give {option('html')} the name of a new file, such as note.html."


class AlertLimits(NamedTuple):
    """The percentile, the move in percent and the age in days above which a reading alerts."""

    percentile: float | None
    move: float | None
    age: int | None

    @classmethod
    def checked(cls, above: float | None, move: float | None, max_age: int | None) -> Self:
        if max_age is not None:
            max_age = whole_number(max_age, option("max_age"), 0)
        if above is not None and not 0 <= real_number(above, option("alert_above")) < 100:
            raise InputError(
                f"{option('alert_above')} is {above:g}, but must be a percentile: at least 0, and "
                "below 100."
            )
        if move is not None and not real_number(move, option("alert_move")) >= 0:
            raise InputError(
                f"{option('alert_move')} is {move:g}, but must be a size in percent, such as 3. It "
                "alerts on a rise as well as on a fall."
            )
        return cls(above, move, max_age)


def _percentiles(found: Today) -> dict[str, float]:
    """The percentiles that can raise an alert, each with the words for what it ranks."""
    move, session = f"{subject_of(found.weighted).capitalize()}'s move", found.session
    span = " in the last bar" if session else ""
    ranks = {f"{move}{span}": found.market_percentile, f"The spread{span}": found.percentile}
    if session:
        ranks[f"{move} since the previous close"] = session.market_percentile
        ranks["The spread in the session"] = session.percentile
    return {words: rank for words, rank in ranks.items() if rank is not None}


def _moves(found: Today, lag: int) -> dict[str, float]:
    """The moves that can raise an alert, each with the words for its span."""
    if found.market_return is None:
        return {}
    if (session := found.session) is None:
        return {f" over {lag} dates" if lag > 1 else "": found.market_return}
    moves = {" in the last bar": found.market_return, " in the session": session.market_return}
    if session.overnight_return is not None:
        moves[" since the previous close"] = session.since_close
    return moves


def _alerts(found: Today, lag: int, limits: AlertLimits, folder: str) -> Iterator[str]:
    if (above := limits.percentile) is not None:
        if not (percentiles := _percentiles(found)):
            warn_caller(f"{folder} has no percentile, so {option('alert_above')} cannot alert.")
        for words, rank in percentiles.items():
            if rank > above:
                yield f"{words} is at percentile {percentile_text(rank)}, above {above:g}."
    if limits.move is not None and found.market_return is None:
        warn_caller(f"{folder} has no returns, so {option('alert_move')} cannot alert.")
    elif limits.move is not None:
        span, largest = max(_moves(found, lag).items(), key=lambda each: abs(each[1]))
        if 100 * abs(largest) > limits.move:
            moved = f"{subject_of(found.weighted).capitalize()} {'rose' if largest > 0 else 'fell'}"
            yield f"{moved} {abs(largest):.2%}{span}, more than {limits.move:g}%."
    if limits.age is not None and (age := found.checks.age_days or 0) > limits.age:
        yield f"The data are {counted(age, 'day')} old, more than {limits.age:g}."


def _short_names(folders: Sequence[Folder]) -> list[str]:
    """Each folder's last name, with its parent's where two would be alike."""
    names = [file_name(folder.url) for folder in folders]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else "/".join(folder.url.split("/")[-2:])
        for name, folder in zip(names, folders, strict=True)
    ]


def read_dates(
    folders: Sequence[Folder],
    date: str | Date | None,
    top: int,
    benchmark: Folder | None,
    limits: AlertLimits,
    html: str | None,
) -> list[tuple[str, Today]]:
    """Each folder's name and reading, the most unusual first. `html` gets one note on them all."""
    top, wanted = whole_number(top, "top", 1), None if date is None else as_date(date)
    if html is not None:
        _check_note_file(html)

    def read(snapshot: Snapshot, other: Benchmark | None) -> tuple[Evidence, list[str]]:
        evidence = Evidence.read(snapshot, wanted, other)
        audit = snapshot.audit if html else []
        return evidence, note.faulty_data(audit, evidence, is_latest=wanted is None)

    folders, entries = list({folder.url: folder for folder in folders}.values()), []
    for name, folder in zip(_short_names(folders), folders, strict=True):
        is_itself = len(folders) > 1 and benchmark and benchmark.url == folder.url
        evidence, set_aside = read_beside_benchmark(folder, None if is_itself else benchmark, read)
        found = reading(evidence, top)
        found = replace(found, alerts=tuple(_alerts(found, lag_of(evidence.index), limits, name)))
        # Only a note on one folder has charts, so the others' evidence need not stay in memory.
        charts = note.charts_of(evidence) if html and len(folders) == 1 else []
        entries.append(note.Entry(name, found, set_aside, charts))
    entries.sort(
        key=lambda each: (how_unusual(each.today) or 0, abs(market_move(each.today) or 0)),
        reverse=True,
    )
    if html is not None:
        page = note.render_note(entries, [folder.name for folder in folders])
        write_user_file(html, page.encode("ascii", "xmlcharrefreplace"), _is_note, _IF_NO_NOTE)
    return [(entry.name, entry.today) for entry in entries]


def _check_note_file(url: str) -> None:
    """Raise unless the name is free, or is that of an earlier note or an empty file."""
    if url == "-":
        raise InputError(f"{option('html')} cannot print the note. Give it the name of a file.")
    check_replaceable(url, _is_note, _IF_NO_NOTE)


def _is_note(page: bytes) -> bool:
    return note.SIGNATURE in page[:SIGNATURE_BYTES]


def readings_of(folder: Folder, executor: Executor) -> pd.DataFrame:
    return all_readings(read_folder(folder, partial(read_history, executor=executor)))
