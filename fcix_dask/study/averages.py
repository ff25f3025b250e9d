"""Monthly and quarterly means of the index."""

from collections.abc import Mapping
from datetime import date
from importlib.resources import files
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from fcix_dask import analysis
from fcix_dask.drawing.canvas import canvas, over_time
from fcix_dask.drawing.labels import EventLabels
from fcix_dask.drawing.picture import WIDE, Picture
from fcix_dask.errors import InputError
from fcix_dask.folder.sections import Section
from fcix_dask.readings.known_values import with_unfinished_caveat
from fcix_dask.study.context import Study
from fcix_dask.study.spec import SectionSpec
from fcix_dask.study.stored import ResultsLike, results_of

_YEAR = pd.Timedelta(days=365.25)
# Several stocks in a hundred leave a market each year, so a sample of this size should lose some.
_FEWEST_ASSET_YEARS, _ALMOST_NONE = 100, 0.02


def compute(study: Study) -> Section:
    fcix = study.every_value
    monthly = analysis.period_means(fcix, "month").rename_axis("month")
    quarterly = analysis.period_means(fcix, "quarter").rename_axis("quarter")
    times = monthly.max() / monthly.median() if monthly.median() > 0 else 0
    calmest = f"The calmest is {monthly.idxmin():%B %Y}, at {monthly.min():.3g}."
    findings = [
        f"The highest month is {monthly.idxmax():%B %Y}, with a raw index of {monthly.max():.3g}"
        + (f", or {times:.1f} times the median month." if times else "."),
        _on_low(calmest, monthly, study.index),
    ]
    if len(study.fcix) < len(fcix):
        findings.append(
            "The index is intraday; the analyses of its time series use each day's sum."
        )
    data = xr.Dataset({"monthly": monthly, "quarterly": quarterly})
    survivors = on_survivors(study.index)
    headline = " ".join([_headline(study.index), *survivors]).strip()
    return Section([*findings, *survivors], data, headline=headline)


def on_survivors(index: xr.Dataset) -> list[str]:
    """The sentence that says so, if almost no series ends early in a sample where many should."""
    counts, n_assets = index["n_assets"].to_series(), index.sizes["asset"]
    years = (counts.index[-1] - counts.index[0]) / _YEAR
    ended = n_assets - counts[counts.index[-1] - _YEAR / 12 :].max()
    if years < 2 or years * n_assets < _FEWEST_ASSET_YEARS or ended > _ALMOST_NONE * n_assets:
        return []
    how_many = f"Only {ended:,}" if ended else "None"
    return [
        f"{how_many} of the {n_assets:,} series {'end' if ended > 1 else 'ends'} early, so the "
        "sample is of survivors. It lacks any assets that failed, which would raise the index."
    ]


def _on_low(finding: str, values: pd.Series, index: xr.Dataset) -> str:
    """A finding on the lowest of these values, which the last may be only for being unfinished."""
    is_last = values.idxmin() == values.index[-1]
    return with_unfinished_caveat(finding, index) if is_last else finding


def _headline(index: xr.Dataset) -> str:
    level = index["level"].to_series().dropna()
    if level.empty or not level.max() > 0:
        return ""
    finding = (
        f"The level peaked at {level.max():.1f}% a year in {level.idxmax():%B %Y}. Its median is "
        f"{level.median():.1f}%, and its low was {level.min():.1f}% in {level.idxmin():%B %Y}."
    )
    return _on_low(finding, level, index)


# Names by date. A mapping's keys are invariant, so each kind of date is listed.
Events: TypeAlias = Mapping[str, str] | Mapping[date, str] | Mapping[np.datetime64, str] | pd.Series
_MID_MONTH = pd.Timedelta(days=15)


def mid_month_means(fcix: pd.Series) -> pd.Series:
    """Each mean in the middle of its month."""
    means = analysis.period_means(fcix)
    return means.set_axis(means.index + _MID_MONTH)


def events_within(fcix: pd.Series, events: Events | None) -> pd.Series:
    """The events that fall in the index's time, in order."""
    names = shipped_events() if events is None else pd.Series(events, dtype=object)
    try:
        names = names.set_axis(pd.to_datetime(names.index.astype(str), format="ISO8601"))
    except ValueError:
        raise InputError("events must map dates, as YYYY-MM-DD, to names.") from None
    inside = (names.index >= fcix.index[0].normalize()) & (names.index <= fcix.index[-1])
    return names[inside].sort_index(kind="stable").astype(str)


def monthly_index(
    results: ResultsLike,
    *,
    events: Events | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the monthly means of the index, with events marked.

    Parameters
    ----------
    results : str, path-like, Results or xarray.Dataset
        A results folder or its `Results`, or the Dataset that `chaos_index` returns.
    events : mapping or pandas.Series, optional
        Names by date, in place of the events that come with the package. Those beyond the
        dates of the index are left out.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from fcix_dask import plot
    >>> ax = plot.monthly_index(results, events={"2020-03-16": "Lockdown"})
    >>> ax.texts[0].get_text()
    'Lockdown'
    """
    found = results_of(results)
    fcix = found.fcix
    monthly, marked = mid_month_means(fcix), events_within(fcix, events)
    ax = canvas(ax, ylabel=found.label("FCIX, monthly mean"), height=4.8)
    over_time(ax, monthly)
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    if len(marked):
        months = marked.index.to_period("M").to_timestamp() + _MID_MONTH
        heights = monthly.reindex(months, method="nearest").to_numpy()
        ax.add_artist(EventLabels(ax, marked.set_axis(months), heights))
    return ax


def shipped_events() -> pd.Series:
    """The paper's events and others, as names by date."""
    with (files(__package__) / "events.csv").open() as file:
        return pd.read_csv(file, index_col="date", parse_dates=True)["event"]


SECTION = SectionSpec(
    name="averages",
    title="Monthly index",
    introduction=(
        "The index (FCIX) is averaged over each month, with well-known events marked. Its raw "
        "values are very nearly the variance of returns across assets, so they are small numbers."
    ),
    compute=compute,
    pictures=[
        Picture(
            "monthly_index",
            "Monthly means, with events.",
            monthly_index,
            (WIDE[0], 5),
            marks_events=True,
        )
    ],
)
