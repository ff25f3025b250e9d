"""The quick forms of NumPy's set operations and joins give what NumPy's own do."""

import numpy as np
import pytest

from fcix_dask import arrays


@pytest.mark.parametrize("seed", range(40))
def test_a_union_is_the_same_on_a_grid_and_off_it(seed):
    random = np.random.default_rng(seed)
    step, low = random.choice([1, 60, 60 * 10**9]), random.integers(-(10**18), 10**18)
    sizes = random.integers(0, 300, random.integers(1, 6))
    parts = [np.unique(low + step * random.integers(0, 400, size)) for size in sizes]
    if seed % 3 == 0:
        parts[-1] = np.unique(np.append(parts[-1], low + 399 * step - 1))
    values, places = arrays.union(parts)
    np.testing.assert_array_equal(values, np.unique(np.concatenate(parts)))
    for part, own in zip(parts, places, strict=True):
        np.testing.assert_array_equal(values[own], part)
        np.testing.assert_array_equal(arrays.among(values, part), np.isin(values, part))


def test_stamps_as_far_apart_as_can_be_do_not_overflow():
    parts = [np.array([-9 * 10**18, 0]), np.array([0, 9 * 10**18])]
    assert arrays.union(parts)[0].tolist() == [-9 * 10**18, 0, 9 * 10**18]


@pytest.mark.parametrize("axis", [0, 1])
def test_an_appender_joins_in_place(axis):
    table, append = np.arange(120.0).reshape(10, 12), arrays.Appender(12)
    first, second, third = np.split(table, [3, 4], axis)
    head = append([first], axis=axis)
    whole = append([append([head, second], axis=axis), third], axis=axis)
    np.testing.assert_array_equal(whole, table)
    assert np.shares_memory(head, whole) and not np.shares_memory(whole, table)


def test_chosen_rows_are_moved_to_the_front():
    table = np.arange(100_000).reshape(-1, 2)
    chosen = np.random.default_rng(0).random(len(table)) < 0.9
    expected, found = table[chosen], arrays.compacted(table, chosen)
    np.testing.assert_array_equal(found, expected)
    assert np.shares_memory(found, table)
