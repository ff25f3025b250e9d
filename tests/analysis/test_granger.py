import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import US_PANEL, VIX, close, quiet_index
from scipy.signal import lfilter
from scipy.stats import chi2, norm

from fcix_dask import InputError, analysis, read_prices


def persistent_pair(seed, size=600):
    shocks = np.random.default_rng(seed).standard_t(4, (2, size))
    return np.exp(lfilter([1], [1, -0.95], shocks) / 4)


@pytest.mark.parametrize("n_controls", [0, 2])
def test_it_is_the_robust_score_test_of_statsmodels(n_controls):
    controls = pd.DataFrame(np.random.default_rng(1).standard_t(5, (2100, n_controls)))
    source, target = map(pd.Series, persistent_pair(0, 2100))
    x, y = (pd.Series(norm.ppf(each.rank() / 2101)) for each in (source, target))
    own = [y.rolling(span).mean().shift() for span in (1, 2, 3, 5, 10, 21, 63, 252)]
    own += [controls.rolling(span).mean().shift() for span in (1, 5, 21)]
    other = [x.rolling(span).mean().shift() for span in (1, 5, 21)]
    own, other = (np.column_stack(each)[252:] for each in (own, other))
    own = sm.add_constant(own)
    residuals = sm.OLS(y[252:].to_numpy(), own).fit().resid
    scores = np.column_stack([sm.OLS(each, own).fit().resid * residuals for each in other.T])
    full = sm.OLS(y[252:].to_numpy(), np.hstack([own, other])).fit(cov_type="HC3")
    inflated = scores / (1 - full.get_influence().hat_matrix_diag[:, None])
    expected = scores.sum(axis=0) @ np.linalg.solve(inflated.T @ inflated, scores.sum(axis=0))

    found = analysis.granger_test(source, target, controls=controls if n_controls else None)
    assert (found.df, found.n_obs) == (3, 2100 - 252)
    assert found.statistic == pytest.approx(expected)
    assert found.summary()["p_value"].item() == pytest.approx(chi2.sf(expected, 3))
    # Wald's test takes its covariance from the larger model, so it agrees only in the limit.
    wald = full.wald_test(np.eye(len(full.params))[-3:], scalar=True).statistic
    assert found.statistic == pytest.approx(wald, rel=0.05)


@pytest.mark.parametrize(
    ("frequency", "size", "source_spans", "longest"),
    [
        ("B", 2100, (1, 5, 21), 252),
        ("B", 100, (1, 5), 10),
        ("W", 600, (1, 4, 13), 52),
        ("MS", 360, (1, 3, 12), 36),
        ("MS", 30, (1, 3), 3),
    ],
)
def test_spans_follow_frequency_and_length(frequency, size, source_spans, longest):
    dates = pd.date_range("1990", periods=size, freq=frequency)
    found = analysis.granger_test(*(pd.Series(each, dates) for each in persistent_pair(1, size)))
    assert (found.source_spans, found.n_obs) == (source_spans, size - longest)


def test_dates_of_every_form_tell_the_frequency():
    dates = pd.date_range("1990", periods=600, freq="W")
    for labels in (dates.to_period("W"), dates.strftime("%Y-%m-%d"), dates.date):
        found = analysis.granger_test(*(pd.Series(each, labels) for each in persistent_pair(1)))
        assert found.source_spans == (1, 4, 13)


def test_unrelated_persistent_series_are_seldom_rejected():
    p_values = np.array([analysis.granger_test(*persistent_pair(k)).p_value for k in range(200)])
    assert 0.01 <= np.mean(p_values < 0.05) <= 0.08


def test_a_series_is_not_tested_against_itself():
    series = persistent_pair(2)[0]
    with pytest.raises(InputError, match="nothing to test"):
        analysis.granger_test(series, np.log(series))


def both_follow_the_market(seed):
    market, first, second = np.random.default_rng(seed).standard_t(5, (3, 600))
    columns = {"source": first - market, "target": second - np.roll(market, 1), "market": market}
    return pd.DataFrame(columns, pd.bdate_range("2020", periods=600))


def test_a_control_takes_away_the_lead_that_it_explains():
    def rejects(data, **options):
        return analysis.granger_test(data["source"], data["target"], **options).p_value < 0.05

    samples = [both_follow_the_market(seed) for seed in range(100)]
    assert all(map(rejects, samples))
    assert 0.01 <= np.mean([rejects(each, controls=each["market"]) for each in samples]) <= 0.1


def test_controls_are_matched_by_date_and_none_is_filled_in():
    data = both_follow_the_market(0)
    source, target, market = data["source"][10:], data["target"][10:], data["market"]
    expected = analysis.granger_test(source, target, controls=market.values[10:])
    assert analysis.granger_test(source, target, controls=market[::-1]) == expected
    for controls, cause in [
        (market[:-1], "lacks 1 of the 590 dates of the series, first 2022-04-19"),
        (market.tz_localize("UTC"), "lacks 590"),
        (market.mask(market > 3), "'market' is nan at"),
        (market.values, "600 rows .* 590 dates"),
        (market * 0, "constant"),
        (np.random.default_rng(0).normal(size=(590, 200)), "too few for 200 controls"),
    ]:
        with pytest.raises(InputError, match=cause):
            analysis.granger_test(source, target, controls=controls)


@pytest.mark.slow
def test_the_real_vix_leads_only_without_the_market(shared):
    prices = pd.read_parquet(US_PANEL)
    index = quiet_index(prices, end="2019-12-31", errors="keep")  # The known figures are of this.
    vix = read_prices(VIX, values="prices").to_pandas().iloc[:, 0]
    pair = pd.concat([vix, index["fcix"].to_series()], axis=1, keys=[0, 1], sort=True).dropna()
    assert analysis.granger_test(pair[0], pair[1]).p_value < 1e-8
    assert analysis.granger_test(pair[0], pair[1], controls=index["market_return"]).p_value > 0.05
    # The known figure has two digits and names no exact control. This one comes within 0.01.
    logs = np.log(prices / prices.shift())
    mean_log_return = logs.where(logs.abs() < np.log(3)).mean(axis=1)
    undated = pair.assign(market=mean_log_return).to_numpy().T  # It is without the calendar too.
    close(analysis.granger_test(*undated[:2], controls=undated[2]).p_value, 0.45, 0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lead_has_its_sign_and_its_gain(sign):
    source, noise = np.random.default_rng(0).normal(size=(2, 6000))
    found = analysis.granger_test(source, sign * 0.5 * np.roll(source, 1) + noise)
    assert found.sign == sign and found.gain == pytest.approx(0.25 / 1.25, abs=0.02)


def test_the_gain_is_out_of_sample():
    source, noise = np.random.default_rng(0).normal(size=(2, 3000))
    effect = np.repeat([0.9, -0.15], [1000, 2000])
    found = analysis.granger_test(source, effect * np.roll(source, 1) + noise)
    assert found.p_value < 0.01 and found.gain < -0.05
    assert np.isnan(analysis.granger_test(source[:40], noise[:40]).gain)


def test_skip_leaves_out_the_sources_latest_values():
    source, noise = np.random.default_rng(0).normal(size=(2, 1000))
    found = [
        analysis.granger_test(source, np.roll(source, delay) + noise, skip=1).p_value < 0.01
        for delay in (1, 2)
    ]
    assert found == [False, True]
