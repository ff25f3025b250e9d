"""CSV files, whichever way a batch of rows is written."""

from hypothesis import given
from hypothesis import strategies as st

from fcix_dask.store.tables import read_csv, write_csv

NAMES = st.text("an1=-'\", \n", max_size=4)


@given(st.lists(st.tuples(NAMES, st.floats(), st.integers()), max_size=3))
def test_rows_come_back_as_they_were_and_no_text_is_a_formula(tmp_path_factory, rows):
    file = tmp_path_factory.mktemp("csv") / "table.csv"
    write_csv(str(file), ["name", "value", "count"], rows)
    assert read_csv(str(file)) == [[a, "" if x != x else repr(x), str(n)] for a, x, n in rows]
    if not any("\n" in name for name, _, _ in rows):
        assert not any(line.startswith(("=", "-")) for line in file.read_text().splitlines())
