"""The compiled loops give what NumPy gives, and load wherever a worker may start."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, US_PANEL, close, holdings, market
from hypothesis import given
from hypothesis import strategies as st

from fcix_dask import build_index
from fcix_dask.returns.rules import Rules
from fcix_dask.tensor import compiled
from fcix_dask.tensor.influence import most_influential
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.slices import Block, RawBlock
from fcix_dask.tensor.sweep import Trial, Windows, sweep_block
from fcix_dask.tensor.weights import BlockWeights


@pytest.fixture(scope="module", autouse=True)
def _loops():
    if compiled.compiled_loops() is None:
        assert not os.environ.get("CI")
        pytest.skip("Numba is not installed")


@st.composite
def blocks(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**16)))
    shape = draw(st.integers(1, 40)), draw(st.sampled_from([2, 3, 4, 9, 300]))
    returns = np.exp(random.normal(0, draw(st.sampled_from([0.001, 0.02, 0.7])), shape))
    returns[random.random(shape) < draw(st.sampled_from([0, 0.15, 0.8]))] = np.nan
    return returns, *random.uniform(0.9, 1.1, (2, shape[1]))


@given(blocks(), st.booleans(), st.sampled_from([0, 1, 5]))
def test_a_sweep_and_the_leading_assets(block, with_energy, n_snapshots):
    (returns, x, y), weights = block, None
    if n_snapshots:
        table = np.random.default_rng(0).uniform(-0.2, 2, (n_snapshots, len(x))).clip(0)
        weights = BlockWeights(table, np.arange(len(returns)) * n_snapshots // len(returns))
        weights.mask(returns)
    totals = (Kernels(each, bool(weights)).totals(returns, weights) for each in (True, False))
    np.testing.assert_allclose(*totals, 1e-13)
    trial = Trial(x[None], y[None], Windows.whole(len(returns) + 7), with_energy)
    plain, raw = Block.of(returns.copy(), 7, weights), RawBlock.of(returns, 7, weights)
    ours, theirs = sweep_block(trial, raw), sweep_block(trial, plain)
    for name in ("normal", "fitted", "energy", "scores"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-13, 1e-80)
    np.testing.assert_array_equal(ours.spans, theirs.spans)
    assert list(ours.held) == list(theirs.held)
    np.testing.assert_allclose(*([*each.held.values()] for each in (ours, theirs)), 1e-13, 1e-80)
    np.testing.assert_allclose(
        *(most_influential(each, x, y, 3) for each in (raw, plain)), 0, 1e-12
    )


@given(blocks())
def test_the_screen_and_the_spread(block):
    returns, years = block[0], 2000 + np.arange(len(block[0])) // 16
    returns[::3, 0] = 1
    ours, theirs = (Kernels(each).spread(returns, years) for each in (True, False))
    logs = pd.DataFrame(np.log(returns))
    squares = logs.sub(logs.mean(axis=1), axis=0).fillna(0).to_numpy() ** 2
    for found in (ours, theirs, Kernels().spread(np.asfortranarray(returns), years)):
        assert (found.counts == logs.count(axis=1)).all()
        assert (found.unchanged == (returns == 1).sum(axis=1)).all()
        near = {"rtol": 1e-3, "atol": 1e-9}
        np.testing.assert_allclose(found.squares, squares.sum(axis=1), **near)
        np.testing.assert_allclose(found.mean, logs.mean(axis=1).fillna(0), atol=1e-6)
        for largest in (found.largest, squares[np.arange(len(returns)), found.widest]):
            np.testing.assert_allclose(largest, squares.max(axis=1), **near)
        np.testing.assert_allclose(*([*each.by_period.values()] for each in (found, ours)), **near)
    for is_compiled in (True, False):
        np.testing.assert_allclose(Kernels(is_compiled).growth(returns), np.nanprod(returns, 0))
    screened = [returns.copy(), returns.copy()]
    for each, is_compiled in zip(screened, (True, False), strict=True):
        Rules(1.5, 1, kernels=Kernels(is_compiled)).screen(each, 0)
    np.testing.assert_array_equal(*screened)


def both_ways(monkeypatch, prices, **options):
    plain = build_index(prices, "plain", **options)
    monkeypatch.setattr("fcix_dask.tensor.kernels.FEWEST_CELLS", 0)
    made, of = [], RawBlock.of
    monkeypatch.setattr(RawBlock, "of", lambda *given: made.append(1) or of(*given))
    fast = build_index(prices, "fast", **options)
    assert made
    for name, values in plain.index.items():
        if values.dtype.kind == "f" and name != "error":
            np.testing.assert_allclose(fast.index[name], values, 1e-9, 1e-12, err_msg=name)
    pd.testing.assert_frame_equal(fast.audit, plain.audit)
    pd.testing.assert_frame_equal(fast.suspects, plain.suspects, atol=2e-4)
    return plain, fast


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lag": 3, "chunk_rows": 7},
        {"point_in_time": True},
        {"layout": "dense"},
        {"weights": holdings(market(130, 12)), "lag": 2, "chunk_rows": 30, "point_in_time": True},
    ],
)
def test_a_folder_is_the_same(here, monkeypatch, options):
    prices = market(130, 12, ragged=True)
    prices.iloc[40:90, 2], prices.iloc[100, 0] = np.nan, 1e4
    groups = pd.DataFrame({"asset": prices.columns, "group": list("ab") * 6})
    members = pd.DataFrame({"asset": prices.columns, "start": prices.index[:60:5], "end": None})
    plain, fast = both_ways(monkeypatch, prices, groups=groups, members=members, **options)
    assert (fast.index["top_asset"] == plain.index["top_asset"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
def test_the_us_panel_is_the_same(shared, here, monkeypatch):
    plain, fast = both_ways(monkeypatch, US_PANEL)
    close(fast.fcix, plain.fcix, 1e-14)


@pytest.mark.slow
def test_small_data_do_not_load_numba(here):
    market().to_csv("prices.csv")
    code = "import sys, fcix_dask as f; f.build_index('prices.csv', 'out'); "
    subprocess.run([sys.executable, "-c", code + "sys.exit('numba' in sys.modules)"], check=True)


SWEEP = """
import numpy as np, fcix_dask.tensor.compiled as compiled
assert compiled.__file__.startswith({install!r})
loops, scores, ones = compiled.compiled_loops(), np.zeros((1, 4)), np.ones(2)
data = np.array([[1.0, 2.0]]), None, np.empty(0, int)
loops.sweep(*data, ones, ones, np.zeros((4, 2)), scores, np.empty(2))
print(scores[0, 1], sum(loops.sweep.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_workers_that_start_together_from_an_install_that_they_cannot_write(here):
    install, cache = here / "install", here / "cache"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "fcix_dask", install / "fcix_dask", ignore=ignore)
    # Permissions do not bind root, but a file in the place of a folder does.
    (install / "fcix_dask/tensor/__pycache__").touch()
    (here / "a-file").touch()

    def start(*caches):
        names = {"PYTHONPATH": str(install), "PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": ""}
        workers = [
            subprocess.Popen(
                [sys.executable, "-W", "error", "-c", SWEEP.format(install=str(install))],
                env=os.environ | names | {"XDG_CACHE_HOME": str(each)},
                stdout=subprocess.PIPE,
                text=True,
            )
            for each in caches
        ]
        return [each.communicate()[0].split() for each in workers]

    assert [said[0] for said in start(*[cache] * 4, here / "a-file")] == ["2.25"] * 5
    assert start(cache) == [["2.25", "1"]]
    for file in cache.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert start(cache) == [["2.25", "0"]]
    assert not list(install.rglob("*.nb?"))
