"""Decide what an arrival changes, and stop where the user must choose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fcix_dask.errors import Diagnostics, InputError, counted
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.audit import AuditEntry, Cells, Reason
from fcix_dask.settings import UpdateOptions
from fcix_dask.stamps import day_text, stamp_text
from fcix_dask.updating.checks.corrections import warn_of_next_returns
from fcix_dask.updating.checks.incoming import IncomingReturns
from fcix_dask.updating.overlay import MergePlan
from fcix_dask.updating.stored_returns import StoredReturns

_MOST_LISTED = 20


def restatement_error(stored: Cells, new: Cells, merge: MergePlan, by_price: int) -> InputError:
    """`by_price` of them are known only from a changed price on the file's first date."""

    def percent(gross: float) -> str:
        return "missing" if np.isnan(gross) else f"{gross - 1:+.4%}"

    largest = np.argsort(-np.nan_to_num(np.abs(new.values / stored.values - 1), nan=np.inf))
    lines = [
        f"  {day_text(merge.times[stored.rows[at]])}  {merge.assets[stored.columns[at]]}: "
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


@dataclass(frozen=True)
class MergeOutcome:
    """`replaced` holds the stored returns that go, and `gained` each asset's first new one."""

    merge: MergePlan
    replaced: Cells
    gained: Cells
    audit: list[AuditEntry]

    @cached_property
    def dates_added(self) -> list[str]:
        return stamp_text(self.merge.times[self.merge.old_rows < 0])

    @property
    def late_dates(self) -> list[str]:
        times = self.merge.times
        return stamp_text(times[(self.merge.old_rows < 0) & (times < self.merge.stored.times[-1])])

    @property
    def changed(self) -> Cells:
        return Cells.join([self.replaced, self.gained])

    @property
    def changes(self) -> bool:
        is_wider = len(self.merge.assets) > len(self.merge.stored.assets)
        return bool(self.dates_added or is_wider or len(self.changed.rows))

    def first_change(self, with_gains: bool) -> np.datetime64:
        """The first date that is new or different; with none, an instant after the last."""
        cells, times = self.changed if with_gains else self.replaced, self.merge.times
        rows = np.append(cells.rows, np.flatnonzero(self.merge.old_rows < 0))
        return times[rows.min()] if len(rows) else times[-1] + np.timedelta64(1, "ns")


def merge_arrival(
    stored: StoredReturns,
    arrival: IncomingReturns | None,
    given: UpdateOptions,
    executor: Executor,
    diagnostics: Diagnostics,
) -> MergeOutcome:
    if arrival is None:
        return MergeOutcome(
            MergePlan(stored, stored.times, stored.assets, Cells.none()),
            Cells.none(),
            Cells.none(),
            [],
        )
    returns, take = arrival.new.returns, given.restated == "take"
    times = np.union1d(stored.times, returns.times)
    assets = list(dict.fromkeys([*stored.assets, *returns.assets]))
    mended, wrong, corrected = (
        replace(cells, rows=times.searchsorted(stored.times[cells.rows]))
        for cells in (arrival.mended, arrival.wrong, arrival.corrected)
    )
    patch = Cells.join([mended, corrected]) if take else mended
    merge = MergePlan(stored, times, assets, patch, arrival.new, given.tolerance)
    found = merge.differences(executor)
    old, new = Cells.join([wrong, found.stored]), Cells.join([corrected, found.new])
    if len(old.rows) and not given.restated:
        raise restatement_error(old, new, merge, len(wrong.rows))
    if found.rounding:
        diagnostics.note(
            f"Kept {counted(found.rounding, 'stored return')} from which the new differ only by "
            f"rounding ({option('tolerance')})."
        )
    if take:
        warn_of_next_returns(stored, returns, times[old.rows], old.columns, diagnostics)
    lost, reason = (old, Reason.TOOK_NEW) if take else (new, Reason.KEPT_OLD)
    replaced = Cells.join([found.patched, found.stored]) if take else found.patched
    return MergeOutcome(merge, replaced, found.gained, lost.entries(reason, times, assets))
