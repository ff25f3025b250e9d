"""The last check of an update: each date that it adds, among the stored ones before it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.arrays import runs
from fcix_dask.errors import InputError, some
from fcix_dask.inputs.side_tables.groups import GroupInterval
from fcix_dask.market_hours import has_bars, market_days
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import even_edges
from fcix_dask.returns.copied_days import DAYS_BACK, bar_signatures, copied_days
from fcix_dask.returns.grouping import plan_groups
from fcix_dask.returns.odd_dates import evidence, find_odd_dates
from fcix_dask.stamps import day_text
from fcix_dask.store.sizes import rows_per_chunk
from fcix_dask.updating.overlay import MergePlan

_CAUSES = {
    "stale": "Were they not refreshed?",
    "repeat": "Is it an old file under a new date?",
    "unit": "Has the vendor changed them?",
}


def _without(returns: Floats, columns: Ints) -> Floats:
    returns[:, columns] = np.nan
    return returns


def _check_no_day_is_copied(plan: MergePlan, name: str, executor: Executor) -> None:
    days, sizes = runs(market_days(plan.times))
    day_edges = np.append(0, sizes.cumsum())
    added = np.unique(day_edges.searchsorted(np.flatnonzero(plan.old_rows < 0), "right") - 1)
    if not len(added):
        return
    first = max(0, added[0] - DAYS_BACK)
    start, stop = int(day_edges[first]), int(day_edges[added[-1] + 1])
    edges = even_edges(stop - start, rows_per_chunk(len(plan.assets), stop - start))
    blocks = [plan.rows(start + low, start + high) for low, high in pairwise(edges)]
    signatures = executor.reduce("check-dates", bar_signatures, blocks, np.concatenate, None)
    for copy, original in copied_days(signatures, day_edges[first : added[-1] + 2] - start).items():
        if first + copy in added:
            raise InputError(
                f"{name}: the bars of {day_text(days[first + copy])} repeat those of "
                f"{day_text(days[first + original])}. {_CAUSES['repeat']} Mend the file, or pass "
                f"{option('force', True)} to take it. Nothing was changed."
            )


def check_added_dates(plan: MergePlan, groups: Sequence[GroupInterval], executor: Executor) -> None:
    """Refuse a date that `find_odd_dates` finds. Every asset counts, unless it is excluded."""
    if plan.new is None:
        return
    if has_bars(plan.times):
        _check_no_day_is_copied(plan, plan.new.panel.name, executor)
        return
    excluded = np.flatnonzero(np.isin(plan.assets, list(plan.stored.excluded)))
    found = find_odd_dates(
        lambda start, stop: plan.rows(start, stop).then(_without, columns=excluded),
        even_edges(len(plan.times), rows_per_chunk(len(plan.assets), len(plan.times))),
        np.flatnonzero(plan.old_rows < 0),
        plan_groups(groups, plan.times, plan.assets) if groups else [],
        executor,
    )
    if not found:
        return
    first, *later = found
    more = some(day_text(plan.times[each.row]) for each in later)
    raise InputError(
        f"{plan.new.panel.name}: on {day_text(plan.times[first.row])}, "
        f"{evidence(first, plan.times, plan.assets)}. {_CAUSES[first.kind]} "
        + (f"There are such signs on {more} too. " if later else "")
        + f"Mend the file, or pass {option('force', True)} to take it. Nothing was changed."
    )
