"""The first sweep, made while the returns are written, which spares one read of a large store."""

from itertools import pairwise

import numpy as np

from fcix_dask._types import Floats
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import itself
from fcix_dask.returns.rules import Rules
from fcix_dask.settings import FitOptions
from fcix_dask.store.chunks import StoredArray
from fcix_dask.tensor.sweep import Sums, Trial, Windows, add_sums, sweep_block


def can_sweep_as_written(options: FitOptions, tables: AssetTables) -> bool:
    """Whether a chunk's fit needs no other chunk, and nothing that is settled after writing."""
    is_alone = options.lag == 1 and not options.stale
    is_settled = options.missing != "drop" and not any(tables.stored().values())
    return is_alone and is_settled and options.layout == "factored"


def _write_and_sweep(returns: Floats, array: StoredArray, rules: Rules, start: int) -> Sums:
    array.write(start // array.chunks[0], returns)
    ones = np.ones((1, array.shape[1]))
    trial = Trial(ones, ones, Windows.whole(array.shape[0]), with_energy=True)
    return sweep_block(trial, rules.kernels.block(rules.apply(returns, start), start))


def write_and_sweep(
    array: StoredArray, source: ReturnsSource, options: FitOptions, executor: Executor
) -> Sums:
    """Write every chunk. Gives the sums of a sweep from loadings of 1."""
    rules = source.with_rules(options, AssetTables()).sized_for(executor).rules
    blocks = [
        source.stored(start, stop).then(_write_and_sweep, array=array, rules=rules, start=start)
        for start, stop in pairwise(array.edges)
    ]
    return executor.reduce("write-returns", itself, blocks, add_sums)
