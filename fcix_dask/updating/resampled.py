"""Resample an update's input for a folder that stores intervals, and not what they were made of.

The merge compares each interval that the input holds whole with the stored one. If the input
carries on the folder's last interval, that interval's stored row gives way to a longer one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.errors import InputError, counted
from fcix_dask.index.workspace import RunContext
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross
from fcix_dask.inputs.panel import Panel, settled_kind
from fcix_dask.inputs.reader.pivot import SINGLE_ROUNDING
from fcix_dask.inputs.resampling import OpenInterval, Resampled, resample
from fcix_dask.intervals import Interval
from fcix_dask.market_hours import is_intraday
from fcix_dask.messages import command, option
from fcix_dask.returns.gross import only_usable
from fcix_dask.returns.last_prices import LastPrice, as_arrays
from fcix_dask.settings import UpdateOptions
from fcix_dask.stamps import day_text
from fcix_dask.updating.checks.corrections import PriceChanges, are_corrections
from fcix_dask.updating.checks.incoming import thin_dates_error, thin_dates_text
from fcix_dask.updating.stored_returns import StoredReturns

_DAY = np.timedelta64(1, "D")
# The input holds an interval whole if this share of its values there equal the stored ones.
_AGREEING_SHARE = 0.75


class ResampledUpdate(NamedTuple):
    """What is left to merge: a `panel`, if any, and the folder as the merge should see it."""

    panel: Panel | None
    stored: StoredReturns
    open_interval: OpenInterval | None


@dataclass(frozen=True)
class _Overlap:
    """The intervals of a `raw` input, set against those of a folder. Rows count the former."""

    raw: Panel
    stored: StoredReturns
    interval: Interval
    was_open: OpenInterval | None
    run: RunContext

    def _resample(self, rows: slice) -> Resampled:
        executor, scratch = self.run.executor, self.run.workspace.scratch
        return resample(self.raw.part(rows), self.interval, executor, scratch, self.run.diagnostics)

    @cached_property
    def resampled(self) -> Resampled:
        return self._resample(slice(0, None))

    @property
    def has_prices(self) -> bool:
        return self.raw.kind == ValueKind.PRICES

    @cached_property
    def until(self) -> np.datetime64:
        """The last stamp of the data that the folder was made from."""
        return np.datetime64(self.was_open.until if self.was_open else self.stored.times[-1], "ns")

    @cached_property
    def stamps(self) -> Times:
        """Each row's stamp, which is the folder's if the folder has that interval."""
        stamps, known = self.resampled.panel.times, self.stored.calendar
        if self.was_open:
            known = np.union1d(known, np.array([self.was_open.stamp], "M8[ns]"))
        ends, known_ends = self.interval.ends(stamps), self.interval.ends(known)
        places = known_ends.searchsorted(ends).clip(max=len(known) - 1)
        return np.where(known_ends[places] == ends, known[places], stamps)

    @cached_property
    def open_row(self) -> int | None:
        """The row of the folder's last interval, if the input has it."""
        stamp = np.datetime64(self.was_open.stamp if self.was_open else "NaT", "ns")
        return next(iter(np.flatnonzero(self.stamps == stamp).tolist()), None)

    @cached_property
    def at_until(self) -> Floats:
        """The input's prices or gross returns at `until`. NaN if it lacks that stamp."""
        return only_usable(as_gross(self.raw.row_on(self.until), self.raw.kind))

    @cached_property
    def late(self) -> dict[str, float]:
        """Those of the values at `until` that the folder lacked, though it had earlier ones."""
        behind = set(self.was_open.behind if self.was_open else ())
        values = zip(self.raw.assets, self.at_until.tolist(), strict=True)
        return {asset: value for asset, value in values if asset in behind and value > 0}

    def goes_on(self, row: int) -> bool:
        """Whether a row is that of the folder's last interval, and has later data."""
        return row == self.open_row and bool(self.late or self.resampled.until[row] > self.until)

    def stamp_before(self, row: int) -> np.datetime64:
        """The folder's stamp before that of a row, or else its first."""
        calendar = self.stored.calendar
        return np.datetime64(calendar[max(0, calendar.searchsorted(self.stamps[row]) - 1)])

    def in_folder(self, row: int, assets: list[str]) -> Floats:
        """The folder's returns in a row's interval; in its last one, its prices if it has those.

        Values that came `late` are taken in.
        """
        values = self.stored.returns_on(self.stamps[row], assets)
        if row != self.open_row or not self.was_open:
            return values
        if self.has_prices:
            values = self.stored.prices_on(self.stamps[row], assets)
        values = np.where(np.isnan(values), self.was_open.row(assets), values)
        late = np.array([self.late.get(asset, np.nan) for asset in assets])
        return np.where(np.isnan(late), values, late if self.has_prices else values * late)

    @cached_property
    def n_known(self) -> int:
        """The number of the input's stamps up to `until`."""
        return int(self.raw.times.searchsorted(self.until, "right"))

    def continued(self, row: int) -> Floats:
        """The folder's returns in its last interval, compounded with the input's later ones."""
        known = self.in_folder(row, self.raw.assets)
        if self.resampled.until[row] <= self.until:
            return known
        later = self._resample(slice(self.n_known, None)).panel.row(0)
        return np.where(
            np.isnan(known), self.resampled.panel.row(row), known * np.nan_to_num(later, nan=1)
        )

    def is_whole(self, row: int) -> bool:
        """Whether the input's first or last row is made of all that the folder has of it."""
        panel = self.resampled.panel
        may_lack_start = row == 0 and self._may_lack_start()
        if not (may_lack_start or (row == len(self.stamps) - 1 and self._may_lack_end())):
            return True
        # A part of an interval would not give the stored values.
        values = (self._resample(slice(0, self.n_known)).panel if self.goes_on(row) else panel).row(
            row
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.has_prices and row != self.open_row:
                values = values / (panel.row(row - 1) if row else np.nan)
            gaps = np.abs(values / self.in_folder(row, panel.assets) - 1)
        return bool(
            (gaps < 2 * SINGLE_ROUNDING).sum() >= max(1, _AGREEING_SHARE * (gaps >= 0).sum())
        )

    def _may_lack_start(self) -> bool:
        times = self.raw.times
        if self.has_prices or (self.open_row == 0 and times[0] > self.until):
            return False
        # It takes a few stamps to show the length of a bar, as two may lie across a night.
        if self.interval.step and len(times) > 2:
            bar, begins = np.diff(times).min(), self.interval.beginnings(times[:1])[0]
            return bool(bar > np.timedelta64(self.interval.step, "ns") or times[0] - bar >= begins)
        earlier, first = (time.astype("M8[D]") for time in (self.stamp_before(0), times[0]))
        return is_intraday(times) or bool(np.busday_count(earlier + _DAY, first) > 0)

    def _may_lack_end(self) -> bool:
        last = self.resampled.until[-1]
        if self.open_row == len(self.stamps) - 1:
            return bool(last < self.until)
        # A day's stamp does not tell at what time it ended.
        is_day_of_bars = is_intraday(self.raw.times) and not self.interval.step
        return is_day_of_bars or bool(last < self.stamps[-1])


def resample_update(
    raw: Panel,
    stored: StoredReturns,
    interval: Interval,
    was_open: OpenInterval | None,
    given: UpdateOptions,
    min_coverage: float,
    run: RunContext,
) -> ResampledUpdate:
    """The `raw` input as intervals, completed with what the folder has of them.

    `was_open` is the folder's last interval. A folder that was cut at a date has none.
    """
    raw = replace(raw, kind=settled_kind(raw, run.executor, run.diagnostics), stated=True)
    interval = replace(interval, sessions=was_open.sessions if was_open else ())
    overlap = _Overlap(raw, stored, interval, was_open, run)
    _check_no_earlier_interval_grows(overlap)
    if not given.force:
        _check_later_days_are_not_thin(overlap, min_coverage)
    panel = replace(overlap.resampled.panel, times=overlap.stamps)
    for row in sorted({0, len(panel.times) - 1}):
        panel = _without_part_of_interval(panel, row, overlap, given)
    if was_open:
        _warn_of_skipped_days(overlap, np.datetime64(was_open.stamp, "ns"))
    if overlap.open_row is not None:
        panel, stored = _carried_on(panel, overlap.open_row, overlap, given)

    latest, now_open = overlap.resampled._replace(panel=panel).open_interval(), was_open
    if overlap.resampled.until[-1] > overlap.until:
        now_open = latest
    elif was_open and overlap.open_row is not None:
        behind = [asset for asset in was_open.behind if asset not in overlap.late]
        now_open = was_open._replace(values=latest.values, behind=behind)
    n_rows = len(panel.times)
    first, stop = int(_is_empty(panel, 0)), n_rows - _is_empty(panel, n_rows - 1)
    return ResampledUpdate(
        panel.part(slice(first, stop)) if first < stop else None, stored, now_open
    )


def _is_empty(panel: Panel, row: int) -> bool:
    return bool(np.isnan(panel.row(row)).all())


def _check_no_earlier_interval_grows(overlap: _Overlap) -> None:
    for row in np.flatnonzero(overlap.resampled.panel.times > overlap.stamps).tolist():
        if row != overlap.open_row:
            name, cut = overlap.stored.name, option("after", day_text(overlap.stamp_before(row)))
            raise InputError(
                f"{overlap.raw.name} has data until {day_text(overlap.resampled.until[row])} in "
                f"the {overlap.interval.noun} that {name} ended on "
                f"{day_text(overlap.stamps[row])}. To make that one anew, cut the folder with "
                f"{command('undo', name)} and {cut}, then give all the data from that date on. "
                "Nothing was changed."
            )


def _check_later_days_are_not_thin(overlap: _Overlap, min_coverage: float) -> None:
    """The merge cannot see that days are thin, as their week or month has the earlier ones too."""
    raw, stored, last = overlap.raw, overlap.stored, len(overlap.stamps) - 1
    if is_intraday(raw.times) or last != overlap.open_row or overlap.n_known == len(raw.times):
        return
    later = raw.rows(overlap.n_known, len(raw.times)).value()
    expected = set(stored.active).difference(stored.unheld)
    if np.count_nonzero(~np.isnan(later).all(axis=0)) < min_coverage * len(expected):
        text = thin_dates_text(raw.times[overlap.n_known :], raw.name)
        raise thin_dates_error(f"{text} If it is not, pass {option('force', True)}.")


def _without_part_of_interval(
    panel: Panel, row: int, overlap: _Overlap, given: UpdateOptions
) -> Panel:
    """The panel with the folder's values where the row is only a part of the stored interval."""
    values, in_folder = panel.row(row), overlap.in_folder(row, panel.assets)
    is_stored = ~np.isnan(in_folder)
    if np.isnan(values[is_stored]).all() or overlap.is_whole(row):
        return panel
    raw, noun, goes_on = overlap.raw, overlap.interval.noun, overlap.goes_on(row)
    kept = overlap.continued(row) if goes_on else np.where(is_stored, np.nan, values)
    resent = set(compress(raw.assets, is_stored & (overlap.at_until > 0))).difference(overlap.late)
    if goes_on and overlap.n_known == 1 and not resent:
        return panel.with_row(row, kept)
    end = day_text(overlap.until if row == overlap.open_row else overlap.stamps[row])
    cause = (
        f"{raw.name} runs from {day_text(raw.times[0])} to {day_text(raw.times[-1])}, and so has "
        f"only a part of the {noun} to {end}, of which {overlap.stored.name} keeps one value"
    )
    has_other_use = goes_on or len(panel.times) > 1 or not np.isnan(values[~is_stored]).all()
    if given.restated == "take" or not (has_other_use or given.restated):
        start = day_text(overlap.stamp_before(row))
        span = f"prices from {start}" if overlap.has_prices else f"returns after {start}"
        raise InputError(
            f"{cause}. Give all assets' {span}, up to {end}; and one more {noun} on each side if "
            "most of them change. Nothing was changed."
        )
    overlap.run.diagnostics.note(f"{cause}. That part was not compared.")
    return panel.with_row(row, kept)


def _carried_on(
    panel: Panel, row: int, overlap: _Overlap, given: UpdateOptions
) -> tuple[Panel, StoredReturns]:
    """The panel with the folder's last interval completed. If that grows, the folder loses it."""
    stored, was_open, raw = overlap.stored, overlap.was_open, overlap.raw
    assert was_open
    has_row = panel.times[row] == stored.times[-1]
    if has_row and not overlap.goes_on(row):
        if overlap.has_prices and row == 0:
            # An asset may not have traded in the part of the interval that the input has.
            panel = _filled(panel, row, overlap.in_folder(row, panel.assets))
        return panel, stored
    if was_open.are_prices != overlap.has_prices:
        held = "prices" if was_open.are_prices else "returns"
        raise InputError(
            f"{raw.name} carries on the last interval of {stored.name}, which was made of {held}. "
            f"Give {held}. Nothing was changed."
        )
    if has_row:
        stored = stored.without_last_row()
    keeps_stored_part = raw.times[0] > overlap.until or given.restated == "keep"
    if keeps_stored_part and not overlap.has_prices and overlap.goes_on(row):
        panel = panel.with_row(row, overlap.continued(row))

    named, candidates = {*panel.assets, *panel.excluded}, [*stored.assets, *was_open.values]
    has_value = ~np.isnan(overlap.in_folder(row, candidates))
    absent = [name for name, has in zip(candidates, has_value, strict=True) if has]
    panel = panel.with_empty_assets([name for name in dict.fromkeys(absent) if name not in named])
    if overlap.has_prices and row:
        panel = _filled(panel, row - 1, stored.prices_on(panel.times[row - 1], panel.assets))
    elif overlap.has_prices:
        stored = _with_adjusted_prices(stored, overlap, given)
    times = panel.times.copy()
    times[row] = max(times[row], overlap.resampled.panel.times[row])
    return replace(_filled(panel, row, overlap.in_folder(row, panel.assets)), times=times), stored


def _with_adjusted_prices(
    stored: StoredReturns, overlap: _Overlap, given: UpdateOptions
) -> StoredReturns:
    """The folder with its last prices scaled as the input's are, after a split or a dividend."""
    raw, until = replace(overlap.raw, resampled_from=overlap.raw.times[0]), overlap.until
    known = overlap.in_folder(0, raw.assets)
    change = np.log(overlap.at_until / only_usable(known))
    log_returns = np.log(only_usable(known) / as_arrays(stored.last_prices, raw.assets)[1])
    is_changed = (np.abs(change) > given.tolerance) & ~np.isnan(log_returns)
    if not is_changed.any():
        return stored
    changes = PriceChanges(until, change, log_returns, is_changed, is_changed)
    is_corrected = are_corrections(changes, raw, stored, given, overlap.run.diagnostics)
    last_prices = dict(stored.last_prices)
    for column in np.flatnonzero(is_changed & ~is_corrected):
        date, price = last_prices[raw.assets[column]]
        last_prices[raw.assets[column]] = LastPrice(date, price * float(np.exp(change[column])))
    return replace(stored, last_prices=last_prices)


def _filled(panel: Panel, row: int, known: Floats) -> Panel:
    values = panel.row(row)
    return panel.with_row(row, np.where(np.isnan(values), known, values))


def _warn_of_skipped_days(overlap: _Overlap, open_stamp: np.datetime64) -> None:
    """Days that are missing within a week or a month leave no gap among the resampled dates."""
    raw, interval, folder = overlap.raw, overlap.interval, overlap.stored.name
    if interval.name not in ("W", "M"):
        return
    after, first = open_stamp.astype("M8[D]") + _DAY, raw.times[0].astype("M8[D]")
    if overlap.has_prices:
        # Only an interval's last prices count.
        stop = interval.ends(np.array([open_stamp]))[0].astype("M8[D]") + _DAY
        first = stop if first >= stop else after
    if (n_days := int(np.busday_count(after, first))) > 0:
        overlap.run.diagnostics.warn(
            f"{folder} has data until {day_text(open_stamp)}, and {raw.name} begins on "
            f"{day_text(raw.times[0])}, so a {interval.noun} lacks {counted(n_days, 'weekday')}. "
            f"If the market was open, take this update back with {command('undo', folder)} and "
            "give those days too."
        )
