import json

import numpy as np
import pytest
import xarray as xr
from helpers import close, market

from fcix_dask import explain, open_tensor


@pytest.mark.xdist_group("us")
def test_aig_made_the_day_that_lehman_failed(us_results, fcix):
    found = json.loads(fcix("explain", us_results, "2008-09-15", "--json").out)
    assert found["assets"][0]["asset"] == "AIG" and found["percentile"] > 99
    close([found["fcix"], found["assets"][0]["influence"]], [0.003313, 0.001988], 5e-7)
    stored = xr.open_zarr(us_results / "index.zarr").sel(time="2008-09-15")
    assert stored["top_asset"].values.tolist() == [each["asset"] for each in found["assets"][:3]]
    said = fcix("explain", us_results, "2008-09-14", code=2).err
    assert "2008-09-12 and 2008-09-15" in said


@pytest.mark.parametrize("layout", ["factored", "dense"])
def test_influence_is_the_fall_without_an_asset(here, fcix, layout):
    prices = market(40, 7, ragged=True)
    prices.to_csv("prices.csv")
    fcix("index", "prices.csv", "-o", "out", "--layout", layout, "--lag", 2, "--chunk-rows", 5)
    date, index = prices.index[10], xr.open_zarr("out/index.zarr")
    found, matrix = explain("out", date), open_tensor("out").sel(time=date).to_pandas()

    def index_of(names):
        a, x, y = matrix.loc[names, names].values, *(index[k].sel(asset=names).values for k in "xy")
        return (x @ a @ y / (x @ x) / (y @ y) * (x @ y) - len(names)) / (len(names) - 1)

    present = list(matrix.index[~np.isnan(np.diag(matrix))])
    assert (
        sorted(found.assets.index) == present and found.assets["influence"].is_monotonic_decreasing
    )
    for name, row in found.assets.iterrows():
        close(row["influence"], index_of(present) - index_of([x for x in present if x != name]))
        close(row["return"], prices[name].iloc[10] / prices[name].iloc[8] - 1)
    close(found.percentile, 100 * (index["fcix"] <= index["fcix"].sel(time=date)).mean())
    assert "<table" in found._repr_html_()
    assert "highest of the" in fcix("explain", "out", "2020-02").out
    assert "YYYY-MM-DD" in fcix("explain", "out", "15/01/2020", code=2).err
