import numpy as np
import pandas as pd
import pytest
from helpers import close

from fcix_dask import analysis

NOISE = np.random.default_rng(0).normal(size=(2, 500))


@pytest.mark.parametrize("size", ["T2000", "T7558"])
def test_transfer_entropy_against_r(reference, size, monkeypatch):
    # R cuts a discrete series at its quantiles too, which checks how ties are binned.
    monkeypatch.setattr("fcix_dask.analysis.transfer._MOST_STATES", 0)
    found = reference("transfer_entropy.json")[size]
    x, y = reference(found["data"]).T.to_numpy()

    def value(*series, **options):
        return analysis.transfer_entropy(*series, **options, shuffles=0, bootstraps=0).value

    for lags in (1, 2):
        for name, row in found["deterministic"][f"lag{lags}"].items():
            q = float(name.partition("_q")[2] or 1)
            close(
                [value(x, y, lags, q=q), value(y, x, lags, q=q)],
                [row["x_to_y"], row["y_to_x"]],
                1e-12,
            )
    extra = {
        "quantiles_25_50_75": value(x, y, quantiles=(0.25, 0.5, 0.75)),
        "equal_width_bins4": value(x, y, bins=4),
        "limits_m1_1": value(x, y, limits=(-1, 1)),
        "rounded_to_integers": value(x.round(), y.round()),
        "limits_m1_1_rounded": value(x.round(), y.round(), limits=(-1, 1)),
        "source_lag2_target_lag1": value(x, y, (2, 1)),
        "source_lag1_target_lag2": value(x, y, (1, 2)),
    }
    assert extra == pytest.approx(found["deterministic"]["extra_shannon_x_to_y"], abs=1e-12)

    random = found["random"]["lag1"]
    forth, back = (analysis.transfer_entropy(*pair, null="markov") for pair in ((x, y), (y, x)))
    shuffled = random["shuffled_shannon_te"]["x_to_y"]
    close(forth.value - forth.effective, shuffled["mean"], 4 * shuffled["sd"] / 10)
    # Four standard errors of the difference between two shares of 300.
    close(back.p_value, random["transfer_entropy_seed1"]["y_to_x"]["p-value"], 0.15)
    assert forth.p_value == 1 / 301  # No bootstrap reaches it, which R gives as 0.


@pytest.mark.slow
@pytest.mark.parametrize(("lags", "null"), [(1, "markov"), (2, "markov"), (1, "sieve")])
def test_the_size_of_the_transfer_entropy_test(lags, null):
    pairs = np.random.default_rng(2).normal(size=(200, 2, 400))
    found = [
        analysis.transfer_entropy(
            *pair, lags, quantiles=[0.5], shuffles=0, bootstraps=60, null=null, seed=seed
        )
        for seed, pair in enumerate(pairs)
    ]
    # 5% of 200 is 10, with a deviation of 3.1.
    assert 2 <= sum(each.p_value < 0.05 for each in found) <= 19


@pytest.mark.parametrize("lags", [1, 2, 5, 30])
@pytest.mark.parametrize("null", ["sieve", "markov"])
def test_a_bin_seen_only_at_the_last_point_and_long_lags(lags, null):
    target = np.append(NOISE[1, :-1], 99)
    found = analysis.transfer_entropy(
        NOISE[0], target, lags, limits=(0, 50), bootstraps=20, null=null
    )
    assert found.value > -1e-12 and 0 <= found.p_value <= 1 and bool(found.notes) == (lags > 2)


@pytest.mark.parametrize("states", [2, 3, 6])
def test_each_state_of_a_discrete_series_is_a_bin(states):
    source = np.random.default_rng(0).integers(states, size=5000)
    found = analysis.transfer_entropy(source, np.roll(source, 1), shuffles=0, bootstraps=0)
    assert found.value == pytest.approx(np.log2(states), abs=0.01)
    assert "The source is discrete" in found.notes[0]


def test_a_tied_maximum_keeps_the_top_bin():
    source = np.random.default_rng(0).random(5000).clip(max=0.5)
    found = analysis.transfer_entropy(source, np.roll(source, 1), shuffles=0, bootstraps=0)
    shares = np.array([0.05, 0.45, 0.5])
    assert found.value == pytest.approx(-shares @ np.log2(shares), abs=0.01)


def test_a_negative_value_is_explained():
    pairs = np.random.default_rng(0).normal(size=(8, 2, 500))
    found = [analysis.transfer_entropy(*pair, q=0.1, shuffles=20, bootstraps=0) for pair in pairs]
    negative = [min(each.value, each.effective) < 0 for each in found]
    assert any(negative) and negative == ["can be negative" in repr(each) for each in found]


def test_the_default_finds_no_flow_from_a_placebo_where_the_papers_test_does(shared):
    real = pd.read_csv(shared / "reference/us_fcix_1990_2019.csv").dropna()
    placebos = [np.roll(real["vix"], 252 * years) for years in (6, 10, 14, 18, 22)]

    def rejections(**options):
        tests = (
            analysis.transfer_entropy(vix, real["fcix"], shuffles=0, bootstraps=39, **options)
            for vix in placebos
        )
        return sum(test.p_value < 0.05 for test in tests)

    assert rejections() == 0 and rejections(null="markov") >= 4
