"""No function reads a dated series in any order but that of time."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close

from fcix_dask import InputError, analysis

DATES = pd.bdate_range("2020", periods=120, name="date")
NOISE = np.random.default_rng(0).normal(size=(120, 2))
ORDERS = {"d": 0.4, "b": 0.3}
# Each takes a table and its two columns.
CALLS = {
    "approximate_entropy": lambda t, x, y: analysis.approximate_entropy(x),
    "autocorrelation": lambda t, x, y: analysis.autocorrelation(x, 5),
    "cross_correlation": lambda t, x, y: analysis.cross_correlation(x, y, 5),
    "fcvar": lambda t, x, y: analysis.fcvar(t, 0, **ORDERS).residuals,
    "fcvar_lag_table": lambda t, x, y: analysis.fcvar_lag_table(t, 0, **ORDERS).table["loglik"],
    "fcvar_rank_table": lambda t, x, y: analysis.fcvar_rank_table(t, 0, **ORDERS).table["loglik"],
    "forecast_test": lambda t, x, y: (
        analysis.forecast_test(x, y, baseline=t, horizon=5, first_fit=50).gain
    ),
    "fractional_difference": lambda t, x, y: analysis.fractional_difference(x, 0.4),
    "granger_test": lambda t, x, y: analysis.granger_test(x, y).p_value,
    "local_projections": lambda t, x, y: analysis.local_projections(t, 5).responses,
    "local_whittle": lambda t, x, y: analysis.local_whittle(x, method="exact").d,
    "period_means": lambda t, x, y: analysis.period_means(x),
    "regularity_class": lambda t, x, y: len(analysis.regularity_class(x)),
    "rival_measures": lambda t, x, y: analysis.rival_measures(1 + t / 100, window=100),
    "segment": lambda t, x, y: analysis.segment(x, 1).breaks,
    "self_entropy": lambda t, x, y: analysis.self_entropy(x, 2).value,
    "spectrum": lambda t, x, y: analysis.spectrum(x, 32),
    "stationarity": lambda t, x, y: analysis.stationarity(x).adf,
    "transfer_entropy": lambda t, x, y: (
        analysis.transfer_entropy(x, y, shuffles=0, bootstraps=0).value
    ),
}
LABELS = {
    "timestamps": DATES,
    "zoned": DATES.tz_localize("Asia/Tokyo"),
    "periods": DATES.to_period("D"),
    "date objects": pd.Index(DATES.date),
    "ISO text": DATES.strftime("%Y-%m-%d"),
    "numbers": DATES.strftime("%Y%m%d").astype(int),
    "DataArray": DATES,
}


def test_every_function_of_series_is_covered():
    takes_series = {
        name
        for name in analysis.__all__
        if inspect.isfunction(function := getattr(analysis, name))
        and "pandas" in str(next(iter(inspect.signature(function).parameters.values())).annotation)
    }
    assert takes_series == {*CALLS, "comparison_matrix"}  # Its rows are assets.


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("name", CALLS)
def test_dates_are_sorted_or_refused(name, kind):
    def run(rows):
        table = pd.DataFrame(NOISE, LABELS[kind], ["x", "y"]).iloc[rows]
        given = (table, table["x"], table["y"])
        return CALLS[name](*(map(xr.DataArray, given) if kind == "DataArray" else given))

    rows = np.arange(120)
    with pytest.raises(InputError, match="twice"):
        run(np.sort([*rows, 7]))
    is_refused = (name, kind) == ("fractional_difference", "DataArray") or (
        name == "period_means" and not isinstance(LABELS[kind], pd.DatetimeIndex)
    )
    for order in (rows[::-1], np.random.default_rng(0).permutation(rows)):
        if is_refused:
            with pytest.raises(InputError, match="dates"):
                run(order)
        else:
            close(run(order), run(rows))


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y", "%d %b %Y"])
def test_other_text_must_be_in_order(form):
    x, y = (pd.Series(each, DATES.strftime(form)) for each in NOISE.T)
    with pytest.warns(UserWarning, match="common dates"):
        close(analysis.cross_correlation(x, y[1:]), analysis.cross_correlation(*NOISE[1:].T))
    with pytest.raises(InputError, match="to_datetime"):
        analysis.local_whittle(x[::-1])


def test_an_array_is_not_paired_with_a_series_that_was_sorted():
    with pytest.raises(InputError, match="not oldest first"):
        analysis.cross_correlation(pd.Series(NOISE[:, 0], DATES[::-1]), NOISE[:, 1])


def test_a_missing_date_is_refused():
    with pytest.raises(InputError, match="missing"):
        analysis.local_whittle(pd.Series(NOISE[:, 0], DATES.where(DATES[3] != DATES)))


def test_the_forecast_test_cuts_no_array():
    x, y = NOISE.T
    for target, measure, baseline in [(x, y[1:], None), (x[1:], y, None), (x, y, {"y": y[1:]})]:
        with pytest.raises(InputError, match="Align them"):
            analysis.forecast_test(target, measure, baseline=baseline, horizon=1, first_fit=50)
