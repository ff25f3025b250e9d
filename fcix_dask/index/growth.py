"""The pass that follows a portfolio's holdings from block to block, as they grow with prices."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.index.blocks import ReadBlock
from fcix_dask.index.judgement import judge_dates, judge_returns
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, itself
from fcix_dask.returns.marks import Marks, join_marks
from fcix_dask.returns.rules import Rules
from fcix_dask.returns.verdicts import with_effect
from fcix_dask.returns.weighting import Growth


class _BlockGrowth(NamedTuple):
    """What one block adds to a `Growth`: its `factors` since its last fresh date, or its start."""

    factors: Floats
    first_returns: Ints
    marks: Marks | None


def _follow(
    read: ReadBlock, rules: Rules, start: int, since: int, snapshots: Lazy, n_rows: int
) -> _BlockGrowth:
    """Each asset's growth in a block from the row `since`, and its first row that counts."""
    returns = read.judged.with_breaks(start, rules)
    counts = (returns > 0) & snapshots.value().values.is_held()
    if rules.intervals is not None:
        counts &= rules.are_members(start, returns.shape)
    first_returns = np.where(counts[0], start, n_rows)
    later = np.flatnonzero(~counts[0] & counts.any(axis=0))
    first_returns[later] = start + counts[:, later].argmax(axis=0)
    return _BlockGrowth(rules.kernels.growth(returns[since - start :]), first_returns, read.marks)


def _follow_blocks(
    source: ReturnsSource, spans: list[tuple[int, int]], mark: bool, executor: Executor
) -> list[_BlockGrowth]:
    days = source.held_days
    assert days.weighting is not None
    unweighted, blocks = replace(days, weights=None).with_groups(), []
    for start, stop in spans:
        fresh = np.flatnonzero(days.fresh_dates[start:stop])
        blocks.append(
            unweighted.judged(start, stop, mark=mark).then(
                _follow,
                rules=days.rules,
                start=start,
                since=start + int(fresh.max(initial=0)),
                snapshots=days.weighting.block(start, stop),
                n_rows=len(days.times),
            )
        )
    return executor.map("grow-holdings", itself, blocks)


def judge_and_grow(source: ReturnsSource, executor: Executor) -> ReturnsSource:
    """The source with all its verdicts, and with the `Growth` of its holdings under them.

    One pass serves both. Only the blocks that turn out to have errors are read again.
    """
    source = judge_dates(source)
    days, n_known = source.held_days, len(source.verdicts)
    spans = list(pairwise(np.unique([*source.first_days_read, len(days.times)]).tolist()))
    blocks = _follow_blocks(source, spans, True, executor)
    marks = join_marks([block.marks for block in blocks if block.marks])
    source = judge_returns(source.with_groups(), marks, executor)

    new = with_effect(source.verdicts[n_known:])
    changed = [
        at
        for at, (start, stop) in enumerate(spans)
        if ((new["first"] < stop) & (new["stop"] > start)).any()
    ]
    if changed:
        again = _follow_blocks(source, [spans[at] for at in changed], False, executor)
        for at, block in zip(changed, again, strict=True):
            blocks[at] = block

    is_fresh, so_far, by_row = days.fresh_dates, np.ones(len(days.assets)), {}
    for (start, stop), block in zip(spans[:-1], blocks, strict=False):
        so_far = block.factors if is_fresh[start:stop].any() else so_far * block.factors
        if not is_fresh[stop]:
            by_row[stop] = so_far
    growth = Growth(
        days.assets,
        np.array(list(by_row), dtype=np.int64),
        np.array(list(by_row.values())).reshape(-1, len(days.assets)),
        np.min([block.first_returns for block in blocks], axis=0),
    )
    return replace(source, growth=growth)
