"""The sections' declarations, and what is made of them."""

import pytest

from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.parallel.executors import Executor, no_progress
from fcix_dask.settings import AnalysisOptions
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.context import Study
from fcix_dask.study.run import compute_sections, unmet_need
from fcix_dask.study.spec import Need
from fcix_dask.study.stored import results_of

QUICK = AnalysisOptions(max_lags=0, draws=1)


def test_names_and_titles_are_those_of_format_1(analysed_folder):
    stored = [(name, each.title) for name, each in results_of(analysed_folder).sections.items()]
    assert set(stored) <= {(spec.name, spec.title) for spec in CATALOGUE}
    files = [picture.name for spec in CATALOGUE for picture in spec.pictures]
    assert len(set(files)) == len(files)


def study_in(folder, options, get_executor=Executor):
    stored = Snapshot(Folder(folder))
    vix = results_of(folder).section("correlation").data["VIX"].to_series()
    return Study(stored.index, stored.source, vix, options, get_executor, no_progress, {"X": vix})


def test_workers_are_given_back_for_good(analysed_folder):
    calls = []

    def get_executor():
        calls.append("use")
        return Executor()

    study = study_in(analysed_folder, QUICK, get_executor)
    specs = [spec for spec in CATALOGUE if not unmet_need(spec, study)]
    sections = compute_sections(specs, study, lambda: calls.append("release"))
    assert calls[0] == "use" and "use" not in calls[calls.index("release") :]
    assert {name for name, each in sections.items() if each.skipped} == {"states", "forecast"}


class Watched:
    """Options that note which of them are read."""

    def __init__(self):
        self.read = set()

    def __getattr__(self, name):
        self.read.add(name)
        return getattr(QUICK, name)


@pytest.mark.parametrize("spec", CATALOGUE, ids=lambda spec: spec.name)
def test_a_section_declares_all_that_it_reads(analysed_folder, spec):
    """Otherwise it would be kept when it should not be."""
    study = study_in(analysed_folder, options := Watched())
    if "vix" not in spec.options:
        del study.vix
    if "compare" not in spec.options:
        del study.compared, study.markets
    if "controls" not in spec.options:
        del study.controls
    if not {Need.GROUPS, Need.MARKETS} & set(spec.needs):
        spec.compute(study)
    assert options.read == set(spec.options) - {"vix", "compare", "controls"}
