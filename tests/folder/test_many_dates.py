"""A folder whose variables span several chunks, and whose CSV files are written in parts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, market, minute_prices, quiet_index

from fcix_dask import InputError, build_index
from fcix_dask.readings import evidence
from fcix_dask.store import reading, sizes

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
PRICES = minute_prices(600, 6)
GROUPS = pd.DataFrame({"asset": PRICES.columns, "group": ["=One", "Two, too"] * 3})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return build_index(PRICES, tmp_path_factory.mktemp("many"), groups=GROUPS, point_in_time=True)


def test_plain_xarray_reads_what_was_fitted(results):
    theirs, ours = xr.open_zarr(Path(results, "index.zarr"), chunks=None), results.index
    assert theirs.sizes["time"] > 2 * theirs["fcix"].encoding["chunks"][0]
    for name in ours.variables:
        np.testing.assert_array_equal(np.array(theirs[name].values, ours[name].dtype), ours[name])
    expected = quiet_index(PRICES, groups=GROUPS, point_in_time=True)
    for name in (name for name in expected if name.startswith(("fcix", "n_assets", "contrib"))):
        close(ours[name], expected[name])
    assert set(ours["top_asset"].values[-1]) <= set(PRICES)


def test_the_csv_files_have_every_row_and_digit(results):
    index = results.index
    series, groups = (
        pd.read_csv(Path(results, name), dtype=str) for name in ("fcix.csv", "groups.csv")
    )
    assert series["date"].tolist() == index.indexes["time"].strftime("%Y-%m-%dT%H:%M:%S").tolist()
    close(series["level"].map(float), index["level"], 0)
    assert groups["date"][::2].tolist() == series["date"].tolist()
    assert groups["group"].tolist() == ["'=One", "Two, too"] * len(series)
    close(groups["contribution"].map(float), index["contribution"].values.ravel(), 0)


@pytest.mark.parametrize("date", [None, "2021-09-15T10:03"])
def test_a_reading_needs_only_the_last_years_details(results, monkeypatch, date):
    found = results.today(date).to_dict()
    monkeypatch.setattr(evidence, "_first_recent_row", lambda times: 0)
    whole = results.today(date).to_dict()
    pd.testing.assert_frame_equal(*(pd.DataFrame(each.pop("groups")) for each in (found, whole)))
    assert found.pop("comovement") == pytest.approx(whole.pop("comovement"), 1e-12)
    assert found == whole


def test_a_date_is_explained_from_its_own_chunks(results, monkeypatch):
    keys, read_each = [], reading.read_each
    monkeypatch.setattr(
        reading, "read_each", lambda url, own: keys.extend(own) or read_each(url, own)
    )
    results.explain("latest")
    assert [key for key in keys if key.startswith(("contribution", "top_"))] == ["contribution/2.0"]


def test_a_folder_can_do_without_the_series_files(here, fcix):
    prices = market(60, 6)
    prices[:50].to_csv("old.csv")
    GROUPS.to_csv("sectors.csv", index=False)
    command = ("index", "old.csv", "-o", "out", "--groups", "sectors.csv")

    def files():
        return {each.name for each in Path("out").glob("*.csv")} - {"audit.csv", "suspects.csv"}

    fcix(*command)
    assert "fcix.csv" not in fcix(*command, "--no-csv").out and not files()
    assert "already holds" in fcix(*command, "--no-csv").err
    fcix(*command)
    assert files() == {"fcix.csv", "groups.csv"}
    Path("out/fcix.csv").write_text(Path("out/fcix.csv").read_text() + "my note\n")
    fcix(*command, "--no-csv")
    (kept,) = files()
    assert Path("out", kept).read_text().endswith("my note\n")
    prices[49:].to_csv("new.csv")
    fcix("update", "out", "new.csv")
    assert files() == {kept} and "complete" in fcix("status", "out").out.splitlines()[0]


def test_too_many_dates_for_the_driver_are_refused_before_the_returns_are_written(
    here, monkeypatch
):
    monkeypatch.setattr(sizes, "usable_memory", lambda: 10**7)
    with pytest.raises(InputError, match=r"35,999 dates and 2 groups.* takes 18 MB.*resample"):
        build_index(PRICES, "out", groups=GROUPS)
    assert not list(Path("out").rglob("returns"))
