import numpy as np
import pandas as pd
import pytest
from helpers import close

from fcix_dask import FcixWarning, InputError, analysis

NOISE = np.random.default_rng(0).normal(size=(2, 500))


def test_series_meet_on_common_dates():
    x, y = (pd.Series(each, pd.bdate_range("2020", periods=500)) for each in NOISE)
    with pytest.warns(FcixWarning, match="left out 30"):
        found = analysis.cross_correlation(x[10:], y[:-20])
    close(found, analysis.cross_correlation(*NOISE[:, 10:-20]))
    with pytest.raises(InputError, match="no date in common"):
        analysis.transfer_entropy(x[:100], y[100:])
    with pytest.raises(InputError, match="differ in frequency"):
        analysis.transfer_entropy(x, analysis.period_means(y))
    assert analysis.transfer_entropy(x, x).value == pytest.approx(0, abs=1e-12)


METHODS = {
    "whittle": lambda x: analysis.local_whittle(x).d,
    "self": lambda x: analysis.self_entropy(x).value,
    "adf": lambda x: analysis.stationarity(x).adf,
    "acf": lambda x: analysis.autocorrelation(x, 2)[1],
    "segment": lambda x: analysis.segment(x, 1).breaks[0],
    "transfer": lambda x: analysis.transfer_entropy(x, NOISE[1, : len(x)], bootstraps=0).value,
    "apen": analysis.approximate_entropy,
}


@pytest.mark.parametrize("name", METHODS)
def test_scale_does_not_matter_and_bad_series_are_refused(name):
    method = METHODS[name]
    close([method(NOISE[0] * 1e11), method(NOISE[0] * 1e-11)], [method(NOISE[0])] * 2, 1e-6)
    bad = {
        "at least": NOISE[0, :2],
        "is nan at 499": np.append(NOISE[0, 1:], np.nan),
        "is inf": np.append(NOISE[0, 1:], np.inf),
    }
    for message, series in (
        bad if name == "apen" else bad | {"constant": np.full(500, 0.1)}
    ).items():
        with pytest.raises(InputError, match=message):
            method(series)
