import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from helpers import close, market
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.covariance import LedoitWolf

from fcix_dask import InputError, analysis


def gross(prices):
    return (prices / prices.shift())[1:]


def test_each_measure_against_a_direct_calculation():
    returns = gross(market(120, 10))
    returns.iloc[65, 3] = np.nan
    found, logs = analysis.rival_measures(returns, window=50, stride=10), np.log(returns)
    row, past = found.iloc[65], logs[10:60]
    close(row["dispersion"], np.nanstd(logs.iloc[65], ddof=1))
    squares = np.log(returns.mean(axis=1))[45:66] ** 2
    close(row["realised_volatility"], 100 * np.sqrt(252 / 21 * squares.sum()))
    eigenvalues = np.linalg.eigvalsh(past.cov())
    close(row["absorption_ratio"], eigenvalues[-2:].sum() / eigenvalues.sum())
    own = logs.iloc[65].notna().to_numpy()
    gap = (logs.iloc[65] - past.mean()).to_numpy()[own]
    covariance = LedoitWolf().fit(past).covariance_[own][:, own]
    close(row["turbulence"], gap @ np.linalg.inv(covariance) @ gap / 9)


def test_no_measure_looks_ahead():
    returns = gross(market(150, 30, ragged=True))
    settings = {"window": 20, "stride": 7, "max_assets": 25}
    whole = analysis.rival_measures(returns, **settings)
    assert whole[21:].notna().all(axis=None)
    for cut in (30, 77, 130):
        close(analysis.rival_measures(returns[:cut], **settings), whole[:cut])


def test_an_absent_asset_raises_no_warning_for_a_library_to_hide(monkeypatch):
    # The filters are shared, so on a worker another thread can lift one at any moment.
    monkeypatch.setattr(warnings, "filterwarnings", lambda *_, **__: None)
    returns = gross(market(60, 6))
    found = analysis.rival_measures(returns.assign(later=np.nan), window=20)
    close(found, analysis.rival_measures(returns, window=20))


@pytest.mark.slow
def test_the_command_gives_the_same_from_chunks(here, fcix):
    prices = market(1000, 9, ragged=True)
    prices.to_csv("prices.csv")
    fcix("index", "prices.csv", "-o", "out", "--chunk-rows", 333)
    said = fcix("analyze", "out", "--tables").out
    assert "Clark-West" in said and '["option"' not in said
    stored = xr.open_zarr("out/analysis.zarr", group="rivals")
    for name, column in analysis.rival_measures(gross(prices)).drop(columns="market").items():
        close(stored[name], column, 1e-9)


def persistent(random, size=1500):
    return pd.Series(lfilter([1], [1, -0.95], random.normal(size=size)))


def test_forecasts_use_only_what_was_known_and_the_test_is_clark_wests():
    random = np.random.default_rng(0)
    measure = persistent(random)
    target = persistent(random) + measure.shift(21).fillna(0)
    found = analysis.forecast_test(target, measure)
    assert found.gain > 0.3 and found.clark_west_p_value < 0.001
    terms = [each.rolling(span).mean() for each in (target, measure) for span in (1, 5, 21)]
    design, origin = sm.add_constant(pd.concat(terms, axis=1)), found.forecasts.index[21]
    fit = sm.OLS(target.shift(-21)[: origin - 20], design[: origin - 20], missing="drop").fit()
    close(
        found.forecasts.at[origin, "with_measure"],
        design.loc[origin].values @ fit.params.values,
        1e-9,
    )
    actual, small, large = found.forecasts.to_numpy().T
    adjusted = (actual - small) ** 2 - (actual - large) ** 2 + (small - large) ** 2
    gaps = adjusted - adjusted.mean()
    variance = gaps @ gaps + 2 * sum((1 - k / 43) * gaps[k:] @ gaps[:-k] for k in range(1, 43))
    close(norm.isf(found.clark_west_p_value), adjusted.sum() / np.sqrt(variance), 1e-8)


def test_an_unrelated_measure_is_seldom_credited():
    random = np.random.default_rng(1)
    tests = [analysis.forecast_test(persistent(random), persistent(random)) for _ in range(100)]
    assert sum(each.clark_west_p_value < 0.05 for each in tests) <= 12
    with pytest.raises(InputError, match="needs 626 dates"):
        analysis.forecast_test(persistent(random, 300), persistent(random, 300))
