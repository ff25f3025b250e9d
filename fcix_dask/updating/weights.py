"""Lay new snapshots of weights over the stored ones, or take them back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.folder.history import ReplacedWeights
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.index.valuation import UNADJUSTED_FOR, with_values
from fcix_dask.inputs.names import assets_named, match_names
from fcix_dask.inputs.side_tables.snapshot_checks import warn_of_thin_snapshots
from fcix_dask.inputs.side_tables.weights import (
    UNDATED,
    Weights,
    combined,
    names_cash,
    snapshot_time,
    without_noise,
)
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, even_edges, itself
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.settings import UpdateOptions, refuse_unless_default
from fcix_dask.stamps import day_text, stamp_text
from fcix_dask.store.sizes import rows_per_chunk
from fcix_dask.tensor.totals import as_shares


@dataclass(frozen=True)
class WeightsEdit:
    """The weights that a folder is to have, and what they have `replaced`, if anything."""

    weights: Weights | None
    replaced: ReplacedWeights | None = None

    @property
    def _first_tick(self) -> int | None:
        """The earliest date of a snapshot that comes, goes or changes."""
        return min(self.replaced.written + self.replaced.dates) if self.replaced else None

    @property
    def n_unchanged(self) -> int:
        """How many of the first snapshots stay as they are stored."""
        ticks, first = self.weights.ticks if self.weights else np.empty(0), self._first_tick
        return len(ticks) if first is None else int(ticks.searchsorted(first))

    def first_change(self, times: Times) -> np.datetime64:
        """The first of the `times` whose weights change; with none, an instant after the last."""
        ends = np.append(times, times[-1] + np.timedelta64(1, "ns"))
        if self.replaced is None:
            return ends[-1]
        if self.weights is None or not self.replaced.n_names:
            return ends[0]
        ticks = np.union1d(self.weights.ticks[self.n_unchanged :], [self._first_tick])
        changed = replace(self.weights, times=ticks.view("M8[ns]"))
        return ends[changed.first_rows(times)[0]]


class LatestPrices(NamedTuple):
    """What quantities are valued by: a folder's `returns` as the update leaves them, and prices.

    `input_end` is the last date of the user's prices, before any were cut off.
    """

    returns: ReturnsSource
    last_prices: LastPrices
    input_end: np.datetime64


def _repeats_an_earlier_snapshot(new: Weights, stored: Weights) -> bool:
    """Whether a lone snapshot has the very numbers of the last stored one, under a later date."""
    one, other = (
        pd.Series(each.snapshot(len(each.times) - 1), each.names).dropna().to_dict()
        for each in (new, stored)
    )
    return bool(one == other and new.ticks[0] > stored.ticks[-1])


def as_dated_values(
    new: Weights,
    stored: Weights | None,
    latest: LatestPrices,
    given: UpdateOptions,
    renames: Mapping[str, str],
    diagnostics: Diagnostics,
) -> Weights | None:
    """The `new` weights as values. Beside stored ones, `weights_date` dates those that have none.

    It is None if they only repeat what the folder was sent before.
    """
    is_undated, input_end = not new.is_dated, latest.input_end
    if is_undated:
        date = given.weights_date or "latest"
        new = new.dated(snapshot_time(date, latest.returns.times))
        input_end = new.times[0] if date == "latest" else input_end
    else:
        refuse_unless_default(given, ["weights_date"], "The new weights have dates of their own")
        if stored and new.are_quantities:
            is_old = new.times < input_end.astype("M8[D]") - UNADJUSTED_FOR
            if (is_repeat := is_old & np.isin(new.ticks, stored.ticks)).any():
                diagnostics.note(
                    f"The stored values of {some(stamp_text(new.times[is_repeat]), 3)} stay, as "
                    "quantities that are over a week old cannot be valued again."
                )
                if is_repeat.all():
                    return None
                new = combined([(new, np.flatnonzero(~is_repeat))], new.names)
    if new.are_quantities:
        new = with_values(new, latest.returns, latest.last_prices, input_end, renames, diagnostics)
    elif stored and given.weights_date == "latest" and _repeats_an_earlier_snapshot(new, stored):
        # Values change with every price, so this is an export that was not renewed.
        diagnostics.warn(
            "The weights are exactly the last ones that were sent, so they are taken for an old "
            "file, and the stored holdings go on growing. If you have traded back to them, give "
            f"{option('weights_date')} their date."
        )
        return None
    return new.dated(UNDATED) if is_undated and not (stored and given.weights_date) else new


def merge_weights(
    source: Source,
    new: Weights | None,
    given: UpdateOptions,
    renames: Mapping[str, str],
    executor: Executor,
    diagnostics: Diagnostics,
) -> WeightsEdit:
    """The weights of the folder's `source`, with the `new` snapshots that it lacks."""
    stored = source.weights
    if new is None:
        return WeightsEdit(stored)
    if stored is None:
        n_lost = int(new.first_rows(source.weighed_at)[0])
        lost = f", with no value on the {counted(n_lost, 'date')} before they begin" * bool(n_lost)
        diagnostics.warn(
            f"{source.name} had no weights, so this makes its whole index a weighted one{lost}. To "
            f"keep both, take this back with {command('undo', source.name)}, and give the weighted "
            "one a folder of its own."
        )
        return WeightsEdit(new, ReplacedWeights(0, new.ticks.tolist(), [], []))
    spelling = match_names(new.names, stored.names, option("weights"), diagnostics)
    new = replace(new, names=[spelling.get(name, name) for name in new.names])
    names = list(dict.fromkeys([*stored.names, *new.names]))
    # An asset's old name and its new one stand for one holding.
    assets = [renames.get(asset, asset) for asset in source.stored_assets]
    asset_of = assets_named(names, assets, renames, option("weights"), Diagnostics())
    holdings = np.unique([asset_of.get(name, name) for name in names], return_inverse=True)[1]
    differs = ~_is_stored(new, stored, names, holdings, given.tolerance, executor)
    # A snapshot revises the past unless it is later than all that have been in force.
    revises = differs & (new.ticks <= stored.ticks[stored.in_force(source.weighed_at)[-1]])
    if revises.any() and not given.restated:
        raise _restatement_error(new, np.flatnonzero(revises), source.name)
    taken = np.flatnonzero(differs if given.restated == "take" else differs & ~revises)
    if not len(taken):
        return WeightsEdit(stored)

    if taken[0] == 0:
        _warn_if_cut_off(stored, new, diagnostics)
    goes = np.isin(stored.ticks, new.ticks[taken]) | (not new.is_dated)
    values = stored.read(np.flatnonzero(goes)).value().tolist() if goes.any() else []
    edit = WeightsEdit(
        combined([(stored, np.flatnonzero(~goes)), (new, taken)], names),
        ReplacedWeights(
            len(stored.names), new.ticks[taken].tolist(), stored.ticks[goes].tolist(), values
        ),
    )
    if len(past := source.times[source.weighed_at >= edit.first_change(source.weighed_at)]):
        diagnostics.warn(
            f"The new weights hold from {day_text(past[0])}, so they change the index on "
            f"{counted(len(past), 'stored date')}. To avoid that, add weights before the prices "
            "that follow them, or with those."
        )
    return edit


def _warn_if_cut_off(stored: Weights, new: Weights, diagnostics: Diagnostics) -> None:
    """Warn if the first new snapshot has far fewer holdings than the one before, or no cash."""
    if (before := int(stored.ticks.searchsorted(new.ticks[0])) - 1) >= 0:
        rows = [stored.snapshot(before), new.snapshot(0)]
        n_held = np.array([np.count_nonzero(abs(row) > 0) for row in rows])
        warn_of_thin_snapshots(new.times[:1], n_held, "The new table", diagnostics)
        had_cash = without_noise(rows[0])[stored.is_cash].any()
        if had_cash and not any(map(names_cash, new.names)):
            diagnostics.warn(
                "The new table lists no cash, unlike the one before, so the return is on its "
                "holdings alone. Add a row CASH, even if it is 0."
            )


def _are_alike(one: Lazy, other: Lazy, holdings: Ints, tolerance: float) -> Bools:
    def shares(table: Lazy) -> Floats:
        rows = np.nan_to_num(table.value())
        return as_shares(np.array([np.bincount(holdings, row) for row in rows]))

    first, second = shares(one), shares(other)
    return np.asarray(np.isclose(first, second, rtol=tolerance + 1e-12, atol=0).all(axis=1))


def _is_stored(
    new: Weights,
    stored: Weights,
    names: list[str],
    holdings: Ints,
    tolerance: float,
    executor: Executor,
) -> Bools:
    """Which of the new snapshots the folder has already, to within rounding.

    `holdings` numbers the `names`, with one number for those of one asset.
    """
    found = np.zeros(len(new.times), dtype=bool)
    _, in_new, in_stored = np.intersect1d(new.ticks, stored.ticks, return_indices=True)
    if len(in_new):
        one, other = combined([(new, in_new)], names), combined([(stored, in_stored)], names)
        spans = pairwise(even_edges(len(in_new), rows_per_chunk(2 * len(names), len(in_new))))
        jobs = [
            Lazy(partial(_are_alike, one.rows(*at), other.rows(*at), holdings, tolerance))
            for at in spans
        ]
        found[in_new] = executor.reduce("compare-weights", itself, jobs, np.concatenate)
    return found


def _restatement_error(new: Weights, snapshots: Ints, folder: str) -> InputError:
    keep, take = option("restated", "keep"), option("restated", "take")
    if not new.is_dated:
        return InputError(
            f"The new weights have no date, so they would change the whole past of {folder}. "
            f"Nothing was changed. If they are the holdings at the last close, pass "
            f"{option('weights_date', 'latest')}; or give another date. To weight all dates by "
            f"them, pass {take}."
        )
    return InputError(
        f"The new weights of {some(map(new.date_of, snapshots.tolist()), 3)} are not those with "
        f"which {folder} was made, and would change its past. Nothing was changed. Pass {keep} to "
        f"add only the later dates, or {take} to take them all."
    )


def restore_weights(stored: Weights | None, replaced: ReplacedWeights | None) -> WeightsEdit:
    """The weights as they were before the update that `replaced` some."""
    if stored is None or replaced is None:
        return WeightsEdit(stored)
    if not (names := stored.names[: replaced.n_names]):
        return WeightsEdit(None, replaced)
    earlier = Weights.in_memory(
        np.array(replaced.dates, "M8[ns]"), names, np.array(replaced.values)
    )
    kept = np.flatnonzero(~np.isin(stored.ticks, replaced.written))
    parts = [(stored, kept), (earlier, np.arange(len(replaced.dates)))]
    return WeightsEdit(combined(parts, names), replaced)
