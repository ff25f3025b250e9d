"""Cut a panel of bars down to its regular sessions, for a build or an update."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Ints
from fcix_dask.arrays import runs
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.panel import Panel, settled_kind
from fcix_dask.market_hours import market_days, missing_days
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.regular_hours import (
    Hours,
    find_hours,
    fitted_to_stamps,
    hours_apart,
    in_regular_hours,
)
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.gross import gross_rows
from fcix_dask.stamps import day_text, stamp_text


class RegularBars(NamedTuple):
    """The `panel` within the `hours`, and an entry of the `audit` for each day that lost stamps."""

    panel: Panel
    hours: Hours | None = None
    audit: tuple[AuditEntry, ...] = ()


def regular_bars(
    panel: Panel,
    stated: str | None,
    stored: Hours | None,
    executor: Executor,
    diagnostics: Diagnostics,
) -> RegularBars:
    """The bars of the regular session. `stated` is the option, and `stored` a folder's hours."""
    if stated == "all":
        return RegularBars(panel)
    times, counts = panel.times, panel.counts(executor)
    hours: Hours | None
    if stored and stored.is_settled and stored.stated == stated:
        hours = stored
        _check_clock(panel, counts, stored)
    elif stated:
        hours = Hours.parse(stated)
        if panel.is_in_utc and not hours.zone:
            raise InputError(
                f"The stamps of {panel.name} have a time zone, so the hours need one too. Pass "
                f"{option('hours', f'{stated} America/New_York')}, with your market's zone or UTC."
            )
        hours = fitted_to_stamps(hours, times, counts, panel.is_in_utc)
    else:
        hours = find_hours(times, counts)
        if hours and panel.is_in_utc and not hours.zone:
            hours = replace(hours, zone="UTC")
    if hours is None:
        return RegularBars(panel)
    is_regular = in_regular_hours(hours, times, counts)
    if not counts[is_regular].any():
        raise InputError(
            f"{panel.name} runs from {day_text(times[0])} to {day_text(times[-1])}, and has no "
            f"bar in the regular session, {hours}. Give bars of those hours, or state others with "
            f"{option('hours')}."
        )
    if is_regular.all():
        return RegularBars(panel, hours)
    left_out = times[~is_regular & (counts > 0)]
    days, sizes = runs(hours.days_and_offsets(left_out)[0])
    entries = tuple(
        AuditEntry(Reason.HOURS, day, value=float(size))
        for day, size in zip(stamp_text(days.astype("M8[D]")), sizes, strict=True)
    )
    if entries:
        diagnostics.note(
            f"Took the regular session, {hours}, and left out {counted(len(left_out), 'stamp')} "
            f"outside it ({option('hours')})."
        )
    return RegularBars(
        _only(np.flatnonzero(is_regular), panel, executor, diagnostics), hours, entries
    )


def _check_clock(panel: Panel, counts: Ints, stored: Hours) -> None:
    """Raise if new bars show the folder's session at another time, as in another time zone."""
    own = find_hours(panel.times, counts)
    if not own or own.length != stored.length:
        return
    # A change of the clocks moves a session by one hour.
    if abs(shift := hours_apart(stored, own, panel.times[-1])) > 1:
        raise InputError(
            f"The session of {panel.name} is {abs(shift):g} hours "
            f"{'later' if shift > 0 else 'earlier'} than the folder's, {stored}. Write its stamps "
            "in the time zone of the earlier files; or, if the hours have changed, state them with "
            f"{option('hours')}. Nothing was changed."
        )


def _only(rows: Ints, panel: Panel, executor: Executor, diagnostics: Diagnostics) -> Panel:
    """These rows of the panel. The returns of the others are carried into the next that stays."""
    kind = settled_kind(panel, executor, diagnostics)
    if kind == ValueKind.PRICES:
        return panel.at(panel.times[rows])
    carried = gross_rows(panel.rows, kind, rows, False)
    return replace(panel, times=panel.times[rows], rows=carried, kind=ValueKind.GROSS, stated=True)


def tell_of_missing_days(panel: Panel, diagnostics: Diagnostics) -> None:
    """Name the weekdays without bars. Holidays come alone or in pairs, so long runs go first."""
    days = runs(market_days(panel.times).astype("M8[D]"))[0]
    if not len(missing := missing_days(days)):
        return
    lengths = runs(days.searchsorted(missing))[1]
    longest_first = missing[np.argsort(-lengths.repeat(lengths), kind="stable")]
    diagnostics.note(
        f"{panel.name} has no bars on {counted(len(missing), 'weekday')}: "
        f"{some(stamp_text(longest_first))}. If the market was open, a file is missing, and the "
        "next overnight return spans that day."
    )
