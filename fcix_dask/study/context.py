"""What the sections of an analysis share. Costly things are worked out once, when first needed."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from fcix_dask import analysis
from fcix_dask.analysis._checks import numbers, on_common_dates
from fcix_dask.analysis.cofractional.responses import ImpulseResponses
from fcix_dask.analysis.cofractional.selection import LagTable, RankTable
from fcix_dask.errors import InputError
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.settings import AnalysisOptions
from fcix_dask.spelling import option
from fcix_dask.stages.session import Session
from fcix_dask.tensor.als import TOLERANCE

BOUNDS = (0.1, 1.0)
_FEWEST_COMMON_DATES = 60


class NotApplicable(InputError):
    """An analysis that these inputs do not call for, as opposed to one that failed."""


def by_day(series: pd.Series) -> pd.Series:
    """Intraday values as daily means. Daily ones stay as they are."""
    return analysis.period_means(series, "day").rename_axis("time")


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


@dataclass
class Study:
    index: xr.Dataset
    tensor: Source
    vix: pd.Series | None
    options: AnalysisOptions
    session: Session

    @cached_property
    def every_value(self) -> pd.Series:
        """An index that is 0 to rounding counts as 0, or its noise would be analysed."""
        values = self.index["fcix"].to_series()
        return values if values.abs().max() > TOLERANCE else values.abs() * 0

    @cached_property
    def fcix(self) -> pd.Series:
        return by_day(self.every_value)

    @property
    def returns(self) -> ReturnsSource:
        if not isinstance(self.tensor, ReturnsSource):
            raise NotApplicable("It needs returns, and the input was a tensor of comparisons.")
        return self.tensor

    @cached_property
    def pair(self) -> pd.DataFrame:
        if self.vix is None:
            raise NotApplicable(f"It needs a second series: pass {option('vix')}.")
        both = dict(zip(("FCIX", "VIX"), on_common_dates(self.fcix, self.vix), strict=True))
        for name, series in both.items():
            numbers(series, _FEWEST_COMMON_DATES, f"On the common dates, {name}")
        return pd.DataFrame(both).rename_axis("time")

    @cached_property
    def standardised(self) -> pd.DataFrame:
        return (self.pair - self.pair.mean()) / self.pair.std()

    @cached_property
    def lag_table(self) -> LagTable:
        return analysis.fcvar_lag_table(self.standardised, self.options.max_lags, bounds=BOUNDS)

    @cached_property
    def rank_table(self) -> RankTable:
        lags = self.lag_table.hqc if self.options.lags is None else self.options.lags
        return analysis.fcvar_rank_table(self.standardised, lags, bounds=BOUNDS)

    @property
    def fit(self) -> analysis.Fcvar:
        return self.rank_table.fits[self.options.rank]

    @cached_property
    def responses(self) -> ImpulseResponses:
        options = self.options
        return analysis.impulse_responses(
            self.fit, bootstraps=options.bootstraps, seed=options.seed
        )


WAYS = (("FCIX", "VIX"), ("VIX", "FCIX"))


PAIR = ["FCIX", "VIX"]
