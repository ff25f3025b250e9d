"""The sections on direction say no more than their tests."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import close, market, study_of

from fcix_dask import InputError, analysis, build_index
from fcix_dask.study import comparisons, correlation, granger, transfer_entropy

DATES = pd.bdate_range("2020", periods=600)
NEWS, NOISE, MARKET = (pd.Series(x, DATES) for x in np.random.default_rng(0).normal(size=(3, 600)))


def led_by_vix(effect, **options):
    """`effect` is that of the VIX on the next date's index."""
    return study_of(effect * np.roll(NEWS, 1) + NOISE, NEWS.copy(), MARKET, **options)


def test_granger_names_the_direction_its_sign_its_worth_and_the_sample():
    found = granger.compute(led_by_vix(-1))
    assert found.headline == (
        "On the 600 common dates from 2020-01-01 to 2022-04-19, a high VIX goes before a low FCIX "
        "(p < 0.001), even after allowing for the market's return (p < 0.001). That lead holds: it "
        "cuts the squared error of forecasts by 46% out of sample, and shows in each third of the "
        "sample. There is no evidence that FCIX leads VIX (p = 0.64)."
    )
    table = found.tables["table"].frame
    assert list(table["sample"]) == ["all", "first third", "second third", "last third"] * 2
    for column in ("p_value", "controlled_p_value"):
        assert list(table[column] < 0.001) == list(table["source"] == "VIX")
    assert (table["sign"][4:] == -1).all() and (table["gain"][4:] > 0.3).all()


def test_a_lead_that_is_the_markets_own_is_told_so():
    fcix, vix = NOISE - np.roll(MARKET, 1), NEWS - MARKET
    said = granger.compute(study_of(fcix, vix, MARKET)).headline
    assert "a high FCIX (p < 0.001), but not after allowing for the market's return" in said
    compared = {"Echo": vix, "Own": fcix.shift(-1).dropna() + NEWS[:-1], "Same": MARKET}
    found = comparisons.compute(study_of(fcix, None, MARKET, compared))
    said = " ".join(found.findings)
    assert "A high Echo goes before a high FCIX (q < 0.001), but not after" in said
    assert "A high Own goes before a high FCIX (q < 0.001), even after" in said
    # The market's return is no control for itself.
    assert "A high Same goes before a low FCIX (q < 0.001). That lead holds" in said
    assert found.headline.endswith(
        "The index is led by 3 of them, and 2 after allowing for the market's return (Same, Own). "
        "The lead holds out of sample and in each third for Same, Own. The index leads none of "
        "them."
    )


def test_without_the_markets_return_the_verdict_says_that_it_lacks_the_control():
    found = granger.compute(study_of(np.roll(NEWS, 1) + NOISE, NEWS))
    assert "do not allow for the market's return" in found.headline and "nan" not in found.headline
    assert found.tables["table"].frame["controlled_p_value"].isna().all()


@pytest.mark.parametrize(
    ("effects", "worth", "stability"),
    [
        ([0, 1, 1], "is fragile: it cuts", "but shows in only two thirds"),
        ([1, 1, -0.6], "is of no use: it raises", "It shows in only two thirds"),
        ([1.5, 0, 0], "is of no use: it raises", "It shows in only one third"),
    ],
)
def test_the_verdict_follows_from_the_gain_and_the_thirds(effects, worth, stability):
    said = granger.compute(led_by_vix(np.repeat(effects, 200))).headline
    assert f"That lead {worth}" in said and stability in said


def test_a_short_sample_claims_no_worth():
    study = study_of((3 * np.roll(NEWS, 1) + NOISE)[:70], NEWS, MARKET[:70])
    assert "too short to tell what that lead is worth" in granger.compute(study).headline


def test_a_constant_third_has_no_test():
    study = led_by_vix(1)
    study.vix.iloc[:200] = 0
    table = granger.compute(study).tables["table"].frame
    assert list(table["p_value"].isna()) == list(table["sample"] == "first third")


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


def test_the_users_own_control_takes_away_the_lead_that_it_explains():
    rate = pd.Series(np.random.default_rng(1).normal(size=600), DATES)
    study = study_of(NOISE + np.roll(rate, 1), NEWS + rate, MARKET)
    assert "That lead holds" in granger.compute(study).headline
    # It lacks the first dates, and one in between, which takes the value before it.
    found = granger.compute(replace(study, controls={"Rate": rate[100:].drop(DATES[300])}))
    assert "On the 500 common dates from 2020-05-20" in found.headline
    assert "but not after allowing for the market's return and Rate" in found.headline
    assert "the past of the market's return and Rate" in found.tables["table"].note
    late = {"Rate": rate[100:], "Flat": rate * 0}
    found = comparisons.compute(replace(study, compared={"X": study.vix}, controls=late))
    row, note = found.tables["table"].frame.loc["X"], found.tables["table"].note
    assert row["periods"] == 500 and row["correlation"] == study.fcix[100:].corr(study.vix)
    assert "cut to the dates that all controls cover" in note and "Flat is constant" in note
    with pytest.raises(InputError, match=r"Only 20 of the 600 .* Rate has the fewest"):
        granger.compute(replace(study, controls={"Rate": rate[-20:]}))
    with pytest.raises(InputError, match="Only 0 of the 600"):
        granger.compute(replace(study, controls={"Rate": rate[-1:]}))
    many = {f"Rate {lag}": rate.shift(lag).tail(40) for lag in range(20)}
    with pytest.raises(InputError, match="40 dates are too few for 21 controls"):
        granger.compute(replace(study, controls=many))


def test_a_slower_control_counts_from_the_end_of_its_period():
    monthly = pd.Series(np.arange(12.0), pd.date_range("2020", periods=12, freq="MS"))
    known = led_by_vix(0).pairing.aligned_control(monthly)
    assert known["2020-01-31":"2020-02-28"].eq(0).all() and known["2020-03-02"] == 1
    assert known.dropna().index[[0, -1]].strftime("%F").tolist() == ["2020-01-31", "2021-01-29"]


def test_controls_are_given_stored_and_recorded_like_other_series(here, fcix):
    results = build_index(market(300, 6), "out")
    series = market(300, 2, seed=1).set_axis(["VIX", "Rate"], axis=1)
    series.to_csv("series.csv")
    flags = ["--only", "granger", "--controls", "Rate=series.csv:Rate"]
    assert "Pass --vix or --compare too" in fcix("analyze", "out", *flags[2:], code=2).err
    results.analyze(vix=series["VIX"], only="granger")
    plain = results.table("granger/table")
    fcix("analyze", "out", *flags)
    controlled = results.table("granger/table")
    close(controlled["p_value"], plain["p_value"])
    pair = series.assign(FCIX=results.fcix, market=results.index["market_return"].to_series())[1:]
    expected = analysis.granger_test(pair["FCIX"], pair["VIX"], controls=pair[["market", "Rate"]])
    close(controlled["controlled_p_value"].iloc[0], expected.p_value, 1e-9)
    record = json.loads(Path(results.export("package"), "record.json").read_text())
    assert "--controls Rate=series.csv:Rate" in record["commands"][1]
    assert "the market's return and Rate" in record["method"]
    Path("series.csv").unlink()
    results.analyze(only="granger", logs=False)
    pd.testing.assert_frame_equal(results.table("granger/table"), controlled)
    results.analyze(only="granger", controls={})
    pd.testing.assert_frame_equal(results.table("granger/table"), plain)
