"""`chaos_index` in memory, against pandas, tensorly and one pass over the returns."""

import numpy as np
from common import prices, scaled, show, side_by_side, timed
from tensorly.decomposition import parafac
from threadpoolctl import threadpool_limits

from fcix_dask import chaos_index
from fcix_dask.tensor.als import Checkpoint, Fitter
from fcix_dask.tensor.slices import Block
from fcix_dask.tensor.sweep import Windows, sweep_block


def against_pandas():
    table = prices(scaled(7558) + 1, scaled(200))

    def fit_alone():
        """The returns and the sweeps, with no check and no description."""
        values = table.to_numpy()
        block, windows = Block.of(values[1:] / values[:-1]), Windows.whole(len(table) - 1)
        fitter = Fitter(windows, Checkpoint(np.ones((1, 2, table.shape[1]))), 100)
        while not fitter.is_done:
            fitter.advance(sweep_block(fitter.trial(), block))

    ours, bare, theirs = side_by_side(
        lambda: chaos_index(table), fit_alone, lambda: np.log(table).diff().var(axis=1), rounds=40
    )
    show(
        f"{table.shape[1]} assets, against pandas' variance",
        f"{ours / theirs:.1f} times ({ours * 1e3:.0f} ms, {theirs * 1e3:.0f} ms), of which the "
        f"returns and the sweeps are {bare / theirs:.1f}",
    )


def against_tensorly():
    table = prices(scaled(7558) + 1, scaled(200))
    returns = table.to_numpy()[1:] / table.to_numpy()[:-1]
    tensor = returns[:, :, None] / returns[:, None, :]
    n_assets = table.shape[1]
    (ours,) = side_by_side(lambda: chaos_index(table), rounds=20)
    ones = (np.ones(1), [np.ones((size, 1)) for size in tensor.shape])
    # Our start, because its default one, an SVD, takes many minutes at this size.
    theirs, (weight, (z, x, y)) = timed(lambda: parafac(tensor, 1, init=ones, tol=1e-12))
    index = (weight * z[:, 0] * (x[:, 0] @ y[:, 0]) - n_assets) / (n_assets - 1)
    gap = np.abs(index - chaos_index(table)["fcix"].values).max()
    show(
        f"{n_assets} assets, against tensorly's parafac",
        f"{theirs / ours:,.0f} times as fast ({ours * 1e3:.1f} ms, {theirs:.1f} s); gap {gap:.0e}",
    )


def against_one_pass(how):
    complete = prices(scaled(7558) + 1, scaled(811))
    random, (n_dates, n_assets) = np.random.default_rng(1), complete.shape
    listed = np.where(np.arange(n_assets) % 2, random.integers(n_dates, size=n_assets), 0)
    returns, vector = np.ascontiguousarray(complete.to_numpy()[1:]), np.ones(n_assets)
    for name, table in {
        "complete": complete,
        "25% gaps, scattered": complete.mask(random.random(complete.shape) < 0.134),
        "25% gaps, late listings": complete.mask(np.arange(n_dates)[:, None] < listed),
    }.items():
        # Four passes in a row, so that the baseline too finds its data as warm as it can be.
        *passes, ours = side_by_side(
            *[lambda: returns @ vector] * 4, lambda table=table: chaos_index(table), rounds=20
        )
        show(
            f"{n_assets} assets, {name}{how}",
            f"{ours / min(passes):.0f} passes ({ours * 1e3:.0f} ms, {min(passes) * 1e3:.2f} ms); "
            f"{chaos_index(table).attrs['sweeps']} sweeps",
        )


if __name__ == "__main__":
    against_pandas()
    against_one_pass("")
    # The baseline uses every core, and chaos_index one.
    with threadpool_limits(1):
        against_one_pass(", on one core")
    against_tensorly()
