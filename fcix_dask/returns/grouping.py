"""The assets of each group, and each group's share of a date's spread of returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.inputs.side_tables.groups import GroupInterval
from fcix_dask.inputs.side_tables.members import Membership, interval_rows
from fcix_dask.returns.rules import within
from fcix_dask.tensor.slices import count_rows

UNGROUPED = "Ungrouped"


@dataclass(frozen=True)
class Group:
    """A group's assets, and the dates on which each belongs to it.

    `spans` are rows of (one of `columns`, first row, row to stop at), or None for all dates.
    """

    name: str
    columns: Ints
    spans: Ints | None

    def returns(self, returns: Floats, start: int) -> Floats:
        # `take` would first copy a table that is stored by column, as a DataFrame's is.
        by_row = returns.flags.c_contiguous
        own = returns.take(self.columns, axis=1) if by_row else returns[:, self.columns]
        if self.spans is not None:
            own[~within(self.spans, start, own.shape)] = np.nan
        return own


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


@dataclass(frozen=True)
class Shares:
    """Each group's share of each date and its number of assets, as (dates, groups).

    `seen` marks the assets of the last group that have a return in it.
    """

    shares: Floats
    counts: Ints
    seen: Bools

    @classmethod
    def of(cls, groups: Sequence[Floats]) -> "Shares":
        """Each group's part of the squared deviations of log returns from their date's mean."""
        moments = []
        for returns in groups:
            present = returns > 0
            logs = np.log(np.where(present, returns, 1.0))
            moments.append((count_rows(present), logs.sum(axis=1), np.vecdot(logs, logs)))
        counts, sums, squares = np.array(moments).transpose(1, 2, 0)
        mean = sums.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True).clip(1)
        parts = (squares - 2 * mean * sums + counts * mean**2).clip(0)
        # Where all returns are the same, the groups share by their size.
        parts = np.where(parts.any(axis=1, keepdims=True), parts, counts)
        total = parts.sum(axis=1, keepdims=True)
        return cls(
            parts / np.where(total > 0, total, 1),
            counts.astype(np.int64),
            np.asarray(present.any(axis=0)),
        )

    @classmethod
    def join(cls, parts: Sequence["Shares"]) -> "Shares":
        return cls(
            np.concatenate([part.shares for part in parts]),
            np.concatenate([part.counts for part in parts]),
            np.logical_or.reduce([part.seen for part in parts]),
        )
