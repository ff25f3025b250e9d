import math
import subprocess
import sys
from importlib.util import find_spec
from itertools import combinations, pairwise
from unittest import mock

import numpy as np
import pytest
from helpers import need
from hypothesis import given, settings
from hypothesis import strategies as st

from fcix_dask import analysis, open_results
from fcix_dask.analysis.change_points import breaks_by_count, breaks_by_penalty

STEPS = np.arange(120)
# A formula, as NumPy does not promise the same random numbers in every release.
WAVES = np.sin(STEPS**2) + np.sin(STEPS / 7) + STEPS // 40 % 2


@pytest.fixture(scope="module")
def kernel_cpd():
    if sys.version_info >= (3, 14) and not find_spec("ruptures"):
        pytest.skip("ruptures does not install on this Python")
    need(find_spec("ruptures"), "ruptures is not installed")
    from ruptures import KernelCPD

    return KernelCPD


def own_breaks(series, **options):
    # mock.patch.dict would empty sys.modules for a moment, under the shared cluster's threads.
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "ruptures", None)
        return analysis.segment(series, **options).breaks


@st.composite
def searches(draw, tied=False):
    """A series, gamma, min_size, a number of breaks that fits, and a penalty."""
    random = np.random.default_rng(draw(st.integers(0, 2**16)))
    min_size = random.integers(2, 9)
    length = random.integers(2 * min_size, 100)
    values = np.repeat(random.integers(3, size=length), random.integers(1, 20))[:length] * 1.0
    if not tied:
        values += random.standard_t(random.choice([1, 30]), length)
    gamma, penalty = 10 ** random.uniform([-3, -2], [3, 1])
    return values, gamma, min_size, random.integers(1, length // min_size), penalty


def same_as_ruptures(kernel_cpd, values, gamma, min_size, count, penalty):
    theirs = kernel_cpd("rbf", min_size=min_size, params={"gamma": gamma}).fit(values)
    assert breaks_by_count(values, gamma, min_size, count) == theirs.predict(n_bkps=count)[:-1]
    # The second is lost in rounding, so that every start counts as beaten.
    for each in (penalty, 1e-300):
        assert breaks_by_penalty(values, gamma, min_size, each) == theirs.predict(pen=each)[:-1]


@settings(max_examples=150)
@given(searches())
def test_the_breaks_are_those_of_ruptures(kernel_cpd, search):
    same_as_ruptures(kernel_cpd, *search)


@settings(max_examples=60)
@given(searches(tied=True))
def test_equal_costs_are_settled_as_in_ruptures(kernel_cpd, search):
    # The last bit decides here, and on some processors NumPy's exp is not the C library's.
    exp = np.vectorize(math.exp)
    with mock.patch.object(np, "exp", lambda exponents, dtype: exp(exponents)):
        same_as_ruptures(kernel_cpd, *search)


def test_the_monthly_index_of_us_stocks(kernel_cpd, us_results):
    monthly = analysis.period_means(open_results(us_results).fcix.dropna())
    choices = [{"breaks": count} for count in range(1, 13)]
    choices += [{"penalty": penalty} for penalty in (None, 0.1, 0.5, 1, 2, 10)]
    assert len(monthly) > 300 and own_breaks(monthly)
    for min_size in (2, 3, 6, 12):
        for options in choices:
            expected = analysis.segment(monthly, min_size=min_size, **options).breaks
            assert own_breaks(monthly, min_size=min_size, **options) == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (24, 43, 62)),
        ({"breaks": 1}, (115,)),
        ({"breaks": 4}, (24, 43, 62, 115)),
        ({"breaks": 5, "min_size": 17}, (24, 43, 62, 80, 103)),
        ({"penalty": 1.5}, (24, 39, 43, 52, 62, 80, 90, 109, 115)),
        ({"penalty": 1, "min_size": 8}, (24, 43, 52, 62, 80, 90, 109)),
    ],
)
def test_answers_recorded_from_ruptures(options, expected):
    assert own_breaks(WAVES, **options) == expected == analysis.segment(WAVES, **options).breaks


def test_clipping_and_pruning_recorded_from_ruptures():
    # Most exponents are below the clipped range.
    assert breaks_by_count(WAVES, 0.001, 3, 3) == [20, 40, 67]
    # Without pruning, the break at 32 is left out, at a lower cost.
    assert breaks_by_penalty(WAVES[:50], 1, 4, 0.25) == [4, 8, 15, 19, 24, 28, 32, 39, 43]


@pytest.mark.parametrize(("min_size", "count"), [(2, 1), (2, 3), (3, 2), (4, 3), (5, 2)])
def test_no_other_breaks_of_that_number_cost_less(min_size, count):
    values = WAVES[30:47]
    gram = np.exp(-(np.subtract.outer(values, values) ** 2).clip(0.01, 100))

    def cost(breaks):
        blocks = [gram[a:b, a:b] for a, b in pairwise([0, *breaks, len(values)])]
        if min(map(len, blocks)) < min_size:
            return np.inf
        return sum(block.trace() - block.sum() / len(block) for block in blocks)

    best = min(combinations(range(1, len(values)), count), key=cost)
    assert breaks_by_count(values, 1, min_size, count) == list(best)


MEASURE = """
import sys, tracemalloc
import numpy as np
from fcix_dask.analysis.change_points import breaks_by_count, breaks_by_penalty

length = int(sys.argv[1])
values = np.sin(np.arange(length) ** 2) + np.arange(length) // (length // 4) % 2 * 5
tracemalloc.start()
found = breaks_by_count(values, 0.2, 3, 3) + breaks_by_penalty(values, 0.2, 3, 10)
print(*found, tracemalloc.get_traced_memory()[1])
"""


@pytest.mark.slow
@pytest.mark.parametrize("length", [2000, 25_000])
def test_memory_grows_with_the_length_alone(length):
    # In a process of its own, as tracemalloc also counts the shared cluster's threads.
    said = subprocess.check_output([sys.executable, "-c", MEASURE, str(length)])
    *found, peak = map(int, said.split())
    assert found == 2 * [length // 4, length // 2, 3 * length // 4]
    assert peak < 40 * 8 * length
