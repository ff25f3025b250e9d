"""The checks of weights against the dates and the assets of the prices."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.inputs.side_tables.snapshot_checks import LEAST_NET_SHARE
from fcix_dask.inputs.side_tables.weights import NO_VALUE, Weights, without_noise
from fcix_dask.market_hours import has_bars, periods_per_year
from fcix_dask.messages import option
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.settings import FitOptions
from fcix_dask.stamps import day_text
from fcix_dask.tensor.als import TOLERANCE

_LONG_WEEKEND, _FEW_DATES = np.timedelta64(4, "D"), 5


def check_weight_dates(weights: Weights, source: Source, diagnostics: Diagnostics) -> None:
    """Raise if the weights are never in force, and warn if their dates do not suit the prices."""
    times, in_force = source.times, weights.in_force(source.weighed_at)
    if in_force[-1] < 0:
        raise InputError(
            f"The first date of {option('weights')} is {weights.date_of(0)}, and weights hold from "
            f"the next date on, but {source.name} ends on {day_text(times[-1])}. Give earlier "
            "weights, or leave out their dates to use them throughout."
        )
    base = source.base if isinstance(source, ReturnsSource) and source.grows else None
    if base is not None and in_force[0] >= 0 and weights.times[in_force[0]] < base - _LONG_WEEKEND:
        diagnostics.warn(
            f"The weights of {weights.date_of(in_force[0])} are older than the first prices, of "
            f"{day_text(base)}, so they lack their growth until then. Give prices from their date "
            f"on, without a later {option('start')}."
        )
    spells = np.bincount(in_force[in_force >= 0])
    if (
        not source.grows
        and len(spells) > 2
        and spells[-1] > 2 * max(int(spells[:-1].max()), _FEW_DATES)
    ):
        diagnostics.note(
            f"The last weights are of {weights.date_of(in_force[-1])}, and hold unchanged for the "
            f"{counted(spells[-1], 'date')} since."
        )
    dates = weights.times[in_force[1:].clip(0)]
    is_inside_period = (in_force[1:] >= 0) & (dates - times[:-1] > _LONG_WEEKEND)
    if is_inside_period.any() and periods_per_year(times) <= 52:
        diagnostics.warn(
            f"Some dates of {option('weights')} lie well inside the period of the return that they "
            "weigh. Weights that follow prices then know part of that return, and flatter the "
            "market's. Keep only the weights of the dates of the prices."
        )


def undated_weights_note(held_at: str, options: FitOptions) -> str:
    if options.rebalance != "never":
        return "These weights are used on all dates."
    return (
        f"These are taken for the holdings at the close of {held_at}. Their weights are fixed on "
        "all dates until then, and afterwards they grow with their prices."
    )


def _latest(weights: Weights) -> pd.Series:
    """The last snapshot's shares by name, without zeros and with the largest first."""
    sizes = pd.Series(abs(without_noise(weights.snapshot(len(weights.times) - 1))), weights.names)
    return (sizes[sizes > 0] / sizes[sizes > 0].sum()).sort_values(ascending=False, kind="stable")


def check_weight_names(weights: Weights, source: Source) -> None:
    """Raise if too little of the last snapshot has prices to give an index and a return."""
    latest, asset_of = _latest(weights), dict(zip(weights.names, weights.assets, strict=True))
    date, is_cash = weights.date_of(-1), weights.is_cash
    table = f"{option('weights')}{f' on {date}' if date else ''}"
    cash = set(compress(weights.names, is_cash))
    unpriced = [name for name in latest.index if not asset_of[name] and name not in cash]
    if len(latest) > 1 and sum(bool(asset_of[name]) for name in latest.index) < 2:
        remedy = "List at least two: a book of fewer has no index, and so no reading."
        if unpriced:
            remedy = (
                f"Name them as the prices do: the weights have {some(latest.index, 3)}, and "
                f"{source.name} has {some(source.assets, 3)}."
            )
        raise InputError(f"Under two assets of {table} have prices. {remedy}")
    values = without_noise(weights.snapshot(len(weights.times) - 1))
    rest = values[(np.array(weights.assets) != "") | is_cash]
    # The return is that of the rest, which short positions can make a far more levered book.
    if unpriced and rest.sum() < min(values.sum() / 2, LEAST_NET_SHARE * abs(rest).sum()):
        raise InputError(
            f"No prices were found for {some(unpriced)} of {table}. Without them the short "
            "positions leave too little value on which to take a return. Give their prices, or "
            "add their value to the row CASH in their place."
        )


def check_book_has_value(times: Times, net_returns: Floats) -> None:
    """Raise if the portfolio is worth nothing on one of these dates, and so has no return."""
    if len(worthless := times[~(net_returns > -1)]):
        first, last = day_text(worthless[0]), day_text(worthless[-1])
        when = f"on {first}" if first == last else f"on dates from {first} to {last}"
        later = (
            f", or begin after those dates with {option('start')}"
            if last != day_text(times[-1])
            else ""
        )
        raise InputError(
            f"The portfolio of {option('weights')} is worth nothing, or less, {when}: its short "
            "positions and debts outweigh the holdings that have prices. Add a row CASH with its "
            f"cash, including what the short sales brought in{later}."
        )


def _percent(share: float) -> str:
    """Whole percents seldom change, so an update knows a warning for the same one."""
    return "under 1%" if share < 0.01 else f"{share:.0%}"


def warn_of_unmatched_weights(
    weights: Weights,
    priced: Floats,
    entries: Sequence[AuditEntry],
    options: FitOptions,
    diagnostics: Diagnostics,
) -> None:
    """Name the weights that have no prices, and the assets without a weight that they may be.

    `priced` is the share of the weight that has a return, on each date that has a value.
    """
    said, latest, usual = [], _latest(weights), 1 - priced.mean()
    is_unmatched = (np.array(weights.assets) == "") & ~(weights.is_cash & options.counts_cash)
    names = [
        name
        for name in compress(weights.names, is_unmatched)
        if name not in options.exclude and not name.endswith(NO_VALUE)
    ]
    if len(now := latest[latest.index.isin(names)]):
        which = "latest weights" if weights.is_dated else "weight"
        said.append(
            f"No prices were found for {_percent(now.sum())} of the {which}: {some(now.index, 8)}."
        )
    elif names and usual > TOLERANCE:
        said.append(f"No prices were found for these earlier holdings: {some(names, 8)}.")
    scaled = f"On an average date {_percent(usual)} of the weight has no return."
    if not said:
        if usual >= 0.01:
            diagnostics.note(scaled)
        return
    if left_out := [each.asset for each in entries if each.reason is Reason.NO_WEIGHT]:
        said.append(f"These have prices but no weight, and are left out: {some(left_out, 8)}.")
        said.append("If a ticker has changed, spell it in the weights as the prices do.")
    said += [scaled] * bool(usual > TOLERANCE)
    diagnostics.warn(f"{option('weights')} and the prices differ in their assets. {' '.join(said)}")


def warn_of_late_dates_without_value(times: Times, valued: Bools, diagnostics: Diagnostics) -> None:
    """Tell of last dates that the weights leave with no value, as `today` would pass them by."""
    last = int(np.flatnonzero(valued)[-1])
    # The first bar of a session has no value in any case.
    if len(times) - 1 - last > has_bars(times):
        diagnostics.warn(
            f"The index ends on {day_text(times[last])}, though the prices go on to "
            f"{day_text(times[-1])}. Since then, under two assets with a weight have had a return."
        )
