"""No section finds a lead that only the overlap of periods makes, and each finds a true one."""

import numpy as np
import pandas as pd
import pytest
from helpers import bars, close, market, study_of
from scipy.signal import lfilter

from fcix_dask import analysis, build_index
from fcix_dask.study import comparisons, correlation, granger, local_projections, transfer_entropy

DAYS = pd.bdate_range("2000-01-03", periods=4000)
SLOWER = {
    "weekly average": lambda days: days.resample("W-FRI").mean(),
    "month's last value": lambda days: days.resample("ME").last(),
    "week that begins on Sunday": lambda days: days.resample("W", label="left").mean(),
}


def moving_together(seed):
    """A noisy index and a smooth series, which share most of each day's shock."""
    news, own = np.random.default_rng(seed).normal(size=(2, len(DAYS)))
    index, other = lfilter([1, -0.8], [1, -0.98], news), lfilter([1], [1, -0.98], news + own / 2)
    return pd.Series(index, DAYS), pd.Series(other, DAYS)


def p_values(pairing):
    """Of the leads from the index and to it, by the study's test and with nothing allowed for."""
    dates = pd.DataFrame(index=pairing.fcix.index)
    return [
        [way.tests(dates)["p_value"], analysis.granger_test(way.source, way.target).p_value]
        for way in pairing.directions
    ]


@pytest.mark.parametrize("slowed", SLOWER.values(), ids=SLOWER)
def test_a_slower_series_that_only_moves_with_the_index_neither_leads_nor_lags(slowed):
    pairs = map(moving_together, range(30))
    found = [p_values(study_of(index, slowed(other)).pairing) for index, other in pairs]
    ours, naive = np.sum(np.array(found) < 0.05, axis=0).T
    assert ours.max() <= 3 and naive.max() >= 8


@pytest.mark.parametrize("slowed", SLOWER.values(), ids=SLOWER)
@pytest.mark.parametrize("way", [0, 1])
def test_a_true_lead_of_some_periods_is_found(slowed, way):
    first, noise = (moving_together(seed)[1] for seed in (0, 1))
    second = first.shift(45).bfill() + noise / 3
    index, other = (second, first) if way else (first, second)
    assert p_values(study_of(index, slowed(other)).pairing)[way][0] < 0.01


def test_a_daily_series_that_we_average_needs_no_skip():
    index, other = moving_together(0)
    found = granger.compute(study_of(SLOWER["weekly average"](index), other))
    assert found.headline.count("no evidence") == 2 and "VIX is averaged" in str(found.findings)
    assert found.tables["table"].frame.at["FCIX -> VIX: all", "skipped"] == 0


def test_no_section_takes_a_week_that_begins_on_its_stamp_for_a_lead():
    index, other = (each.diff().fillna(0) for each in moving_together(0))
    study = study_of(index, SLOWER["week that begins on Sunday"](other), draws=39)
    assert granger.compute(study).headline.count("no evidence") == 2
    assert "or an overlap of their weeks" in correlation.compute(study).findings[0]
    assert "FCIX is not shown to respond" in local_projections.compute(study).headline
    assert transfer_entropy.compute(study).findings[0].count("could be chance") == 2


@pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
@pytest.mark.parametrize("kind", ["days", "weighted days", "bars"])
def test_direction_is_tested_at_lag_1(here, kind):
    prices, options = market(400, 8, ragged=True), {}
    if kind == "bars":
        stamps = bars("America/New_York", ("10:00", "15:00"), step="1h", days=130)
        prices = market(len(stamps), 8).set_axis(stamps)
    if kind == "weighted days":
        options = {"weights": prices.iloc[-1].fillna(1)}
    plain, lagged = (build_index(prices, f"lag{lag}", lag=lag, **options) for lag in (1, 5))
    vix = analysis.period_means(plain.fcix, "day").ewm(alpha=0.1).mean()
    vix *= np.random.default_rng(0).lognormal(0, 0.01, len(vix))
    sections = ["granger", "local_projections", "transfer_entropy", "comparisons"]
    for results in (plain, lagged):
        results.analyze(vix=vix, compare={"X": vix}, only=sections, draws=9)
    for name in (f"{section}/table" for section in sections):
        ours, expected = (each.table(name).select_dtypes(float) for each in (lagged, plain))
        close(
            *(each.drop(columns="correlation", errors="ignore") for each in (ours, expected)), 1e-6
        )
    assert "on the index at lag 1" in str(lagged.analysis["granger"].attrs["findings"])


@pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
def test_a_market_that_closes_earlier_is_not_led_by_ours(here):
    random, dates = np.random.default_rng(0), DAYS[:800]
    stress = random.normal(0, 0.3, len(dates))

    def folder(name, delay, **options):
        returns = random.normal(0, 0.01, (len(dates), 30)) * np.exp(np.roll(stress, delay))[:, None]
        return build_index(pd.DataFrame(np.exp(returns.cumsum(0)), dates), name, **options)

    ours, earlier = folder("ours", 0), folder("earlier", 1)
    others = {"Earlier": earlier, "Led": folder("led", 2), "Lagged": folder("lagged", 0, lag=5)}
    others |= {"Level": "earlier:level", "Series": earlier.fcix}
    tree = ours.analyze(compare=others, only=comparisons.SECTION.name)
    table = ours.table("comparisons/table")
    assert set(table.index[table["from_FCIX_q_value"] < 0.05]) == {"Led", "Series"}
    assert table["FCIX_leads_by"][["Earlier", "Led", "Lagged"]].tolist() == [0, 2, 0]
    assert set(table.index[table["from_FCIX_p_value"].isna()]) == {"Lagged", "Level"}
    assert "No lead over Lagged is tested" in str(tree["comparisons"].attrs["findings"])


@pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
@pytest.mark.parametrize(("n_days", "n_weeks"), [(398, 79), (400, 79), (403, 80)])
def test_an_unfinished_week_is_not_paired(here, n_days, n_weeks):
    prices = market(n_days, 6)  # It begins on a Wednesday.
    results = build_index(prices, "out", resample="W")
    tree = results.analyze(vix=market(500, 1, seed=1), only="correlation")
    assert tree["correlation"].sizes["time"] == n_weeks
