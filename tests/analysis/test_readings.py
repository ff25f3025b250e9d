"""The percentile, the states and the forecast, on series with planted answers."""

import numpy as np
import pandas as pd
import pytest
from helpers import bars, close

from fcix_dask.analysis.level import level_of
from fcix_dask.analysis.level_forecast import forecast_record, level_forecasts
from fcix_dask.analysis.seasons import part_of_quarter, rank_of_last
from fcix_dask.analysis.states import states_of_level


def noise(dates, spread=0.2):
    return pd.Series(1e-4 * np.random.default_rng(0).lognormal(0, spread, len(dates)), dates)


def test_without_a_season_the_percentile_is_the_rank_in_the_past_year():
    values = noise(pd.bdate_range("2020-01-01", "2021-06-15"))
    found = rank_of_last(values)
    close(found.percentile, 100 * (values["2020-06-15":][:-1] < values.iloc[-1]).mean())
    assert found.season is None and rank_of_last(values[:12]) is None
    assert rank_of_last(values * 0).percentile == 50


def test_earnings_weeks_are_not_unusual():
    values = noise(pd.bdate_range("2015", "2021"))
    is_earnings = np.isin(part_of_quarter(values.index, 252), [3, 4])
    values[is_earnings] *= 3
    ranks = [rank_of_last(values[:day]).percentile for day in values.index[is_earnings][-40:]]
    assert 35 < np.mean(ranks) < 65


def test_the_open_is_not_unusual_even_when_the_clocks_change():
    local = bars("America/New_York", ("09:30", "16:00"), step="30min", days=50, start="2024-01-22")
    values, is_open = noise(local.tz_convert(None)), local.hour == 9
    values[is_open] *= 6
    found = [rank_of_last(values[:stamp]) for stamp in values.index[is_open][-15:]]
    assert {each.season for each in found} == {"time of day"}
    assert 30 < np.mean([each.percentile for each in found]) < 70


def test_the_state_is_the_levels_rank_in_five_years_however_long_the_history():
    level = noise(pd.bdate_range("2010-01-04", "2019-12-31"))
    found = states_of_level(level)
    assert found.index[0] == pd.Timestamp("2012-01-04")
    for date in found.index[::97]:
        rank = (level[date - pd.DateOffset(years=5) : date][:-1] < level[date]).mean()
        assert found[date] == ("low" if rank < 1 / 3 else "high" if rank > 0.9 else "middle")
    assert states_of_level(level["2013":])["2018":].equals(found["2018":])
    assert states_of_level(level[:"2016-05-04"], last_day_only=True).equals(found[["2016-05-04"]])


def test_the_forecast_learns_a_season_and_uses_no_later_date():
    values = noise(pd.bdate_range("2010", "2022"), 0.4)
    values[np.isin(part_of_quarter(values.index, 252), [3, 4])] *= 3
    found = level_forecasts(values)
    close(found["last_month"], level_of(values)[found.index])
    close(found["outcome"], level_of(values).shift(-21)[found.index])
    record, judged = forecast_record(found)["r_squared"], found.dropna()
    assert record["forecast"] > 0.6 > 0 > record["last_month"]
    assert 0.72 < judged["outcome"].between(judged["low"], judged["high"]).mean() < 0.88
    earlier = level_forecasts(values[:"2016-05-04"]).drop(columns="outcome")
    close(earlier, found[:"2016-05-04"].drop(columns="outcome"))
    close(level_forecasts(values, last_day_only=True), found[-1:], 1e-8)


@pytest.mark.parametrize("step", ["D", "W-FRI", "ME"])
def test_other_frequencies_and_values_that_are_not_positive(step):
    values = noise(pd.date_range("2010", "2020-06", freq=step))
    values.iloc[[0, 50, -1]] = 0, -1e-9, 0
    last = level_forecasts(values).iloc[-1]
    assert 0 < last["low"] < last["high"] < np.inf
    assert set(states_of_level(level_of(values))) == {"low", "middle", "high"}
    assert rank_of_last(values).percentile == 0


def test_the_level_takes_its_scale_from_the_dates_up_to_it():
    coins, stocks = pd.date_range("2021", "2023-12-31"), pd.bdate_range("2024", "2029")
    values = pd.Series(1e-4, coins.append(stocks)) * np.random.default_rng(0).lognormal(
        0, 1, len(coins) + len(stocks)
    )
    found = level_of(values)
    for end in ("2021-02-15", "2023-06-30", "2024-01-10", "2024-06-28"):
        close(level_of(values[:end]), found[:end], 1e-9)
    close(found["2023"], 100 * np.sqrt(365 * values.rolling(30).mean()["2023"]), 1e-9)
    close(found["2024-02":], 100 * np.sqrt(252 * values.rolling(21).mean()["2024-02":]), 1e-9)
