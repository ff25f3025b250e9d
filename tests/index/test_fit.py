import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import US_PANEL, close, market, quiet_index, series
from hypothesis import given
from hypothesis import strategies as st
from tensorly.decomposition import parafac

from fcix_dask import ConvergenceWarning, FcixWarning, InputError, chaos_index
from fcix_dask.settings import FitOptions

markets = st.builds(
    market, st.integers(12, 50), st.integers(6, 10), st.integers(0, 999), st.booleans()
)


def ratios(prices):
    returns = (prices / prices.shift()).to_numpy()[1:]
    return returns[:, :, None] / returns[:, None, :]


def tensorly_index(tensor):
    mask = ~np.isnan(tensor)
    ones = [np.ones((size, 1)) for size in tensor.shape]
    weight, (z, x, y) = parafac(
        np.where(mask, tensor, 1),
        1,
        init=(np.ones(1), ones),
        mask=None if mask.all() else mask,
        n_iter_max=600,
        tol=0,
    )
    present = np.diagonal(mask, axis1=1, axis2=2)
    counts = present.sum(axis=1)
    return (weight * z[:, 0] * (present @ (x * y)[:, 0]) - counts) / (counts - 1)


@pytest.mark.parametrize("layout", ["factored", "dense"])
@pytest.mark.parametrize("ragged", [False, True])
def test_equals_tensorly(layout, ragged):
    prices = market(40, 8, ragged=ragged)
    close(quiet_index(prices, layout=layout)["fcix"], tensorly_index(ratios(prices)))


def test_a_tensor_that_does_not_factor_equals_tensorly():
    tensor = np.random.default_rng(1).lognormal(0, 0.3, (30, 6, 6))
    tensor[:9, 2], tensor[:9, :, 2] = np.nan, np.nan
    result = quiet_index(tensor)
    close(result["fcix"], tensorly_index(tensor))
    perron = np.linalg.eigvals(np.nan_to_num(tensor)).real.max(axis=1)
    close(result["raw_eigenvalue"], perron)


def test_the_error_is_that_of_the_rebuilt_tensor():
    prices = market(ragged=True)
    result, tensor = quiet_index(prices), ratios(prices)
    rebuilt = np.einsum("t,i,j->tij", result["z"], result["x"], result["y"])
    error = np.sqrt(np.nansum((tensor - rebuilt) ** 2) / np.nansum(tensor**2))
    close(result["error"][-1], error)
    close([result["x"].mean(), result["y"].mean()], [1, 1])


@given(markets, st.sampled_from(["factored", "dense"]), st.integers(1, 30), st.integers(1, 4))
def test_layout_and_chunking_do_not_matter(prices, layout, rows, lag):
    expected = quiet_index(prices, lag=lag)["fcix"]
    close(quiet_index(prices, lag=lag, layout=layout, chunk_rows=rows)["fcix"], expected)


@given(markets, st.randoms(use_true_random=False))
def test_order_and_units_do_not_matter(prices, random):
    order = random.sample(list(prices), prices.shape[1])
    units = [10 ** random.uniform(-4, 6) for _ in order]
    close(quiet_index(prices[order][::-1] * units)["fcix"], quiet_index(prices)["fcix"])


@given(markets, st.sampled_from([1, 10, 60]))
def test_the_error_never_rises(prices, wildness):
    errors = quiet_index(prices**wildness, max_move="off", errors="keep", values="prices")[
        "error"
    ].values
    assert (np.diff(errors) <= 1e-12).all()


@given(markets)
def test_equal_returns_give_zero(prices):
    same = prices.where(prices.isna(), np.outer(prices["A00"], np.arange(prices.shape[1]) + 1))
    assert np.abs(quiet_index(same)["fcix"]).max() < 1e-14


def test_the_input_is_not_changed():
    returns = xr.DataArray(
        market(ragged=True).pct_change(fill_method=None).to_numpy() + 1, name="returns"
    )
    returns[5, 0] = 9
    before = returns.copy(deep=True)
    quiet_index(returns)
    xr.testing.assert_identical(returns, before)


def test_dask_input_uses_the_current_client(cluster):
    from distributed import Client, get_task_stream

    prices = market(ragged=True)
    lazy = xr.DataArray(prices, dims=("time", "asset")).chunk(time=7, asset=4)
    with Client(cluster), get_task_stream() as stream:
        result = quiet_index(lazy.persist(), chunk_rows=9)
    close(result["fcix"], quiet_index(prices)["fcix"])
    assert any("fit-sweep" in str(task["key"]) for task in stream.data)


def test_dask_input_needs_no_client():
    prices = market(ragged=True)
    lazy = xr.DataArray(prices, dims=("time", "asset")).T.chunk(time=7)
    close(quiet_index(lazy, lag=2)["fcix"], quiet_index(prices, lag=2)["fcix"])


def test_keywords_have_the_defaults_of_the_flags():
    parameters = inspect.signature(chaos_index).parameters
    for name, field in FitOptions.model_fields.items():
        assert (parameters[name].default or None) == (field.default or None)


def test_not_converging_is_said_and_stored():
    with pytest.warns(ConvergenceWarning, match="did NOT converge in 2 sweeps"):
        result = chaos_index(market(ragged=True), max_sweeps=2)
    assert result.attrs["converged"] is False


def test_a_warning_points_at_the_users_line():
    with pytest.warns(ConvergenceWarning) as said:
        chaos_index(market(ragged=True), max_sweeps=2)
    assert {warning.filename for warning in said} == {__file__}


def test_an_odd_loading_is_named_with_its_remedy():
    prices = market(200, 60)
    prices.iloc[::2, 7] *= 2.5
    with pytest.warns(FcixWarning, match=r"far from the rest: A07 .*exclude=\['A07'\]$"):
        chaos_index(prices, errors="keep")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p[["A00"]], "only one asset, A00"),
        (lambda p: p[:1], "one trading date, 2020-01-01"),
        (lambda p: p.assign(A01="x"), "'x' is not a number"),
        (lambda p: pd.concat([p, p[:1] * 2]), "twice, with different values"),
        (lambda p: p.pct_change(fill_method=None), "look like returns"),
        (lambda p: p.pct_change(fill_method=None) + 1, "look like returns"),
        (lambda p: "prices.csv", "read_prices"),
    ],
)
def test_bad_frames(spoil, message):
    with pytest.raises(InputError, match=message):
        chaos_index(spoil(market()))


@pytest.mark.slow
def test_the_us_panel_matches_the_reference_if_errors_are_kept(shared, fcix, here):
    fcix("index", US_PANEL, "--end", "2019-12-31", "--errors", "keep", "-o", "out")
    reference = pd.read_csv(shared / "reference/us_fcix_1990_2019.csv", index_col=0)
    assert list(series("out").index) == list(reference.index)
    close(series("out"), reference["fcix"], 1e-10)
    index = xr.open_zarr("out/index.zarr")
    assert index.sizes["asset"] == 509
    close(index.attrs["relative_error"], 0.0291647411, 1e-10)


def test_the_complete_unscreened_panel_matches_the_reference(shared, fcix, here):
    flags = ["--end", "2019-12-31", "--missing", "drop", "--max-move", "off", "--errors", "keep"]
    said = fcix("index", US_PANEL, *flags, "-o", "out")
    reference = pd.read_csv(shared / "reference/us_fcix_1990_2019.csv")
    close(series("out"), reference["fcix_complete_unscreened"], 1e-10)
    assert "Assets     243\n" in said.out


@pytest.mark.slow
def test_junk_prices_are_not_passed_off_as_a_result(shared, fcix, here):
    panel = shared / "data/panel/us_alt_mixed_vendor_1990_2019.parquet"
    unjudged = "--errors", "keep", "--max-move", "off"
    said = fcix("index", panel, *unjudged, "-o", "out")
    assert "--exclude CBE" in said.err
    assert (np.diff(xr.open_zarr("out/index.zarr")["error"]) <= 1e-12).all()
    said = fcix("index", panel, *unjudged, "--max-sweeps", 20, "-o", "short")
    assert "did NOT converge" in said.err and "NOT CONVERGED" in said.out
    assert xr.open_zarr("short/index.zarr").attrs["converged"] is False
