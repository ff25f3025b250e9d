from itertools import combinations

import matplotlib
import numpy as np
import pytest
from helpers import close, market, quiet_index
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from fcix_dask import InputError, plot
from fcix_dask.drawing.thinning import thinned


@pytest.mark.xdist_group("us")
@pytest.mark.parametrize("name", plot.__all__)
def test_each_draws_on_the_axes_it_is_given(us_study, name):
    before, ax = dict(matplotlib.rcParams), Figure().subplots()
    assert getattr(plot, name)(us_study, ax=ax) is ax and ax.has_data()
    assert dict(matplotlib.rcParams) == before


def test_a_dataset_is_enough_for_the_index():
    index = quiet_index(market())
    close(plot.index(index).lines[0].get_ydata(), index["fcix"], 0)
    with pytest.raises(InputError, match="after fcix analyze"):
        plot.regimes(index)
    with pytest.raises(InputError, match="map dates"):
        plot.monthly_index(index, events={"soon": "x"})


@pytest.mark.parametrize(("width", "count", "shown"), [(3, 12, 12), (9, 40, 40), (4, 150, 18)])
def test_labels_never_collide(width, count, shown):
    index = quiet_index(market(800))
    dates = np.random.default_rng(0).choice(index["time"].values[-200:], count, replace=False)
    figure = Figure((width, 5), layout="constrained")
    ax = plot.monthly_index(index, events=dict.fromkeys(dates, "Ågy " * 20), ax=figure.subplots())
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts[:-1] if text.get_visible()]
    assert len(boxes) >= shown and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(box.x1, box.y1) for box in boxes)
    assert bool(ax.texts[-1].get_text()) == (len(boxes) < count)


@given(st.integers(1, 5000), st.integers(4, 200), st.integers(0, 99))
def test_thinning_keeps_the_ends_and_the_extremes(size, most, seed):
    values = np.random.default_rng(seed).standard_cauchy(size)
    kept = thinned(values, most)
    assert len(kept) <= most and {0, size - 1, values.argmin(), values.argmax()} <= set(kept)
