"""The reader against the usual pandas, and how it grows with the file."""

import tempfile
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
from common import FCIX, peak_memory, prices, scaled, show, side_by_side

from fcix_dask import read_prices

N_DATES, N_ASSETS = scaled(7558), scaled(811)


def write_long(path, copies, by):
    table = prices(N_DATES, N_ASSETS).round(4).rename_axis(columns="ticker")
    with open(path, "wb") as file:
        file.write(b"date,ticker,close\n")
        for copy in range(copies):
            if by == "asset":
                part = table.add_prefix(f"{copy}").unstack().swaplevel()
            else:
                part = table.set_axis(table.index + pd.Timedelta(weeks=1520 * copy)).stack()
            rows = pa.Table.from_pandas(part.rename("close").reset_index())
            rows = rows.set_column(0, "date", rows["date"].cast(pa.date32()))
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(rows, file, options)


def pandas_long(path):
    return pd.read_csv(path, parse_dates=["date"]).pivot(
        index="date", columns="ticker", values="close"
    )


def polars_long(path):
    rows = pl.read_csv(path, schema_overrides={"date": pl.Date})
    return rows.pivot("ticker", index="date", values="close").drop("date").to_numpy()


def pandas_folder(folder):
    files = sorted(folder.iterdir())
    columns = {
        f.stem: pd.read_csv(f, index_col="Date", parse_dates=True)["Adj Close"] for f in files
    }
    return pd.concat(columns, axis=1)


def compare(what, path, usual):
    ours, theirs = side_by_side(lambda: read_prices(path), lambda: usual(path), rounds=3)
    show(what, f"{theirs / ours:.1f} times as fast ({ours:.2f} s, {theirs:.2f} s)")


def main(root):
    long, folder = root / "long.csv", root / "folder"
    folder.mkdir()
    for asset, close in prices(N_DATES, N_ASSETS).round(6).items():
        bars = dict.fromkeys(["Open", "High", "Low", "Close", "Adj Close"], close.to_numpy())
        rows = pa.table({"Date": pa.array(close.index.date), **bars, "Volume": [1234500] * N_DATES})
        pyarrow.csv.write_csv(rows, folder / f"{asset}.csv")
    compare(f"Folder of {N_ASSETS} files", folder, pandas_folder)
    for by in ("asset", "date"):
        write_long(long, 1, by)
        compare(f"Long CSV of {N_DATES * N_ASSETS:,} rows, by {by}", long, pandas_long)
        compare("  against Polars", long, polars_long)
        command = [
            *FCIX,
            "index",
            long,
            "-o",
            root / "out",
            "--overwrite",
            "--workers",
            2,
            "--memory",
            "2GiB",
        ]
        small, _ = peak_memory(command)
        write_long(long, 10, by)
        large, peak = peak_memory(command)
        show(
            "  fcix index on ten times the rows",
            f"{large / small:.1f} times the time ({large:.0f} s, {small:.0f} s); "
            f"{peak / 2**30:.2f} GiB a worker",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
