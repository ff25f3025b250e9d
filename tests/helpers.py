import hashlib
import os
import re
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fcix_dask import FcixWarning, chaos_index
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.side_tables.asset_tables import open_sides
from fcix_dask.parallel.executors import Executor, no_progress
from fcix_dask.settings import AnalysisOptions, IndexOptions
from fcix_dask.study.context import Study

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("FCIX_SHARED", ROOT.parent / "shared"))
US_PANEL = SHARED / "data/panel/us_stocks_adj_close.parquet"
VIX = SHARED / "data/panel/vix_daily.csv"
FCIX = [sys.executable, "-m", "fcix_dask"]


def need(condition, reason):
    """Skip on a user's machine, but never in CI."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def market(n_dates=60, n_assets=6, seed=0, ragged=False, start="2020-01-01"):
    random = np.random.default_rng(seed)
    prices = 50 * np.exp(random.normal(0, 0.02, (n_dates, n_assets)).cumsum(axis=0))
    if ragged:
        prices[: n_dates // 3, -1] = np.nan
        prices[-n_dates // 4 :, -2] = np.nan
        prices[random.integers(n_dates, size=n_dates // 8), -3] = np.nan
    dates = pd.bdate_range(start, periods=n_dates, name="date")
    return pd.DataFrame(prices, dates, [f"A{number:02}" for number in range(n_assets)])


def minute_prices(n_days, n_assets, absent=0.05):
    """An hour of minute bars a day, of which a share is absent."""
    days = pd.bdate_range("2020-01-01", periods=n_days).as_unit("ns").to_numpy()
    stamps = (days[:, None] + np.arange(571, 631) * np.timedelta64(1, "m")).ravel()
    random = np.random.default_rng(0)
    prices = 50 * np.exp(random.normal(0, 1e-3, (len(stamps), n_assets)).cumsum(axis=0))
    prices[random.random(prices.shape) < absent] = np.nan
    names = [f"A{number:02}" for number in range(n_assets)]
    return pd.DataFrame(prices, pd.Index(stamps, name="timestamp"), names)


def trades(n_days, n_assets, n_a_day, opens="09:30", hours=6.5, seed=0):
    """Rows of timestamp, ticker and price, in order of time. No two have one stamp."""
    random = np.random.default_rng(seed)
    starts = pd.bdate_range("2021-03-01", periods=n_days).as_unit("ns") + pd.Timedelta(
        f"{opens}:00"
    )
    since = random.integers(1, hours * 3600e9, (n_days, n_a_day)).astype("m8[ns]")
    rows = pd.DataFrame({"timestamp": np.sort(starts.to_numpy()[:, None] + since, axis=None)})
    rows["ticker"] = [f"A{number:02}" for number in random.integers(n_assets, size=len(rows))]
    steps = pd.Series(random.normal(0, 1e-3, len(rows)))
    return rows.assign(price=50 * np.exp(steps.groupby(rows["ticker"]).cumsum()))


def quiet_index(prices, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FcixWarning)
        return chaos_index(prices, **options)


def series(folder, column="fcix"):
    table = pd.read_csv(Path(folder) / "fcix.csv", index_col=0, dtype=str)
    return table[column].map(float)


def read_sides(assets=(), tables=None, diagnostics=None, **options):
    """The side tables that the options name, or the `tables` in memory, beside these assets."""
    opened = open_sides(IndexOptions(**options), tables or {})
    return opened.read(list(assets), diagnostics or Diagnostics())


def close(found, expected, tolerance=1e-11):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def snapshot(folder):
    """Every visible file's digest."""
    files = (
        each for each in Path(folder).rglob("*") if each.is_file() and ".fcix" not in each.parts
    )
    return {
        str(each.relative_to(folder)): hashlib.md5(each.read_bytes()).hexdigest() for each in files
    }


def wait_until(condition, seconds=90, step=0.02):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(step)
    return value


def queue():
    """The state of each job in SLURM."""
    lines = subprocess.check_output(["squeue", "--noheader", "--format=%i %T"], text=True)
    return dict(line.split() for line in lines.splitlines())


def await_words(process, words):
    wait_until(lambda: words in process.said() or process.poll() is not None)
    assert words in process.said(), process.said()


def finish(process, code=0):
    assert process.wait(200) == code and "Traceback" not in process.said(), (
        f"exit {process.returncode}: {process.said()}"
    )
    return process.said()


def listening(processes):
    sockets = [each for process in processes for each in process.net_connections()]
    return {each.laddr.ip for each in sockets if each.status == "LISTEN"}


def bars(zone, *hours, step="5min", days=12, start="2024-03-04"):
    """Local stamps in these spans of each weekday, such as ("09:30", "16:00")."""
    spans = [
        pd.date_range(f"{day:%F} {opens}", f"{day:%F} {closes}", freq=step, tz=zone)
        for day in pd.bdate_range(start, periods=days)
        for opens, closes in hours
    ]
    return spans[0].append(spans[1:])


def has_token(text):
    """Whether an option of a message was left unspelled, in plain text or in JSON."""
    return "\ufdd0" in text or "\\ufdd0" in text


def holdings(prices, every=10, seed=0):
    """Uneven weights on some of the dates of the prices. Each snapshot lacks about a fifth."""
    random, dates = np.random.default_rng(seed), prices.index[2::every]
    weights = random.lognormal(0, 1, (len(dates), prices.shape[1]))
    weights[:, 2:][random.random(weights[:, 2:].shape) < 0.2] = np.nan
    return pd.DataFrame(weights, dates, prices.columns)


def in_force(weights, gross):
    """The weights of the assets that have a return, scaled to 1 on each date. Others are NaN."""
    known = weights.fillna(0).reindex(gross.index.union(weights.index), method="ffill")
    own = known.shift().reindex_like(gross).where(gross.notna()).replace(0, np.nan)
    return own.div(own.sum(axis=1), axis=0)


def long_and_short(prices, every=10, seed=0):
    """Values on some of the dates of the prices, with two short positions and cash."""
    values = np.random.default_rng(seed).uniform(
        1, 3, (len(prices.index[2::every]), prices.shape[1])
    )
    values[:, 2:4] *= -1
    return pd.DataFrame(values, prices.index[2::every], prices.columns).assign(CASH=4.0)


def accounts(prices, book, figure="contribution"):
    """Each asset's daily `contribution` or `weight`, from the shares bought at each snapshot."""
    prices = prices.ffill()
    values = book.reindex(columns=prices.columns).fillna(0)
    shares = (values / prices.bfill().loc[book.index]).reindex(prices.index, method="ffill")
    cash = book.get("CASH", pd.Series(0, book.index)).reindex(prices.index, method="ffill")
    held = (shares * prices).shift()
    weights = held.div(held.sum(axis=1) + cash.shift(), axis=0)
    return weights if figure == "weight" else weights * (prices / prices.shift() - 1)


def halves(prices):
    """A table of groups, with the assets in turn in x and y."""
    return pd.DataFrame({"asset": prices.columns, "group": list("xy" * 99)[: prices.shape[1]]})


def same_index(found, expected, tolerance=1e-10):
    """Two indices agree in every series, as far as their fits converge."""
    assert set(found.data_vars) >= set(expected.data_vars)
    np.testing.assert_array_equal(found["time"], expected["time"])
    for name, values in expected.items():
        if "time" in values.dims and values.dtype.kind != "O":
            close(
                found[name],
                values,
                1e4 * tolerance if name in ("level", "comovement") else tolerance,
            )


def study_of(fcix, vix=None, market=None, compared=None, **options):
    """A study of these series, in this thread and with no tensor."""
    index = pd.DataFrame({"fcix": fcix} | ({} if market is None else {"market_return": market}))
    index = index.rename_axis("time").to_xarray()
    return Study(
        index, None, vix, AnalysisOptions(**options), Executor, no_progress, compared or {}
    )


def vendor_bars(n_days=12, n_assets=20, start="2024-03-04", shares=(0.25, 1.0), seed=0):
    """New York's minute bars from 04:00 to 20:00, stamped at their start in UTC.

    An asset has a bar only where it traded: in the session with its own one of the `shares`, and
    outside it far less often. Gives the table, and which of its rows are in the session.
    """
    random = np.random.default_rng(seed)
    local = bars("America/New_York", ("04:00", "19:59"), step="1min", days=n_days, start=start)
    minute = np.asarray(local.hour * 60 + local.minute - 570)
    is_regular = (minute >= 0) & (minute < 390)
    scale = np.where(is_regular, 1 + 3 * np.exp(-minute.clip(0) / 10), 0.3)
    steps = random.normal(0, 5e-4, (len(local), n_assets)) * scale[:, None]
    chance = np.linspace(*shares, n_assets) * np.where(is_regular, 1, 0.15)[:, None]
    prices = np.where(random.random(steps.shape) < chance, 50 * np.exp(steps.cumsum(0)), np.nan)
    stamps = local.tz_convert(None).as_unit("ns").rename("timestamp")
    table = pd.DataFrame(prices, stamps, [f"A{number:02}" for number in range(n_assets)])
    has_bar = table.notna().any(axis=1).to_numpy()
    return table[has_bar], is_regular[has_bar]


def as_rows(prices):
    """A wide table as a vendor's rows of timestamp, ticker and close."""
    return (
        prices.melt(ignore_index=False, var_name="ticker", value_name="close")
        .dropna()
        .reset_index()
    )


def typeset(source):
    """The text of a plain article with this LaTeX, which must compile and fit its pages."""
    need(shutil.which("pdflatex") and shutil.which("pdftotext"), "LaTeX is not installed")
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    Path("plain.tex").write_text(f"{preamble}\n{source}\n\\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "plain.tex"], capture_output=True
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.search(rb"Overfull|too large", done.stdout), done.stdout[-2000:]
    return subprocess.check_output(["pdftotext", "-raw", "plain.pdf", "-"], text=True)
