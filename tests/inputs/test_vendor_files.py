"""Real files. Each expected value was read off the file itself."""

import numpy as np
import pytest

from fcix_dask import read_prices

# File: what it holds, its shape, and some (date, asset, value). '' stands for the file's name.
EXPECTED = {
    "bloomberg_SPX_Index.xlsx": (
        "prices",
        (3543, 1),
        [("2000-10-02", "SPX Index", 1436.23), ("2014-10-31", "SPX Index", 2012.04)],
    ),
    "bloomberg_two_equities.xlsx": (
        "prices",
        (2001, 2),
        [("2012-04-18", "AMZN US Equity", 191.07), ("2012-04-17", "GOOGL US Equity", 609.57)],
    ),
    "cboe_VIX_History.csv": (
        "prices",
        (2945, 1),
        [("2011-12-27", "", 21.91), ("2023-08-25", "", 15.68)],
    ),
    "cboe_vixcurrent_disclaimer.csv": (
        "prices",
        (4140, 1),
        [("2004-01-02", "VIX", 18.22), ("2020-06-12", "VIX", 36.09)],
    ),
    "crsp_MONTHLY_negative_prc.csv": (
        "returns",
        (168, 10),
        [("1972-02-29", "10145", 1 - 0.056809), ("1985-12-31", "59328", 1.026316)],
    ),
    "crsp_ciz_daily.txt": (
        "returns",
        (505, 2),
        [("2019-01-02", "11308", 1 - 0.008870), ("2020-12-31", "13856", 1.006721)],
    ),
    "crsp_daily_cfacpr.csv": (
        "returns",
        (566, 3),
        [("2019-01-02", "11850", 1.021997), ("2021-03-31", "89468", 1 - 0.005580)],
    ),
    "crsp_daily_ret_code_C.csv": (
        "returns",
        (214, 8),
        [("2010-03-01", "10107", 1.012208), ("2010-06-29", "93436", np.nan)],
    ),
    "fred_VIXCLS_dot.csv": (
        "prices",
        (7858, 1),
        [("1990-01-02", "VIXCLS", 17.24), ("2019-12-25", "VIXCLS", np.nan)],
    ),
    "fred_VIXCLS_empty.csv": (
        "prices",
        (8959, 1),
        [("2026-07-30", "VIXCLS", 17.09), ("2019-12-25", "VIXCLS", np.nan)],
    ),
    "french_5_Industry_Portfolios_Daily.csv": (
        "returns",
        (1258, 5),
        [("2020-01-02", "Cnsmr", 1.0048), ("2024-12-31", "Hlth", 1.0030)],
    ),
    "investing_SP500.csv": (
        "prices",
        (249, 1),
        [("2025-08-29", "", 6460.26), ("2024-09-03", "", 5528.93)],
    ),
    "kaggle_long_5_tickers_ASSEMBLED.csv": (
        "prices",
        (500, 5),
        [("2013-02-08", "AAPL", 67.8542), ("2015-02-03", "ACN", 87.92)],
    ),
    "kaggle_long_AAL_data.csv": ("prices", (1259, 1), [("2018-02-07", "AAL", 51.4)]),
    "nasdaq_HistoricalData_AAPL.csv": (
        "prices",
        (2515, 1),
        [("2025-03-18", "", 212.69), ("2015-03-19", "", 31.8738)],
    ),
    "stooq_aapl_us_d.csv": ("prices", (2891, 1), [("2014-12-26", "", 25.2489)]),
    "stooq_bulk_dow.us.txt": ("prices", (1465, 1), [("2019-04-03", "DOW.US", 46.5981)]),
    "yahoo_AAPL.csv": (
        "prices",
        (2063, 1),
        [("2015-12-28", "", 24.281063), ("2024-03-08", "", 170.729996)],
    ),
    "yahoo_null_rows_AACG.csv": ("prices", (271, 1), [("2020-04-03", "", 0.9226)]),
    "yfinance_history_tz_C.csv": (
        "prices",
        (1286, 1),
        [("2010-01-04", "", 25.749692916870117), ("2015-02-11", "", 37.77469253540039)],
    ),
    "yfinance_multi_group_by_ticker.csv": (
        "prices",
        (250, 5),
        [("2024-08-16", "TSLA", 216.1199951171875), ("2024-08-16", "MSFT", 416.0345458984375)],
    ),
    "yfinance_multi_old_header.csv": (
        "prices",
        (334, 6),
        [("2014-09-30", "BA", 110.76315307617188), ("2015-08-29", "BTC-USD", 229.77999877929688)],
    ),
    "yfinance_multi_price_ticker_date.csv": (
        "prices",
        (582, 3),
        [("2023-01-03", "GOOGL", 88.5095443725586)],
    ),
}


def test_every_file_is_listed(shared):
    assert {each.name for each in (shared / "data/vendor").iterdir()} == set(EXPECTED)


@pytest.mark.filterwarnings("ignore:.*(several tables|like a stock split)")
@pytest.mark.parametrize("name", EXPECTED)
def test_values(shared, name):
    kind, shape, cells = EXPECTED[name]
    found = read_prices(shared / "data/vendor" / name)
    assert (found.name, found.shape) == (kind, shape)
    for date, asset, value in cells:
        cell = found.sel(time=np.datetime64(date), asset=asset or name.rpartition(".")[0])
        np.testing.assert_allclose(cell, value, rtol=1e-14)


def test_null_rows_are_missing(shared):
    assert read_prices(shared / "data/vendor/yahoo_null_rows_AACG.csv").isnull().sum() == 8


def test_crsp_prices_are_adjusted_and_positive(shared):
    vendor = shared / "data/vendor"
    apple = read_prices(vendor / "crsp_daily_cfacpr.csv", values="prices").sel(asset="14593")
    np.testing.assert_allclose(
        apple.sel(time=["2020-08-28", "2020-08-31"]), [499.23001 / 4, 129.03999]
    )
    assert read_prices(vendor / "crsp_MONTHLY_negative_prc.csv", value_column="PRC").min() > 0
