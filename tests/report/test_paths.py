import pytest

from fcix_dask.report.paths import without_folders


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Read /home/ann/p.csv, line 3.", "Read p.csv, line 3."),
        ("From '/home/ann/my data/p.csv'", "From 'p.csv'"),
        ("From my data/p.csv and ../my data/q.csv", "From p.csv and q.csv"),
        ("(s3://bucket/raw/p.zarr) or raw/2020/p.txt", "(p.zarr) or p.txt"),
        ("Run fcix analyze /srv/out", "Run fcix analyze out"),
        ("EUR/USD, BRK/B.N and/or 01/02/2020, 1 / 2", "EUR/USD, BRK/B.N and/or 01/02/2020, 1 / 2"),
    ],
)
def test_files_go_by_their_names(text, shown):
    assert without_folders(text, ["/home/ann/my data/p.csv"]) == shown
