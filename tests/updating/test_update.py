import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, market, quiet_index, series, snapshot

from fcix_dask import open_results, open_tensor, update
from fcix_dask.folder.location import Folder
from fcix_dask.store import publish

CHUNKS = ["--chunk-rows", 8]


@pytest.fixture
def prices(here):
    """The first 60 dates are old.csv; new.csv overlaps by five, shuffled and split-adjusted."""
    frame = market(90, 8, ragged=True)
    frame["LATE"] = frame["A00"].where(np.arange(90) >= 70) ** 0.5
    frame[:60].drop(columns="LATE").to_csv("old.csv")
    (frame[55:] / 7).iloc[:, ::-1].to_csv("new.csv")
    frame.to_csv("all.csv")
    return frame


def same_results(first, second):
    one, other = (xr.open_zarr(f"{each}/index.zarr").sortby("asset") for each in (first, second))
    assert (one["time"].values == other["time"].values).all()
    for name in {"fcix", "n_assets", "fcix_point_in_time", "raw_eigenvalue"} & set(other):
        close(one[name], other[name], 1e-10)
    assert one["asset"].values.tolist() == other["asset"].values.tolist()
    close(series(first), series(second), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--point-in-time", "--lag", 3],
        ["--layout", "dense", "--lag", 2],
        ["--missing", "drop"],
        ["--missing", "drop", "--layout", "dense"],
        ["--max-move", 1.04, "--exclude", "A01", "--start", "2020-01-10"],
    ],
)
def test_an_update_equals_a_fresh_run(prices, fcix, flags):
    fcix("index", "old.csv", "-o", "out", *CHUNKS, *flags)
    assert "Added 30 dates and 1 asset" in fcix("update", "out", "new.csv").out
    fcix("index", "all.csv", "-o", "fresh", *CHUNKS, *flags)
    same_results("out", "fresh")
    tensors = [open_tensor(each).sortby(["asset_i", "asset_j"]) for each in ("out", "fresh")]
    close(*tensors, 1e-12)
    audits = [pd.read_csv(f"{each}/audit.csv").drop(columns="value") for each in ("out", "fresh")]
    assert sorted(map(str, audits[0].values)) == sorted(map(str, audits[1].values))
    before = snapshot("out")
    assert "nothing was changed" in fcix("update", "out", "new.csv").out
    assert snapshot("out") == before and "complete." in fcix("status", "out").out


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["factored", "dense"])
def test_old_chunks_are_left_alone(prices, fcix, layout):
    fcix("index", "old.csv", "-o", "out", *CHUNKS, "--layout", layout)
    chunks = list(Path("out/tensor.zarr").glob("[rc]*/[0-6].*"))
    before = [(each.stat().st_ino, each.stat().st_mtime_ns) for each in chunks]
    fcix("update", "out", "new.csv")
    assert (
        len(chunks) >= 7
        and [(each.stat().st_ino, each.stat().st_mtime_ns) for each in chunks] == before
    )
    stored = xr.open_zarr("out/tensor.zarr")["returns"]
    close(stored, (prices / prices.shift())[1:], 1e-14)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:day.csv has nothing new for 1 asset")
def test_day_by_day_in_python_past_the_stored_end(prices, fcix):
    fcix("index", "all.csv", "-o", "out", "--end", prices.index[66].date(), *CHUNKS)
    for row in range(67, 75):
        prices[row - 1 : row + 1].to_csv("day.csv")
        index = update("out", Path("day.csv"))
        close(index["fcix"], quiet_index(prices[: row + 1])["fcix"], 1e-10)


def test_after_a_skipped_day_prices_must_overlap_but_returns_need_not(prices, fcix):
    fcix("index", "old.csv", "-o", "out")
    before = snapshot("out")
    prices[61:].to_csv("late.csv")
    assert "Download again from 2020-03-24" in fcix("update", "out", "late.csv", code=2).err
    assert snapshot("out") == before
    (prices / prices.shift() - 1)[60:].to_csv("returns.csv")
    fcix("update", "out", "returns.csv", "--values", "returns")
    close(series("out"), quiet_index(prices)["fcix"], 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["factored", "dense"])
def test_restated_returns_wait_for_a_choice(prices, fcix, layout):
    fcix("index", "old.csv", "-o", "out", *CHUNKS, "--layout", layout, "--lag", 3)
    before, restated = snapshot("out"), prices.copy()
    restated.iloc[15:, 2] *= 1.1
    restated.to_csv("new.csv")
    said = fcix("update", "out", "new.csv", code=2).err
    assert "restates 1 stored return" in said and "2020-01-22  A02: stored" in said
    assert snapshot("out") == before
    for choice, truth in (("keep", prices), ("take", restated)):
        shutil.copytree("out", choice)
        fcix("update", choice, "new.csv", "--restated", choice)
        close(series(choice), quiet_index(truth, lag=3)["fcix"], 1e-10)
        assert "2020-01-22,A02" in Path(choice, "audit.csv").read_text()


def test_rounding_is_no_restatement(prices, fcix):
    fcix("index", "old.csv", "-o", "out")
    prices[50:].round(4).to_csv("new.csv")
    assert "differ only by rounding" in fcix("update", "out", "new.csv").err


def test_a_new_asset_brings_its_past(prices, fcix):
    prices.drop(columns="A03").to_csv("old.csv")
    fcix("index", "old.csv", "-o", "out", *CHUNKS)
    prices[["A03"]].to_csv("one.csv")
    assert "Added 0 dates and 1 asset" in fcix("update", "out", "one.csv").out
    close(series("out"), quiet_index(prices)["fcix"], 1e-10)


def test_a_withdrawn_price_is_a_restatement(prices, fcix):
    wrong, mended = prices.copy(), prices.copy()
    wrong.iloc[20, 0], mended.iloc[20, 0] = 1.3 * wrong.iloc[20, 0], np.nan
    wrong[:60].to_csv("old.csv")
    mended.to_csv("new.csv")
    fcix("index", "old.csv", "-o", "out", "--point-in-time")
    assert "new missing" in fcix("update", "out", "new.csv", code=2).err
    said = fcix("update", "out", "new.csv", "--restated", "take").err
    assert "point-in-time series moves" in said
    close(series("out"), quiet_index(mended)["fcix"], 1e-10)


def test_a_date_that_the_file_skips_restates_nothing(prices, fcix):
    fcix("index", "old.csv", "-o", "out")
    prices[50:].drop(prices.index[55]).to_csv("new.csv")
    assert "Warning: new.csv" not in fcix("update", "out", "new.csv").err
    close(series("out"), quiet_index(prices)["fcix"], 1e-10)


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (lambda p: p[59:].rename(columns=str.lower), 2, "has none of the stored assets"),
        (lambda p: p[59:62].resample("6h").ffill(), 2, "is intraday, but out is daily"),
        (lambda p: p[59:].drop(columns="A01"), 0, "nothing new for 1 asset with a return on"),
        (lambda p: p[59::5], 0, "longer gaps than the stored dates do: 2020-03-24 to 2020-03-31"),
        (lambda p: p.iloc[59:61, :3], 2, "Too few of the listed assets have a price"),
    ],
)
def test_a_file_that_does_not_fit_is_noticed(prices, fcix, change, code, words):
    fcix("index", "old.csv", "-o", "out")
    change(prices).to_csv("new.csv")
    assert words in fcix("update", "out", "new.csv", code=code).err


def test_stored_flags_are_named_and_cannot_rescale_returns(prices, fcix):
    net = prices / prices.shift() - 1
    (100 * net[1:60]).to_csv("old.csv")
    net[60:].to_csv("new.csv")
    fcix("index", "old.csv", "-o", "out", "--values", "percent")
    said = fcix("update", "out", "new.csv", code=2).err
    assert "the stored --values percent" in said and "The typical return in new.csv" in said
    assert "is a result, not input" in fcix("update", "out", "out/fcix.csv", code=2).err
    fcix("update", "out", "new.csv", "--values", "returns")
    close(series("out"), quiet_index(prices)["fcix"], 1e-10)


def test_a_price_that_comes_late_is_filled_in(prices, fcix):
    prices[:60].assign(A01=prices["A01"][:59]).to_csv("old.csv")
    fcix("index", "old.csv", "-o", "out")
    prices[59:].to_csv("new.csv")
    assert "changed 1 stored return" in fcix("update", "out", "new.csv").out
    assert "A01" not in Path("out/audit.csv").read_text()
    close(series("out"), quiet_index(prices)["fcix"], 1e-10)


def test_one_bar_of_the_next_day_stays_intraday(here, fcix):
    stamps = pd.date_range("2020-03-06 09:30", periods=14, freq="30min", tz="America/New_York")
    bars = market(15).set_axis([*stamps, stamps[0] + pd.DateOffset(days=3)])
    bars[:14].to_csv("old.csv")
    bars[13:].to_csv("new.csv")
    fcix("index", "old.csv", "-o", "out", "--overnight", "keep")
    fcix("update", "out", "new.csv")
    assert series("out").index[-1] == "2020-03-09T13:30:00"
    close(series("out"), quiet_index(bars, overnight="keep")["fcix"], 1e-10)


def test_the_csv_files_are_only_copies(prices, fcix):
    fcix("index", "old.csv", "-o", "out")
    expected, audit = open_results("out").audit, Path("out/audit.csv")
    audit.write_text(as_excel := audit.read_text().replace(",", ";") + "my note\n")
    Path("out/fcix.csv").unlink()
    assert "fcix.csv is missing or changed" in fcix("status", "out", code=2).err
    said = fcix("update", "out", "new.csv")
    assert (said.out + said.err).count("Added") == 1 and "sweep" not in said.out + said.err
    assert "gap in the prices" in Path("out/audit.csv").read_text()
    assert next(Path("out").glob("audit-edited-*")).read_text() == as_excel
    audit.unlink()
    fcix("undo", "out")
    pd.testing.assert_frame_equal(open_results("out").audit, expected)
    assert "complete." in fcix("status", "out").out


def test_a_store_as_input_is_refused(here, fcix):
    fcix("simulate", "-o", "m.zarr", "--assets", 5, "--steps", 30)
    fcix("index", "m.zarr", "-o", "out")
    assert "never changes" in fcix("update", "out", "new.csv", code=2).err


@pytest.mark.slow
def test_stale_stages_say_so(prices, fcix):
    fcix("run", "old.csv", "-o", "out")
    assert '<p id="stale" hidden>' in Path("out/report.html").read_text()
    assert "analysis.zarr is now stale" in fcix("update", "out", "new.csv").err
    assert xr.open_zarr("out/analysis.zarr").attrs["stale"]
    assert '<p id="stale">' in Path("out/report.html").read_text()
    assert fcix("status", "out").out.count(": stale") == 2
    fcix("report", "out")
    assert "analyses are of an earlier index" in Path("out/report.html").read_text()
    fcix("analyze", "out")
    assert "report.html: stale" in fcix("status", "out").out
    fcix("report", "out")
    assert "stale" not in fcix("status", "out").out


@pytest.mark.slow
def test_cut_off_at_any_step_of_publishing_it_is_old_or_new(prices, fcix, monkeypatch):
    fcix("index", "old.csv", "-o", "start", *CHUNKS)
    old, new = (quiet_index(each)["fcix"] for each in (prices[:60], prices))
    returns, move = (prices / prices.shift())[1:], publish._move_files
    for cut in range(100):
        out, moved = shutil.copytree("start", f"out{cut}"), []

        def dying(source, target, keys, moved=moved, cut=cut, **options):
            for key in keys:
                if len(moved) == cut:
                    raise SystemExit
                moved.append(move(source, target, [key], **options))

        with monkeypatch.context() as patch:
            patch.setattr(publish, "_move_files", dying)
            try:
                update(out, "new.csv")
                break
            except SystemExit:
                pass
        index = xr.open_zarr(f"{out}/index.zarr")["fcix"]
        close(index, old if len(index) == 59 else new, 1e-10)
        stored = xr.open_zarr(f"{out}/tensor.zarr")["returns"]
        assert stored.shape in ((59, 8), (89, 9))
        close(stored, returns.iloc[: len(stored), : stored.shape[1]], 1e-14)
        # Our own readers find the new results at once, and the next writer puts them in place.
        before = snapshot(out)
        fcix("explain", out, prices.index[-1].date())
        close(open_results(out).fcix, new, 1e-10)
        assert snapshot(out) == before
        with Folder(out).writing():
            pass
        close(series(out), new, 1e-10)
    assert 15 < cut < 99
