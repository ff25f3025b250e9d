"""Size and power of the FCVAR's tests, as `fcix analyze` runs them."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from common import US_PANEL, scaled, show
from size_direction import placebos as shifted_vix
from threadpoolctl import threadpool_limits

from fcix_dask import analysis
from fcix_dask.analysis.bandwidths import memory_by_bandwidth
from fcix_dask.study.fcvar_fits import BOUNDS

# A bootstrap test at 5% has the same size with 19 draws as with 199, and a little less power.
DRAWS, DATES = scaled(19, 3), scaled(1000, 300)
OMEGA = np.array([[1, 0.4], [0.4, 1]])
APART = analysis.FcvarProcess(
    d=0.6, b=0.6, alpha=[], beta=[], gamma=[-0.2 * np.eye(2)], omega=OMEGA
)
# The second series is weakly exogenous.
TIED = analysis.FcvarProcess(
    d=0.6, b=0.5, alpha=[-0.6, 0], beta=[1, -1], gamma=[-0.2 * np.eye(2)], omega=OMEGA
)


def share(name, p_values):
    show(name, f"{np.mean(np.array(p_values) <= 0.05):.1%} of {len(p_values)}")


def samples(process, count, dates=DATES):
    """Shocks are Student's t(5) with a persistent volatility, and have the variance OMEGA."""
    for seed in range(scaled(count, 1)):
        random = np.random.default_rng(seed)
        level = [random.normal(0, 0.6)]
        for step in random.normal(0, 0.6 * np.sqrt(1 - 0.98**2), dates - 1):
            level.append(0.98 * level[-1] + step)
        shocks = random.standard_t(5, (dates, 2)) * 0.6**0.5 @ np.linalg.cholesky(OMEGA).T
        shocks *= np.exp(np.array(level) - 0.36)[:, None]
        yield pd.DataFrame(process.simulate(dates, shocks=shocks))


def ranks(pair, seed):
    """The pipeline's steps, but for trying 2 lags and not 8."""
    pair = (pair - pair.mean()) / pair.std()
    order = analysis.fcvar_lag_table(pair, 2, bounds=BOUNDS).hqc
    return analysis.fcvar_rank_table(pair, order, bounds=BOUNDS, draws=DRAWS, seed=seed)


def rejections(name, tables, rank):
    for label, column in (("bootstrap", "p_value"), ("paper's", "paper_p_value")):
        share(f"{name}, {label}", [each.table[column][rank] for each in tables])


def size():
    pairs = list(samples(APART, 100))
    rejections("Rank 0 when true", [ranks(pair, at) for at, pair in enumerate(pairs)], 0)


def power():
    tables = [ranks(pair, at) for at, pair in enumerate(samples(TIED, 60))]
    rejections("Rank 0 when false, b = 0.5", tables, 0)
    strong = replace(TIED, d=0.9, b=0.8, alpha=[-0.3, 0])
    others = [ranks(pair, at) for at, pair in enumerate(samples(strong, 60))]
    rejections("Rank 0 when false, b = 0.8", others, 0)
    rejections("Rank 1 when true", tables, 1)
    tests = [t.fits[1].test(alpha=[[0, 1]], draws=DRAWS, seed=at) for at, t in enumerate(tables)]
    share("Weak exogeneity when true, bootstrap", [each.p_value for each in tests])
    share("Weak exogeneity when true, chi-squared", [each.asymptotic_p_value for each in tests])


def power_without_lags():
    process = replace(TIED, d=0.9, b=0.8, alpha=[-0.3, 0], gamma=[])
    tables = [ranks(pair, at) for at, pair in enumerate(samples(process, 20))]
    rejections("Rank 0 when false, no lags", tables, 0)


def placebos():
    if not US_PANEL.exists():
        return
    pairs = [
        pd.concat(pair[::-1], axis=1, keys=["FCIX", "VIX"]) for pair in shifted_vix(scaled(42, 1))
    ]
    tables = [ranks(pair, at) for at, pair in enumerate(pairs)]
    rejections("Rank 0 on placebos", tables, 0)
    # Stopping early changes no verdict.
    options = {"draws": scaled(199, 3), "sequential": True}
    tables = [analysis.fcvar_rank_table(pair, **options) for pair in pairs]
    rejections("The same by the function's defaults", tables, 0)


def lags():
    tables = [
        analysis.fcvar_lag_table((pair - pair.mean()) / pair.std(), 2, bounds=BOUNDS).table
        for pair in samples(APART, 100)
    ]
    for column in ("p_value", "asymptotic_p_value", "white_noise_p_value"):
        share(f"A second lag where there is one, {column}", [each[column][2] for each in tables])


def memory():
    for dates in (DATES, scaled(7558, 300)):
        tables = [memory_by_bandwidth(pair) for pair in samples(APART, 200, dates)]
        for power, rows in pd.concat(tables).groupby("power"):
            errors, usual = abs(rows["0_d"] - APART.d), 0.5 / np.sqrt(rows["frequencies"])
            held = [np.mean(errors < 1.96 * se) for se in (rows["0_se"], usual)]
            name = f"{dates:,} dates, T^{power}"
            show(
                f"{name}: robust and usual 95% intervals hold d", "{:.0%} and {:.0%}".format(*held)
            )
            share(f"{name}: equal d when true", rows["equal_d_p_value"])
        share("Equal d when true, at every bandwidth", [t["equal_d_p_value"].max() for t in tables])


PARTS = {part.__name__: part for part in (size, power, power_without_lags, placebos, lags, memory)}

if __name__ == "__main__":
    threadpool_limits(1)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
