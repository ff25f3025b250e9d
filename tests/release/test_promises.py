"""What later releases must keep: the public surface, and the stores of every release."""

import dataclasses
import inspect
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import accounts, close, market, quiet_index, same_index, series, typeset

import fcix_dask
from fcix_dask import analysis, explain, open_results, open_tensor, plot, update
from fcix_dask.analysis._result import Result
from fcix_dask.api.demo import DemoData
from fcix_dask.cli.commands import fcix as command
from fcix_dask.job import TABLES
from fcix_dask.readings.explanation import Explanation
from fcix_dask.returns.audit import Reason
from fcix_dask.stages.submit import Submission
from fcix_dask.updating.change import Change

HERE = Path(__file__).parent


def arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    for place, each in enumerate(each for each in parameters if each.name != "self"):
        where = "keyword" if each.kind is each.KEYWORD_ONLY else f"at {place}"
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{name}({each.name}{default}) {where}"


def members(kind):
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    for name in (name for name in names if not name.startswith("_")):
        yield f"{kind.__name__}.{name}"
        if inspect.isfunction(method := getattr(kind, name, None)):
            yield from arguments(f"{kind.__name__}.{name}", method)


def surface():
    for module in (fcix_dask, analysis, plot):
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
            if inspect.isfunction(found := getattr(module, name)) or name == "FcvarProcess":
                yield from arguments(f"{module.__name__}.{name}", found)
    for kind in {analysis.FcvarProcess, analysis.Fcvar, Explanation, *Result.__subclasses__()}:
        yield from members(kind) if dataclasses.is_dataclass(kind) else ()
    yield from members(fcix_dask.Results)
    yield from members(Submission)
    yield from members(Change)
    yield from members(DemoData)
    for name, each in command.commands.items():
        for flag in each.params:
            yield from (f"fcix {name} {word}" for word in (*flag.opts, *flag.secondary_opts))
    for table, model in TABLES.items():
        yield from (f"[{table}] {key} = {f.default!r}" for key, f in model.model_fields.items())


def test_the_public_surface_is_the_pinned_one():
    pinned, found = set((HERE / "surface.txt").read_text().splitlines()), set(surface())
    # A required argument may gain a default.
    required = {re.sub(r"=.*\)", ")", line) for line in found}
    assert not pinned - found - required, "these were promised, and must stay"
    assert not found - pinned, "these become promises: add them to surface.txt, or hide them"


@pytest.fixture
def old(here):
    """Made from market(130, 5, ragged=True)[:120], with its first column as the VIX."""
    shutil.unpack_archive(HERE / "format-1.zip", here)
    return market(130, 5, ragged=True)


def test_format_1_opens_and_is_whole(old, fcix):
    assert fcix("status", "out").out.count("complete") == 6
    index, returns = xr.open_zarr("out/index.zarr"), (old / old.shift()).to_numpy()[1:120]
    assert index.attrs["fcix_format_version"] == 1
    close(index["fcix"], quiet_index(old[:120])["fcix"])
    close(series("out"), index["fcix"], 0)
    close(open_tensor("out"), returns[:, :, None] / returns[:, None, :], 1e-14)
    assert (
        explain("out", "2020-03-02").assets.index[0] == index["top_asset"].sel(time="2020-03-02")[0]
    )
    tree = xr.open_datatree("out/analysis.zarr", engine="zarr").load()
    assert not any(group.attrs["skipped"] for group in tree.children.values())
    assert np.isfinite(plot.equilibrium_error("out").lines[0].get_ydata()).all()


@pytest.mark.slow
def test_format_1_can_be_reported_and_updated(old, fcix):
    fcix("report", "out")
    assert "Not computed" not in Path("out/report.html").read_text()
    old[119:].to_csv("new.csv")
    close(update("out", "new.csv")["fcix"], quiet_index(old)["fcix"], 1e-10)


@pytest.fixture
def second(here):
    """Made from the first 115 dates, with groups and point-in-time, and updated to 120."""
    shutil.unpack_archive(HERE / "groups-and-update.zip", here)
    prices = market(130, 6, ragged=True)
    prices.iloc[50, 0] *= 5
    prices.iloc[70, 1] *= 2
    return prices


def assert_is_fresh(results, prices):
    groups = pd.DataFrame({"asset": prices.columns, "group": list("aaabbb")})
    fresh = quiet_index(prices, groups=groups, point_in_time=True, errors="keep")
    for name in ("fcix", "fcix_point_in_time", "fcix_by_group", "contribution"):
        close(results.index[name], fresh[name], 1e-10)


def test_a_folder_with_groups_and_an_update_opens_whole(second, fcix):
    results = open_results("out")
    assert results.status(verify=True)["state"] == "complete"
    assert_is_fresh(results, second[:120])
    assert list(results.audit["value"].dropna() > 1) == [True, False]
    assert "A01" in set(results.suspects["asset"])
    assert results.analysis["fcvar/rank_table/bootstrap_p_value"][0] > 0
    assert "2020-06-16" in fcix("today", "out").out


def book():
    """The prices, groups and weights of weights-0.2.0.zip, with a holiday and a thin date."""
    prices = market(130, 6, ragged=True)
    prices.iloc[30], prices.iloc[60, 1:] = prices.iloc[29], np.nan
    prices.iloc[70, 1] *= 2
    groups = pd.DataFrame({"asset": prices.columns, "group": list("aaabbb")})
    weights = np.array([[6, 5, 4, 3, 2, 1], [1, 1, 2, 2, 3, 3], [1, 2, 3, 4, 5, 6]])
    return prices, groups, pd.DataFrame(weights, prices.index[[0, 50, 116]], prices.columns)


@pytest.fixture
def third(here):
    """Made from the first 115 dates and two snapshots, and updated to 120 and the third."""
    shutil.unpack_archive(HERE / "weights-0.2.0.zip", here)
    return book()


def assert_is_a_fresh_book(results, prices, groups, weights):
    rules = {"errors": "keep", "rebalance": "daily"}
    fresh = quiet_index(prices, groups=groups, weights=weights, point_in_time=True, **rules)
    assert set(fresh.data_vars) <= set(results.index.data_vars)
    for name in set(fresh.data_vars) - {"error"}:
        close(results.index[name], fresh[name], 1e-8)


def test_a_weighted_folder_opens_whole(third, fcix):
    prices, groups, weights = third
    results = open_results("out")
    status = results.status(verify=True)
    assert set(status["stores"].values()) == {"complete"} and len(status["updates"]) == 1
    assert results.index.attrs["fcix_dask_version"] == "0.2.0"
    assert_is_a_fresh_book(results, prices[:120], groups, weights)
    dates = results.audit.set_index("reason")["date"]
    assert dates[Reason.HOLIDAY.code] == prices.index[30]
    assert dates[Reason.THIN_DATE.code] == prices.index[60]
    assert "reversal" in set(results.suspects["kind"])
    assert results.table("granger/table")["controlled_p_value"].between(0, 1).any()
    assert "Weights    Holdings of 2020-06-11" in fcix("today", "out").out


@pytest.mark.filterwarnings("ignore:.*(differ in their assets|changes the past)")
def test_a_weighted_folder_keeps_its_cash_out_until_its_rule_is_changed(third):
    prices, groups, weights = third
    results, later = open_results("out"), weights[-1:].set_axis(prices.index[[120]]).assign(CASH=7)
    results.update(prices[119:], weights=later)
    with_cash = pd.concat([weights, later])
    assert_is_a_fresh_book(results, prices, groups, with_cash.drop(columns="CASH"))
    assert results.today().checks.unpriced[0]["asset"] == "CASH"
    results.update(rebalance="never")
    # That release stored no moves across gaps, so only the dates of the last snapshot are exact.
    close(results.index["market_return"][-9:], accounts(prices, later).sum(axis=1)[-9:])
    results.undo()
    assert_is_a_fresh_book(results, prices, groups, with_cash.drop(columns="CASH"))


@pytest.mark.slow
def test_a_weighted_folder_is_reported_updated_and_undone(third):
    prices, groups, weights = third
    results = open_results("out")
    assert "Fractional cointegration" in Path(results.report()).read_text()
    results.update(prices[119:])
    assert_is_a_fresh_book(results, prices, groups, weights)
    for n_dates, n_snapshots in ((120, 3), (115, 2)):
        results.undo()
        assert_is_a_fresh_book(results, prices[:n_dates], groups, weights[:n_snapshots])
        assert {Reason.HOLIDAY.code, Reason.THIN_DATE.code} <= set(results.audit["reason"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
@pytest.mark.parametrize("release", ["old", "second", "third"])
def test_an_earlier_folder_gives_a_note_and_exports(request, release):
    request.getfixturevalue(release)
    results = fcix_dask.open_results("out")
    assert results.today(html="note.html").verdict.split(".")[0] in Path("note.html").read_text()
    sheets = pd.read_excel(results.export("t.xlsx"), None, engine="openpyxl")
    close(sheets["series"]["fcix"], results.fcix)
    assert "fcvar_rank_table" in sheets and ("groups" in sheets) == (release != "old")
    record = json.loads(Path(results.export("package", format="latex"), "record.json").read_text())
    assert "Granger" not in record["method"]  # That release's test was another.
    tables = Path("package/tables").iterdir()
    assert "Tests of the cointegration rank" in typeset("".join(map(Path.read_text, tables)))
    assert ("--holidays keep" in record["commands"][0]) == (release == "old")


@pytest.mark.parametrize("release", ["old", "second", "third"])
def test_an_earlier_study_keeps_its_numbers_and_p_value_is_the_valid_one(request, release, fcix):
    request.getfixturevalue(release)
    results = open_results("out")
    stored = xr.open_zarr("out/analysis.zarr", group="fcvar/rank_table", consolidated=False)
    ranks = results.table("fcvar/rank_table")
    close(ranks["asymptotic_p_value"], stored["p_value"], 0)
    close(ranks["p_value"], stored.get("bootstrap_p_value", [np.nan] * 3), 0)
    assert "paper_p_value" in results.table("transfer_entropy/table")
    assert "from an earlier release" in fcix("export", "out", "-o", "t.xlsx").err
    results.analyze(vix=market(130, 1, seed=3), max_lags=0, draws=0)
    assert "earlier release" not in fcix("analyze", "out", "--only", "granger").err
    assert "last third" in set(results.table("granger/table")["sample"])


def test_a_folder_with_groups_and_an_update_is_reported_updated_and_undone(second):
    results = open_results("out")
    assert "Fractional cointegration" in Path(results.report()).read_text()
    results.update(second[119:])
    assert_is_fresh(results, second)
    for n_dates in (120, 115):
        results.undo()
        assert_is_fresh(results, second[:n_dates])


PUBLIC = [
    *(getattr(module, name) for module in (fcix_dask, analysis, plot) for name in module.__all__),
    *(value for name, value in vars(fcix_dask.Results).items() if not name.startswith("_")),
]


@pytest.mark.parametrize(
    "function", list(filter(inspect.isfunction, PUBLIC)), ids=lambda f: f.__qualname__
)
def test_a_docstring_explains_every_argument_and_has_an_example(function):
    text = inspect.getdoc(function)
    described = {
        name
        for line in re.findall(r"^(\w+(?:, \w+)*)(?: :.*)?\n    ", text, re.M)
        for name in line.split(", ")
    }
    assert set(inspect.signature(function).parameters) - {"self"} <= described
    assert ">>> " in text


def test_format_1_keeps_the_rules_that_it_was_made_with(old, fcix):
    old.iloc[125] = old.iloc[124]
    old[119:].to_csv("new.csv")
    assert "from before padded holidays" in fcix("update", "out", "new.csv").err
    close(series("out"), quiet_index(old, holidays="keep")["fcix"], 1e-10)


@pytest.fixture
def weekly(here):
    """Made from the first 171 days, by week and with `stale=3`, and updated to 182."""
    shutil.unpack_archive(HERE / "weekly-0.2.0.zip", here)
    prices = market(200, 6, ragged=True)
    prices.iloc[60:90, 0] = prices.iloc[59, 0]
    prices.iloc[120:, 1] *= 0.2
    return prices


def test_a_weekly_folder_keeps_its_rules_through_updates_and_undos(weekly):
    results = open_results("out")

    def assert_is_as_in_its_release(n_days, version):
        fresh = quiet_index(
            weekly[:n_days], resample="W", stale=3, errors="keep", point_in_time=True
        )
        same_index(results.index, fresh)
        close(results.tensor.notnull().any("asset_j").sum("asset_i"), fresh["n_assets"])
        assert results.status(verify=True)["state"] == "complete"
        assert results.index.attrs["fcix_format_version"] == version

    assert_is_as_in_its_release(182, 1)
    assert "probable errors" in results.update(weekly[175:]).notes[0]
    assert_is_as_in_its_release(200, 2)
    for n_days in (182, 171):
        results.undo()
        assert_is_as_in_its_release(n_days, 2)
    assert results.index.attrs["settings"]["errors"] == "keep"


def test_an_earlier_folder_is_judged_on_request_and_an_undo_takes_that_back(second):
    results, before = open_results("out"), open_results("out").fcix
    with pytest.warns(fcix_dask.FcixWarning, match="changes the past"):
        results.update(errors="drop")
    close(results.fcix, quiet_index(second[:120])["fcix"], 1e-10)
    results.undo()
    close(results.fcix, before, 1e-10)


def test_the_first_releases_suspects_are_looked_for_when_they_are_asked_for(old):
    assert open_results("out").suspects.empty and open_results("out").today().checks.suspects == []
