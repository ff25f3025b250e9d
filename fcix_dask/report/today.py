"""What can be said of the market on one date, from that date and earlier ones alone."""

from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis.level import dates_in_a_month, level_of
from fcix_dask.analysis.level_forecast import level_forecasts
from fcix_dask.analysis.seasons import FEWEST_VALUES, Rank, rank_of_last
from fcix_dask.analysis.states import filtered_states, weekly_logs
from fcix_dask.folder.manifest import has_converged, lag_of
from fcix_dask.market_hours import has_bars, market_days, periods_per_year
from fcix_dask.stamps import day_text
from fcix_dask.study.known_values import NO_FORECAST, NO_STATES, is_point_in_time, known_values
from fcix_dask.tensor.als import TOLERANCE

_UNUSUAL, _NOTABLE = 95, 80
# Among fewer assets, one often makes half of a date by chance.
_MANY_ASSETS = 10


@dataclass(frozen=True)
class Checks:
    """`suspects` have an `asset`, a `kind` and a net `return`. None means not looked for."""

    suspects: list[dict[str, str | float | None]] | None = None
    missing: list[str] | None = None
    age_days: int | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Today(Result):
    """How stressed the market is on one date, where, and whether that is unusual.

    A figure that lacks the history it needs is None, and `notes` says so.

    Attributes
    ----------
    date : pandas.Timestamp
    verdict : str
        The reading in one sentence.
    fcix : float
        The date's index: the point-in-time one if `point_in_time`.
    level, change, change_month : float or None
        The level in percent a year, and its change in points since the trading day before and
        over a month.
    percentile : float or None
        The date's index among the past year's, with the `season` taken out.
    state : str or None
        'low', 'middle' or 'high', which has the chance `probability`.
    forecast, forecast_low, forecast_high : float or None
        The level in a month, and a range meant to hold it four times in five.
    top_share : float or None
        The leading asset's share of the date, among `n_assets`.
    assets : pandas.DataFrame
        Each leading asset's `share` and net `return`.
    groups : pandas.DataFrame
        Each group's `share` of the date, its `usual_share` over the past year, and the `level`
        and `percentile` of its own index.
    checks : Checks
        The date's `suspects`, the `missing` assets, and the data's `age_days`.
    notes, alerts : tuple of str
        What could not be said, and which of the alerts that were asked for are raised.
    """

    date: pd.Timestamp
    verdict: str
    fcix: float
    point_in_time: bool
    level: float | None
    change: float | None
    change_month: float | None
    percentile: float | None
    season: str | None
    state: str | None
    probability: float | None
    forecast: float | None
    forecast_low: float | None
    forecast_high: float | None
    n_assets: int
    top_share: float | None
    assets: pd.DataFrame
    groups: pd.DataFrame
    checks: Checks = field(default_factory=Checks)
    notes: tuple[str, ...] = ()
    alerts: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """The main figures, in one row."""
        names = ("level", "change", "percentile", "state", "probability", "forecast", "top_share")
        return one_row(self._date_text, **{name: getattr(self, name) for name in names})

    @property
    def _date_text(self) -> str:
        return day_text(self.date.to_datetime64())

    def _remarks(self) -> tuple[str, ...]:
        return (self.verdict, *self.alerts, *self.notes)

    def to_dict(self) -> dict[str, object]:
        """The same as plain values, ready for JSON."""
        plain = {"date": self._date_text, "checks": asdict(self.checks)}
        tables = {"assets": _records(self.assets), "groups": _records(self.groups)}
        return vars(self) | plain | tables | {"notes": [*self.notes], "alerts": [*self.alerts]}


def _records(frame: pd.DataFrame) -> list[dict[str, object]]:
    table = frame.reset_index()
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _stored_leaders(index: xr.Dataset) -> pd.DataFrame:
    """The last date's most influential assets, for want of its returns."""
    table = pd.DataFrame({"share": [], "return": []}, pd.Index([], dtype=object))
    last = index.isel(time=-1)
    if "top_asset" in last and last["fcix"] > TOLERANCE:
        share = (last["top_influence"] / last["fcix"]).clip(0, 1)
        columns = {"share": share.values, "return": last["top_return"].values - 1}
        table = pd.DataFrame(columns, last["top_asset"].values).dropna(subset="share")
    return table.rename_axis("asset")


def _groups(index: xr.Dataset) -> pd.DataFrame:
    rows = {}
    if "contribution" in index:
        whole = index["fcix"].where(abs(index["fcix"]) > TOLERANCE)
        shares = (index["contribution"] / whole).to_pandas().fillna(0)[whole.notnull().values]
        last = pd.Timestamp(index["time"].values[-1])
        usual = shares[last - pd.DateOffset(years=1) :].drop(last, errors="ignore").mean()
        own = "fcix_by_group" + "_point_in_time" * is_point_in_time(index)
        for group in index["group"].values[index["n_assets_by_group"].values[-1] > 0]:
            level, rank = np.nan, None
            if own in index and index[own].sel(group=group)[-1].notnull():
                values = index[own].sel(group=group).to_series().dropna()
                level, rank = level_of(values, lag_of(index)).iloc[-1], rank_of_last(values)
            share = shares[group].get(last, np.nan)
            rows[str(group)] = share, usual[group], level, rank.percentile if rank else np.nan
    columns = ["share", "usual_share", "level", "percentile"]
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, object, name="group"), columns, float)
    return table.sort_index().sort_values("share", ascending=False, kind="stable")


def _verdict(rank: Rank | None, values: pd.Series, assets: pd.DataFrame, n_assets: int) -> str:
    if rank is None:
        return "There is too little history to say whether this date is unusual"
    times = values.index.to_numpy()
    unit = {365: "day", 252: "day", 52: "week", 12: "month"}.get(int(periods_per_year(times)))
    unit = "bar" if has_bars(times) else unit or "period"
    kinds = (
        (rank.percentile >= _UNUSUAL, "An unusually turbulent"),
        (rank.percentile >= _NOTABLE, "A fairly turbulent"),
        (rank.percentile > 100 - _NOTABLE, "An ordinary"),
        (True, "A calm"),
    )
    is_year = 350 <= (values.index[-1] - rank.since).days <= 366
    among = f"the past year's {unit}s" if is_year else f"the {rank.count:,} {unit}s before it"
    text = (
        f"{next(words for holds, words in kinds if holds)} {unit}: assets moved further apart than "
        f"in {int(rank.percentile)}% of {among}"
    )
    text += f", allowing for the {rank.season}" if rank.season else ""
    if rank.percentile >= _NOTABLE and len(assets) and n_assets >= _MANY_ASSETS:
        name, share = assets.index[0], assets["share"].iloc[0]
        text += (
            f", but {name} alone made {share:.0%} of it"
            if share > 0.5
            else f", and no one asset made more than {share:.0%} of it"
        )
    return text


def reading(
    index: xr.Dataset, assets: pd.DataFrame | None = None, checks: Checks | None = None
) -> Today:
    """Read the last date of `index`. Without its leading `assets`, the stored ones serve."""
    values, lag = known_values(index), lag_of(index)
    times, levels = values.index.to_numpy(), level_of(values, lag)
    days, month = market_days(times), dates_in_a_month(periods_per_year(times))
    level, rank = _number(levels.iloc[-1]), rank_of_last(values)
    states = filtered_states(weekly_logs(values), last_year_only=True)
    forecasts = level_forecasts(values, lag).reindex(days[-1:]).iloc[0]
    assets = _stored_leaders(index) if assets is None else assets
    n_assets = int(index["n_assets"][-1])
    doubt = "; some of its prices look wrong" if checks and checks.suspects else ""
    lacks = {
        "The level needs a month of values.": level is None,
        f"The percentile needs {FEWEST_VALUES} earlier values.": rank is None,
        "The season is not taken out: that needs two years of monthly or faster values, or ten "
        "days of bars.": rank is not None and rank.season is None,
        NO_STATES: states.empty,
        NO_FORECAST: np.isnan(forecasts["forecast"]),
        "The fit did NOT converge, so do not trust this reading.": not (
            is_point_in_time(index) or has_converged(index)
        ),
    }
    return Today(
        date=values.index[-1],
        verdict=_verdict(rank, values, assets, n_assets) + doubt + ".",
        fcix=float(values.iloc[-1]),
        point_in_time=is_point_in_time(index),
        level=level,
        change=_number(levels.diff(int((days == days[-1]).sum())).iloc[-1]),
        change_month=_number(levels.diff(month).iloc[-1]),
        percentile=rank.percentile if rank else None,
        season=rank.season if rank else None,
        state=None if states.empty else str(states["state"].iloc[-1]),
        probability=None if states.empty else float(states["probability"].iloc[-1]),
        forecast=_number(forecasts["forecast"]),
        forecast_low=_number(forecasts["low"]),
        forecast_high=_number(forecasts["high"]),
        n_assets=n_assets,
        top_share=float(assets["share"].iloc[0]) if len(assets) else None,
        assets=assets,
        groups=_groups(index),
        checks=checks or Checks(),
        notes=tuple(note for note, holds in lacks.items() if holds),
    )
