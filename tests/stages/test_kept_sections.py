"""A later analysis keeps what it need not compute again, and loses nothing in silence."""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from helpers import market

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
    assert analyze(vix=VIX) == ["regimes"]
    xr.testing.assert_identical(stored(), first)


def test_a_series_that_is_not_given_again_keeps_its_sections(analyze, caplog):
    analyze(vix=VIX)
    first = stored()
    with caplog.at_level("INFO", "fcix_dask"):
        assert analyze(compare={"X": OTHER}) == ["comparisons"]
    assert "an earlier call: Self-entropy, FCIX and VIX, Which moves first." in caplog.text
    assert analyze(breaks=1) == ["regimes"] and "comparisons" in stored()
    for name in WITH_VIX:
        xr.testing.assert_identical(stored()[name].to_dataset(), first[name].to_dataset())
    assert stored().attrs["settings"]["vix"] == "a series in memory"
    assert analyze(vix=VIX, compare={"X": OTHER}, breaks=1) == []


def test_a_section_of_other_settings_says_so_in_the_report(analyze):
    analyze(vix=VIX)
    with pytest.warns(FcixWarning, match="lose their parts on the VIX: Self-entropy"):
        assert analyze(logs=True) == ["self_entropy"]
    page = Path(open_results("out").report()).read_text()
    assert page.count("computed with other settings: logs = False.") == 2
    assert page.count("takes the logarithm of the index") == 1 and "earlier release" not in page


def test_a_wrong_vix_wipes_out_nothing(analyze):
    analyze(vix=VIX)
    first = stored()
    with pytest.warns(FcixWarning, match="no date in common.* keeps the analyses"):
        assert analyze(vix=VIX.shift(5000, freq="D")) == []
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
    with pytest.warns(FcixWarning, match="drops the stored analyses against a series in memory"):
        assert analyze() == ["averages", "regimes", "self_entropy"]
    assert stored()["granger"].attrs["skipped"] and not stored().attrs["settings"]["vix"]
    with pytest.warns(FcixWarning, match="so this drops them"):
        assert list(open_results("copy").analyze(vix=VIX, only="granger").children) == ["granger"]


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
            analyze(only=only)


def test_a_failure_is_told_each_time_that_it_is_asked_for(analyze):
    for _ in range(2):
        with pytest.warns(FcixWarning, match="Could not compute: Regimes"):
            analyze(breaks=99)
    assert analyze() == ["regimes"]


def test_an_earlier_releases_sections_are_kept_until_they_are_asked_for(analysed_folder, here):
    results = open_results(shutil.copytree(analysed_folder, "out"))
    before = results.table("fcvar/rank_table")
    for breaks in (0, 1):
        tree = results.analyze(only="regimes", breaks=breaks)
        assert results.table("fcvar/rank_table").equals(before) and tree.attrs["settings"]["vix"]
    with pytest.warns(FcixWarning, match="lose their parts on the VIX"):
        results.analyze()
    assert results.table("fcvar/rank_table").equals(before)
    assert "claim too much: Fractional cointegration" in Path(results.report()).read_text()


def test_a_wide_table_is_printed_in_parts_with_no_broken_cell(analyze, fcix):
    OTHER.to_csv("other.csv")
    said = fcix("analyze", "out", "--compare", "X=other.csv", "--only", "comparisons").out
    assert said.count("\nX  ") > 1 and "from FCIX controlled q value" in said
