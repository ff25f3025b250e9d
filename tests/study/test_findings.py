"""The sections on responses and memory claim only what holds in every order and bandwidth."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, market, study_of
from matplotlib.figure import Figure
from scipy.signal import lfilter

from fcix_dask import analysis, build_index
from fcix_dask.study import local_projections, long_memory
from fcix_dask.study.responses import draw_response

DATES = pd.bdate_range("2000", periods=2000)
NEWS, NOISE = (pd.Series(each, DATES) for each in np.random.default_rng(0).normal(size=(2, 2000)))


@pytest.mark.parametrize(
    ("weights", "said"),
    [
        ([0], "FCIX is not shown to respond"),
        ([0, 0, 0, -1], "FCIX is lower. The response peaks at step 3."),
        ([0, *[0.5] * 30], "FCIX is higher. The peak is not identified"),
    ],
)
def test_a_response_and_its_peak_are_stated_only_if_shown(weights, said):
    found = local_projections.compute(study_of(NOISE + lfilter(weights, [1], NEWS), NEWS))
    assert said in found.headline and "VIX is not shown to respond" in found.findings[2]
    assert ("day 10 is neither" in found.headline) == (len(weights) > 10)


def test_the_stored_responses_are_those_of_the_function():
    study = study_of(np.exp(NOISE + NEWS.shift(fill_value=0))[:600], np.exp(NEWS), logs=True)
    found = local_projections.compute(study)
    own = analysis.local_projections(study.pair, 50, order=["VIX", "FCIX"])
    path = found.data.sel(order="VIX first", shock="VIX", response="FCIX")
    close(path["upper"], own.upper["VIX", "FCIX"], 0)
    row = found.tables["table"].frame.loc["VIX first: VIX -> FCIX, step 1"]
    assert row["estimate"] == own.responses["VIX", "FCIX"][1]
    assert "of log FCIX to a shock of 1 in log VIX is 1 (" in found.findings[1]


@pytest.mark.parametrize(
    ("d", "kind", "equal"),
    [
        (0, "none of them shows long memory", "rejected at none"),
        (1, "all of them show long memory, and a unit root cannot", "FCIX has the higher d"),
    ],
)
def test_memory_is_told_across_the_bandwidths(d, kind, equal):
    found = long_memory.compute(study_of(analysis.fractional_difference(NOISE, -d), NEWS))
    assert (
        kind in found.findings[0] and equal in found.findings[2] and bool(found.headline) == bool(d)
    )


def test_short_memory_that_one_bandwidth_takes_for_long_is_no_headline():
    found = long_memory.compute(study_of(pd.Series(lfilter([1], [1, -0.8], NOISE), DATES), NEWS))
    assert "shown at only" in found.findings[0] and not found.headline
    assert "depends on the bandwidth, and is not settled" in found.findings[2]


def test_a_short_vix_does_not_change_the_headline_on_the_index():
    fcix = analysis.fractional_difference(NOISE, -0.6)
    alone, paired = (long_memory.compute(study_of(fcix, vix)) for vix in (None, NEWS[-500:]))
    assert paired.headline == alone.headline != "" and "On the 500 common" in paired.findings[1]


def test_the_figure_names_the_size_of_its_shock():
    found = local_projections.compute(study_of(NOISE / 2000, NEWS))
    ax = draw_response(found.data, "FCIX", "VIX", Figure().subplots())
    assert ax.get_xlabel() == "Dates after a shock of 0.0001 in FCIX"
    close(ax.lines[0].get_ydata(), found.data["value"][0, :, 0, 1] / 10_000)


@pytest.mark.parametrize(("n_dates", "is_told"), [(120, False), (330, True)])
def test_the_levels_correlation_needs_a_year(here, n_dates, is_told):
    results = build_index(market(n_dates, 6), "out")
    results.analyze(only="rivals")
    assert ("level correlates" in str(results.analysis["rivals"].attrs)) == is_told
