"""How often the 90% bands of local projections hold the true response, and its true peak."""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import US_PANEL, scaled, show
from size_direction import placebos, simulated
from size_fcvar import OMEGA, TIED, samples
from threadpoolctl import threadpool_limits

from fcix_dask import analysis
from fcix_dask.analysis.shocks import response_table
from fcix_dask.study.local_projections import signs_shown
from fcix_dask.study.responses import response_arrays

STEPS = 80


def as_table(pair):
    """The series as x1 and x2, with their dates if they have any."""
    return pd.DataFrame({f"x{number}": series for number, series in enumerate(pair, 1)})


def measure(name, pairs, truth):
    """`truth` has a column for each response that is known."""
    found = [analysis.local_projections(as_table(pair), STEPS) for pair in pairs]
    held = sum(
        (each.lower[truth.columns] <= truth) & (truth <= each.upper[truth.columns])
        for each in found
    )
    held = held[1:] / len(found)
    by_step, each = held.mean(axis=1), held.groupby(held.index > 20).mean().min(axis=1)
    show(f"{name}: steps 1, 5, 20, 80", ", ".join(f"{by_step[at]:.0%}" for at in (1, 5, 20, 80)))
    show(
        "  The worst step, up to 20 and beyond",
        f"{by_step[:20].min():.0%}, {by_step[20:].min():.0%}",
    )
    show("  The worst response, up to 20 and beyond", "{:.0%}, {:.0%}".format(*each))
    if truth.any(axis=None):
        peaks = truth.abs().idxmax().items()
        worst = min(np.mean([one.may_peak.at[at, pair] for one in found]) for pair, at in peaks)
        show("  The peak is among the marked steps, at worst", f"{worst:.0%}")


def across(name, pairs):
    """Two unrelated series, so that neither responds to the other."""
    pairs = list(pairs)
    truth = pd.DataFrame(
        0.0, range(STEPS + 1), pd.MultiIndex.from_tuples([("x1", "x2"), ("x2", "x1")])
    )
    measure(name, pairs, truth)
    claims = []
    for pair in map(as_table, pairs):
        orders = {
            each: analysis.local_projections(pair, STEPS, order=each.split())
            for each in ("x1 x2", "x2 x1")
        }
        data = response_arrays(orders, value="responses", se="se")
        claims += [bool(signs_shown(data.sel(shock=a, response=b))) for a, b in truth.columns]
    show("  The study says that there is a response", f"{sum(claims)} of {len(claims)}")


if __name__ == "__main__":
    threadpool_limits(1)
    root = np.linalg.cholesky(OMEGA)
    stronger = replace(TIED, d=0.9, b=0.8, alpha=[-0.3, 0])
    for process, dates in ((TIED, 1000), (TIED, 7558), (stronger, 1000), (stronger, 7558)):
        truth = response_table(
            process.moving_average(STEPS) @ (root / root.diagonal()), ["x1", "x2"]
        )
        pairs = (each.to_numpy().T for each in samples(process, 400, dates))
        measure(f"FCVAR with d = {process.d}, {dates:,} dates", pairs, truth)
    walks = np.random.default_rng(0).standard_t(4, (scaled(400, 1), 1, 1000)).cumsum(axis=2)
    truth = response_table(np.ones((STEPS + 1, 1, 1)), ["x1"])
    measure("A random walk, 1,000 dates", walks, truth)
    across("Shared volatility only, 2,000 dates", simulated(scaled(400, 1)))
    if US_PANEL.exists():
        across("Placebos", placebos(scaled(42, 1)))
        across("Placebos in logs", ([*map(np.log, pair)] for pair in placebos(scaled(42, 1))))
