"""What made a portfolio's return over some dates, and its difference from a benchmark's."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.arrays import among
from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.index.blocks import Screened
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.inputs.names import match_names
from fcix_dask.inputs.side_tables.groups import GroupInterval
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, T, itself
from fcix_dask.returns.grouping import Group
from fcix_dask.returns.rules import within
from fcix_dask.returns.suspects import Suspect
from fcix_dask.stamps import day_text

_CASH_GROUP = "Cash"


class OtherDates(InputError):
    """A benchmark has no return over the same dates as the portfolio."""


@dataclass(frozen=True)
class Contributions:
    """The parts of a return. Each column of parts adds up to it, or to its lead over a benchmark.

    `holdings` has each asset's mean `weight`, its `return` while it was held, and its
    `contribution`, with the largest first. `groups` has each one's `return_contribution`. A
    benchmark adds `benchmark_weight` and `active` to the first, and `allocation` and `selection`
    to the second.
    """

    holdings: pd.DataFrame
    groups: pd.DataFrame
    benchmark: str | None = None
    benchmark_return: float | None = None
    cash_weight: float = 0.0

    def beside(self, groups: pd.DataFrame) -> pd.DataFrame:
        """A table of groups with these columns too, and with rows for the groups that it lacks."""
        others = self.groups.index[self.groups.any(axis=1)].difference(groups.index)
        names = groups.index.append(others).astype(object).rename("group")
        table = groups.reindex(names)
        if "weight" in table and _CASH_GROUP in others:
            table.loc[_CASH_GROUP, "weight"] = self.cash_weight
        return table.join(self.groups.reindex(names, fill_value=0.0))


def largest_holdings(holdings: pd.DataFrame, top: int) -> pd.DataFrame:
    """The holdings with the `top` contributions each way, and the `top` active ones."""
    parts = holdings.filter(["contribution", "active"])
    is_gain = (parts > 0) & (parts.rank(method="first", ascending=False) <= top)
    is_loss = (parts < 0) & (parts.rank(method="first") <= top)
    return holdings[(is_gain | is_loss).any(axis=1)]


class Benchmark(NamedTuple):
    """The returns of a folder that is given as a benchmark, and its suspects."""

    source: ReturnsSource
    suspects: list[Suspect]


def read_beside_benchmark(
    folder: Folder, benchmark: Folder | None, read: Callable[[Snapshot, Benchmark | None], T]
) -> T:
    """As `read_folder`, but `read` is also given any `benchmark`."""
    if benchmark is None:
        return read_folder(folder, lambda own: read(own, None))
    return read_folder(
        folder,
        lambda own: read_folder(benchmark, lambda other: read(own, _as_benchmark(other, own))),
    )


def _as_benchmark(snapshot: Snapshot, portfolio: Snapshot) -> Benchmark:
    """A folder as a benchmark, if its returns can be set beside those of the portfolio."""
    for each in (portfolio, snapshot):
        if not isinstance(each.source, ReturnsSource):
            raise InputError(
                f"{each.folder.name} holds comparisons, and has no return to set beside another. "
                f"Leave out {option('benchmark')}."
            )
    assert isinstance(snapshot.source, ReturnsSource)
    if snapshot.source.rules.lag != (lag := portfolio.source.rules.lag):
        raise InputError(
            f"{snapshot.folder.name} has returns over another number of dates than "
            f"{portfolio.folder.name}. Make it with {option('lag', lag)}."
        )
    return Benchmark(replace(snapshot.source, name=snapshot.folder.name), snapshot.suspects)


class _Ledger(NamedTuple):
    """The accounts of some dates. The last column of each table is the cash.

    `by_asset` has four rows: the contribution to the compounded return, and the sums of the weight,
    of the log return and of the dates held. The tables of groups have a row for each date.
    """

    net_returns: Floats
    by_asset: Floats
    group_weights: Floats
    group_contributions: Floats


def _weights_and_returns(screened: Screened, is_wanted: Bools) -> tuple[Floats, Floats]:
    """The weights and the net returns of a block's wanted dates, with a last column for cash."""
    book = screened.book.of_dates(np.flatnonzero(is_wanted))
    return np.column_stack(book.weights()), np.pad(
        np.nan_to_num(book.returns - 1), [(0, 0), (0, 1)]
    )


def _growth_before(net_returns: Floats) -> Floats:
    """The growth from the start of the first date to the start of each."""
    return np.append(1, np.cumprod(1 + np.nan_to_num(net_returns)))[:-1]


def _ledger(screened: Screened, is_wanted: Bools, start: int, groups: Sequence[Group]) -> _Ledger:
    weights, returns = _weights_and_returns(screened, is_wanted)
    contributions, is_held = weights * returns, weights != 0
    net_returns = np.where(is_held[:, :-1].any(axis=1), contributions.sum(axis=1), np.nan)

    def by_group(table: Floats) -> Floats:
        sums = []
        for group in groups:
            own = table[:, group.columns]
            if group.spans is not None:
                own *= within(group.spans, start, (len(is_wanted), own.shape[1]))[is_wanted]
            sums.append(own.sum(axis=1))
        return np.column_stack([*sums, table[:, -1]])

    sums = [each.sum(axis=0) for each in (weights, np.log1p(returns), is_held)]
    by_asset = np.array([_growth_before(net_returns) @ contributions, *sums])
    return _Ledger(net_returns, by_asset, by_group(weights), by_group(contributions))


def _join(parts: Sequence[_Ledger]) -> _Ledger:
    by_asset, growth = np.zeros_like(parts[0].by_asset), 1.0
    for part in parts:
        by_asset += part.by_asset * np.array([[growth], [1], [1], [1]])
        growth *= np.nanprod(1 + part.net_returns)
    return _Ledger(
        np.concatenate([part.net_returns for part in parts]),
        by_asset,
        np.vstack([part.group_weights for part in parts]),
        np.vstack([part.group_contributions for part in parts]),
    )


def _blocks(source: ReturnsSource, times: Times) -> list[tuple[Lazy, int, Bools, slice]]:
    """Each block with some of the `times`: its start, which rows they are, and their places."""
    rows, blocks = source.times.searchsorted(times), []
    for start, stop in source.spans(int(rows[0]), int(rows[-1]) + 1):
        if (is_wanted := among(np.arange(start, stop), rows)).any():
            places = slice(*rows.searchsorted([start, stop]).tolist())
            blocks.append((source.screened(start, stop), start, is_wanted, places))
    return blocks


def _read_ledger(source: ReturnsSource, times: Times, executor: Executor) -> _Ledger:
    blocks = [
        block.then(_ledger, is_wanted=is_wanted, start=start, groups=source.groups)
        for block, start, is_wanted, _ in _blocks(source, times)
    ]
    return executor.reduce("explain-return", itself, blocks, _join, None)


def _excess(screened: Screened, is_wanted: Bools, benchmark: Floats, links: Floats) -> Floats:
    weights, returns = _weights_and_returns(screened, is_wanted)
    return np.asarray(links @ (weights * (returns - benchmark[:, None])))


def _read_excess(
    source: ReturnsSource, times: Times, benchmark: Floats, links: Floats, executor: Executor
) -> Floats:
    """Each asset's weight times its return beyond the `benchmark`'s, summed with these `links`."""
    blocks = [
        block.then(_excess, is_wanted=is_wanted, benchmark=benchmark[places], links=links[places])
        for block, _, is_wanted, places in _blocks(source, times)
    ]
    return np.asarray(executor.reduce("explain-return", itself, blocks, np.add.reduce, None))


def _holdings(ledger: _Ledger, names: list[str]) -> pd.DataFrame:
    contribution, weight, logs, n_dates = ledger.by_asset
    columns = {
        "weight": weight / len(ledger.net_returns),
        "return": np.expm1(logs),
        "contribution": contribution,
    }
    return pd.DataFrame(columns, pd.Index(names, object, name="asset"))[n_dates > 0]


def _by_date(table: Floats, source: ReturnsSource) -> pd.DataFrame:
    """A ledger's table of groups with their names. One called Cash takes in the cash."""
    names = [*(group.name for group in source.groups), _CASH_GROUP]
    return pd.DataFrame(table.T, pd.Index(names, object)).groupby(level=0).sum().T


def _carino(portfolio: Floats, benchmark: Floats) -> Floats:
    """The difference of two log returns, over that of the net returns."""
    ratio = (portfolio - benchmark) / (1 + benchmark)
    ones = np.ones_like(ratio)
    return np.asarray(
        np.divide(np.log1p(ratio), ratio, out=ones, where=ratio != 0) / (1 + benchmark)
    )


def _check_same_dates(portfolio: ReturnsSource, benchmark: ReturnsSource, times: Times) -> None:
    """Raise unless both have the same dates, from the one on which the first return begins."""
    first = max(0, int(portfolio.times.searchsorted(times[0])) - portfolio.rules.lag)
    begins = max(portfolio.times[first], min(times[0], benchmark.times[0]))
    own, other = (
        each.times[(each.times >= begins) & (each.times <= times[-1])]
        for each in (portfolio, benchmark)
    )
    if times[-1] > benchmark.times[-1]:
        raise OtherDates(
            f"The benchmark {benchmark.name} ends on {day_text(benchmark.times[-1])}, before "
            f"{day_text(times[-1])}. Bring it up to date with {command('update', benchmark.name)}."
        )
    if len(differing := np.setxor1d(own, other)):
        which = "lacks" if differing[0] in own else "has"
        raise OtherDates(
            f"The benchmark {benchmark.name} {which} the date {day_text(differing[0])}, unlike the "
            "portfolio, so their returns are of other days. Make both from prices of one calendar."
        )


def _same_groups(own: list[GroupInterval], others: list[GroupInterval]) -> dict[str, str]:
    """The portfolio's name for each other group that matches one on the assets of both."""
    group_of = {row.asset: row.group for row in own}
    pairs = {(row.group, group_of[row.asset]) for row in others if row.asset in group_of}
    theirs, ours = (Counter(pair[side] for pair in pairs) for side in (0, 1))
    return {other: name for other, name in pairs if theirs[other] == ours[name] == 1}


def _with_one_grouping(
    portfolio: ReturnsSource, benchmark: ReturnsSource, in_portfolio: Callable[[str], str]
) -> tuple[ReturnsSource, ReturnsSource]:
    """Both sources with the portfolio's groups. The benchmark's serve for assets that those lack.

    `in_portfolio` gives the portfolio's spelling of a benchmark's asset.
    """
    own = portfolio.tables.groups or []
    settled = {row.asset for row in own}.union(portfolio.assets if own else ())
    others = [row._replace(asset=in_portfolio(row.asset)) for row in benchmark.tables.groups or []]
    renamed = _same_groups(own, others)
    rows = own + [
        row._replace(group=renamed.get(row.group, row.group))
        for row in others
        if row.asset not in settled
    ]
    in_benchmark = {in_portfolio(asset): asset for asset in benchmark.assets}
    respelt = [
        row._replace(asset=in_benchmark[row.asset]) for row in rows if row.asset in in_benchmark
    ]
    return (
        replace(portfolio, tables=replace(portfolio.tables, groups=rows)).with_groups(),
        replace(benchmark, tables=replace(benchmark.tables, groups=respelt or rows)).with_groups(),
    )


def _allocation_and_selection(
    weights: pd.DataFrame,
    contributions: pd.DataFrame,
    benchmark_weights: pd.DataFrame,
    benchmark_contributions: pd.DataFrame,
    benchmark_returns: Floats,
    links: Floats,
) -> pd.DataFrame:
    """The two parts of each group's active sum, from tables of dates by groups."""
    active_weights = weights - benchmark_weights
    whole = contributions - benchmark_contributions - active_weights.mul(benchmark_returns, axis=0)
    # Holding a group that the benchmark lacks is allocation alone.
    group_returns = benchmark_contributions / benchmark_weights.where(benchmark_weights != 0)
    allocation = (active_weights * group_returns.sub(benchmark_returns, axis=0)).fillna(whole)
    return pd.DataFrame(
        {"allocation": allocation.T @ links, "selection": (whole - allocation).T @ links}
    )


def contributions_of(
    portfolio: ReturnsSource, times: Times, executor: Executor, benchmark: ReturnsSource | None
) -> Contributions:
    """The parts of the return that is compounded over these `times`, at the portfolio's lag."""
    spelling, names = dict[str, str](), list(portfolio.assets)
    portfolio = portfolio.with_groups()
    if benchmark:
        _check_same_dates(portfolio, benchmark, times)
        spelling = match_names(benchmark.assets, names, "", Diagnostics(is_quiet=True))
        portfolio, benchmark = _with_one_grouping(
            portfolio, benchmark, lambda name: spelling.get(name, name)
        )
    benchmark_names = [spelling.get(name, name) for name in benchmark.assets] if benchmark else []
    cash = "(cash)" if "CASH" in (*names, *benchmark_names) else "CASH"
    own = _read_ledger(portfolio, times, executor)
    holdings = _holdings(own, [*names, cash])
    by_group = _by_date(own.group_contributions, portfolio)
    groups = (by_group.T @ _growth_before(own.net_returns)).to_frame("return_contribution")
    if benchmark is None:
        return Contributions(_in_order(holdings), groups if portfolio.groups else groups[:0])

    other = _read_ledger(benchmark, times, executor)
    if (is_lacking := np.isnan(other.net_returns) & ~np.isnan(own.net_returns)).any():
        raise OtherDates(
            f"The benchmark {benchmark.name} has no return on {day_text(times[is_lacking][0])}. "
            "Give it weights from before then, and the same settings as the portfolio."
        )
    by_date = np.nan_to_num([own.net_returns, other.net_returns])
    compounded = np.prod(1 + by_date, axis=1, keepdims=True) - 1
    links = _carino(*by_date) / _carino(*compounded)
    own_excess, other_excess = (
        pd.Series(_read_excess(source, times, by_date[1], links, executor), [*assets, cash])
        for source, assets in ((portfolio, names), (benchmark, benchmark_names))
    )
    in_benchmark = _holdings(other, [*benchmark_names, cash])
    holdings = holdings.combine_first(in_benchmark[["return"]])[list(holdings)].assign(
        benchmark_weight=in_benchmark["weight"], active=own_excess.sub(other_excess, fill_value=0)
    )
    if portfolio.groups:
        tables = [
            _by_date(table, source)
            for ledger, source in ((own, portfolio), (other, benchmark))
            for table in (ledger.group_weights, ledger.group_contributions)
        ]
        all_groups = tables[0].columns.union(tables[2].columns)
        weights, parts, other_weights, other_parts = (
            table.reindex(columns=all_groups, fill_value=0.0) for table in tables
        )
        split = _allocation_and_selection(
            weights, parts, other_weights, other_parts, by_date[1], links
        )
        groups = groups.reindex(all_groups, fill_value=0.0).join(split)
    return Contributions(
        _in_order(holdings.fillna(0.0)),
        groups if portfolio.groups else groups[:0],
        benchmark.name,
        float(compounded[1, 0]),
        float(own.group_weights[:, -1].mean()),
    )


def _in_order(holdings: pd.DataFrame) -> pd.DataFrame:
    return holdings.sort_index().sort_values("contribution", ascending=False, kind="stable")
