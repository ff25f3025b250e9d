"""The sections on direction say no more than their tests."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from fcix_dask.settings import AnalysisOptions
from fcix_dask.study import correlation, granger, transfer_entropy


def study_of(effect, **options):
    """`effect` is that of the VIX on the next date's index."""
    vix, noise = np.random.default_rng(0).normal(size=(2, 600))
    columns = {"FCIX": effect * np.roll(vix, 1) + noise, "VIX": vix}
    pair = pd.DataFrame(columns, pd.bdate_range("2020", periods=600, name="time"))
    return SimpleNamespace(
        pair=pair,
        fcix=pair["FCIX"],
        second_series={"VIX": pair["VIX"]},
        options=AnalysisOptions(**options),
        map=map,
    )


def test_granger_names_the_direction_and_the_sample():
    found = granger.compute(study_of(1))
    assert "600 common dates from 2020-01-01 to 2022-04-19, VIX helps to" in found.headline
    assert "in each half too; there is no evidence that FCIX helps" in found.headline
    table = found.tables["table"].frame
    assert list(table["sample"]) == ["all", "first half", "second half"] * 2
    assert list(table["p_value"] < 0.001) == list(table["source"] == "VIX")


def test_an_effect_in_one_half_is_fragile():
    found = granger.compute(study_of(np.repeat([0, 1], 300)))
    assert "fragile, as it is not found in the first half" in found.headline


def test_a_constant_half_has_no_test():
    study = study_of(1)
    study.pair.iloc[:300, 1] = 0
    table = granger.compute(study).tables["table"].frame
    assert list(table["p_value"].isna()) == list(table["sample"] == "first half")


def test_a_lead_is_stated_only_if_supported():
    assert "VIX leads by 1 date" in correlation.compute(study_of(1)).findings[0]
    assert "shows no lead" in correlation.compute(study_of(0)).findings[0]


def test_transfer_entropy_leads_with_the_sieve():
    found = transfer_entropy.compute(study_of(2, draws=39))
    row = found.tables["table"].frame.loc["Shannon: VIX -> FCIX"]
    assert (row["p_value"], row["paper_p_value"]) == (1 / 40, 1 / 301)
    assert "next FCIX (more than chance, p = 0.025)" in found.findings[0]
    assert "too few draws" in transfer_entropy.compute(study_of(2, draws=9)).findings[0]
    assert "not tested" in transfer_entropy.compute(study_of(2, draws=0)).findings[0]
