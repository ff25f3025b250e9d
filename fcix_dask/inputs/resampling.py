"""A panel with one row for each interval: each asset's last price, or its compounded returns.

The workers reduce the panel block by block, once. An interval that spans blocks has a row in
several of their results, and those rows are reduced in turn as the new panel is read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.arrays import begins_run
from fcix_dask.errors import Diagnostics, InputError, counted
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross
from fcix_dask.inputs.panel import Panel, settled_kind
from fcix_dask.intervals import Interval
from fcix_dask.market_hours import DAY, is_intraday
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, even_edges, itself
from fcix_dask.stamps import day_text
from fcix_dask.store.files import new_url_in, read_bytes, write_whole
from fcix_dask.store.sizes import CHUNK_BYTES, bytes_of, rows_per_chunk

# A result up to this size is held by the driver. A larger one waits on disk, if there is one.
_HELD_BYTES = CHUNK_BYTES
_RECENT_BARS = 5000


class OpenInterval(NamedTuple):
    """The last interval of an input, which may not be over. An update can carry it on.

    `until` is the input's last stamp, and `stamp` that of the interval so far. `values` has each
    asset's last price or gross return in it, where the stored returns cannot give that.
    `sessions` are as in `Interval`. The assets that are `behind` have a value in the interval, but
    none at `until`.
    """

    until: str
    stamp: str
    is_intraday: bool
    are_prices: bool
    values: dict[str, float]
    sessions: list[list[str]]
    behind: Sequence[str] = []

    def row(self, assets: Sequence[str]) -> Floats:
        return np.array([self.values.get(asset, np.nan) for asset in assets])

    def without_stored_values(self, times: Times) -> "OpenInterval":
        """The interval without `values`, if the stored returns on these `times` have its row.

        Unusable values stay, as that row cannot tell them from missing ones.
        """
        if np.datetime64(self.stamp) != times[-1]:
            return self
        return self._replace(values={name: own for name, own in self.values.items() if own <= 0})

    def is_short(self, interval: Interval, times: Times) -> bool:
        """Whether it is the last of an index's `times`, and ends before trading usually does."""
        stamp = np.array([self.stamp], "M8[ns]")
        if stamp[0] != times[-1]:
            return False
        if interval.step:
            clocks = times[-_RECENT_BARS:].view(np.int64) % DAY
            return bool(stamp < interval.ends(stamp)) and clocks[-1] not in clocks[:-1]
        day = np.timedelta64(1, "D")
        days = (each.astype("M8[D]") + day for each in (stamp, interval.ends(stamp)))
        hours = np.diff(np.array(self.sessions, "M8[ns]").reshape(-1, 2)).view(np.int64).ravel()
        is_early = len(hours) > 1 and hours[-1] < 0.9 * np.median(hours[:-1])
        return bool(np.busday_count(*days) > 0 or (is_early and interval.name == "D"))

    def renamed(self, names: Mapping[str, str]) -> "OpenInterval":
        values = {names.get(old, old): own for old, own in self.values.items()}
        return self._replace(values=values, behind=[names.get(old, old) for old in self.behind])


class Resampled(NamedTuple):
    """The new `panel`, the `raw` one, and the latter's last stamp in each interval."""

    panel: Panel
    raw: Panel
    until: Times
    sessions: list[list[str]]

    def open_interval(self) -> OpenInterval:
        panel, n_rows = self.panel, len(self.until)
        last = zip(panel.assets, panel.row(n_rows - 1).tolist(), strict=True)
        values = {asset: value for asset, value in last if np.isfinite(value)}
        at_end = set(compress(self.raw.assets, ~np.isnan(self.raw.row(len(self.raw.times) - 1))))
        return OpenInterval(
            day_text(self.until[-1]),
            day_text(panel.times[-1]),
            is_intraday(self.raw.times),
            panel.kind == ValueKind.PRICES,
            values,
            self.sessions,
            [asset for asset in values if asset not in at_end],
        )


def reduced(values: Floats, starts: Ints, kind: ValueKind) -> Floats:
    """A row for each run of rows: the last price, or the gross return. NaN if there is none."""
    is_there = ~np.isnan(values)
    if kind == ValueKind.PRICES:
        numbers = np.arange(1, len(values) + 1, dtype=np.int32)[:, None]
        last = np.maximum.reduceat(numbers * is_there, starts)
        return np.where(last > 0, np.take_along_axis(values, last - 1, axis=0), np.nan)
    gross = as_gross(values, kind)
    # Two unusable returns must not make a usable one.
    gross = np.where(is_there, np.where((gross > 0) & (gross < np.inf), gross, 0), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        products = np.multiply.reduceat(gross, starts)
    return np.where(np.logical_or.reduceat(is_there, starts), products, np.nan)


@dataclass(frozen=True)
class _Part:
    """The rows that one block gave, for the intervals from `first` to `stop`: held, or at a URL."""

    first: int
    stop: int
    rows: Floats | str

    def within(self, first: int, stop: int, n_assets: int) -> Lazy:
        low, high = max(first, self.first) - self.first, min(stop, self.stop) - self.first
        if isinstance(self.rows, str):
            size = bytes_of(n_assets)
            return Lazy(partial(read_bytes, self.rows, low * size, high * size)).then(np.frombuffer)
        return Lazy.of(self.rows[low:high])


def _part(values: Floats, starts: Ints, kind: ValueKind, first: int, scratch: str) -> _Part:
    rows = np.ascontiguousarray(reduced(values, starts, kind))
    if not scratch:
        return _Part(first, first + len(rows), rows)
    write_whole(url := new_url_in(scratch), rows.tobytes())
    return _Part(first, first + len(rows), url)


def _joined(parts: Sequence[tuple[int, Lazy]], shape: tuple[int, int], kind: ValueKind) -> Floats:
    """The rows of a table, from parts that each begin at a row of it."""
    table = np.full(shape, np.nan)
    for row, part in parts:
        own = part.value().reshape(-1, shape[1])
        table[row] = reduced(np.vstack([table[row], own[0]]), np.array([0]), kind)
        table[row + 1 : row + len(own)] = own[1:]
    return table


def _held(parts: Sequence[_Part], n_assets: int, kind: ValueKind) -> _Part:
    first, stop = parts[0].first, parts[-1].stop
    own = [(each.first - first, each.within(first, stop, n_assets)) for each in parts]
    return _Part(first, stop, _joined(own, (stop - first, n_assets), kind))


def resample(
    panel: Panel, interval: Interval, executor: Executor, scratch: str, diagnostics: Diagnostics
) -> Resampled:
    """The panel with a row for each interval in which it has a stamp. Returns become gross."""
    _check_can_resample(panel, interval)
    times, n_assets = panel.times, len(panel.assets)
    kind = settled_kind(panel, executor, diagnostics)
    new_kind = ValueKind.PRICES if kind == ValueKind.PRICES else ValueKind.GROSS
    starts = np.flatnonzero(begins_run(interval.ends(times)))
    last_rows = np.append(starts[1:], len(times)) - 1
    place = scratch if bytes_of(n_assets, len(starts)) > _HELD_BYTES else ""
    blocks = []
    for low, high in pairwise(even_edges(len(times), rows_per_chunk(n_assets, len(times)))):
        first, stop = int(last_rows.searchsorted(low)), int(starts.searchsorted(high))
        own = (starts[first:stop] - low).clip(0)
        block = panel.rows(low, high)
        blocks.append(block.then(_part, starts=own, kind=kind, first=first, scratch=place))
    if place:
        parts = executor.map("resample", itself, blocks)
    else:
        hold = partial(_held, n_assets=n_assets, kind=new_kind)
        parts = [executor.reduce("resample", itself, blocks, hold)]
    firsts, stops = np.array([(each.first, each.stop) for each in parts]).T

    def rows(start: int, stop: int) -> Lazy:
        needed = parts[stops.searchsorted(start, "right") : firsts.searchsorted(stop)]
        own = [(max(each.first - start, 0), each.within(start, stop, n_assets)) for each in needed]
        return Lazy(partial(_joined, own, (stop - start, n_assets), new_kind))

    stamps = interval.stamps(times, last_rows)
    new = replace(
        panel,
        times=stamps,
        rows=rows,
        kind=new_kind,
        stated=True,
        store=None,
        resampled_from=times[0],
    )
    return Resampled(new, panel, times[last_rows], interval.last_sessions(times))


def _check_can_resample(panel: Panel, interval: Interval) -> None:
    flag = option("resample", interval.name)
    if panel.holds_comparisons:
        raise InputError(
            f"{panel.name} holds comparisons, not prices, so {flag} cannot apply. Leave it out."
        )
    if interval.step and len(panel.times) > 1 and not is_intraday(panel.times):
        raise InputError(
            f"{panel.name} has no times of day, so {flag} cannot apply. Use W or M, or leave it "
            "out."
        )


def within_one_interval(name: str, interval: Interval) -> InputError:
    """The error for prices that are too few to be resampled."""
    return InputError(
        f"{name} lies within one {interval.noun}, and a return needs prices in two. Give more "
        f"dates, or choose a shorter {option('resample')}."
    )


def tell_of_resampling(
    what: str, interval: Interval, count: int, until: np.datetime64, diagnostics: Diagnostics
) -> None:
    length = f" of {interval.name}" if interval.step else ""
    diagnostics.note(
        f"Took each asset's {what} in {counted(count, interval.noun)}{length}. The last has "
        f"data until {day_text(until)}; if it is not over, an update carries it on."
    )
