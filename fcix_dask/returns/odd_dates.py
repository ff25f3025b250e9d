"""Dates on which much of the market has wrong prices, each with its evidence."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Rows, itself
from fcix_dask.returns.breakdown import CrossSections
from fcix_dask.returns.calendar import padded_returns
from fcix_dask.returns.date_signs import (
    LOOKBACK,
    STALE_GROUP,
    are_scattered,
    often_move_apart,
    repeated_prices,
    shifted_assets,
    stale_rows,
)
from fcix_dask.returns.grouping import Group
from fcix_dask.stamps import day_text
from fcix_dask.tensor.slices import count_rows

_MOST_NAMES = 3


class OddDate(NamedTuple):
    """The evidence against one row: `n_odd` of its `compared` returns, among them the `columns`.

    For 'stale', `figure` is the highest share of late; for 'repeat', how many rows back the prices
    were the same; and for 'unit', the net move against the rest.
    """

    row: int
    kind: str
    n_odd: int
    compared: int
    figure: float
    columns: Ints
    group: str = ""


def _odd_dates_by_run(
    returns: Floats, start: int, rows: Ints, groups: Sequence[Group]
) -> list[OddDate]:
    """`_odd_dates`, without the work on the dates between rows that lie far apart."""
    found = []
    for own in np.split(rows, np.flatnonzero(np.diff(rows) > LOOKBACK) + 1):
        first = max(start, int(own[0]) - LOOKBACK)
        found += _odd_dates(returns[first - start : own[-1] + 1 - start], first, own, groups)
    return found


def _odd_dates(returns: Floats, start: int, rows: Ints, groups: Sequence[Group]) -> list[OddDate]:
    """Judge the `rows` of a block that begins at the row `start`. Each gets its first sign."""
    own = rows - start
    # A padded holiday is here only if the user has asked to keep it.
    own = own[~padded_returns(returns[own])]
    signs = (
        *_stale(returns, np.arange(returns.shape[1]), own),
        *_repeated(returns, own),
        *_shifted(returns, own),
        *(
            each._replace(group=group.name)
            for group in groups
            for each in _stale(
                group.of(CrossSections(returns, None), start).returns, group.columns, own
            )
            if each.n_odd >= STALE_GROUP * each.compared
        ),
    )
    firsts = {each.row: each._replace(row=each.row + start) for each in reversed(signs)}
    return sorted(firsts.values(), key=lambda each: each.row)


def _stale(returns: Floats, columns: Ints, rows: Ints) -> Iterator[OddDate]:
    unchanged, compared = count_rows(returns == 1), count_rows(returns > 0)
    for row, highest in zip(*stale_rows(unchanged, compared), strict=True):
        if row in rows:
            named = columns[returns[row] == 1]
            yield OddDate(int(row), "stale", len(named), int(compared[row]), highest, named)


def _repeated(returns: Floats, rows: Ints) -> Iterator[OddDate]:
    for row in rows.tolist():
        if found := repeated_prices(returns[max(0, row + 1 - LOOKBACK) : row + 1]):
            back, named = found
            yield OddDate(row, "repeat", len(named), int((returns[row] > 0).sum()), back, named)


def _shifted(returns: Floats, rows: Ints) -> Iterator[OddDate]:
    for row, is_shifted in zip(rows, shifted_assets(returns[rows]), strict=True):
        named, recent = np.flatnonzero(is_shifted), returns[max(0, row - LOOKBACK) : row + 1]
        if len(named) and not (often_move_apart(recent, named) or are_scattered(recent[:, named])):
            own = returns[row][returns[row] > 0]
            rest = returns[row][(returns[row] > 0) & ~is_shifted]
            move = float(np.median(returns[row, named]) / np.median(rest)) - 1
            yield OddDate(int(row), "unit", len(named), len(own), move, named)


def find_odd_dates(
    returns: Rows, edges: Sequence[int], rows: Ints, groups: Sequence[Group], executor: Executor
) -> list[OddDate]:
    """Judge these `rows` of daily or slower returns, each by itself and the dates before it."""
    blocks = []
    for own in np.split(rows, rows.searchsorted(edges)):
        if len(own):
            start = max(0, int(own[0]) - LOOKBACK)
            block = returns(start, int(own[-1]) + 1)
            blocks.append(block.then(_odd_dates_by_run, start=start, rows=own, groups=groups))
    found = executor.map("check-dates", itself, blocks, None) if blocks else []
    return [each for part in found for each in part]


def evidence(odd: OddDate, calendar: Times, assets: Sequence[str]) -> str:
    """What was seen, as a clause. The `calendar` has the date of each row."""
    group = f" in {odd.group}" if odd.group else ""
    many = f"{odd.n_odd:,} of the {odd.compared:,} prices{group} ({odd.n_odd / odd.compared:.0%})"
    names = f"such as {', '.join(assets[at] for at in odd.columns[:_MOST_NAMES])}"
    if odd.kind == "stale":
        return f"{many}, {names}, are unchanged, against at most {odd.figure:.0%} on recent dates"
    if odd.kind == "unit":
        return (
            f"{many}, {names}, move by about {odd.figure:+.0%} against the rest, as in another "
            "currency or unit"
        )
    back = int(odd.figure)
    when = day_text(calendar[odd.row - back]) if back <= odd.row else f"{back} dates before"
    return f"{many}, {names}, are exactly those of {when}"
