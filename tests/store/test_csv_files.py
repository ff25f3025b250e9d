"""CSV files, whether or not some text needs quotes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fcix_dask.store.csv_files import csv_bytes, csv_rows

NAMES = st.text("an1=-'\", \n", max_size=4)


@given(st.lists(st.tuples(NAMES, st.floats(), st.integers(-(2**63), 2**63 - 1)), max_size=3))
def test_rows_come_back_as_they_were_and_no_text_is_a_formula(rows):
    names, values, counts = ([row[at] for row in rows] for at in range(3))
    data = csv_bytes({"name": names, "value": values, "count": counts})
    found = csv_rows(data)
    assert [(name, int(count)) for name, _, count in found] == list(zip(names, counts, strict=True))
    np.testing.assert_array_equal([float(value or "nan") for _, value, _ in found], values)
    assert b"nan" not in data or "nan" in "".join(names)
    if not any("\n" in name for name in names):
        assert not any(line.startswith((b"=", b"-")) for line in data.splitlines())


def test_only_what_needs_quotes_has_them():
    assert csv_bytes({"date": ["2020-01-02"], "fcix": [0.25]}) == b"date,fcix\n2020-01-02,0.25\n"
    assert csv_bytes({"a": ["x"], "b": ["y, z"], "c": [None]}) == b'a,b,c\nx,"y, z",\n'
