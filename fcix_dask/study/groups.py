"""Where the index comes from: each group's contribution, and each group against its own norm."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import PercentFormatter

from fcix_dask.analysis.level import dates_in_a_month
from fcix_dask.drawing.canvas import MANY_COLOURS, canvas, date_axis
from fcix_dask.drawing.labels import told_apart
from fcix_dask.drawing.picture import HALF, Picture
from fcix_dask.errors import InputError
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.market_hours import periods_per_year
from fcix_dask.messages import option
from fcix_dask.readings.groups import usual_shares
from fcix_dask.readings.known_values import with_unfinished_caveat
from fcix_dask.study.context import Study
from fcix_dask.study.spec import Need, SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_MOST_PERIODS, _MOST_ROWS, _LONGEST_NAME = 160, 16, 24
_PERIODS = {"h": "hour", "D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}


def _by_group(index: xr.Dataset, name: str) -> pd.DataFrame:
    """A variable by date and group. The group that contributes most comes first."""
    if "contribution" not in index:
        raise InputError(f"The index has no groups. Give them with {option('groups')}.")
    order = np.argsort(-index["contribution"].sum("time").values, kind="stable")
    return index[name].transpose("time", "group").to_pandas().iloc[:, order]


def _shares(contributions: pd.DataFrame) -> pd.DataFrame:
    """Each group's share of each row. A row whose index is not positive has none."""
    total = contributions.sum(axis=1)
    return contributions.div(total.where(total > 0), axis=0)


def _against_norm(means: pd.DataFrame) -> pd.DataFrame:
    """Each group's means over their median, as a root, which is the scale of the level."""
    norm = means.median()
    return (means.clip(lower=0) / norm.where(norm > 0)) ** 0.5


def compute(study: Study) -> Section:
    index = study.index
    parts, own = _by_group(index, "contribution"), _by_group(index, "fcix_by_group")
    if not parts.sum().sum() > 0 or not study.every_value.any():
        raise InputError("The index is 0 on average, so there is nothing to split.")
    month = min(len(parts), dates_in_a_month(periods_per_year(index["time"].values)))
    recent = _shares(parts.rolling(month, min_periods=1).sum())
    counts = _by_group(index, "n_assets_by_group")
    table = pd.DataFrame(
        {
            "assets_now": counts.iloc[-1],
            "percent_of_assets": 100 * counts.sum() / counts.sum().sum(),
            "percent_of_index": 100 * parts.sum() / parts.sum().sum(),
            "percent_last_month": 100 * recent.iloc[-1],
            "level_over_own_median": _against_norm(
                own.rolling(month, min_periods=-(-month // 2)).mean()
            ).iloc[-1],
        }
    ).rename_axis("group")

    def leader(date: pd.Timestamp) -> str:
        shares, usual = recent.loc[date], usual_shares(index.sel(time=slice(date)))
        name = shares.idxmax()
        before = f" (usually {usual.shares[name]:.0%}, {usual.period})"
        return f"{name}, with {shares[name]:.0%}{before if usual.shares.notna().any() else ''}"

    told = []
    if recent.iloc[-1].notna().any():
        latest = f"The largest part of last month's index came from {leader(recent.index[-1])}."
        told.append(with_unfinished_caveat(latest, index))
    level = index["level"].to_series().dropna()
    if len(level) and level.max() > 0 and (peak := level.idxmax()) != level.index[-1]:
        told.append(f"At the peak in {peak:%B %Y}, the largest came from {leader(peak)}.")
    first = table.iloc[0]
    findings = [
        f"Over all dates {first.name} contributes most: {first['percent_of_index']:.0f}% of the "
        f"index, with {first['percent_of_assets']:.0f}% of the assets.",
        *told,
    ]
    if len(ratios := table["level_over_own_median"].dropna()):
        highest = (
            f"Against its own norm, {ratios.idxmax()} now stands highest, at {ratios.max():.2f} "
            "times its median level."
        )
        findings.append(with_unfinished_caveat(highest, index))
    note = (
        f"{study.sample_note} The percentages are each group's share of the assets and of the "
        "index over all dates, and of the index in the last month. The last column is the level of "
        "the group's own index in that month, over its median."
    )
    tables = {"table": SectionTable("By group", table, note=note)}
    return Section(findings, tables=tables, headline=" ".join(told))


def _period_means(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DatetimeIndex, str]:
    """The means by the shortest period that leaves few enough to draw, their edges, its name."""
    for code in _PERIODS:
        first, last = frame.index[[0, -1]].to_period(code)
        if (last - first).n < _MOST_PERIODS:
            break
    means = frame.groupby(frame.index.to_period(code)).mean()
    edges = means.index.to_timestamp().append(pd.DatetimeIndex([last.end_time.floor("s")]))
    return means, edges, _PERIODS[code]


def contributions(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw the groups' contributions to the index, stacked, as shares of it.

    The index must have groups. Beyond twelve, the smallest are drawn as one.

    Parameters
    ----------
    results : str, path-like, Results or xarray.Dataset
        A results folder or its `Results`, or the Dataset that `chaos_index` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from fcix_dask import chaos_index, plot
    >>> sectors = pd.DataFrame({"asset": prices.columns, "group": ["Banks"] * 2 + ["Energy"] * 3})
    >>> results = chaos_index(prices, groups=sectors)
    >>> ax = plot.contributions(results)
    >>> ax.get_ylabel()
    'Share of the index, by week'
    """
    means, edges, period = _period_means(_by_group(results_of(results).index, "contribution"))
    shares = _shares(means.clip(lower=0)).fillna(0)
    if shares.shape[1] > len(MANY_COLOURS):
        kept = len(MANY_COLOURS) - 1
        rest = shares.iloc[:, kept:].sum(axis=1).rename(f"{shares.shape[1] - kept:,} others")
        shares = pd.concat([shares.iloc[:, :kept], rest], axis=1)
    ax = canvas(ax, ylabel=f"Share of the index, by {period}")
    heights = np.vstack([shares, shares.iloc[-1]]).T
    layers = ax.stackplot(edges, heights, colors=MANY_COLOURS, step="post", linewidth=0)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    date_axis(ax, most=5)
    names = told_apart(list(shares), _LONGEST_NAME)
    key = ax.legend(
        layers[::-1], names[::-1], loc="center left", bbox_to_anchor=(1, 0.5), frameon=False,
        fontsize=8, handlelength=0.8, handletextpad=0.4, borderaxespad=0.1,
    )  # fmt: skip
    for text in key.get_texts():
        text.set_parse_math(False)
    return ax


def group_heat_map(results: ResultsLike, *, ax: Axes | None = None) -> Axes:
    """Draw each group's own level over time, as a multiple of its median.

    The index must have groups. The sixteen that contribute most are drawn.

    Parameters
    ----------
    results : str, path-like, Results or xarray.Dataset
        A results folder or its `Results`, or the Dataset that `chaos_index` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from fcix_dask import chaos_index, plot
    >>> sectors = pd.DataFrame({"asset": prices.columns, "group": ["Banks"] * 2 + ["Energy"] * 3})
    >>> results = chaos_index(prices, groups=sectors)
    >>> ax = plot.group_heat_map(results)
    >>> sorted(label.get_text() for label in ax.get_yticklabels())
    ['Banks', 'Energy']
    """
    own = _by_group(results_of(results).index, "fcix_by_group")
    own = own.dropna(axis=1, how="all")
    if own.empty:
        raise InputError("No group has two assets, so none has an index of its own.")
    means, edges, _ = _period_means(own.iloc[:, :_MOST_ROWS])
    ax = canvas(ax)
    ax.grid(False)
    ax.set_facecolor("#d1d5db")
    mesh = ax.pcolormesh(
        edges, np.arange(means.shape[1] + 1), _against_norm(means).clip(lower=0.1).T,
        cmap="RdBu_r", norm=LogNorm(1 / 3, 3), rasterized=True,
    )  # fmt: skip
    names = told_apart(list(means), _LONGEST_NAME)
    ax.set_yticks(np.arange(len(names)) + 0.5, names, fontsize=8, parse_math=False)
    ax.tick_params(axis="y", length=0)
    ax.invert_yaxis()
    date_axis(ax, most=5)
    if own.shape[1] > _MOST_ROWS:
        ax.set_xlabel(f"The largest {_MOST_ROWS} of {own.shape[1]:,} groups")
    bar = ax.figure.colorbar(mesh, ax=ax, location="top", aspect=30, pad=0.02)
    bar.set_ticks([0.5, 1, 2], labels=["half", "its median", "double"], fontsize=8)
    bar.minorticks_off()
    return ax


SECTION = SectionSpec(
    name="groups",
    title="Groups",
    introduction=(
        "A group's contribution is its part of the spread of returns across all assets, so the "
        "contributions add up to the index. A group also has an index of its own, from its assets "
        "alone, and its norm is the median level of that index."
    ),
    compute=compute,
    needs={Need.GROUPS},
    pictures=[
        Picture(
            "contributions",
            "Where it comes from: each group's contribution to the index.",
            contributions,
            HALF,
        ),
        Picture(
            "group_heat_map",
            "Each group's own level against its median. It needs two assets.",
            group_heat_map,
            HALF,
        ),
    ],
)
