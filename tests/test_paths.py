import pytest

from fcix_dask.paths import file_name, without_folders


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


@pytest.mark.parametrize(
    "path",
    [
        r"C:\Users\ann\p.csv",
        "C:/Users/ann/p.csv",
        r"c:\Users\Ann O'Lee\OneDrive - Bank/p.csv",
        r"C:\\Users\\ann\\p.csv",
        r"\\?\C:\Users\ann\p.csv",
        r"\\desk.bank\share$\Ann Lee\p.csv",
        "//desk/share/ann/p.csv",
        r"..\ann\p.csv",
        r"ann\raw\p.csv",
        r"D:\Lee, Ann (risk)\raw\p.csv",
        r"Lee, Ann (risk)\raw\p.csv",
    ],
)
def test_paths_of_windows_too(path):
    text = f"Read {path} and {path}, in EUR/USD ({path})."
    known = ["D:/Lee, Ann (risk)/raw/p.csv"]
    assert without_folders(text, known) == "Read p.csv and p.csv, in EUR/USD (p.csv)."
    assert file_name(path) == "p.csv"
