"""The reading of a date, as users get it."""

from dataclasses import asdict, dataclass, field

import pandas as pd

from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis.styles import Styles
from fcix_dask.stamps import day_text


@dataclass(frozen=True)
class Checks:
    """What may be wrong with a date's data. None means that it was not looked for.

    Attributes
    ----------
    suspects : list of dict
        Each has an `asset`, a `kind` and a net `return`.
    missing : list of str
        The assets that lack a price on this date.
    age_days : int
        The age of the folder's last date.
    unpriced : list of dict
        A portfolio's holdings that its return leaves out, each with its `asset` and `weight`.
    unchanged : list of str
        Its holdings whose prices are the day before's, if they are too many for chance.
    missing_weight, unchanged_weight : float
        The shares of the portfolio that those two lists make.
    resumed : list of dict
        Its holdings that take their whole move since their last price, with `asset` and `return`.
    benchmark : str
        Why the benchmark has no return to compare, or what may be wrong with that return.
    """

    suspects: list[dict[str, str | float | None]] | None = None
    missing: list[str] | None = None
    age_days: int | None = None
    unpriced: list[dict[str, str | float | None]] | None = None
    unchanged: list[str] | None = None
    missing_weight: float | None = None
    unchanged_weight: float | None = None
    resumed: list[dict[str, str | float | None]] | None = None
    benchmark: str | None = None


def no_holdings() -> pd.DataFrame:
    names = pd.Index([], dtype=object, name="asset")
    return pd.DataFrame({"weight": [], "return": [], "contribution": []}, names)


@dataclass(frozen=True, eq=False)
class SessionSoFar:
    """A day's bars up to the one that is read, against earlier days' up to the same time.

    Attributes
    ----------
    n_bars : int
    market_return, breadth : float
        The market's net return over those bars, and the share of the assets that rose over them.
    percentile, market_percentile : float or None
        Of the bars' summed index, and of the size of the market's move since the previous close.
    overnight_return, overnight_share : float or None
        The market's net return across the day's breaks in trading, and their share of the day's
        variance. The index leaves them out. They are None if it leaves out none.
    assets, groups : pandas.DataFrame
        The leading assets' and the groups' `share` of the session, and their net `return`.
    holdings : pandas.DataFrame
    benchmark_return : float or None
        As in `Today`, but since the previous close.
    """

    n_bars: int
    market_return: float
    breadth: float
    percentile: float | None
    market_percentile: float | None
    overnight_return: float | None
    overnight_share: float | None
    assets: pd.DataFrame
    groups: pd.DataFrame
    holdings: pd.DataFrame = field(default_factory=no_holdings)
    benchmark_return: float | None = None

    @property
    def since_close(self) -> float:
        """The market's net return since the previous close, with the night."""
        return (1 + (self.overnight_return or 0)) * (1 + self.market_return) - 1


@dataclass(frozen=True, repr=False, eq=False)
class Today(Result):
    """What a portfolio or the average asset did on one date, why, and whether that is unusual.

    A figure that lacks the history it needs is None.

    Attributes
    ----------
    date : pandas.Timestamp
    verdict : str
        The reading in a few sentences.
    fcix : float
        The date's index: the point-in-time one if `point_in_time`.
    level, change, change_month : float or None
        The level in percent a year, and its change in points since the trading day before and
        over a month.
    percentile : float or None
        The date's index among the past year's, with the `season` taken out.
    state : str or None
        'low', 'middle' or 'high', by the level's rank in the last five years.
    forecast, forecast_low, forecast_high : float or None
        The level in a month, and a range meant to hold it four times in five.
    top_share : float or None
        The leading asset's share of the date, among `n_assets`.
    assets : pandas.DataFrame
        Each leading asset's `share` and net `return`, and its `weight` if the index has weights.
    groups : pandas.DataFrame
        Each group's `share` of the date, its `usual_share` over the `usual_period`, the `level`
        and `percentile` of its own index, its net `return`, any `weight`, and its
        `return_contribution`. A benchmark adds its `allocation` and `selection`.
    holdings : pandas.DataFrame
        The largest contributions each way to `market_return`: each asset's `weight`, `return` and
        `contribution`. A benchmark adds `benchmark_weight` and `active`, and the largest of those.
    benchmark : str or None
    benchmark_return : float or None
        The benchmark's name, and its net return.
    styles : Styles or None
        The `share` of the spread that `momentum` and `beta` explain, and their coefficients.
    checks : Checks
        The date's `suspects`, the `missing` and `unpriced` holdings, and the data's `age_days`.
    notes, alerts : tuple of str
        What could not be said, and which of the alerts that were asked for are raised.
    market_return, market_percentile : float or None
        The net return of the portfolio or of the average asset, and its size among the past year's.
    breadth, comovement, between_share : float or None
        The share of the assets that rose, of the last month's variance that was common to them,
        and of the date's index that lies between the groups.
    usual_period : str or None
        In words, the dates that the groups' usual shares are of.
    weighted : bool
    effective_assets, unpriced_weight : float or None
        If `weighted`: how many equal weights would be as concentrated, and the share of the weight
        that has no return on this date.
    weights_date : str or None
        The date of the weights in force, if they have dates.
    session : SessionSoFar or None
        On intraday data, the day so far. All other figures are then those of the last bar.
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
    market_return: float | None = None
    market_percentile: float | None = None
    breadth: float | None = None
    comovement: float | None = None
    between_share: float | None = None
    usual_period: str | None = None
    weighted: bool = False
    effective_assets: float | None = None
    unpriced_weight: float | None = None
    weights_date: str | None = None
    session: SessionSoFar | None = None
    holdings: pd.DataFrame = field(default_factory=no_holdings)
    benchmark: str | None = None
    benchmark_return: float | None = None
    styles: Styles | None = None

    def summary(self) -> pd.DataFrame:
        """The main figures, in one row."""
        names: tuple[str, ...] = ("level", "change", "percentile", "state", "forecast", "top_share")
        names += ("market_return", "market_percentile")
        return one_row(self._date_text, **{name: getattr(self, name) for name in names})

    @property
    def _date_text(self) -> str:
        return day_text(self.date.to_datetime64())

    def _remarks(self) -> tuple[str, ...]:
        return (self.verdict, *self.alerts, *self.notes)

    def to_dict(self) -> dict[str, object]:
        """The same as plain values, ready for JSON."""
        plain = {"date": self._date_text, "checks": asdict(self.checks)}
        lists = {"notes": [*self.notes], "alerts": [*self.alerts]}
        session = self.session and with_plain_tables(self.session)
        records = {"session": session, "styles": self.styles and asdict(self.styles)}
        return with_plain_tables(self) | plain | lists | records


def with_plain_tables(record: object) -> dict[str, object]:
    """The fields of a record, with its three tables as lists of rows."""

    def rows(table: pd.DataFrame | None) -> list[dict[str, object]]:
        table = pd.DataFrame() if table is None else table.reset_index()
        return list(table.astype(object).where(table.notna(), None).to_dict("records"))

    fields = vars(record)
    return fields | {name: rows(fields[name]) for name in ("assets", "groups", "holdings")}
