"""The sections' declarations, and what is made of them."""

from fcix_dask.errors import Diagnostics
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.settings import AnalysisOptions
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.context import Study
from fcix_dask.study.run import compute_sections
from fcix_dask.study.spec import Need
from fcix_dask.study.stored import results_of


def test_names_and_titles_are_those_of_format_1(analysed_folder):
    stored = [(name, each.title) for name, each in results_of(analysed_folder).sections.items()]
    assert set(stored) <= {(spec.name, spec.title) for spec in CATALOGUE}
    files = [picture.name for spec in CATALOGUE for picture in spec.pictures]
    assert len(set(files)) == len(files)


def test_workers_are_given_back_for_good_and_series_keep_their_names(analysed_folder):
    stored, calls, diagnostics = Snapshot(Folder(analysed_folder)), [], Diagnostics()
    index = stored.index
    other = results_of(analysed_folder).section("correlation").data["VIX"].to_series()

    def get_executor():
        calls.append("use")
        return ThreadExecutor()

    tensor, options = stored.source, AnalysisOptions()
    study = Study(index, tensor, {"EPU": other}, options, get_executor, lambda *_: None)
    sections = compute_sections(study, lambda: calls.append("release"), diagnostics)
    assert calls[0] == "use" and "use" not in calls[calls.index("release") :]
    assert list(sections["long_memory"].tables["whittle"].frame.index) == ["FCIX", "EPU"]
    unpaired = {spec.name for spec in CATALOGUE if Need.SECOND_SERIES in spec.needs}
    assert {name for name, each in sections.items() if each.skipped} == unpaired | {
        "states",
        "forecast",
    }
    assert not diagnostics.warnings
