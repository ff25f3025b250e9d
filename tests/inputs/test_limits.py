"""Input past a limit gets one clear refusal."""

from pathlib import Path

import pytest
import xarray as xr
from helpers import holdings, market

from fcix_dask import InputError, build_index
from fcix_dask.inputs import limits


@pytest.mark.parametrize(
    "value",
    [
        "[" * 2000 + "]" * 2000,
        "{a=" * 2000 + "1" + "}" * 2000,
        "9" * 5000,
        "0x" + "f" * 5000,
        "9" * 400,
        "[" * 300 + "]" * 300,
    ],
    ids=["lists", "tables", "digits", "hexadecimal", "large", "deep"],
)
@pytest.mark.parametrize(
    "key", ["[index]\nlag", "[index]\nexclude", "[index]\nmax_move", "[cluster]\njobqueue.a"]
)
def test_a_job_file_with_an_absurd_value(here, fcix, key, value):
    Path("job.toml").write_text(f"{key} = {value}")
    said = fcix("run", "--job", "job.toml", code=2).err
    assert said.startswith("Error: job.toml has a value that is nested") and len(said) < 200


def test_a_job_file_with_a_key_of_too_many_parts(here, fcix):
    Path("job.toml").write_text(f"[cluster]\njobqueue{'.a' * 2000} = 1")
    assert "nested too deeply" in fcix("run", "--job", "job.toml", code=2).err


def test_the_limit_on_assets_holds_for_stores_and_weights(here, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ASSETS", 7)
    wide = market(30, 8)
    xr.DataArray(wide.pct_change()[1:], dims=("time", "asset"), name="returns").to_zarr(
        "r.zarr", zarr_format=2
    )
    wide.iloc[0].rename("weight").rename_axis("asset").to_csv("undated.csv")
    holdings(wide).fillna(1).to_csv("dated.csv")
    calls = [("r.zarr", None)]
    calls += [
        (market(), each) for each in ("undated.csv", "dated.csv", wide, wide.iloc[0].to_dict())
    ]
    for prices, weights in calls:
        with pytest.raises(InputError, match=r"has [89] (assets|columns), and the limit is 7"):
            build_index(prices, "out", weights=weights)
