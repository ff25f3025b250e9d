import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import close
from scipy.signal import lfilter

from fcix_dask import InputError, analysis


def persistent(seed, size=1000, width=2, root=0.95):
    shocks = np.random.default_rng(seed).standard_t(4, (size, width))
    return pd.DataFrame(lfilter([1], [1, -root], shocks, axis=0), columns=list("abc")[:width])


@pytest.mark.parametrize("step", [1, 7, 20])
def test_it_is_the_regression_of_statsmodels(step):
    data = persistent(0, 2100, 3) * [1, 100, 0.01]
    found = analysis.local_projections(data, 20, order=["c", "a", "b"])
    past = [data.shift(lag) for lag in range(1, 6)]
    past += [data.rolling(span).mean().shift() for span in (10, 21, 63, 252)]
    design = sm.add_constant(pd.concat([*past, data[["c", "a"]]], axis=1).to_numpy()[252:-20])
    for response in data:
        fit = sm.OLS(data[response].shift(-step).to_numpy()[252:-20], design).fit(cov_type="HC3")
        assert found.responses["a", response][step] == pytest.approx(fit.params[-1])
        assert found.se["a", response][step] == pytest.approx(fit.bse[-1])
    assert found.n_obs == len(design)


def test_a_shock_is_one_unit_and_moves_at_once_only_what_comes_after_it():
    data = persistent(1)
    data["b"] += 0.5 * data["a"]
    first, second = (analysis.local_projections(data, 5, order=each) for each in ("ab", "ba"))
    close(first.responses.loc[0], [1, 0.5, 0, 1], 0.1)
    assert second.responses["b", "a"][0] > 0.2 and second.upper["a", "b"][0] == 0
    layout = analysis.impulse_responses(analysis.fcvar(data, 0, d=1, b=1), 5)
    assert first.lower.columns.equals(layout.responses.columns)
    assert first.lower.index.equals(layout.responses.index)


@pytest.mark.parametrize("root", [0.95, 0.99])
def test_the_bands_hold_the_true_responses(root):
    truth = root ** np.arange(81)[:, None]
    samples = (persistent(seed, root=root) for seed in range(100))
    found = [analysis.local_projections(each["a"]) for each in samples]
    held = np.array([(each.lower <= truth) & (truth <= each.upper) for each in found])
    assert 0.85 < held[:, 1:21].mean() < 0.95 and 0.8 < held[:, 21:].mean() < 0.95


@pytest.mark.parametrize("sign", [1, -1])
def test_the_peak_may_lie_where_it_does_and_not_everywhere(sign):
    hump = sign * np.interp(np.arange(21), [0, 8, 20], [0, 1, 0])
    for seed in range(10):
        source, noise = np.random.default_rng(seed).normal(size=(2, 2000))
        data = np.column_stack([source, lfilter(hump, [1], source) + noise])
        found = analysis.local_projections(data, 20).summary().loc["x1", "x2"]
        assert 3 < found["peak_from"] <= 8 <= found["peak_to"] < 15 and found["largest"] * sign > 0


def test_no_response_has_no_peak():
    noise = np.random.default_rng(0).normal(size=(1000, 2))
    assert analysis.local_projections(noise, 40).may_peak["x1", "x2"].all()


def test_one_series_will_do_and_a_short_sample_is_told():
    series = persistent(2, 300)["a"]
    assert not analysis.local_projections(series, 25).notes
    assert "beyond step 25" in repr(analysis.local_projections(series))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:100], "100 dates, too few for 80 steps"),
        (lambda data: data[:40], "fewer steps"),
        (lambda data: data.assign(b=data["a"].shift(fill_value=0)), "has no shocks"),
        (lambda data: data.assign(b=1), "'b' is constant"),
        (lambda data: data.mask(data == data.max()), "is nan"),
        (lambda data: data.set_axis(["a", "a"], axis=1), "one name"),
    ],
)
def test_bad_data_is_refused_with_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        analysis.local_projections(change(persistent(3)))


def test_the_real_pair_gives_the_known_responses(shared):
    pair = pd.read_csv(shared / "reference/us_fcix_1990_2019.csv")[["fcix", "vix"]].dropna()
    found = analysis.local_projections(np.log(pair))
    close(found.responses["vix", "fcix"][[1, 3, 10, 80]], [0.32, 0.51, 0.35, 0.30], 0.005)
    may_peak = found.may_peak["vix", "fcix"]
    assert may_peak[10] and may_peak.mean() > 0.5
