"""Settle what no single piece can: the order of dates, the decimal mark, and the day of a bar."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fcix_dask.errors import InputError, some
from fcix_dask.inputs.formats.plan import TablePlan
from fcix_dask.inputs.infer import dates
from fcix_dask.inputs.infer.evening_bars import opening_next_day
from fcix_dask.inputs.precedent import Precedent
from fcix_dask.inputs.reader.piece_values import Answers, ParsedPiece, Question
from fcix_dask.market_hours import DAY
from fcix_dask.messages import option
from fcix_dask.settings import ReadOptions

# A table, and what each of its pieces held.
Readings = Sequence[tuple[TablePlan, ParsedPiece]]


def settle(
    readings: Readings, options: ReadOptions, precedent: Precedent
) -> tuple[list[Answers], list[str]]:
    """The answers for each piece, and notes on those that a file took from the others."""
    orders, order_notes = _agreed("date_format", readings, precedent)
    marks, mark_notes = _agreed("decimal", readings, precedent)
    intraday = precedent.intraday or any(reading.intraday for _, reading in readings)
    next_day = frozenset[str]() if intraday else _next_day(readings, options, precedent)
    with_factor = frozenset().union(*(reading.with_factor for _, reading in readings))
    answers = [
        Answers(
            orders.get(table.name),
            marks.get(table.name),
            intraday,
            next_day.intersection(reading.evening_bars),
            with_factor.intersection(reading.without_factor),
        )
        for table, reading in readings
    ]
    return answers, order_notes + mark_notes


def _next_day(readings: Readings, options: ReadOptions, precedent: Precedent) -> frozenset[str]:
    tallies = [reading.evening_bars for _, reading in readings]
    names = frozenset(asset for tally in tallies for asset in tally)
    if options.bar_day == "next":
        return names
    if precedent.keeps_own_days:
        return frozenset()
    return opening_next_day(tallies, set(filter(precedent.opens_next_day, names)))


def _fitting(question: Question, readings: Readings) -> tuple[dict[str, list[str]], dict[str, str]]:
    """For each file that raises the question: the answers that suit it, and a doubtful cell."""
    fitting: dict[str, list[str]] = {}
    examples: dict[str, str] = {}
    for table, reading in readings:
        if own := reading.fits.get(question):
            earlier = fitting.get(table.name, own)
            # Where pieces disagree, the second reading fails at the cell that is to blame.
            fitting[table.name] = [each for each in earlier if each in own] or earlier[:1]
            examples[table.name] = examples.get(table.name) or reading.ambiguous_cells[question]
    return fitting, examples


def _agreed(
    question: Question, readings: Readings, precedent: Precedent
) -> tuple[dict[str, str], list[str]]:
    """Each file's answer, from its own cells or else from other evidence. Raises if it has none."""
    tables = {table.name: table for table, _ in readings}
    fitting, examples = _fitting(question, readings)
    answers = {name: options[0] for name, options in fitting.items() if len(options) == 1}
    usual: dict[str, str] = {}  # what holds if no like file says otherwise
    if question == "decimal":
        answers = _shown_marks(tables.values()) | answers
        usual = _usual_marks(readings, examples)
    elif precedent.last_date is not None:
        usual = _orders_near(precedent.last_date, examples)

    shown: dict[str | None, set[str]] = {}
    for name, answer in answers.items():
        for kind in (tables[name].delimiter, None):
            shown.setdefault(kind, set()).add(answer)
    borrowed: dict[str, list[str]] = {}
    for name in [name for name in fitting if name not in answers]:
        # Files with another delimiter are of another vendor, so they count for less.
        alike = shown.get(
            tables[name].delimiter, set() if name in usual else shown.get(None, set())
        )
        if len(alike) == 1 and alike <= set(fitting[name]):
            (answers[name],) = alike
            if answers[name] != usual.get(name):
                borrowed.setdefault(answers[name], []).append(name)
        elif name in usual:
            answers[name] = usual[name]
        else:
            flags = " or ".join(option(question, each) for each in fitting[name])
            raise InputError(
                f"{name}: {examples[name]!r} can be read in more than one way, and so can every "
                f"cell like it. Pass {flags}."
            )
    notes = [
        f"Read {some(names)} with {option(question, answer)}, as the other files show it to be."
        for answer, names in borrowed.items()
    ]
    return {name: answers[name] for name in fitting}, notes


def _orders_near(last_date: np.datetime64, examples: Mapping[str, str]) -> dict[str, str]:
    """In an update, each file's order of dates that puts its doubtful one near the stored end."""
    found = {}
    for name, cell in examples.items():
        meanings = (dates.readings(cell) or ("", {}))[1]
        gaps = {order: abs(own[0] - last_date.astype(np.int64)) for order, own in meanings.items()}
        # The readings of one label lie at least 27 days apart.
        if len(near := [order for order, gap in gaps.items() if gap <= 12 * DAY]) == 1:
            found[name] = near[0]
    return found


def _shown_marks(tables: Iterable[TablePlan]) -> dict[str, str]:
    """The decimal mark of each table whose first rows show one, in any column."""
    marks = {table.name: table.marks.certain or table.marks.in_other_columns for table in tables}
    return {name: mark for name, mark in marks.items() if mark}


def _usual_marks(readings: Readings, examples: Mapping[str, str]) -> dict[str, str]:
    """The files in which every number has the mark that is usual for decimals in their kind."""
    doubtful = {table.name for table, reading in readings if reading.lacks_some_marks}
    return {
        table.name: mark
        for table, _ in readings
        if (mark := table.marks.usual)
        and table.name not in doubtful
        and {"point": ".", "comma": ","}[mark] in examples.get(table.name, "")
    }
