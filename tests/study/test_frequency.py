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


def rivals_of(prices, **options):
    index = build_index(prices, "out", **options).index
    tensor = Snapshot(Folder("out")).source
    return rivals.compute(Study(index, tensor, None, AnalysisOptions(), Executor, no_progress))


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


def test_an_index_of_longer_returns_meets_the_variance_of_those_returns(here):
    prices = market(1000, 30, ragged=True)
    found = rivals_of(prices, lag=5, chunk_rows=70)
    own = np.log(prices).diff().rolling(5).sum().std(axis=1)
    close(found.data["dispersion"].dropna("time"), own.dropna())
    assert found.tables["correlations"].frame.at["dispersion squared", "Pearson"] > 0.99
    assert "Both take returns over 5 dates" in found.findings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index_step", "vix_step", "period"),
    [("W-FRI", "B", "week"), ("W-MON", "B", "week"), ("MS", "B", "month"), ("B", "W-FRI", "week")],
)
def test_every_section_runs_on_series_of_different_frequencies(here, index_step, vix_step, period):
    dates = pd.date_range("1990", periods=1500 if index_step == "B" else 400, freq=index_step)
    days = pd.date_range(dates[0], dates[-1], freq=vix_step)
    spells = np.where(np.arange(len(dates)) // 50 % 2, 2.0, 0.5)
    prices = np.exp(np.log(market(len(dates), 8)).diff().fillna(0).mul(spells, axis=0).cumsum())
    results = build_index(prices.set_axis(dates), "out")
    vix = market(len(days))["A00"].set_axis(days)
    tree = results.analyze(vix=vix, max_lags=0, draws=0)
    assert {name for name in tree.children if tree[name].attrs["skipped"]} <= {"states", "forecast"}
    assert f"common {period}s" in tree["granger"].attrs["headline"]
    assert "VIX: FCIX" in results.table("rivals/forecasts").index
    assert ("VIX" in results.table("long_memory/whittle").index) == (index_step != "B")
    assert results.table("granger/table")["controlled_p_value"].notna().all()
