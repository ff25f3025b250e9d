"""What the sections of an analysis share. Costly things are worked out once, when first needed."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask import analysis
from fcix_dask.analysis._checks import numbers, on_common_dates
from fcix_dask.analysis.cofractional.responses import ImpulseResponses
from fcix_dask.analysis.cofractional.selection import LagTable, RankTable
from fcix_dask.errors import InputError
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, T
from fcix_dask.settings import AnalysisOptions
from fcix_dask.tensor.als import TOLERANCE

# The second series that the FCVAR, and all else on one pair, sets beside the index.
PARTNER = "VIX"
PAIR = ["FCIX", PARTNER]
WAYS = (("FCIX", PARTNER), (PARTNER, "FCIX"))
BOUNDS = (0.1, 1.0)
_FEWEST_COMMON_DATES = 60


def by_day(series: pd.Series) -> pd.Series:
    """Intraday values as daily means. Daily ones stay as they are."""
    return analysis.period_means(series, "day").rename_axis("time")


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _lag_table(data: pd.DataFrame, max_lags: int) -> LagTable:
    """Without its fits, which are large and would have to travel."""
    return replace(analysis.fcvar_lag_table(data, max_lags, bounds=BOUNDS), fits=())


@dataclass
class Study:
    """`second_series` are daily at most. `get_executor` may start a cluster, so call it late."""

    index: xr.Dataset
    tensor: Source
    second_series: Mapping[str, pd.Series]
    options: AnalysisOptions
    get_executor: Callable[[], Executor]
    advance: Callable[[str, int, int], None]
    compared: Mapping[str, pd.Series] = field(default_factory=dict)
    markets: Mapping[str, xr.Dataset] = field(default_factory=dict)  # other folders' levels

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
        assert isinstance(self.tensor, ReturnsSource), "the section must declare Need.RETURNS"
        return self.tensor

    def map(self, work: Callable[[Any], T], items: Sequence[Any], name: str = "draws") -> list[T]:
        """Like the builtin, as tasks on the workers. The section must declare Need.WORKERS."""
        return self.get_executor().map(name, work, [Lazy.of(item) for item in items], None)

    def analysed(self, series: pd.Series) -> pd.Series:
        """With `logs`, the logarithm of a series that is positive. Any other stays as it is."""
        return np.log(series) if self.options.logs and (series > 0).all() else series

    @cached_property
    def analysed_fcix(self) -> pd.Series:
        """With `logs`, the few dates on which the index is not positive are left out."""
        return np.log(self.fcix[self.fcix > 0]) if self.options.logs else self.fcix

    def pair_with(self, name: str) -> pd.DataFrame:
        """The index and one second series, on their common dates."""
        common = on_common_dates(self.analysed_fcix, self.analysed(self.second_series[name]))
        both = dict(zip(("FCIX", name), common, strict=True))
        for label, series in both.items():
            numbers(series, _FEWEST_COMMON_DATES, f"On the common dates, {label}")
        return pd.DataFrame(both).rename_axis("time")

    @cached_property
    def usable_series(self) -> dict[str, pd.Series]:
        """Second series on the dates that each shares with the index, if it can be paired."""
        usable = {}
        for name in self.second_series:
            with suppress(InputError):  # The sections on the pair say why.
                usable[name] = self.pair_with(name)[name]
        return usable

    @cached_property
    def pair(self) -> pd.DataFrame:
        return self.pair_with(PARTNER)

    @cached_property
    def standardised(self) -> pd.DataFrame:
        return (self.pair - self.pair.mean()) / self.pair.std()

    @cached_property
    def lag_table(self) -> LagTable:
        work = partial(_lag_table, max_lags=self.options.max_lags)
        return self.map(work, [self.standardised], "choose-lags")[0]

    @cached_property
    def rank_table(self) -> RankTable:
        lags = self.lag_table.hqc if self.options.lags is None else self.options.lags
        draws, seed = self.options.draws, self.options.seed
        return analysis.fcvar_rank_table(
            self.standardised, lags, bounds=BOUNDS, draws=draws, seed=seed, mapper=self.map
        )

    @property
    def fit(self) -> analysis.Fcvar:
        return self.rank_table.fits[self.options.rank]

    @cached_property
    def responses(self) -> ImpulseResponses:
        options = self.options
        return analysis.impulse_responses(
            self.fit, bootstraps=options.bootstraps, seed=options.seed, mapper=self.map
        )
