"""The index with weights against the index without: in memory, from a file, and streamed."""

import tempfile
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from common import FCIX, US_PANEL, run, scaled, show, side_by_side

from fcix_dask import chaos_index


def market_values(prices):
    """Uneven weights that follow the prices, by how often they change."""
    sizes = np.random.default_rng(0).lognormal(0, 1.2, prices.shape[1])
    daily = prices / prices.ffill().iloc[-1] * sizes
    return {
        "one table": daily.ffill().iloc[-1],
        "every 21st date": daily[::21],
        "every date": daily,
    }


def compare(what, plain, weighted, rounds):
    none, *others = side_by_side(plain, *weighted.values(), rounds=rounds)
    for kind, seconds in zip(weighted, others, strict=True):
        show(f"{what}, {kind}", f"{seconds / none:.2f} ({seconds:.2f} s, {none:.2f} s)")


def compare_commands(what, command, tables, folder):
    weighted = {}
    for number, (kind, table) in enumerate(tables.items()):
        file = f"{folder}/weights-{number}.parquet"
        is_dated = table.ndim == 2
        (table if is_dated else table.rename_axis("asset").to_frame("weight")).to_parquet(file)
        weighted[kind] = partial(run, *command, "--weights", file)
    compare(what, partial(run, *command), weighted, rounds=2)


if __name__ == "__main__":
    prices = pd.read_parquet(US_PANEL).drop(columns="BRK")[-scaled(8741) :]
    tables = market_values(prices)
    weighted = {kind: partial(chaos_index, prices, weights=own) for kind, own in tables.items()}
    weighted["every 21st date, fixed"] = partial(weighted["every 21st date"], rebalance="daily")
    compare("chaos_index on the US panel", partial(chaos_index, prices), weighted, rounds=10)
    with tempfile.TemporaryDirectory() as folder:
        file, store = f"{folder}/prices.parquet", f"{folder}/market.zarr"
        out = ["-o", f"{folder}/out", "--overwrite"]
        prices.to_parquet(file)
        compare_commands("fcix index on the US panel", [*FCIX, "index", file, *out], tables, folder)

        run(*FCIX, "simulate", "-o", store, "--assets", scaled(5000), "--steps", scaled(20_000))
        returns = xr.open_zarr(store)["returns"].to_pandas()
        tables = market_values(returns.cumprod())
        del returns
        workers = ["--workers", 2, "--memory", "1GiB"]
        compare_commands(
            "800 MB from a store", [*FCIX, "index", store, *out, *workers], tables, folder
        )
        # Weights for every date must be parsed and written, as these prices must.
        tables["every date"].to_parquet(file)
        del tables["one table"], tables["every 21st date"]
        compare_commands(
            "800 MB from a file", [*FCIX, "index", file, *out, *workers], tables, folder
        )
