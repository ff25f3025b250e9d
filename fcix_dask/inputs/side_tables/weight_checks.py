"""The checks of a table of weights that need its numbers."""

from itertools import pairwise

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.side_tables.weights import USABLE, Weights, combined, is_unusable
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import even_edges
from fcix_dask.store.sizes import rows_per_chunk
from fcix_dask.tensor.slices import count_rows


def _survey(table: Floats) -> Ints:
    """For each snapshot: if it has a number, how many are positive, and its first bad one or -1."""
    lowest, highest = np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)
    first, faulty = np.full(len(table), -1), is_unusable(lowest) | is_unusable(highest)
    first[faulty] = is_unusable(table[faulty]).argmax(axis=1)
    return np.column_stack([~np.isnan(lowest), count_rows(table > 0), first])


def checked_snapshots(
    weights: Weights, name: str, executor: Executor, diagnostics: Diagnostics
) -> Weights:
    """The weights without their empty rows. Raises if one is unusable. `name` is the table's."""
    n_snapshots = len(weights.times)
    edges = even_edges(n_snapshots, rows_per_chunk(len(weights.names), n_snapshots))
    blocks = [weights.rows(*span) for span in pairwise(edges)]
    has_number, n_held, unusable = executor.reduce(
        "check-weights", _survey, blocks, np.concatenate
    ).T
    for row in np.flatnonzero(unusable >= 0).tolist():
        value = weights.rows(row, row + 1).value()[0, unusable[row]]
        raise InputError(
            f"{name}: the weight of {weights.names[unusable[row]]} on {weights.date_of(row)} is "
            f"{value:g}. {USABLE}"
        )
    if n_held.max() < 2:
        raise InputError(
            f"{name} never gives two assets a weight{' on one date' * weights.is_dated}, and the "
            "index compares assets with each other. List every holding"
            + (" on each date, as a date is a whole snapshot." if weights.is_dated else ".")
        )
    if len(filled := np.flatnonzero(has_number)) < n_snapshots:
        diagnostics.note(
            f"Skipped {counted(n_snapshots - len(filled), 'date')} of {name} with no weight at all."
        )
        weights, n_held = combined([(weights, filled)], weights.names), n_held[filled]
    if len(thin := np.flatnonzero(2 * n_held[1:] < n_held[:-1]) + 1):
        diagnostics.warn(
            f"{name} has under half as many weights as on the date before on "
            f"{some(map(weights.date_of, thin.tolist()), 3)}. Each date is a whole snapshot, so "
            "an asset that it lacks drops out. List every holding, not only the changes."
        )
    return weights
