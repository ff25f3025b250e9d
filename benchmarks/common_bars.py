"""Simulated minute bars as users have them: long Parquet files, with nights and gaps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

BARS_A_DAY, SHARE_ABSENT = 390, 0.035


def minute_prices(n_days, n_assets, seed=0):
    """Dates by tickers. Each day opens with a jump, and a few of its bars are absent."""
    random = np.random.default_rng(seed)
    days = pd.bdate_range("2000-01-03", periods=n_days).as_unit("ns").to_numpy()
    minutes = np.timedelta64(1, "m") * (9 * 60 + 31 + np.arange(BARS_A_DAY))
    steps = random.normal(0, 7e-4, (n_days * BARS_A_DAY, n_assets))
    steps[::BARS_A_DAY] *= 10
    prices = (100 * np.exp(steps.cumsum(axis=0))).round(4)
    prices[random.random(prices.shape) < SHARE_ABSENT] = np.nan
    names = [f"S{number:04}" for number in range(n_assets)]
    return pd.DataFrame(prices, (days[:, None] + minutes).ravel(), names)


def write_long(prices, file):
    rows, columns = np.nonzero(prices.notna().to_numpy())
    table = {
        "timestamp": prices.index.to_numpy()[rows],
        "ticker": pa.array(list(prices.columns)).take(columns),
        "close": prices.to_numpy()[rows, columns],
    }
    pq.write_table(pa.table(table), file)


def write_by_date(prices, folder, days_a_file=1):
    Path(folder).mkdir()
    for start in range(0, len(prices), rows := days_a_file * BARS_A_DAY):
        write_long(prices[start : start + rows], f"{folder}/{prices.index[start]:%F}.parquet")
    return folder


def write_by_ticker(prices, folder):
    Path(folder).mkdir()
    for name in prices:
        write_long(prices[[name]], f"{folder}/{name}.parquet")
    return folder
