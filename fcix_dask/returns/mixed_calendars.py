"""What it costs assets with different calendars to share one, and what to tell the user."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.errors import some
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross
from fcix_dask.inputs.panel import Panel
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Rows, even_edges, itself
from fcix_dask.returns.calendar import Coverage, n_listed
from fcix_dask.stamps import stamp_text
from fcix_dask.store.sizes import rows_per_chunk
from fcix_dask.tensor.slices import count_rows

# The lengths in days of a week and a month, give or take holidays.
_PERIODS = {"week": (6, 8.5), "month": (27, 35)}
# Assets are named if they lose this share of their dates, and so many.
_MANY_LOST, _FEWEST_LOST = 0.05, 10


def staggered_periods(coverage: Coverage, times: Times) -> str:
    """The cause and the remedy, if weekly or monthly prices are not all on the same days."""
    ever, priced = coverage.last >= 0, times[coverage.counts > 0]
    n_steps = coverage.counts.sum() - ever.sum()
    if n_steps < max(2, int(ever.sum())):
        return ""
    day = np.timedelta64(1, "D")
    own_step = ((times[coverage.last[ever]] - times[coverage.first[ever]]) / day).sum() / n_steps
    common_step = (priced[-1] - priced[0]) / day / (len(priced) - 1)
    for period, (shortest, longest) in _PERIODS.items():
        if shortest <= own_step <= longest and common_step < 0.8 * own_step:
            return (
                f"Each asset has one price a {period}, but their {period}s are stamped on "
                f"different days, such as {' and '.join(stamp_text(priced[1:3]))}. Give all the "
                f"prices of a {period} one date, such as its last."
            )
    return ""


class DatesLost(NamedTuple):
    """For each asset, the returns that its own calendar would give, and how many it lacks."""

    own: Ints
    lost: Ints


def may_lose_dates(coverage: Coverage, times: Times, trading: Ints) -> bool:
    """Whether enough dates lack several assets for `count_dates_lost` to be worth its reads."""
    is_short = (coverage.counts > 1) & (coverage.counts < n_listed(coverage, times) - 1)
    return bool(is_short.sum() >= max(_FEWEST_LOST, _MANY_LOST * len(trading)) / 2)


def _n_usable(values: Floats, kind: ValueKind, skipped: Ints) -> Ints:
    return count_rows(np.delete(as_gross(values, kind), skipped, axis=0).T > 0)


def count_dates_lost(
    panel: Panel, kind: ValueKind, holidays: Ints, returns: Rows, n_returns: int, executor: Executor
) -> DatesLost:
    """Compare the panel's usable values, bar padded `holidays`, with its `returns`."""

    def count(rows: Rows, n_rows: int, kind: ValueKind, skipped: Ints) -> Ints:
        edges = even_edges(n_rows, rows_per_chunk(len(panel.assets), n_rows))
        blocks = [
            rows(start, stop).then(
                _n_usable, kind=kind, skipped=skipped[(skipped >= start) & (skipped < stop)] - start
            )
            for start, stop in pairwise(edges)
        ]
        return executor.reduce("count-lost-dates", itself, blocks, partial(np.sum, axis=0), None)

    own = (count(panel.rows, len(panel.times), kind, holidays) - (kind == ValueKind.PRICES)).clip(0)
    return DatesLost(own, own - count(returns, n_returns, ValueKind.GROSS, holidays[:0]))


def dates_lost_warning(
    found: DatesLost, assets: Sequence[str], groups: Mapping[str, str], can_bridge: bool
) -> str:
    """Name the `groups` that lose many dates, or else the assets that lose the very same."""
    is_losing = (found.lost >= _FEWEST_LOST) & (found.lost >= _MANY_LOST * found.own)
    labels = np.array([groups.get(asset, "") for asset in assets], dtype=object)
    sets = {
        name: np.flatnonzero(is_losing & (labels == name))
        for name in sorted(set(labels[is_losing]) - {""})
        if is_losing[labels == name].mean() > 0.5
    }
    if not any(len(own) > 1 for own in sets.values()):
        alike = Counter(zip(found.own[is_losing], found.lost[is_losing], strict=True))
        sets = {}
        for (own, lost), count in alike.most_common(1):
            columns = np.flatnonzero((found.own == own) & (found.lost == lost))
            names = some((assets[at] for at in columns.tolist()), 3)
            sets = {f"each of {names}": columns} if count > 1 else {}
    if not sets:
        return ""
    costs = (
        f"{name} {np.median(found.lost[own]):,.0f} of its {np.median(found.own[own]):,.0f} dates"
        for name, own in sets.items()
    )
    bridge = f"{option('gaps', 'bridge')} keeps the moves across their own holidays. " * can_bridge
    return (
        f"The assets do not all trade on the same days, and their common calendar costs "
        f"{some(costs)}. {bridge}To keep all their dates, give them an index of their own."
    )
