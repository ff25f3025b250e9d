import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import close

from fcix_dask import InputError, analysis

NOISE = np.random.default_rng(0).normal(size=(2, 500))


def test_planted_regimes_are_found():
    months = pd.date_range("2000", periods=150, freq="MS")
    series = pd.Series(NOISE[0, :150] + np.repeat([0, 6, 0], 50), months)
    for found in (analysis.segment(series), analysis.segment(series * 1e-11, 2)):
        assert found.breaks == (50, 100)
    assert found.regimes["start"].tolist() == list(months[::50])
    assert analysis.segment(NOISE[0]).breaks == analysis.segment(series, 0).breaks == ()
    assert len(analysis.segment(series[:12], 3).regimes) == 4
    close(analysis.period_means(series, "quarter"), series.to_numpy().reshape(-1, 3).mean(axis=1))


def test_long_series_need_no_square_matrix():
    series = np.random.default_rng(0).normal(size=12_000) + np.arange(12_000) // 500 % 2 * 5
    analysis.segment(NOISE[0]), analysis.approximate_entropy(NOISE[0])
    tracemalloc.start()
    analysis.segment(series), analysis.approximate_entropy(series)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(series) ** 2 * 8 / 10


@pytest.mark.parametrize(
    "options", [{"breaks": 10}, {"min_size": 31}, {"min_size": 16, "breaks": 1}]
)
def test_more_regimes_than_fit(options):
    with pytest.raises(InputError, match="fewer breaks or a smaller min_size"):
        analysis.segment(NOISE[0, :30], **options)
