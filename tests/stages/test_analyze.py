"""The command, from stored index to analysis.zarr."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import VIX, close, market

from fcix_dask import analysis, open_results, open_tensor, read_prices

PAIRED = {
    "correlation",
    "granger",
    "fcvar",
    "impulse_responses",
    "transfer_entropy",
    "dynamics",
    "local_projections",
}


def stored(folder="out"):
    return xr.open_datatree(f"{folder}/analysis.zarr", engine="zarr")


def skipped(tree):
    """Apart from those that need years of history."""
    names = {name for name, group in tree.children.items() if group.attrs["skipped"]}
    return names - {"states", "forecast"}


@pytest.fixture
def prices(here, fcix):
    frame = market(300, 8, ragged=True)
    frame.to_csv("prices.csv")
    fcix("index", "prices.csv", "-o", "out", "--chunk-rows", 70)
    return frame


@pytest.mark.slow
def test_a_maximum_on_a_bound_is_told(shared):
    fcix = pd.read_csv(shared / "reference/us_fcix_1990_2019.csv", index_col=0, parse_dates=True)
    vix = read_prices(VIX, values="prices").to_pandas().iloc[:, 0]
    pair = fcix[["fcix"]].assign(vix=vix).dropna()
    fit = analysis.fcvar((pair - pair.mean()) / pair.std(), lags=1, rank=1)
    assert "lies on a bound (b = d)" in " ".join(fit.notes) and not fit.is_identified


@pytest.mark.xdist_group("us")
def test_the_us_panel_gives_the_known_figures(us_study):
    tree = stored(us_study)
    assert not any(group.attrs["skipped"] for group in tree.children.values())
    assert tree["correlation"].attrs["left_out"][0] == 4
    close(tree["correlation/cross_correlation"].sel(lag=0), 0.594, 5e-4)
    close(tree["correlation/levels/mean"].sel(series="VIX"), 19.144, 5e-4)
    close(tree["long_memory/whittle/extended_d"].sel(series="VIX"), 0.85, 5e-3)
    close(tree["transfer_entropy/table/bits"][:2], [0.0053, 0.0163], 5e-5)
    close(tree["self_entropy/table/nats"].sel(series="VIX"), 1.64, 5e-3)
    fit = tree["fcvar"].attrs
    close([fit["d"], fit["b"], fit["lags"]], [0.448, 0.423, 1], 5e-4)
    close(tree["fcvar/estimates/estimate"].sel(parameter="beta[VIX, 1]"), -1.105, 1e-3)
    close(tree["fcvar/rank_table/LR"][0], 22.4, 0.05)
    assert tree["fcvar/rank_table/bootstrap_p_value"][0] > 0.2
    assert tree["fcvar/restrictions/bootstrap_p_value"].min() > 0
    assert "neither established nor disproved" in fit["findings"][0]
    for name in ("fcvar", "impulse_responses", "dynamics"):
        assert "rank test does not establish" in " ".join(tree[name].attrs["findings"])
    close(tree["rivals/correlations/Pearson"].sel(measure="dispersion squared"), 0.9999, 5e-5)
    assert tree["lag_study"].attrs["lag_by_mean"] == tree["lag_study"].attrs["lag_by_entropy"] == 1
    assert str(tree["averages/monthly"].idxmax().values)[:7] == "2008-10"
    dates = [v for node in tree.subtree for v in node.variables.values() if v.dtype.kind == "M"]
    assert len(dates) > 6 and not any(each.isnull().any() for each in dates)


@pytest.mark.slow
def test_without_a_vix_the_rest_runs_and_matches_direct_sums(prices, fcix):
    said = fcix("analyze", "out")
    tree, index = stored(), xr.open_zarr("out/index.zarr").load()
    assert skipped(tree) == PAIRED and "pass --vix FILE" in said.out and "Warning" not in said.err
    close(tree["averages/quarterly"], index["fcix"].resample(time="QS").mean())
    assert tree["regimes/table/months"].sum() == tree["averages"].sizes["month"]
    slices, xy = open_tensor("out").values, (index["x"] * index["y"]).values
    # Date 70 is the first of a chunk.
    for row in (1, 70, 100, 298):
        own = ~np.isnan(np.diag(slices[row]))
        a, both = slices[row][own][:, own], ~np.isnan(slices[row] + slices[row - 1])
        now, before = slices[row][both], slices[row - 1][both]
        direct = {
            "sensitivity": np.linalg.norm(a, 2) / len(a),
            "consistency": np.mean(abs(np.log(index["z"].values[row] * xy[own])) <= 0.001),
            "discrepancy": np.linalg.norm(now - before) / max(map(np.linalg.norm, (now, before))),
            "homogeneity": ((a > 1.05).sum() + (a < 1 / 1.05).sum()) / (2 * a.size),
        }
        for name, value in direct.items():
            close(tree["criteria"][name][row], value, 1e-10)
    assert tree["criteria/sensitivity_extreme"].sum() == 15
    fcix("index", "prices.csv", "-o", "lagged", "--lag", 7)
    lagged, row = xr.open_zarr("lagged/index.zarr"), tree["lag_study/table"].sel(lag=7)
    close(row["mean_index"], lagged["fcix"].mean())
    close(row["relative_error"], lagged.attrs["relative_error"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda vix: vix.shift(5000, freq="D"), "no date"),
        (lambda vix: vix.resample("BME").last(), "On the common months"),
        (lambda vix: vix * 0 + 20.5, "constant"),
        (lambda vix: vix[:20], "needs at least 60"),
    ],
)
def test_a_useless_vix_is_said_once_and_the_rest_is_stored(prices, fcix, change, reason):
    change(prices["A00"].rename("VIX")).to_csv("vix.csv")
    said = fcix("analyze", "out", "--vix", "vix.csv")
    assert skipped(stored()) == PAIRED and said.err.count("Could not compute") == 1
    assert reason in stored()["fcvar"].attrs["skipped"]


@pytest.mark.slow
def test_options_are_used_and_a_seed_repeats(here, fcix):
    # Calm and wild spells in turn, since the dynamical system needs an index with some memory.
    spells = np.where(np.arange(300) // 30 % 2, 2.0, 0.5)
    prices = 50 * np.exp(np.log(market(300, 8)).diff().fillna(0).mul(spells, axis=0).cumsum())
    prices.to_csv("prices.csv")
    fcix("index", "prices.csv", "-o", "out", "--chunk-rows", 70)
    prices["A00"].rename("VIX")[5:].to_csv("vix.csv")
    flags = ["--vix", "vix.csv", "--lags", 1, "--max-lags", 1, "--breaks", 2]
    flags += ["--draws", 19]
    assert "4 dates of FCIX and 0 of VIX" in " ".join(
        fcix("analyze", "out", "--tables", *flags).out.split()
    )
    first = stored().load()
    assert stored()["fcvar"].attrs["lags"] == 1 and stored()["regimes/table"].sizes["regime"] == 3
    shutil.rmtree("out/analysis.zarr")
    fcix("analyze", "out", *flags)
    xr.testing.assert_allclose(stored(), first, rtol=1e-9, atol=1e-15)
    for rank in (0, 2):
        fcix("analyze", "out", *flags, "--draws", 0, "--rank", rank, "--breaks", 99)
        assert skipped(stored()) == {"regimes"} and stored()["fcvar"].attrs["rank"] == rank


def test_faults_in_the_call(prices, fcix):
    assert "--vix-column" in fcix("analyze", "out", "--vix", "prices.csv", code=2).err
    assert "Give --vix too" in fcix("analyze", "out", "--vix-column", "A00", code=2).err
    assert "fcix index PRICES -o nowhere" in fcix("analyze", "nowhere", code=2).err
    Path("out/tensor.zarr/returns/2.0").unlink()
    assert "returns/2.0 is missing" in fcix("analyze", "out", code=2).err
    assert not Path("out/analysis.zarr").exists() and not Path("nowhere").exists()


@pytest.mark.slow
def test_a_tensor_of_comparisons_skips_what_needs_returns(here, fcix):
    values = np.random.default_rng(0).lognormal(0, 0.1, (200, 3, 3))
    coords = {
        "time": pd.bdate_range("2020", periods=200),
        "asset_i": [1, 2, 3],
        "asset_j": [1, 2, 3],
    }
    xr.DataArray(values, coords, name="comparison").to_zarr("own.zarr", zarr_format=2)
    fcix("run", "own.zarr", "-o", "out")
    assert skipped(stored()) == PAIRED | {"lag_study", "rivals"}
    assert "It needs returns" in Path("out/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("n_dates", [2, 12, 300])
def test_a_market_that_moves_as_one_crashes_nothing(here, fcix, n_dates):
    one = market(n_dates, 1)["A00"]
    pd.DataFrame({"A": one, "B": 2 * one, "C": 4 * one}).to_csv("prices.csv")
    one.to_csv("vix.csv")
    fcix("run", "prices.csv", "-o", "out", "--vix", "vix.csv")
    assert skipped(stored()) >= PAIRED | {"rivals", "long_memory"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")  # Noise has no dynamics.
def test_a_series_from_memory_is_on_record(prices, fcix):
    results, vix = open_results("out"), prices["A00"].dropna()
    first = results.analyze(vix=vix, max_lags=0)
    assert "correlation" not in skipped(first)
    assert stored().attrs["settings"]["vix"] == "a series in memory"
    # The same values on other dates are another series.
    later = results.analyze(vix=vix.shift(1, freq="B"))
    assert later.attrs["fingerprint"] != first.attrs["fingerprint"]
    fcix("report", "out")
    assert "<td>vix</td><td>a series in memory</td>" in Path("out/report.html").read_text()
