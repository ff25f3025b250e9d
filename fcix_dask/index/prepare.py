"""The first step of the index: apply the settings to a source, and lay out its blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcix_dask._types import Floats
from fcix_dask.errors import InputError, some
from fcix_dask.index.blocks import MARKET
from fcix_dask.index.sources import ComparisonSource, ReturnsSource, Source
from fcix_dask.index.universe import choose_universe, without_unused
from fcix_dask.index.workspace import RunContext
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.messages import option
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.grouping import UNGROUPED
from fcix_dask.settings import FitOptions
from fcix_dask.store.sizes import (
    FEWER_ASSETS,
    check_fits_a_worker,
    check_fits_the_driver,
    rows_per_chunk,
)

# The point-in-time fits are at least the work of so many plain ones.
_POINT_IN_TIME_ROUNDS = 8


@dataclass(frozen=True)
class Prepared:
    """A source under its rules, and the blocks that each kind of pass reads.

    `unused` are assets that the dense layout has left out. `is_expanded` says that the market is
    fitted from dense slices that were made from the returns, while its groups never are.
    """

    source: Source
    unused: list[str]
    is_expanded: bool
    market_chunks: Sequence[Lazy]
    plain_chunks: Sequence[Lazy]  # in the cheapest form, with the groups
    inspected_chunks: Sequence[Lazy]  # the same, with what the checks need
    is_in_memory: bool = False
    marked_chunks: Sequence[Lazy] = ()  # the same, with what the judgement needs

    @property
    def has_slices(self) -> bool:
        return self.is_expanded or isinstance(self.source, ComparisonSource)

    @property
    def group_starts(self) -> dict[int, Floats]:
        """Loadings of 1 for each group, by the number of its fit."""
        groups = enumerate(self.source.groups, MARKET + 1)
        return {number: np.ones((2, len(group.columns))) for number, group in groups}


def under_settings(
    source: Source, options: FitOptions, tables: AssetTables, run: RunContext
) -> tuple[Source, list[AuditEntry]]:
    """The source under the settings, and the assets that they leave out."""
    executor = run.executor
    executor.expect(source.n_bytes, _POINT_IN_TIME_ROUNDS if options.point_in_time else 1)
    check_fits_the_driver(source.name, len(source.times), tables.n_groups)
    if isinstance(source, ComparisonSource):
        check_fits_a_worker(len(source.stored_assets) ** 2, 1, executor, FEWER_ASSETS)
    check_fits_a_worker(source.row_cells, int(np.diff(source.edges).max()), executor)
    source, audit = choose_universe(source, options, tables, executor, run.diagnostics)
    if isinstance(source, ReturnsSource) and run.workspace.n_leaders:
        source = replace(source, sums_days=True)
    return source.sized_for(executor), audit


def prepare(source: Source, options: FitOptions, run: RunContext, mark: bool = False) -> Prepared:
    """Lay out the source's blocks. With `mark`, their first read also serves the judgement."""
    executor = run.executor
    if options.layout == "dense" and isinstance(source, ReturnsSource):
        source, unused = without_unused(source, executor)
        source = run.workspace.in_order(source)
        rows = options.chunk_rows or rows_per_chunk(len(source.assets) ** 2, len(source.times))
        executor.expect(source.n_bytes * len(source.assets))
        dense = run.workspace.dense(source, rows, executor)
        slices, source = (
            executor.keep("load-chunk", dense.chunks(), dense.n_bytes),
            _grouped(source),
        )
        return Prepared(source, unused, True, slices, source.chunks(), source.chunks(inspect=True))

    # Blocks that stay in memory are inspected as they are loaded, which is their only read.
    source = _grouped(source)
    is_kept = executor.has_room(source.n_bytes)
    chunks = executor.keep("load-chunk", source.chunks(is_kept, mark and is_kept), source.n_bytes)
    inspected = chunks if is_kept else source.chunks(inspect=True)
    marked = chunks if is_kept or not mark else source.chunks(mark=True)
    return Prepared(source, [], False, chunks, chunks, inspected, is_kept, marked)


def _grouped(source: Source) -> Source:
    """The source with its groups, of which one at least must have an asset."""
    source = source.with_groups()
    if source.tables.groups and [group.name for group in source.groups] == [UNGROUPED]:
        raise InputError(
            f"No asset of {source.name} has a group: it has {some(source.assets, 3)}, where "
            f"{option('groups')} has {some((row.asset for row in source.tables.groups), 3)}. Name "
            "them alike, and check the dates."
        )
    return source
