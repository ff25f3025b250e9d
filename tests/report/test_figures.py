import inspect
import re
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, market, quiet_index
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from fcix_dask import InputError, analysis, open_results, plot
from fcix_dask.drawing.canvas import thinned
from fcix_dask.drawing.labels import told_apart


def grouped(count):
    prices = market(120, 2 * count)
    groups = pd.DataFrame(
        {"asset": prices.columns, "group": [f"$\\x{n // 2}$" for n in range(2 * count)]}
    )
    return quiet_index(prices, groups=groups)


@pytest.mark.xdist_group("us")
@pytest.mark.parametrize("name", sorted(set(plot.__all__) - {"comparisons"}))  # It has a doctest.
def test_each_draws_on_the_axes_it_is_given(us_study, name):
    results = grouped(2) if name in ("contributions", "group_heat_map") else us_study
    before, ax = dict(matplotlib.rcParams), Figure().subplots()
    assert getattr(plot, name)(results, ax=ax) is ax and ax.has_data()
    assert dict(matplotlib.rcParams) == before


def test_a_dataset_is_enough_for_the_index():
    index = quiet_index(market())
    close(plot.index(index).lines[0].get_ydata(), index["fcix"], 0)
    with pytest.raises(InputError, match=r"after Results\.analyze"):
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


@pytest.mark.parametrize(
    "wrong", [None, 3, b"out", pd.Series([1.0]), pd.DataFrame(), xr.DataArray(1), xr.Dataset()]
)
def test_a_wrong_type_is_told_what_to_give(wrong):
    with pytest.raises(InputError, match="Give a results folder"):
        plot.index(wrong)


def test_any_path_like_will_do(analysed_folder):
    class Place:
        def __fspath__(self):
            return analysed_folder

    stored = xr.open_zarr(f"{analysed_folder}/index.zarr")["fcix"]
    close(plot.index(Place(), ax=Figure().subplots()).lines[0].get_ydata(), stored, 0)


@pytest.mark.parametrize("name", plot.__all__)
def test_each_documents_its_arguments_and_has_an_example(name):
    function = getattr(plot, name)
    text = inspect.getdoc(function)
    assert re.findall(r"^(\w+) : ", text, re.M) == list(inspect.signature(function).parameters)
    assert "Returns\n" in text and f"plot.{name}(results" in text


def test_the_level_is_drawn_once_it_has_a_month():
    index = quiet_index(market())
    close(plot.level(index, ax=Figure().subplots()).lines[0].get_ydata(), index["level"][20:], 0)
    with pytest.raises(InputError, match="needs a month"):
        plot.level(index.isel(time=slice(10)))


def test_many_groups_with_odd_names_are_drawn():
    index, (left, right) = grouped(20), Figure().subplots(1, 2)
    names = [text.get_text() for text in plot.contributions(index, ax=left).get_legend().texts]
    assert len(names) == 12 and names[0] == "9 others"
    assert names[-1] == index["contribution"].sum("time").idxmax().item()
    cells = plot.group_heat_map(index, ax=right).collections[0].get_array()
    close(np.median(cells.data**2, axis=1), np.ones(16))
    assert right.get_xlabel() == "The largest 16 of 20 groups"
    left.figure.draw_without_rendering()


@pytest.mark.parametrize("draw", [plot.contributions, plot.group_heat_map])
def test_without_groups_the_option_is_named(draw):
    with pytest.raises(InputError, match=r"no groups\. Give them with `groups`"):
        draw(quiet_index(market()))


def test_figures_take_a_users_own_fits():
    trend, gap = np.random.default_rng(0).normal(size=(2, 300))
    data = pd.DataFrame({"a": trend.cumsum() + gap, "b": trend.cumsum()})
    fit, projections = analysis.fcvar(data, 0), analysis.local_projections(data, 10)
    responses = analysis.impulse_responses(fit)
    for draw, own, line, has_band in [
        (plot.local_projection, projections, projections.responses["b", "a"], True),
        (plot.impulse_response, responses, responses.responses["b", "a"], False),
        (plot.impulse_response, fit, responses.responses["b", "a"], False),
        (plot.equilibrium_error, fit, fit.equilibrium_error[1], False),
    ]:
        ax = draw(own, ax=Figure().subplots())
        assert list(ax.lines[0].get_ydata()) == list(line) and bool(ax.collections) == has_band
    ax = plot.likelihood_surface(fit, ax=Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == [[fit.d, fit.b]]
    ax = plot.regimes(analysis.segment(data["a"], 2), ax=Figure().subplots())
    assert len(ax.collections[0].get_segments()) == 3
    system = analysis.information_dynamics(1, 1, 1, 2, 1)
    assert plot.phase_portrait(system, ax=Figure().subplots()).get_ylim()[1] == 3
    with pytest.raises(InputError, match="no surface"):
        plot.likelihood_surface(analysis.fcvar(data, 0, equal=True))
    with pytest.raises(InputError, match="not one of 'a', 'b'"):
        plot.local_projection(projections, "a", "c")


def test_the_stored_bands_of_the_fcvar_are_not_drawn(analysed_folder):
    assert "lower" in open_results(analysed_folder).analysis["impulse_responses"]
    assert not plot.impulse_response(analysed_folder, ax=Figure().subplots()).collections


@pytest.mark.parametrize(
    "names",
    [
        ["Banks", "Semiconductors and Semiconductor Equipment"],
        ["Electronic Equipment and Instruments", "Electronic Equipment and Components"],
        [f"Electronic Equipment, class {at} of the list of all such classes" for at in range(12)],
        ["a\tb", "a b"],
    ],
)
def test_long_names_are_told_apart(names):
    labels = told_apart(names, 24)
    assert len(set(labels)) == len(names) and max(map(len, labels)) <= 24
    assert all(label[0] == name[0] for label, name in zip(labels, names, strict=True))
