"""The index with 11 groups against the index with none: in memory, and streamed from a store."""

import tempfile
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from common import FCIX, SHARED, US_PANEL, run, scaled, show, side_by_side

from fcix_dask import chaos_index

if __name__ == "__main__":
    prices, sectors = pd.read_parquet(US_PANEL)[-scaled(8741) :], SHARED / "data/panel/sectors.csv"
    none, eleven = side_by_side(
        partial(chaos_index, prices), partial(chaos_index, prices, groups=sectors), rounds=3
    )
    show("The US panel in memory, with sectors against without", f"{eleven / none:.2f}")
    with tempfile.TemporaryDirectory() as folder:
        store, groups = f"{folder}/market.zarr", f"{folder}/groups.csv"
        run(*FCIX, "simulate", "-o", store, "--assets", scaled(5000), "--steps", scaled(25_000))
        assets = xr.open_zarr(store)["asset"].values
        pd.DataFrame({"asset": assets, "group": np.arange(len(assets)) % 11}).to_csv(
            groups, index=False
        )
        index = [
            *FCIX,
            "index",
            store,
            "-o",
            f"{folder}/out",
            "--overwrite",
            "--workers",
            2,
            "--memory",
            "1GiB",
        ]
        none, eleven = side_by_side(
            partial(run, *index), partial(run, *index, "--groups", groups), rounds=1
        )
        show("1 GB on two workers, with 11 groups against without", f"{eleven / none:.2f}")
