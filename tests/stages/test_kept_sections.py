"""A later analysis keeps what it need not compute again, and loses nothing in silence."""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from helpers import close, market

from fcix_dask import FcixWarning, InputError, build_index, open_results
from fcix_dask.study import run
from fcix_dask.study.catalogue import CATALOGUE

PRICES = market(200, 20)
VIX, OTHER = PRICES["A00"], PRICES["A01"]
QUICK = ("averages", "regimes", "comparisons", "self_entropy", "correlation", "granger")
WITH_VIX = ["self_entropy", "correlation", "granger"]


@pytest.fixture
def analyze(here, monkeypatch):
    """Analyse a folder, in a study of the quick sections. It gives the names that were computed."""
    specs, compute, computed = [each for each in CATALOGUE if each.name in QUICK], run._compute, []
    monkeypatch.setattr("fcix_dask.study.plan.CATALOGUE", specs)

    def noting(spec, study):
        found = compute(spec, study)
        computed.extend([spec.name] * (not found.skipped))
        return found

    def call(**options):
        computed.clear()
        results.analyze(**options)
        return computed.copy()

    monkeypatch.setattr(run, "_compute", noting)
    results = build_index(PRICES[:190], "out")
    return call


def stored():
    return open_results("out").analysis


def test_only_what_depends_on_a_change_is_computed_again(analyze):
    assert analyze(vix=VIX) == ["averages", "regimes", *WITH_VIX]
    first = stored()
    assert analyze(vix=VIX) == analyze(vix=VIX, seed=1) == []
    assert analyze(vix=VIX, breaks=1) == ["regimes"]
    assert analyze(vix=OTHER, breaks=1) == analyze(vix=VIX, breaks=1) == WITH_VIX
    assert analyze(vix=VIX, reset=True) == ["regimes"]
    xr.testing.assert_identical(stored(), first)


def test_a_later_call_changes_only_what_it_names(analyze):
    analyze(vix=VIX, breaks=1)
    assert analyze(compare={"X": OTHER}) == ["comparisons"]
    assert analyze(logs=True) == ["comparisons", *WITH_VIX] and analyze() == []
    by_steps = stored()
    analyze(vix=VIX, breaks=1, compare={"X": OTHER}, logs=True, reset=True)
    xr.testing.assert_identical(stored(), by_steps)
    assert analyze(logs=False, compare=None) == ["comparisons", *WITH_VIX]


def test_a_series_is_remembered_though_no_stored_section_reads_it(analyze):
    for series in (VIX, OTHER):
        analyze(vix=series, only="regimes")
    analyze()
    assert analyze(vix=OTHER) == []


def test_one_section_cannot_get_another_vix_than_the_rest(analyze):
    analyze(vix=VIX)
    assert analyze(vix=OTHER, only="granger") == WITH_VIX


def test_after_an_update_a_bare_call_renews_everything_without_the_files(analyze, fcix, caplog):
    VIX.to_csv("vix.csv")
    OTHER.to_csv("x.csv")
    other = build_index(market(200, 20, seed=1), "other")
    options = {"vix": "vix.csv", "compare": {"X": "x.csv", "M": other}, "breaks": 1, "logs": True}
    everything = analyze(**options)
    open_results("out").update(PRICES[189:])
    expected = build_index(PRICES, "fresh").analyze(**options)
    Path("vix.csv").unlink(), Path("x.csv").unlink(), shutil.rmtree("other")
    with caplog.at_level("INFO", "fcix_dask"):
        assert analyze() == everything
    assert "stored copy of vix.csv, which ends on 2020-10-06" in caplog.text
    assert stored().attrs["settings"] == expected.attrs["settings"]
    for name in ("granger/table", "comparisons/table", "regimes/table"):
        xr.testing.assert_allclose(stored()[name].dataset, expected[name].dataset, rtol=1e-6)


def test_a_wrong_vix_wipes_out_nothing(analyze):
    analyze(vix=VIX)
    first = stored()
    with pytest.raises(InputError, match=r"no date in common.* Nothing was changed"):
        analyze(vix=VIX.shift(5000, freq="D"))
    xr.testing.assert_identical(stored(), first)


def test_a_compared_series_that_is_replaced_is_named(analyze):
    analyze(compare={"X": OTHER, "Y": VIX})
    with pytest.warns(FcixWarning, match="drops the stored analyses against X. "):
        analyze(compare={"Y": VIX})


@pytest.mark.parametrize(
    "spoil",
    [
        lambda: open_results("out").update(PRICES[189:]),
        lambda: Path("out/analysis.zarr/averages/monthly/0").unlink(),
    ],
)
def test_nothing_is_kept_of_another_index_or_a_damaged_store(analyze, spoil):
    analyze(vix=VIX)
    spoil()
    shutil.copytree("out", "copy")
    assert analyze() == ["averages", "regimes", *WITH_VIX]
    assert list(open_results("copy").analyze(only="granger").children) == ["granger"]


def test_a_damaged_copy_of_a_series_is_asked_for_again(analyze):
    analyze(vix=VIX)
    Path("out/analysis.zarr/given_value/0").unlink()
    with pytest.raises(InputError, match=r"no sound copy.*reset=True"):
        analyze()
    assert "granger" in analyze(vix=VIX)


def test_a_table_of_an_earlier_index_comes_with_a_warning(analyze):
    analyze()
    open_results("out").update(PRICES[189:])
    with pytest.warns(FcixWarning, match="of an earlier index"):
        open_results("out").table("regimes/table")


def test_only_computes_what_it_names_and_leaves_the_rest(analyze, fcix):
    assert analyze(only="regimes", breaks=1) == ["regimes"] == list(stored().children)
    assert "Regimes" in Path(open_results("out").report()).read_text()
    assert analyze(vix=VIX, only=["granger", "averages"]) == ["averages", "granger"]
    assert (
        len(open_results("out").table("regimes/table"))
        == 2
        == 1 + stored().attrs["settings"]["breaks"]
    )
    said = fcix("analyze", "out", "--only", "regimes", "averages", "--breaks", 2).out
    assert "3 regimes" in said and "highest month" in said and "Granger" not in said
    assert "extra argument" in fcix("analyze", "out", "regimes", code=2).err
    for only, cause in (("regime", "They are averages, "), ("correlation", "pass `vix`")):
        with pytest.raises(InputError, match=cause):
            analyze(only=only, reset=True)


def test_a_failure_is_told_each_time_that_it_is_asked_for(analyze):
    for _ in range(2):
        with pytest.warns(FcixWarning, match="Could not compute: Regimes"):
            analyze(breaks=99)
    assert analyze(reset=True) == ["regimes"]


def test_an_earlier_releases_study_is_renewed_with_its_vix_though_the_file_has_gone(analyze):
    shutil.rmtree("out")
    shutil.unpack_archive(Path(__file__).parents[1] / "release/format-1.zip")
    results = open_results("out")
    assert "claim too much: Long memory" in Path(results.report()).read_text()
    before = results.table("correlation/levels")
    assert analyze() == ["averages", "regimes", *WITH_VIX]
    close(results.table("correlation/levels"), before)


def test_a_wide_table_is_printed_in_parts_with_no_broken_cell(analyze, fcix):
    OTHER.to_csv("other.csv")
    said = fcix("analyze", "out", "--compare", "X=other.csv", "--only", "comparisons").out
    assert said.count("\nX  ") > 1 and "from FCIX controlled q value" in said
