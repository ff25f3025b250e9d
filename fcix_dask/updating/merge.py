"""Decide what incoming returns change, and stop where the user must choose."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fcix_dask._types import Bools
from fcix_dask.arrays import among, merged
from fcix_dask.errors import Diagnostics, InputError, counted
from fcix_dask.inputs.resampling import OpenInterval
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.audit import AuditEntry, Cells, Reason
from fcix_dask.settings import UpdateOptions
from fcix_dask.stamps import day_text, stamp_text
from fcix_dask.updating.checks.corrections import (
    check_next_returns,
    find_corrections,
    find_late_prices,
)
from fcix_dask.updating.checks.incoming import IncomingReturns
from fcix_dask.updating.overlay import MergePlan
from fcix_dask.updating.stored_returns import StoredReturns

_MOST_LISTED = 20


@dataclass(frozen=True)
class MergeOutcome:
    """What a plan does to the stored returns.

    `replaced` holds the stored returns that go, `gained` each asset's first new return, and `audit`
    the loser of each restatement. In a resampled folder, `open_interval` is now the last.
    """

    plan: MergePlan
    replaced: Cells = field(default_factory=Cells.none)
    gained: Cells = field(default_factory=Cells.none)
    audit: list[AuditEntry] = field(default_factory=list)
    open_interval: OpenInterval | None = None

    @cached_property
    def dates_added(self) -> list[str]:
        return stamp_text(self.plan.times[self.plan.old_rows < 0])

    @property
    def late_dates(self) -> list[str]:
        """The added dates that lie among the stored ones."""
        times = self.plan.times
        return stamp_text(times[(self.plan.old_rows < 0) & (times < self.plan.stored.times[-1])])

    @property
    def assets_added(self) -> list[str]:
        return self.plan.assets[len(self.plan.stored.assets) :]

    @property
    def changed(self) -> Cells:
        return Cells.join([self.replaced, self.gained])

    @property
    def adds_or_changes(self) -> bool:
        return bool(self.dates_added or self.assets_added or len(self.changed.rows))

    def changed_rows(self) -> Bools:
        """Which dates have moved, or may have other returns than were stored."""
        size = self.plan.stored.array.chunks[0]
        changed = self.plan.old_rows != np.arange(len(self.plan.times))
        changed[self.replaced.rows] = True
        # Only an asset's first gain in each chunk is known.
        for row in np.unique(self.gained.rows):
            changed[row : (row // size + 1) * size] = True
        return np.asarray(changed)

    def first_change(self, with_gains: bool) -> np.datetime64:
        """The first date that is new or different; with none, an instant after the last."""
        cells, times = self.changed if with_gains else self.replaced, self.plan.times
        rows = np.append(cells.rows, np.flatnonzero(self.plan.old_rows < 0))
        return times[rows.min()] if len(rows) else times[-1] + np.timedelta64(1, "ns")


def merge_returns(
    stored: StoredReturns,
    new: IncomingReturns | None,
    given: UpdateOptions,
    executor: Executor,
    diagnostics: Diagnostics,
) -> MergeOutcome:
    """Lay the new returns over the stored ones."""
    if new is None:
        return MergeOutcome(MergePlan(stored, stored.times, stored.assets, Cells.none()))
    times = merged(stored.times, new.returns.times)
    assets = list(dict.fromkeys([*stored.assets, *new.returns.assets]))
    take = given.restated != "keep"
    late = new.late_moves
    if late is None and take:
        late = find_late_prices(stored, new.as_sent or new.panel, new.returns, stored.bridges)
    mended, late, wrong, corrected = (
        replace(cells, rows=times.searchsorted(stored.times[cells.rows]))
        for cells in (
            _mend_neighbours(stored, new, stored.bridges, given.tolerance),
            late or Cells.none(),
            *find_corrections(stored, new.panel, new.returns, given, diagnostics),
        )
    )
    patch = Cells.join([mended, late, corrected]) if take else Cells.join([mended, late])
    plan = MergePlan(stored, times, assets, patch, new, given.tolerance, take)
    found = plan.differences(executor)
    old, restated = Cells.join([wrong, found.stored]), Cells.join([corrected, found.new])
    # A return that was missing is filled in without asking, as that loses nothing.
    was_stored = ~np.isnan(old.values)
    if was_stored.any() and not given.restated:
        raise _restatement_error(
            old.take(was_stored), restated.take(was_stored), plan, len(wrong.rows)
        )
    if found.rounding:
        diagnostics.note(
            f"Kept {counted(found.rounding, 'stored return')} from which the new differ only by "
            f"rounding ({option('tolerance')})."
        )
    if take:
        check_next_returns(stored, new.returns, times, old, restated)
    lost, reason = (old.take(was_stored), Reason.TOOK_NEW) if take else (restated, Reason.KEPT_OLD)
    replaced = Cells.join([found.patched, found.stored]) if take else found.patched
    return MergeOutcome(plan, replaced, found.gained, lost.entries(reason, times, assets))


def _mend_neighbours(
    stored: StoredReturns, new: IncomingReturns, bridges: bool, tolerance: float
) -> Cells:
    """The right returns on each stored date that follows late ones, where the file accounts for it.

    A stored return there spans the late dates too. If the new returns do not multiply up to it,
    it is left to be found as a restatement.
    """
    times, from_prices = new.returns.times, new.returns.base is not None
    is_late = ~among(times, stored.times)
    columns, parts = stored.columns_of(new.returns.assets), []
    for after in np.flatnonzero(is_late[:-1] & ~is_late[1:]) + 1:
        first = int(np.flatnonzero(np.append(True, ~is_late[:after]))[-1])
        row, span = int(stored.times.searchsorted(times[after])), (first, int(after) + 1)
        old = stored.array.read(row, row + 1)[0]
        given, slack = np.full((span[1] - first, len(old)), np.nan), np.zeros(len(old))
        given[:, columns[columns >= 0]] = new.returns.rows(*span).value()[:, columns >= 0]
        if new.slack:
            slack[columns[columns >= 0]] = new.slack(*span).value().sum(axis=0)[columns >= 0]
        agrees = np.abs(np.nanprod(given, axis=0) / old - 1) <= tolerance + slack
        if from_prices and not bridges:
            # With no price on a late date, an asset has no return on the next.
            chosen = agrees | np.isnan(given).any(axis=0) | np.isnan(old)
        else:
            chosen = agrees & (given[-1] > 0)
        chosen &= ~((given[-1] == old) | (np.isnan(given[-1]) & np.isnan(old)))
        parts.append(Cells.where(chosen[None], given[-1:], row))
    return Cells.join(parts)


def _restatement_error(stored: Cells, new: Cells, plan: MergePlan, by_price: int) -> InputError:
    """The error that lists restated returns. `by_price` of them show only in a changed price."""

    def percent(gross: float) -> str:
        return "missing" if np.isnan(gross) else f"{gross - 1:+.4%}"

    largest = np.argsort(-np.nan_to_num(np.abs(new.values / stored.values - 1), nan=np.inf))
    lines = [
        f"  {day_text(plan.times[stored.rows[at]])}  {plan.assets[stored.columns[at]]}: "
        f"stored {percent(stored.values[at])}, new {percent(new.values[at])}"
        for at in largest[:_MOST_LISTED]
    ]
    more = f"\n  and {len(largest) - _MOST_LISTED:,} smaller" if len(largest) > _MOST_LISTED else ""
    return InputError(
        f"The new input restates {counted(len(largest), 'stored return')}:\n"
        + "\n".join(lines)
        + more
        + (
            f"\n{by_price:,} of them as a price has changed in no way that a split or a dividend "
            f"explains."
            if by_price
            else ""
        )
        + f"\nNothing was changed. Pass {option('restated', 'keep')} or "
        f"{option('restated', 'take')}; audit.csv then lists them all."
    )
