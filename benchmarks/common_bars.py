"""Simulated minute bars as vendors deliver them, in long Parquet files.

They run from 04:00 to 20:00 in New York, are stamped in UTC, and exist only with a trade.
To practise on a month of them, run this file with the name of a new folder.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

BARS_A_DAY, OPEN, CLOSE = 960, 330, 720
# The chance of a bar in the session, from the thinnest name to the busiest; and its part outside.
CHANCES, PART_OUTSIDE = (0.55, 1.0), 0.17


def minute_prices(n_days, n_assets, seed=0):
    """Stamps by tickers. Each day begins with a jump, and its session is wildest at the open."""
    random = np.random.default_rng(seed)
    days = pd.bdate_range("2000-01-03", periods=n_days) + pd.Timedelta(hours=4)
    starts = days.tz_localize("America/New_York").tz_convert(None).as_unit("ns").to_numpy()
    stamps = starts[:, None] + np.timedelta64(1, "m") * np.arange(BARS_A_DAY)
    scale, chance = np.full(BARS_A_DAY, 2e-4), np.full(BARS_A_DAY, PART_OUTSIDE)
    scale[0], scale[OPEN:CLOSE] = 7e-3, 6e-4 * (1 + 2 * np.exp(-np.arange(CLOSE - OPEN) / 15))
    chance[OPEN:CLOSE] = 1
    chances = chance[:, None] * np.linspace(*CHANCES, n_assets)
    prices, last = np.empty((n_days, BARS_A_DAY, n_assets)), np.zeros(n_assets)
    for day in prices:
        logs = last + (random.normal(size=day.shape) * scale[:, None]).cumsum(axis=0)
        day[:] = np.where(random.random(day.shape) < chances, (100 * np.exp(logs)).round(4), np.nan)
        last = logs[-1]
    names = [f"S{number:04}" for number in range(n_assets)]
    return pd.DataFrame(prices.reshape(-1, n_assets), stamps.ravel(), names, copy=False)


def write_long(prices, file):
    rows, columns = np.nonzero(prices.notna().to_numpy())
    table = {
        "timestamp": pa.array(prices.index.to_numpy()[rows], pa.timestamp("ns", "UTC")),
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


if __name__ == "__main__":
    write_by_date(minute_prices(25, 50), sys.argv[1])
