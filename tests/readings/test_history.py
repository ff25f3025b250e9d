"""The readings of all dates are those that each date was given."""

import pandas as pd
import pytest
from helpers import bars, holdings, market

from fcix_dask import InputError, build_index

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")


def assert_as_told(results, rows):
    table = results.readings()
    for date, row in table.iloc[rows].iterrows():
        told = results.today(date.isoformat())
        expected = {name: getattr(told, name, None) for name in row.index}
        if told.session:
            expected["session_return"] = told.session.market_return
            expected["overnight_return"] = told.session.overnight_return
        found = {name: None if pd.isna(value) else value for name, value in row.items()}
        assert found == {
            name: pytest.approx(value, rel=1e-9) if isinstance(value, float) else value
            for name, value in expected.items()
        }
    return table


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["B", "D", "W-FRI"])
def test_daily_and_weekly_dates(here, frequency):
    n_dates = {"B": 800, "D": 1120, "W-FRI": 170}[frequency]
    prices = market(n_dates, 3).set_axis(
        pd.date_range("2018-01-01", periods=n_dates, freq=frequency)
    )
    weights = holdings(prices, 50) if frequency == "B" else None
    results = build_index(prices, "out", point_in_time=True, weights=weights)
    rows = [0, 11, 12, 21, n_dates // 2, *range(-27, -14, 2), -1]
    table = assert_as_told(results, rows)
    assert table["state"].iloc[rows].isna().any() and table["state"].iloc[rows].notna().any()
    assert list(table.index) == list(
        results.index["fcix_point_in_time"].dropna("time")["time"].values
    )


@pytest.mark.slow
def test_bars_over_more_than_a_year(here):
    stamps = bars("America/New_York", ("10:00", "15:00"), step="1h", days=310, start="2023-01-23")
    stamps = stamps.delete([200, 201, 1800])
    results = build_index(market(len(stamps), 5).set_axis(stamps), "out", point_in_time=True)
    assert_as_told(results, [0, 13, 52, 110, 700, -8, -4, -3, -1])


def test_they_need_the_point_in_time_series(here):
    with pytest.raises(InputError, match="point_in_time=True"):
        build_index(market(), "out").readings()
