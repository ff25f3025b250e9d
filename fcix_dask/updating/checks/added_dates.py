"""The last check of an update: each date that it adds, among the stored ones before it."""

from collections.abc import Sequence

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.errors import InputError, some
from fcix_dask.inputs.side_tables.groups import GroupInterval
from fcix_dask.market_hours import has_bars
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import even_edges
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


def check_added_dates(plan: MergePlan, groups: Sequence[GroupInterval], executor: Executor) -> None:
    """Refuse a date that `find_odd_dates` finds. Every asset counts, unless it is excluded."""
    if plan.new is None or has_bars(plan.times):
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
