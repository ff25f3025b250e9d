"""The checks of a table of weights that need its numbers."""

from collections.abc import Collection
from functools import partial
from itertools import compress, pairwise

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.limits import check_n_assets
from fcix_dask.inputs.side_tables.table import Priced
from fcix_dask.inputs.side_tables.weights import Weights, combined, without_noise
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, even_edges
from fcix_dask.stamps import stamp_text
from fcix_dask.store.sizes import rows_per_chunk
from fcix_dask.tensor.slices import count_rows

_TOTALS = ("total", "totals", "grandtotal", "portfoliototal", "sum")
# A book whose value is no more than this share of its gross size must list its cash.
LEAST_NET_SHARE = 0.2


def _survey(table: Floats) -> Ints:
    """Whether each snapshot has a number, and how many positive and negative ones it has.

    The last column has the place of its first infinite weight, or -1.
    """
    lowest, highest = np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)
    infinite, is_odd = np.full(len(table), -1), np.isinf(lowest) | np.isinf(highest)
    infinite[is_odd] = np.isinf(table[is_odd]).argmax(axis=1)
    return np.column_stack(
        [~np.isnan(lowest), count_rows(table > 0), count_rows(table < 0), infinite]
    )


def _net_shares(table: Floats, is_cash: Bools) -> Floats:
    """Each snapshot's sum over the sum of its sizes, and whether it lists any cash."""
    values = without_noise(table)
    gross = np.abs(values).sum(axis=1)
    shares = np.divide(values.sum(axis=1), gross, out=np.ones(len(gross)), where=gross > 0)
    return np.column_stack([shares, ~np.isnan(table[:, is_cash]).all(axis=1)])


def _blocks(weights: Weights) -> list[Lazy]:
    n_snapshots = len(weights.times)
    edges = even_edges(n_snapshots, rows_per_chunk(len(weights.names), n_snapshots))
    return [weights.rows(*span) for span in pairwise(edges)]


def _cash_among(weights: Weights, assets: Collection[str]) -> Bools:
    return weights.matched(list(assets), {}, Diagnostics(is_quiet=True)).is_cash


def check_net_values(
    weights: Weights, name: str, assets: Collection[str], executor: Executor | None = None
) -> None:
    """Raise if a snapshot's short positions leave it so little value that it must lack its cash."""
    work = partial(_net_shares, is_cash=_cash_among(weights, assets))
    shares, has_cash = (
        (executor or Executor()).reduce("check-weights", work, _blocks(weights), np.concatenate).T
    )
    for row in np.flatnonzero(shares <= np.where(has_cash, 0, LEAST_NET_SHARE)).tolist():
        date = weights.date_of(row)
        raise InputError(
            f"{name}: with the negative ones, the holdings{f' of {date}' if date else ''} add up "
            f"to {shares[row]:.0%} of their size, so they lack the value on which to take a "
            f"return. {'Check' if has_cash[row] else 'Add'} a row CASH with the portfolio's cash, "
            "including what the short sales brought in."
        )


def checked_snapshots(
    weights: Weights,
    name: str,
    executor: Executor,
    priced: Priced,
    diagnostics: Diagnostics,
    n_read: int = 0,
) -> Weights:
    """The weights without empty rows and totals. Raises if a weight is unusable.

    `name` is the table's, and `n_read` the number of positive weights that its files listed.
    """
    check_n_assets(name, len(weights.names), "Check that its column of assets holds tickers.")
    n_snapshots = len(weights.times)
    has_number, n_positive, n_negative, infinite = executor.reduce(
        "check-weights", _survey, _blocks(weights), np.concatenate
    ).T
    for row in np.flatnonzero(infinite >= 0).tolist():
        date, column = weights.date_of(row), infinite[row]
        raise InputError(
            f"{name}: the weight of {weights.names[column]}{f' on {date}' if date else ''} is "
            f"{weights.snapshot(row)[column]:g}. Give it a finite one."
        )
    n_held = n_positive + n_negative
    if n_held.max() < 2:
        raise InputError(
            f"{name} never gives two assets a weight{' on one date' * weights.is_dated}, and the "
            "index compares assets with each other. List every holding"
            + (
                " on each date, or delete the dates if they are not those of snapshots."
                if weights.is_dated
                else "."
            )
        )
    if (repeats := n_read - int(n_positive.sum())) > 0:
        diagnostics.warn(
            f"{name} repeats an asset, date and weight in {counted(repeats, 'row')}, and each such "
            "weight counts once. If they are lots of one holding, add them up in one row."
        )
    if len(filled := np.flatnonzero(has_number)) < n_snapshots:
        diagnostics.note(
            f"Skipped {counted(n_snapshots - len(filled), 'date')} of {name} with no weight at all."
        )
        weights, n_held = combined([(weights, filled)], weights.names), n_held[filled]
    warn_of_thin_snapshots(weights.times[1:], n_held, name, diagnostics)
    weights = _without_totals(weights, name, diagnostics)
    if n_negative.any() and not weights.are_quantities:
        check_net_values(weights, name, priced.names, executor)
    if cash := list(compress(weights.names, _cash_among(weights, priced.names))):
        diagnostics.note(f"Took {some(cash)} for cash, which returns 0.")
    last = without_noise(weights.snapshot(len(weights.times) - 1))
    if shorts := [name for name in compress(weights.names, last < 0) if name not in cash]:
        basis = " No cash is listed, so the return is on the longs less the shorts." * (not cash)
        diagnostics.note(f"These positions are short: {some(shorts)}.{basis}")
    return weights


def warn_of_thin_snapshots(times: Times, n_held: Ints, name: str, diagnostics: Diagnostics) -> None:
    """Tell of snapshots that look cut off.

    `n_held` counts the holdings of the snapshot before the `times`, and then of each.
    """
    if len(thin := times[2 * n_held[1:] < n_held[:-1]]):
        diagnostics.warn(
            f"{name} has under half as many weights as on the date before on "
            f"{some(stamp_text(thin), 3)}. Each date is a whole snapshot, so "
            "an asset that it lacks drops out. List every holding, not only the changes."
        )


def _without_totals(weights: Weights, name: str, diagnostics: Diagnostics) -> Weights:
    """The weights without a name such as Total, if its last weight is the sum of the others."""
    if (at := vocabulary.first_named(weights.names, _TOTALS)) is None:
        return weights
    n_snapshots = len(weights.times)
    last = weights.snapshot(n_snapshots - 1)
    if not np.isclose(2 * last[at], np.nansum(last), rtol=0.01, atol=0):
        return weights
    diagnostics.note(f"Left out {weights.names[at]!r} of {name}, as it is the sum of the others.")
    others = weights.names[:at] + weights.names[at + 1 :]
    return combined([(weights, np.arange(n_snapshots))], others)
