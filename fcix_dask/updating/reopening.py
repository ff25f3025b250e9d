"""Resample an update's input, and carry on the folder's last interval if the input does.

That interval's stored row then gives way. The update sees a folder that ends one interval
earlier, and an input whose first new row holds the stored values wherever it has none of its own.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.panel import Panel
from fcix_dask.inputs.resampling import OpenInterval, reduced, resample
from fcix_dask.intervals import Interval
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.last_prices import LastPrice, as_arrays
from fcix_dask.stamps import day_text
from fcix_dask.updating.stored_returns import StoredReturns

_ROUNDING = 5e-4


class ResampledUpdate(NamedTuple):
    """What is left to merge: a `panel`, if any, and the folder as the merge should see it."""

    panel: Panel | None
    stored: StoredReturns
    open_interval: OpenInterval | None


def resample_update(
    panel: Panel,
    stored: StoredReturns,
    interval: Interval,
    was_open: OpenInterval | None,
    executor: Executor,
    scratch: str,
    diagnostics: Diagnostics,
) -> ResampledUpdate:
    """Resample the input, and reopen the folder's last interval if the input carries it on.

    `was_open` is that interval. A folder that was cut at a date has none.
    """
    interval = replace(interval, sessions=was_open.sessions if was_open else ())
    until = np.datetime64(was_open.until, "ns") if was_open else stored.times[-1]
    open_end = _end(interval, np.datetime64(was_open.stamp, "ns") if was_open else until)
    has_news = panel.times[-1] > until
    if was_open:
        _warn_of_skipped_days(panel, was_open, interval, open_end, stored.name, diagnostics)
    has_own_start = False
    if panel.kind != ValueKind.PRICES and (ends := interval.ends(panel.times))[0] <= open_end:
        # The input may lack the first returns of its first interval, and the folder has them.
        has_own_start = ends[0] < open_end
        known = ends == ends[0] if has_own_start or not was_open else panel.times <= until
        if known.all():
            return ResampledUpdate(None, stored, was_open)
        panel = panel.part(slice(int(known.sum()), None))
    new = resample(panel, interval, executor, scratch, diagnostics)
    ends = interval.ends(new.panel.times)
    row = int(ends.searchsorted(open_end))
    if was_open and row < len(ends) and ends[row] == open_end and new.until[row] > until:
        stored = _reopened(stored, was_open, new.panel)
        if not row and was_open.are_prices:
            _warn_of_changed_prices(panel, was_open, stored, diagnostics)
        new = new._replace(panel=_carried_on(new.panel, row, was_open, stored, has_own_start))
    now_open = new.open_interval() if has_news else was_open
    result = replace(new.panel, times=_stored_stamps(new.panel.times, stored.calendar, interval))
    if (is_longer := new.panel.times > result.times).any():
        at = int(is_longer.argmax())
        before = stored.calendar[max(0, stored.calendar.searchsorted(result.times[at]) - 1)]
        raise InputError(
            f"{panel.name} has data until {day_text(new.until[at])} in the {interval.noun} that "
            f"{stored.name} ended on {day_text(result.times[at])}. To make that one anew, cut the "
            f"folder with {command('undo', stored.name)} and {option('after', day_text(before))}, "
            "then give all the data from that date on. Nothing was changed."
        )
    if new.until[-1] < until and (ends[-1] == open_end or new.panel.times[-1] < result.times[-1]):
        diagnostics.note(
            f"{panel.name} ends on {day_text(new.until[-1])}, and {stored.name} has later data of "
            f"that {interval.noun}, so it stays as it is."
        )
        result = result.part(slice(0, -1))
    return ResampledUpdate(result if len(result.times) else None, stored, now_open)


def _end(interval: Interval, stamp: np.datetime64) -> np.datetime64:
    return np.datetime64(interval.ends(np.array([stamp]))[0])


def _reopened(stored: StoredReturns, was_open: OpenInterval, panel: Panel) -> StoredReturns:
    """The folder without the row of its open interval. One that was too thin has no row."""
    if was_open.are_prices != (panel.kind == ValueKind.PRICES):
        held = "prices" if was_open.are_prices else "returns"
        raise InputError(
            f"{panel.name} carries on the last interval of {stored.name}, which was made of "
            f"{held}. Give {held}. Nothing was changed."
        )
    if stored.times[-1] != np.datetime64(was_open.stamp):
        return stored
    if len(stored.times) < 2:
        raise InputError(
            f"{panel.name} carries on the only interval that {stored.name} has a value for. Run "
            f"{command('index')} on all the data, with {option('overwrite', True)}."
        )
    before, returns = day_text(stored.times[-2]), stored.recent[-1]
    dates, prices = as_arrays(stored.last_prices, stored.assets)
    last_prices = dict(stored.last_prices)
    for at in np.flatnonzero(dates == stored.times[-1]):
        del last_prices[stored.assets[at]]
        if returns[at] > 0:
            last_prices[stored.assets[at]] = LastPrice(before, float(prices[at] / returns[at]))
    return replace(
        stored, times=stored.times[:-1], last_prices=last_prices, reopened=stored.times[-1]
    )


def _carried_on(
    panel: Panel, row: int, was_open: OpenInterval, stored: StoredReturns, has_own_start: bool
) -> Panel:
    """The panel with what the folder knows of the open interval, which is in this `row`.

    Returns that begin before the interval have their `own_start`, and replace the stored ones.
    """
    given = set(panel.assets).union(panel.excluded)
    absent = [asset for asset in was_open.values if asset not in given]
    assets = [*panel.assets, *absent]
    known, is_absent = was_open.row(assets), np.arange(len(assets)) >= len(panel.assets)
    earlier = {row: np.where(is_absent, known, np.nan) if has_own_start else known}
    if row and panel.kind == ValueKind.PRICES:
        dates, prices = as_arrays(stored.last_prices, assets)
        earlier[row - 1] = np.where(is_absent & (dates == panel.times[row - 1]), prices, np.nan)

    def rows(start: int, stop: int) -> Lazy:
        own = {at - start: values for at, values in earlier.items() if start <= at < stop}
        step = partial(_after, earlier=own, n_absent=len(absent), kind=panel.kind)
        return panel.rows(start, stop).then(step)

    return replace(panel, assets=assets, rows=rows)


def _after(values: Floats, earlier: dict[int, Floats], n_absent: int, kind: ValueKind) -> Floats:
    """The values with columns for absent assets, and some rows reduced after `earlier` ones."""
    values = np.pad(values, [(0, 0), (0, n_absent)], constant_values=np.nan)
    for row, before in earlier.items():
        values[row] = reduced(np.vstack([before, values[row]]), np.array([0]), kind)
    return values


def _stored_stamps(stamps: Times, calendar: Times, interval: Interval) -> Times:
    """The stamps, with the folder's own for the intervals that it has."""
    ends, stored_ends = interval.ends(stamps), interval.ends(calendar)
    places = stored_ends.searchsorted(ends).clip(max=len(calendar) - 1)
    return np.where(stored_ends[places] == ends, calendar[places], stamps)


def _warn_of_changed_prices(
    panel: Panel, was_open: OpenInterval, stored: StoredReturns, diagnostics: Diagnostics
) -> None:
    """Warn if the input has other prices than the folder on the open interval's last stamp.

    An input that begins within the open interval takes its returns from our earlier prices.
    """
    row = int(panel.times.searchsorted(until := np.datetime64(was_open.until, "ns")))
    if panel.times[row] != until:
        return
    changes = panel.rows(row, row + 1).value()[0] / was_open.row(panel.assets) - 1
    if len(changed := np.flatnonzero(np.abs(changes) > _ROUNDING)):
        diagnostics.warn(
            f"These prices of {was_open.until} have changed: "
            f"{some(f'{panel.assets[at]} {changes[at]:+.2%}' for at in changed)}. If that is for a "
            f"dividend, it now counts as a fall: take this update back with "
            f"{command('undo', stored.name)} and give prices from {day_text(stored.times[-1])} on."
        )


def _warn_of_skipped_days(
    panel: Panel,
    was_open: OpenInterval,
    interval: Interval,
    open_end: np.datetime64,
    folder: str,
    diagnostics: Diagnostics,
) -> None:
    """Warn if weekdays lie between the folder's data and the input's.

    Days that are missing within a week or a month leave no gap among the resampled dates.
    """
    if interval.name not in ("W", "M"):
        return
    day = np.timedelta64(1, "D")
    after, first = np.datetime64(was_open.stamp, "D") + day, panel.times[0].astype("M8[D]")
    if panel.kind == ValueKind.PRICES:
        # Only an interval's last prices count.
        stop = open_end.astype("M8[D]") + day
        first = stop if first >= stop else after
    if (n_days := int(np.busday_count(after, first))) > 0:
        diagnostics.warn(
            f"{folder} has data until {was_open.stamp}, and {panel.name} begins on "
            f"{day_text(panel.times[0])}, so a {interval.noun} lacks {counted(n_days, 'weekday')}. "
            f"If the market was open, take this update back with {command('undo', folder)} and "
            "give those days too."
        )
