"""Which assets and groups made one date, or a period."""

import math
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Times
from fcix_dask.analysis._result import Result
from fcix_dask.errors import InputError, counted, some
from fcix_dask.folder.days import follow_a_pause, pause_text
from fcix_dask.folder.manifest import is_weighted
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.market_hours import market_days, pause_lengths
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.readings.contributions import Benchmark, contributions_of
from fcix_dask.readings.date_returns import DateReturns, assets_by_share, doubt_about
from fcix_dask.readings.groups import by_share
from fcix_dask.readings.known_values import subject_of, unfinished_caveat
from fcix_dask.readings.periods import period_of
from fcix_dask.readings.records import Checks, no_holdings, with_plain_tables
from fcix_dask.readings.verdict import moved
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.rules import ERRORS
from fcix_dask.stamps import day_text, rows_within
from fcix_dask.store.sizes import FEWER_ASSETS, check_fits_a_worker
from fcix_dask.tensor.influence import influence_of_each

# The stored variables of groups, and their columns in an explanation.
_GROUP_COLUMNS = {
    "fcix_by_group": "fcix",
    "contribution": "contribution",
    "n_assets_by_group": "n_assets",
    "return_by_group": "return",
    "weight_by_group": "weight",
}
_SERIES = ("fcix", "level", "n_assets", "effective_assets")
HIGHEST_OF = "It is the highest of the"
_MOST_NAMES = 5


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Result):
    """Which assets made the return and the index on one date, or over a period.

    Attributes
    ----------
    date : pandas.Timestamp
        The date, or the first of the period.
    fcix : float
        The date's index, or the period's mean.
    percentile : float
        The share of all stored dates, or of all runs of as many, whose index is no higher.
    n_assets : int
        The assets with a return.
    assets : pandas.DataFrame
        The assets with the largest `share` of the index, with their `influence` and net `return`.
        Over a period, the influence is the mean of the index times the share.
    notes : tuple of str
        The same in sentences, and what was set aside.
    groups : pandas.DataFrame or None
        Each group's own `fcix`, its `contribution` and `share`, its `n_assets`, and its net
        `return`. In a weighted index, both tables have the `weight` too. `return_contribution` is
        its part of `market_return`, and a benchmark adds its `allocation` and `selection`.
    to : pandas.Timestamp or None
        The last date of the period.
    market_return : float or None
        The net return of the portfolio, or of the average asset.
    weighted : bool
    holdings : pandas.DataFrame
        Every asset's mean `weight`, its `return` while it was held, and its `contribution`. The
        last add up to `market_return`. A benchmark adds `benchmark_weight` and `active`.
    benchmark : str or None
    benchmark_return : float or None
        The benchmark's name and its net return. The `active` parts add up to the difference.
    checks : Checks
        What may be wrong with the data of the date, or of the period's last.
    """

    date: pd.Timestamp
    fcix: float
    percentile: float
    n_assets: int
    assets: pd.DataFrame
    notes: tuple[str, ...]
    groups: pd.DataFrame | None = None
    to: pd.Timestamp | None = None
    market_return: float | None = None
    weighted: bool = False
    holdings: pd.DataFrame = field(default_factory=no_holdings)
    benchmark: str | None = None
    benchmark_return: float | None = None
    checks: Checks = field(default_factory=Checks)

    def summary(self) -> pd.DataFrame:
        """The table of assets."""
        return self.assets

    def to_dict(self) -> dict[str, object]:
        """The same as plain values, ready for JSON."""
        dates = {"date": self.date, "to": self.to}
        texts = {name: each and day_text(each.to_datetime64()) for name, each in dates.items()}
        return with_plain_tables(self) | texts | {"checks": asdict(self.checks)}


def with_digits(value: float) -> str:
    """Six decimals, or as many as show four digits."""
    return f"{value:.{max(6, 3 - math.floor(math.log10(abs(value) or 1)))}f}"


def _groups(day: xr.Dataset) -> pd.DataFrame | None:
    if "group" not in day.dims:
        return None
    columns = {new: day[old].to_series() for old, new in _GROUP_COLUMNS.items() if old in day}
    table = pd.DataFrame(columns)
    table.insert(2, "share", table["contribution"] / (float(day["fcix"]) or np.nan))
    return table[table["n_assets"] > 0].sort_values("share", ascending=False)


def _rows_of(index: xr.Dataset, first: str, last: str, folder: str) -> slice:
    """The rows from `first` to `last`, of which there must be some. '' is the last row."""
    times = index["time"].values
    low, high = rows_within(times, market_days(times), first, last)
    low = low if first else len(times) - 1
    if low > high or (first and last and first[: len(last)] > last) or (not first and low == high):
        raise InputError(f"{option('to', last)} is before {first or 'the latest date'}. Swap them.")
    if low == high:
        nearest = [day_text(time) for time in times[max(low - 1, 0) : low + 1]]
        when = f"on {first}" if first == last else f"from {first} to {last or 'its end'}"
        raise InputError(
            f"{folder} has no value {when}. The nearest "
            f"{'dates that have one are' if len(nearest) > 1 else 'date that has one is'} "
            f"{' and '.join(nearest)}."
        )
    return slice(low, high)


def _with_contributions(
    explanation: Explanation,
    source: ReturnsSource,
    times: Times,
    executor: Executor,
    benchmark: Benchmark | None,
) -> Explanation:
    """The explanation with the parts of the return over these `times`."""
    other = benchmark.source.with_lag(source.rules.lag) if benchmark else None
    parts, groups = contributions_of(source, times, executor, other), explanation.groups
    if len(parts.groups):
        groups = parts.beside(parts.groups[[]][:0] if groups is None else groups)
    notes, given_at = explanation.notes, source.options.weights_date
    if source.weights and given_at and day_text(times[0]) <= given_at:
        is_undated = source.weights.date_of(source.weights.in_force(times)[0]) is None
        notes += (f"Until {given_at}, the weights are fixed at that date's.",) * is_undated
    return replace(
        explanation,
        notes=notes,
        groups=groups,
        market_return=float(parts.holdings["contribution"].sum()),
        holdings=parts.holdings,
        benchmark=parts.benchmark,
        benchmark_return=parts.benchmark_return,
    )


def _with_checks(
    explanation: Explanation, snapshot: Snapshot, times: Times, benchmark: Benchmark | None
) -> Explanation:
    """The explanation with the checks of the last of these `times`, which have a value."""
    assert isinstance(snapshot.source, ReturnsSource)
    checks = DateReturns.read(snapshot.source, times, snapshot.suspects).checks
    doubt = doubt_about(benchmark, times) if benchmark else None
    return replace(explanation, checks=replace(checks, benchmark=doubt))


def explain_date(
    snapshot: Snapshot, wanted: str, top: int, benchmark: Benchmark | None
) -> Explanation:
    """Explain the highest value within the ISO date `wanted`, or the last if that is ''."""
    index = snapshot.variables("fcix", "x", "y")
    times, values = index["time"].values, index["fcix"].values
    rows = _rows_of(index, wanted, wanted, snapshot.folder.name)
    pauses = pause_lengths(times)
    is_unranked = follow_a_pause(pauses)[rows]
    ranked = np.where(is_unranked, -np.inf, values[rows])
    at, n_values = rows.start + int(ranked.argmax()), rows.stop - rows.start
    source = snapshot.source
    day = snapshot.variables(*_SERIES, *_GROUP_COLUMNS, rows=slice(at, at + 1)).isel(time=0)
    row = int(source.times.searchsorted(times[at]))
    check_fits_a_worker(source.row_cells, 1, Executor(), FEWER_ASSETS)
    chunk = source.chunk(row, row + 1).value()
    influence = pd.Series(
        influence_of_each(chunk.block, index["x"].values, index["y"].values),
        pd.Index(source.assets, name="asset"),
    )
    if isinstance(source, ReturnsSource):
        table = assets_by_share(source.screened(row, row + 1).value(), source.assets)
    else:
        # Comparisons have no returns, so only the fit can say what each asset makes.
        shares = influence.dropna() / (values[at] if values[at] > 0 else np.nan)
        table = by_share(shares.to_frame("share").assign(**{"return": np.nan}))
    table.insert(0, "influence", influence[table.index])
    percentile, count = float(100 * (values <= values[at]).mean()), int(day["n_assets"])
    notes = [
        f"FCIX on {day_text(times[at])} is {with_digits(values[at])}, from {count:,} assets: at "
        f"percentile {percentile:.1f} of {counted(len(values), 'date')}."
    ]
    if (level := float(day["level"])) >= 0:
        notes.append(f"The level, over the month to then, is {level:.1f}% a year.")
    if n_values > 1:
        but = ", but for those just after a pause" if is_unranked.any() else ""
        notes.append(f"{HIGHEST_OF} {n_values:,} values in {wanted}{but}.")
    if pauses[at]:
        notes.append(f"It holds the moves of a pause of {pause_text(pauses[at])}.")
    notes += unfinished_caveat(index.isel(time=slice(at + 1)))
    if source.rules.lag > 1:
        notes.append(f"Returns are over {source.rules.lag} dates.")
    cells = Cells.join([chunk.set_aside[why] for why in ERRORS if why in chunk.set_aside])
    screened = zip(cells.columns, cells.values, strict=True)
    if left_out := [f"{source.assets[column]} (x{value:.3g})" for column, value in screened]:
        notes.append(f"Set aside as probably wrong: {', '.join(left_out)}.")
    explanation = Explanation(
        pd.Timestamp(times[at]),
        float(values[at]),
        percentile,
        count,
        table.head(top),
        tuple(notes),
        _groups(day),
        weighted=is_weighted(day),
    )
    if not isinstance(source, ReturnsSource):
        return explanation
    explanation = _with_contributions(
        explanation, source, times[at : at + 1], Executor(), benchmark
    )
    return _with_checks(explanation, snapshot, times[: at + 1], benchmark)


def _since_previous_close(snapshot: Snapshot, times: Times, rows: slice) -> float | None:
    """The market's net return over these bars and their nights, if they are whole days.

    It is None if a night is not known, as before the first day.
    """
    days = market_days(times)
    first, last = days[rows][[0, -1]]
    if rows != slice(days.searchsorted(first), days.searchsorted(last, "right")):
        return None
    own = snapshot.days.loc[first:last]
    if own["overnight_return"].isna().any():
        return None
    return float(np.expm1(np.log1p(own["market_return"]).sum()))


def explain_period(
    snapshot: Snapshot,
    first: str,
    last: str,
    top: int,
    executor: Executor,
    benchmark: Benchmark | None,
) -> Explanation:
    """Explain the dates from one ISO date to another. '' is the last date."""
    whole, source = snapshot.variables("fcix"), snapshot.source
    if not isinstance(source, ReturnsSource):
        raise InputError(
            f"{snapshot.folder.name} holds comparisons, and a period's shares need returns. Leave "
            f"out {option('to')} to explain one date."
        )
    rows = _rows_of(whole, first, last, snapshot.folder.name)
    index, n_dates = snapshot.variables("fcix", *_GROUP_COLUMNS, rows=rows), rows.stop - rows.start
    period, times = period_of(index["fcix"].to_series(), source, executor), index["time"].values
    means = whole["fcix"].to_series().rolling(n_dates).mean().to_numpy()[n_dates - 1 :]
    mean, percentile = float(index["fcix"].mean()), float(100 * (means <= means[rows.start]).mean())
    notes = [
        f"From {day_text(times[0])} to {day_text(times[-1])}, FCIX has a mean of "
        f"{with_digits(mean)}, from {len(period.assets):,} assets: at percentile "
        f"{percentile:.1f} of {counted(len(means), 'run')} of {counted(n_dates, 'date')}."
    ]
    notes += unfinished_caveat(whole.isel(time=slice(rows.stop)))
    if source.rules.breaks is not None:
        if (move := _since_previous_close(snapshot, whole["time"].values, rows)) is not None:
            notes.append(
                f"Since the previous close, {subject_of(source.weights is not None)} {moved(move)}."
            )
        notes.append("The returns that follow leave out those across breaks between sessions.")
    if period.large_moves:
        moves = (
            f"{each.asset} ({each.net_return:+.0%} on {each.date})" for each in period.large_moves
        )
        notes.append(f"Set aside as probably wrong, and in no figure: {some(moves, _MOST_NAMES)}.")
    groups = None
    if "group" in index.dims:
        groups = period.groups.copy()
        groups.insert(0, "fcix", index["fcix_by_group"].to_pandas().mean())
        groups.insert(3, "n_assets", index["n_assets_by_group"].to_pandas().max())
    explanation = Explanation(
        pd.Timestamp(times[0]),
        mean,
        percentile,
        len(period.assets),
        period.assets.head(top).rename(columns={"contribution": "influence"}),
        tuple(notes),
        groups,
        to=pd.Timestamp(times[-1]),
        weighted=source.weights is not None,
    )
    # Returns over several dates overlap, so a period compounds those of single dates.
    explanation = _with_contributions(explanation, source.with_lag(1), times, executor, benchmark)
    return _with_checks(explanation, snapshot, whole["time"].values[: rows.stop], benchmark)
