"""The sections on direction say no more than their tests."""

import numpy as np
import pandas as pd
from helpers import study_of

from fcix_dask.study import comparisons, correlation, granger, transfer_entropy

DATES = pd.bdate_range("2020", periods=600)
NEWS, NOISE, MARKET = (pd.Series(x, DATES) for x in np.random.default_rng(0).normal(size=(3, 600)))


def led_by_vix(effect, **options):
    """`effect` is that of the VIX on the next date's index."""
    return study_of(effect * np.roll(NEWS, 1) + NOISE, NEWS.copy(), MARKET, **options)


def test_granger_names_the_direction_and_the_sample():
    found = granger.compute(led_by_vix(1))
    assert "600 common dates from 2020-01-01 to 2022-04-19, VIX helps to" in found.headline
    assert "even when the market's return is allowed for (p < 0.001), and in" in found.headline
    assert "in each half too; there is no evidence that FCIX helps" in found.headline
    table = found.tables["table"].frame
    assert list(table["sample"]) == ["all", "first half", "second half"] * 2
    for column in ("p_value", "controlled_p_value"):
        assert list(table[column] < 0.001) == list(table["source"] == "VIX")


def test_a_lead_that_is_the_markets_own_is_told_so():
    fcix, vix = NOISE - np.roll(MARKET, 1), NEWS - MARKET
    said = granger.compute(study_of(fcix, vix, MARKET)).headline
    assert "VIX helps to predict FCIX (p < 0.001), but not once the market's return" in said
    compared = {"Echo": vix, "Own": fcix.shift(-1).dropna() + NEWS[:-1], "Same": MARKET}
    found = comparisons.compute(study_of(fcix, None, MARKET, compared))
    said = " ".join(found.findings)
    assert "Echo helps to predict FCIX, but not once" in said
    assert "Own helps to predict FCIX, even when" in said
    assert "3 of them help to predict it" in said and "those counts are 1 and 0" in found.headline


def test_without_the_markets_return_the_verdict_says_that_it_lacks_the_control():
    found = granger.compute(study_of(np.roll(NEWS, 1) + NOISE, NEWS))
    assert "do not allow for the market's return" in found.headline and "nan" not in found.headline
    assert found.tables["table"].frame["controlled_p_value"].isna().all()


def test_an_effect_in_one_half_is_fragile():
    found = granger.compute(led_by_vix(np.repeat([0, 1], 300)))
    assert "fragile, as it is not found in the first half" in found.headline


def test_a_constant_half_has_no_test():
    study = led_by_vix(1)
    study.vix.iloc[:300] = 0
    table = granger.compute(study).tables["table"].frame
    assert list(table["p_value"].isna()) == list(table["sample"] == "first half")


def test_a_lead_is_stated_only_if_supported():
    assert "VIX leads by 1 date" in correlation.compute(led_by_vix(1)).findings[0]
    assert "shows no lead" in correlation.compute(led_by_vix(0)).findings[0]


def test_transfer_entropy_leads_with_the_sieve():
    found = transfer_entropy.compute(led_by_vix(2, draws=39))
    row = found.tables["table"].frame.loc["Shannon: VIX -> FCIX"]
    assert (row["p_value"], row["paper_p_value"]) == (1 / 40, 1 / 301)
    assert "next FCIX (more than chance, p = 0.025)" in found.findings[0]
    assert "too few draws" in transfer_entropy.compute(led_by_vix(2, draws=9)).findings[0]
    assert "not tested" in transfer_entropy.compute(led_by_vix(2, draws=0)).findings[0]


def test_a_lead_over_overlapping_returns_comes_with_its_cause():
    study = study_of(NOISE.rolling(5).sum().dropna(), NOISE + NEWS)
    assert "seems to lead" not in granger.compute(study).headline
    study.index.attrs["settings"] = {"lag": 5}
    said = granger.compute(study).headline
    assert ", VIX helps to predict FCIX" in said and "Judge direction at lag 1" in said


def test_a_lead_over_an_averaged_series_comes_with_its_cause():
    days = pd.bdate_range("2000", periods=5000)
    news = pd.Series(np.random.default_rng(0).normal(size=5000), days)
    weekly, level = news.resample("W-FRI").sum(), news.ewm(alpha=0.02).mean()
    caveat = "is averaged over each week, which can make"
    assert f"VIX {caveat}" in granger.compute(study_of(weekly, level)).headline
    assert f"FCIX {caveat}" in granger.compute(study_of(level, weekly)).headline
    assert f"X {caveat}" in comparisons.compute(study_of(weekly, compared={"X": level})).headline
    assert caveat not in granger.compute(study_of(weekly, level.resample("W-FRI").last())).headline
