"""The analyses at 7,558 dates. R's CPU seconds are fixed figures, from one core of this kind."""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from common import SHARED, scaled, show, timed
from threadpoolctl import threadpool_limits

from fcix_dask import analysis


def papers_flows(x, y):
    return [analysis.transfer_entropy(*pair, null="markov") for pair in ((x, y), (y, x))]


def against_r(name, r_seconds, work):
    times = []
    for _ in range(2):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    show(
        name, f"{r_seconds / min(times):.0f} times as fast as R ({min(times):.2f} s, {r_seconds} s)"
    )


def reference(name):
    return pd.read_csv(SHARED / "reference" / name).iloc[: max(300, scaled(7558)), -2:]


def fcvar_study(data):
    analysis.fcvar_lag_table(data, 7)
    analysis.fcvar_rank_table(data, 7, draws=0).fits[1].summary()


if __name__ == "__main__":
    with threadpool_limits(1):
        x, y = reference("te_T7558.csv").to_numpy().T
        both_ways = partial(papers_flows, x, y)
        against_r("Transfer entropy, both ways", 42, both_ways)
        data = reference("fcvar_c_T7558.csv")
        against_r("FCVAR at 7 lags: both tables, errors", 221, lambda: fcvar_study(data))
    long = np.random.default_rng(0).normal(size=scaled(50_000))
    for name, work in {
        "Approximate entropy": lambda: analysis.approximate_entropy(long),
        "Segmentation": lambda: analysis.segment(long[::2], 3),
    }.items():
        tracemalloc.start()
        seconds = timed(work)[0]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        show(f"{name} of a long series", f"{peak / 1e6:.0f} MB, {seconds:.1f} s")
