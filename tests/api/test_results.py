"""The Python API gives what the commands give."""

import inspect
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from helpers import ROOT, US_PANEL, VIX, close, market, quiet_index, snapshot

from fcix_dask import (
    FcixWarning,
    InputError,
    Results,
    build_index,
    chaos_index,
    explain,
    open_results,
    open_tensor,
    plot,
    read_prices,
    run,
    save_index,
    submit,
    update,
)
from fcix_dask.settings import AnalysisOptions, IndexOptions, ReportOptions, UpdateOptions


@pytest.fixture
def prices(here):
    table = market(80, 6, ragged=True)
    table.to_parquet("prices.parquet")
    return table


@pytest.mark.xdist_group("us")
def test_the_us_panel_gives_the_numbers_of_the_commands(us_study, here):
    vix = read_prices(VIX, values="prices").to_pandas().iloc[:, 0]
    with pytest.warns(FcixWarning):
        results = build_index(
            pd.read_parquet(US_PANEL), "out", end="2019-12-31", point_in_time=True
        )
        tree = results.analyze(vix=vix, draws=0)
    theirs = open_results(us_study)
    for name in ("fcix", "fcix_point_in_time"):
        close(results.index[name], theirs.index[name])
    pd.testing.assert_frame_equal(results.audit, theirs.audit)
    stored, with_draws = (
        theirs.analysis,
        {"fcvar", "impulse_responses", "transfer_entropy", "dynamics"},
    )
    for name in set(stored.children) - with_draws:
        assert tree[name].attrs["findings"] == stored[name].attrs["findings"]
    close(tree["fcvar/equilibrium_error"], stored["fcvar/equilibrium_error"], 1e-4)
    close(tree["transfer_entropy/table/bits"], stored["transfer_entropy/table/bits"])
    assert "Not computed" not in Path(results.report()).read_text()


@pytest.mark.parametrize(
    ("function", "model"),
    [
        (build_index, IndexOptions),
        (Results.analyze, AnalysisOptions),
        (Results.report, ReportOptions),
        (Results.update, UpdateOptions),
        (update, UpdateOptions),
    ],
)
def test_keywords_are_the_flags_with_the_same_defaults(function, model):
    parameters = inspect.signature(function).parameters
    defaults = {
        name: parameters[name].default for name in model.model_fields.keys() - {"inputs", "output"}
    }
    assert model(**defaults).model_dump() == model().model_dump()


def test_a_table_and_its_file_give_one_folder_and_both_update(prices):
    members = pd.DataFrame({"asset": prices.columns[1:], "start": "2020-02-03", "end": None})
    members.to_csv("members.csv", index=False)
    prices[:50].to_csv("old.csv")
    prices[49:].to_csv("new.csv")
    ours, theirs = (
        build_index(prices[:50], "a", members=members),
        build_index("old.csv", "b", members="members.csv"),
    )
    ours.update(prices[49:])
    update(theirs, "new.csv")
    close(ours.fcix, theirs.fcix)
    close(ours.fcix, quiet_index(prices, members=members)["fcix"], 1e-10)
    pd.testing.assert_frame_equal(ours.audit, theirs.audit)
    assert ours.explain("2020-03").date == explain("b", "2020-03").date
    assert plot.index(ours).lines


def test_the_same_table_again_is_done_and_another_is_refused(prices):
    build_index(prices, "out")
    before = snapshot("out")
    with pytest.warns(FcixWarning, match="Only 6 assets"):
        build_index(prices.copy(), "out")
    prices.iloc[40, 0] *= 1.01
    with pytest.raises(InputError, match=r"other input\. Pass overwrite=True"):
        build_index(prices, "out")
    assert snapshot("out") == before


def test_results_survive_a_change_of_directory(prices, here, monkeypatch):
    results = build_index(prices, "out")
    monkeypatch.chdir(here.parent)
    assert results.status()["state"] == "complete" and os.fspath(results) == str(here / "out")


def test_a_given_client_does_the_work_and_takes_a_lazy_table(prices, cluster):
    lazy = xr.DataArray(prices, dims=("time", "asset")).chunk(time=20)
    with Client(cluster, set_as_default=False) as client:
        before = cluster.scheduler.n_tasks
        results = build_index(lazy[:50], "out", client=client)
        assert cluster.scheduler.n_tasks > before
        results.update(lazy[49:])
    close(results.fcix, quiet_index(prices)["fcix"], 1e-10)
    close(build_index(lazy, "threads").fcix, results.fcix, 1e-10)


@pytest.mark.slow
def test_run_follows_a_job_file_and_an_update_outdates_its_analysis(prices):
    Path("job.toml").write_text(
        '[index]\ninputs = ["prices.parquet"]\noutput = "out"\nend = 2020-04-01'
    )
    with pytest.warns(FcixWarning):
        results = run("job.toml")
    assert set(results.status()["stores"].values()) == {"complete"}
    results.update(prices)
    with pytest.warns(FcixWarning, match="earlier index"):
        assert results.analysis.attrs["stale"]
    with pytest.raises(InputError, match=r"run\('job.toml'\)"):
        submit("job.toml")


@pytest.mark.parametrize("name", ["index.nc", "index.zarr"])
@pytest.mark.parametrize("step", ["D", "min"])
def test_an_index_in_memory_is_saved_with_its_audit(prices, name, step):
    prices.index = pd.date_range("2020-01-01 10:00", periods=len(prices), freq=step)
    prices.iloc[40:, 0] *= 9
    index = quiet_index(prices.rename(columns={"A00": "Ñ株"}))
    kept = index.copy(deep=True)
    save_index(index, name)
    xr.testing.assert_identical(index, kept)
    saved = xr.load_dataset(name, engine="zarr" if "zarr" in name else None)
    xr.testing.assert_equal(saved, index)
    decode = json.loads if name.endswith(".nc") else lambda value: value
    assert decode(saved.attrs["settings"]) == index.attrs["settings"]
    assert [tuple(each) for each in decode(saved.attrs["audit"])] == index.attrs["audit"] != []
    with pytest.raises(InputError, match="never replaced"):
        save_index(index, name)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: build_index(None, "out"), "prices is None"),
        (lambda p: build_index([[1, 2], [3, 4]], "out"), "prices is \\[\\[1"),
        (lambda p: build_index(p, 3), "`output` is 3"),
        (lambda p: build_index(p, "out", lag="x"), "`lag` is 'x'"),
        (lambda p: build_index(p, "out", exclude=1.5), "`exclude` is 1.5"),
        (lambda p: build_index(p, "out", client="tcp://x"), "distributed.Client"),
        (lambda p: build_index(p.to_numpy(), "out"), "no dates"),
        (lambda p: chaos_index(p, point_in_time=True, missing="drop"), "Use missing='pairwise'"),
        (lambda p: open_results(p), "pandas.DataFrame with the shape"),
        (lambda p: open_results("nowhere"), r"build_index\(prices, 'nowhere'\)"),
        (lambda p: open_tensor(None), "must be a path"),
        (lambda p: read_prices(p), "needs no reading"),
        (lambda p: run({}), "job is of type dict"),
        (lambda p: explain(quiet_index(p), "2020-03"), r"build_index\(prices, folder\).explain"),
        (lambda p: build_index(p, "out").analysis, r"open_results\('out'\).analyze\(\)"),
    ],
)
def test_a_wrong_argument_gets_a_message_in_pythons_terms(prices, call, words):
    with pytest.raises(InputError, match=words) as caught:
        call(prices)
    assert "--" not in str(caught.value)


def test_jupyter_shows_a_summary_and_a_chart_with_tickers_as_text(prices):
    html = build_index(prices.add_prefix("<b>"), "out")._repr_html_()
    assert "&lt;b&gt;A0" in html and "<b>" not in html and "data:image/svg+xml" in html


def test_names_work_with_idxmax_and_where(here):
    shutil.unpack_archive(ROOT / "tests/release/groups-and-update.zip")
    results = open_results("out")
    index, high = results.index, results.fcix > results.fcix.median()
    assert index["x"].idxmax() == index["x"].to_series().idxmax()
    assert set(index["contribution"].idxmax("group").values) == {"a", "b"}
    assert (index["top_asset"].where(high.to_xarray()).notnull()[:, 0] == high.values).all()
    assert results.analysis["fcvar/omega"][0].idxmax() == "FCIX"


def test_every_table_is_a_plain_frame_that_xarray_alone_gives_too(analysed_folder, here):
    results = open_results(shutil.copytree(analysed_folder, "out"))
    assert {"fcvar/rank_table", "lag_study/table"} < set(results.tables)
    assert len(results.table("fcvar/rank_table")) == 3
    results.analyze(only="averages", max_lags=0, draws=0)
    tree = xr.open_datatree("out/analysis.zarr", engine="zarr")
    for name in results.tables:
        table, columns = results.table(name), tree[name].attrs["columns"]
        alone = xr.open_zarr("out/analysis.zarr", group=name).to_dataframe()[columns]
        assert table.to_csv() == alone.to_csv()
        assert table.to_csv() == tree[name].to_dataset()[columns].to_dataframe().to_csv()
    with pytest.raises(InputError, match=r"no table 'fcvar'. It has .*fcvar/rank_table"):
        results.table("fcvar")
