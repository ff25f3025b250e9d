import numpy as np
import pandas as pd
import pytest
from helpers import bars, close, market

from fcix_dask import analysis, build_index
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.parallel.executors import Executor, no_progress
from fcix_dask.settings import AnalysisOptions
from fcix_dask.study import rivals
from fcix_dask.study.context import Study

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")


def rivals_of(prices):
    index = build_index(prices, "out").index
    tensor = Snapshot(Folder("out")).source
    return rivals.compute(Study(index, tensor, {}, AnalysisOptions(), Executor, no_progress))


@pytest.mark.parametrize(
    ("step", "per_year", "span"), [("B", 252, 21), ("D", 365, 30), ("W", 52, 13), ("ME", 12, 12)]
)
def test_volatility_is_annualised_by_the_frequency(step, per_year, span):
    returns = pd.DataFrame(np.exp(0.01), pd.date_range("2000", periods=40, freq=step), ["a", "b"])
    found = analysis.rival_measures(returns)["realised_volatility"].dropna()
    close(found, np.full(41 - span, np.sqrt(per_year)))


def test_monthly_prices_are_forecast_a_year_ahead(here):
    prices = market(260).set_axis(pd.date_range("1990", periods=260, freq="ME"))
    found = rivals_of(prices)
    logs = np.log((prices / prices.shift()).mean(axis=1))
    close(found.data["realised_volatility"][-1], 100 * np.sqrt((logs[-12:] ** 2).sum()))
    assert "next year's realised volatility" in found.findings[1]


def test_a_day_is_the_markets_own(here):
    stamps = bars("Australia/Sydney", ("10:00", "16:00"), step="30min")
    prices = market(len(stamps)).set_axis(stamps)
    local = analysis.period_means(prices["A00"], "day")
    assert analysis.period_means(prices["A00"].tz_convert(None), "day").equals(local)
    assert list(rivals_of(prices).data["time"].values) == list(local.index.values)
