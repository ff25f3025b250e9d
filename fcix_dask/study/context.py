"""What the sections of an analysis share. Costly things are worked out once, when first needed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask import analysis
from fcix_dask.analysis.bandwidths import memory_by_bandwidth
from fcix_dask.analysis.cofractional.bootstrap import WildBootstrap
from fcix_dask.analysis.cofractional.selection import RankTable, with_bootstrap
from fcix_dask.analysis.granger import FEWEST_POINTS
from fcix_dask.analysis.seasons import daily_sums
from fcix_dask.errors import InputError, log
from fcix_dask.folder.days import days_table
from fcix_dask.folder.manifest import Manifest, lag_of, unfinished_until
from fcix_dask.folder.other_series import Market
from fcix_dask.index.lags import refitted
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.market_hours import has_bars
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, T, itself
from fcix_dask.readings.known_values import without_rounding_noise
from fcix_dask.settings import AnalysisOptions
from fcix_dask.study.fcvar_fits import FcvarFits, fit_all
from fcix_dask.study.pairing import Pairing, dates_text, pair_up

# The second series that the FCVAR, and all else on one pair, sets beside the index.
PARTNER = "VIX"
PAIR = ["FCIX", PARTNER]
WAYS = (("FCIX", PARTNER), (PARTNER, "FCIX"))
# The options on which `Study.pair` and `Study.fit` depend.
PAIR_OPTIONS = ("vix", "logs")
FIT_OPTIONS = (*PAIR_OPTIONS, "lags", "max_lags", "rank", "draws", "seed")
_FEWEST_COMMON_DATES, _MOST_SKIPPED = 60, 3
_MOST_NOTES, _MOST_NAMED = 3, 4
_MARKET = "the market's return"


def by_day(series: pd.Series) -> pd.Series:
    """Intraday values as daily means. Daily ones stay as they are."""
    return analysis.period_means(series, "day").rename_axis("time")


def sample_note(times: pd.Index) -> str:
    dates = dates_text(times, "bar" if has_bars(times.to_numpy()) else "date")
    return f"The sample is the index on {dates}."


@dataclass
class Study:
    """The inputs of one analysis. `get_executor` may start a cluster, so call it late."""

    index: xr.Dataset
    source: Source
    vix: pd.Series | None
    options: AnalysisOptions
    get_executor: Callable[[], Executor]
    advance: Callable[[str, int, int], None]
    compared: Mapping[str, pd.Series] = field(default_factory=dict)
    markets: Mapping[str, Market] = field(default_factory=dict)
    controls: Mapping[str, pd.Series] = field(default_factory=dict)
    _fitting: Sequence[Lazy] = ()
    _told: list[str] = field(default_factory=list)

    @cached_property
    def every_value(self) -> pd.Series:
        """The index on every date or bar."""
        return without_rounding_noise(self.index["fcix"].to_series())

    @cached_property
    def fcix(self) -> pd.Series:
        """The index, with bars summed over each day."""
        return self.over_days(self.every_value)

    def over_days(self, fcix: pd.Series) -> pd.Series:
        """An index of bars summed over each day, as in `Results.days`. Others stay as they are."""
        is_intraday = has_bars(self.index["time"].values)
        return daily_sums(fcix) / lag_of(self.index) if is_intraday else by_day(fcix)

    @property
    def returns(self) -> ReturnsSource:
        assert isinstance(self.source, ReturnsSource), "the section must declare Need.RETURNS"
        return self.source

    def map(self, work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """Like the builtin, as tasks on the workers. The section must declare Need.WORKERS."""
        return self.get_executor().map("draws", work, [Lazy.of(item) for item in items], None)

    @cached_property
    def analysed_fcix(self) -> pd.Series:
        """The index, or with `logs` its logarithm on the dates on which it is positive."""
        return np.log(self.fcix[self.fcix > 0]) if self.options.logs else self.fcix

    @cached_property
    def market(self) -> pd.Series | None:
        """The market's return. Tensors of comparisons and folders of old releases have none."""
        if "market_return" not in self.index:
            return None
        if has_bars(self.index["time"].values):
            return days_table(self.index, lag_of(self.index))["market_return"].rename_axis("time")
        return by_day(self.index["market_return"].to_series())

    def controls_of(self, pairing: Pairing) -> pd.DataFrame:
        """The market's return and the user's controls, on the pair's periods that have them all."""
        dates = pairing.fcix.index
        columns = {name: pairing.aligned_control(series) for name, series in self.controls.items()}
        if self.market is not None:
            columns = {_MARKET: pairing.periods.means(self.market).reindex(dates)} | columns
        known = pd.DataFrame(columns, dates).dropna()
        if len(known) < FEWEST_POINTS + _MOST_SKIPPED:
            shortest = min(columns, key=lambda name: columns[name].count())
            raise InputError(
                f"Only {len(known):,} of {pairing.sample_text} have every control, and {shortest} "
                f"has the fewest. Give longer series to {option('controls')}."
            )
        return known

    def remarks_on_controls(self, controls: pd.DataFrame, pairing: Pairing) -> list[str]:
        """Sentences on `controls_of` a pairing, if they cut its sample or are constant in it."""
        remarks = [
            f"The control {name} is constant in the sample, so it changes nothing."
            for name in self.controls
            if controls[name].nunique() == 1
        ]
        if len(controls) < len(pairing.fcix):
            remarks.append(
                "The sample is cut to the dates that all controls cover, for the plain tests too."
            )
        return remarks

    @property
    def controls_text(self) -> str:
        """The controls, in words."""
        *first, last = [*([] if self.market is None else [_MARKET]), *self.controls] or [""]
        if len(first) >= _MOST_NAMED:
            return f"{first[0]} and {len(first)} other series"
        return f"{', '.join(first)} and {last}" if first else last

    @cached_property
    def at_lag_1(self) -> "Study":
        """The study of the index at lag 1. The section must declare Need.LAG_1.

        At a longer lag each value repeats earlier returns, so whatever moves with it seems to lead.
        """
        if lag_of(self.index) == 1:
            return self
        source, options = self.returns.with_lag(1), Manifest.of(self.index).provenance.options
        index = refitted(source, options.max_sweeps, self.get_executor())
        index.attrs = self.index.attrs | {"settings": self.index.attrs["settings"] | {"lag": 1}}
        return replace(self, index=index, source=source)

    @property
    def lag_1_remark(self) -> list[str]:
        """The sentence for a section that rests on `at_lag_1`, if that is another index."""
        if (lag := lag_of(self.index)) == 1:
            return []
        return [f"Direction is tested on the index at lag 1, as its values at lag {lag} overlap."]

    @property
    def sample_note(self) -> str:
        """The first sentence of the note under a table that is of the index alone."""
        return sample_note(self.every_value.index)

    @property
    def pair_note(self) -> str:
        """The first sentence of the note under a table that is of the index and the VIX."""
        is_raw = self.options.logs and not self.pairing.is_in_logs
        raw = f" The {PARTNER} is not always positive, so it is not in logs." if is_raw else ""
        return f"The sample is {self.pairing.sample_text}.{raw}"

    def pair_with(
        self,
        series: pd.Series,
        name: str,
        fewest: int = _FEWEST_COMMON_DATES,
        has_own_clock: bool = False,
    ) -> Pairing:
        # An unfinished week or month is too low, as it holds the returns of fewer days.
        is_cut_short = unfinished_until(self.index) and not has_bars(self.index["time"].values)
        fcix = self.fcix.iloc[:-1] if is_cut_short else self.fcix
        pairing = pair_up(fcix, series, name, self.options.logs, fewest, has_own_clock)
        for note in pairing.notes:
            if note not in self._told and len(self._told) < _MOST_NOTES:
                self._told.append(note)
                log.info(note)
        return pairing

    @cached_property
    def pairing(self) -> Pairing:
        """The index and the VIX. The section must declare Need.VIX."""
        assert self.vix is not None
        return self.pair_with(self.vix, PARTNER)

    @cached_property
    def has_pair(self) -> bool:
        """Whether there is a VIX that can be paired. If not, the pair's sections say why."""
        try:
            return self.vix is not None and self.pairing is not None
        except InputError:
            return False

    @cached_property
    def pair(self) -> pd.DataFrame:
        return pd.DataFrame({"FCIX": self.pairing.fcix, PARTNER: self.pairing.other})

    @cached_property
    def standardised(self) -> pd.DataFrame:
        return (self.pair - self.pair.mean()) / self.pair.std()

    @cached_property
    def bandwidths(self) -> pd.DataFrame:
        """The orders d of the pair, by bandwidth."""
        return memory_by_bandwidth(self.pair)

    def start_fits(self) -> None:
        """Have a worker begin on `fits`, as a Dask future. Without a cluster, this makes them."""
        if not self._fitting:
            work = Lazy(partial(fit_all, self.standardised, self.options))
            self._fitting = self.get_executor().keep("fit-fcvar", [work], 0)

    @cached_property
    def fits(self) -> FcvarFits:
        self.start_fits()
        return self.get_executor().map("gather-fcvar", itself, self._fitting, None)[0]

    @property
    def fit(self) -> analysis.Fcvar:
        return self.fits.ranks.fits[self.options.rank]

    @property
    def bootstrap(self) -> WildBootstrap:
        return WildBootstrap(self.options.draws, self.options.seed, self.map, sequential=True)

    @cached_property
    def rank_table(self) -> RankTable:
        ranks, tested = self.fits.ranks, self.fits.tested
        return with_bootstrap(ranks, tested, self.bootstrap) if tested else ranks
