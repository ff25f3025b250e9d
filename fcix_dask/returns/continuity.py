"""Checks that an update carries on the stored market. An update cannot be undone."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.panel import Panel
from fcix_dask.parallel.lazy import Rows
from fcix_dask.returns.calendar import Coverage
from fcix_dask.returns.from_panel import Returns
from fcix_dask.spelling import command, option
from fcix_dask.stamps import day_text, is_intraday, stamp_text

_RECENT_DATES, _SAMPLE_DATES = 250, 20
# A crash moves returns by up to 20 times their usual size; a mix-up with percent, by 100.
_OTHER_SCALE = 40


class StoredReturns(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def times(self) -> Times: ...
    @property
    def stored_assets(self) -> list[str]: ...
    @property
    def stored(self) -> Rows: ...
    @property
    def edges(self) -> list[int]: ...


def active_since(before: StoredReturns, time: np.datetime64) -> list[str]:
    """The assets that have a stored return after `time`."""
    start = int(before.times.searchsorted(time, "right"))
    active = np.zeros(len(before.stored_assets), dtype=bool)
    for low, high in pairwise([start, *(edge for edge in before.edges if edge > start)]):
        active |= ~np.isnan(before.stored(low, high).value()).all(axis=0)
    return [before.stored_assets[at] for at in np.flatnonzero(active)]


def check_frequency(before: StoredReturns, panel: Panel) -> None:
    new, stored = is_intraday(panel.times), is_intraday(before.times)
    if new != stored and (new or len(panel.times) > 1):
        words = {True: "intraday", False: "daily"}
        raise InputError(
            f"{panel.name} is {words[new]}, but {before.name} is {words[stored]}. Give bars of "
            f"the stored kind, or start another folder with {command('index')}."
        )


def check_continuity(
    before: StoredReturns, panel: Panel, coverage: Coverage, new: Returns, diagnostics: Diagnostics
) -> None:
    last, n_stored = before.times[-1], len(before.times)
    added = new.times[new.times > last]
    thin = panel.times[(panel.times > (added[-1] if len(added) else last)) & (coverage.counts > 0)]
    if len(thin):
        diagnostics.warn(
            f"NOT added, as too few of the listed assets have a price ({option('min_coverage')}): "
            f"{some(stamp_text(thin), 3)}. Is {panel.name} a partial download?"
        )
    if new.base is not None:
        _warn_of_late_prices(before, panel, new.base, diagnostics)
    if not len(added):
        return
    recent = before.stored(max(0, n_stored - _SAMPLE_DATES), n_stored).value()
    first_new = len(new.times) - len(added)
    _check_scale(
        recent, new.rows(first_new, min(first_new + _SAMPLE_DATES, len(new.times))).value(), panel
    )
    _warn_of_gaps(before.times[-_RECENT_DATES:], added, panel.name, diagnostics)
    active = [before.stored_assets[at] for at in np.flatnonzero(~np.isnan(recent[-1]))]
    priced = panel.times[coverage.last] > last
    going_on = {panel.assets[at] for at in np.flatnonzero(priced & (coverage.last >= 0))}
    if active and going_on.isdisjoint(active):
        raise InputError(
            f"{panel.name} has none of the stored assets: it has {some(sorted(going_on), 3)}, "
            f"where {before.name} has {some(active, 3)}. Name them alike."
        )
    if ended := [asset for asset in active if asset not in going_on]:
        diagnostics.warn(
            f"{panel.name} has nothing new for {counted(len(ended), 'asset')} with a return on "
            f"{day_text(last)}: {some(ended)}. They count as absent from then on."
        )


def _check_scale(stored: Floats, new: Floats, panel: Panel) -> None:
    moves = [np.abs(np.log(each[each > 0])) for each in (stored, new)]
    if not all(each.any() for each in moves):
        return
    usual, found = (float(np.median(each[each > 0])) for each in moves)
    if panel.kind != ValueKind.PRICES and not 1 / _OTHER_SCALE < found / usual < _OTHER_SCALE:
        raise InputError(
            f"The typical return in {panel.name} is {found:.3%}, against {usual:.3%} in the latest "
            f"stored ones. Say what its numbers are with {option('values')}, or give prices."
        )


def _warn_of_gaps(stored: Times, added: Times, name: str, diagnostics: Diagnostics) -> None:
    times = np.append(stored[-1], added)
    if len(stored) < 10:
        return
    # Holidays make a gap of five days nothing strange.
    longest = max(np.diff(stored).max() * 3 // 2, np.timedelta64(5, "D"))
    if len(gaps := np.flatnonzero(np.diff(times) > longest)):
        spans = (f"{day_text(times[at])} to {day_text(times[at + 1])}" for at in gaps)
        diagnostics.warn(
            f"{name} leaves longer gaps than the stored dates do: {some(spans, 3)}. A return "
            "across a gap is larger, and so is the index."
        )


def _warn_of_late_prices(
    before: StoredReturns, panel: Panel, base: np.datetime64, diagnostics: Diagnostics
) -> None:
    """A price on a file's first date gives no return for that date."""
    row, at = int(before.times.searchsorted(base)), int(panel.times.searchsorted(base))
    if not 0 < row < len(before.times):
        return
    earlier, stored = np.isnan(before.stored(row - 1, row + 1).value())
    priced = {
        panel.assets[column] for column in np.flatnonzero(panel.rows(at, at + 1).value()[0] > 0)
    }
    lacking = (before.stored_assets[column] for column in np.flatnonzero(stored & ~earlier))
    if late := [asset for asset in lacking if asset in priced]:
        diagnostics.warn(
            f"{panel.name} has prices on {day_text(base)} that were missing before: {some(late)}. "
            f"To fill in that date, update from {day_text(before.times[row - 1])} with "
            f"{option('restated', 'take')}."
        )
