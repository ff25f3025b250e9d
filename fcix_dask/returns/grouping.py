"""The assets of each group, such as a sector."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fcix_dask._types import Ints, Times
from fcix_dask.inputs.side_tables.groups import GroupInterval
from fcix_dask.inputs.side_tables.members import Membership, interval_rows
from fcix_dask.returns.breakdown import CrossSections
from fcix_dask.returns.rules import within

UNGROUPED = "Ungrouped"


@dataclass(frozen=True)
class Group:
    """A group's assets, and the dates on which each belongs to it.

    `spans` are rows of (one of `columns`, first row, row to stop at), or None for all dates.
    """

    name: str
    columns: Ints
    spans: Ints | None

    def of(self, market: CrossSections, start: int) -> CrossSections:
        """The group's part of a block that begins at the row `start`."""
        returns, weights = market
        # `take` would first copy a table that is stored by column, as a DataFrame's is.
        by_row = returns.flags.c_contiguous
        own = returns.take(self.columns, axis=1) if by_row else returns[:, self.columns]
        if self.spans is not None:
            own[~within(self.spans, start, own.shape)] = np.nan
        return CrossSections(own, weights and weights.of_assets(self.columns))


def plan_groups(rows: Sequence[GroupInterval], times: Times, assets: Sequence[str]) -> list[Group]:
    """The groups, by name. The last takes each asset on the dates that it has no group."""
    known = set(assets)
    rows = [row for row in rows if row.asset in known and row.group != UNGROUPED]
    spans = interval_rows(
        [Membership(row.asset, row.start, row.end) for row in rows], times, assets
    )
    names = np.array([row.group for row in rows])
    by_group = {str(name): spans[names == name] for name in sorted(set(names))}
    reached, left = np.zeros(len(assets), dtype=int), []
    for column, first, stop in sorted(spans.tolist()):
        left.append((column, reached[column], first))
        reached[column] = max(reached[column], stop)
    left += [(column, first, len(times)) for column, first in enumerate(reached)]
    groups = []
    for name, own in (by_group | {UNGROUPED: np.array(left)}).items():
        if len(own := own[own[:, 1] < own[:, 2]]):
            columns, places = np.unique(own[:, 0], return_inverse=True)
            is_fixed = (own[:, 2] - own[:, 1] == len(times)).all()
            groups.append(
                Group(name, columns, None if is_fixed else np.column_stack([places, own[:, 1:]]))
            )
    return groups
