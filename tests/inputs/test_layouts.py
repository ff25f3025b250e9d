"""Tables whose dates or tickers are in unusual places must read as the plain one does."""

import bz2
import random
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import SHARED, close, market, quiet_index, series

from fcix_dask import FcixWarning, InputError, read_prices
from fcix_dask.inputs.side_tables.series import read_vix
from fcix_dask.settings import AnalysisOptions

PRICES = (market(30, 5, ragged=True) * 20).round(2)
LONG = PRICES.rename_axis(columns="ticker").stack().dropna().rename("close").reset_index()
ACROSS = PRICES.T.rename_axis("Ticker")


def check(name, expected=PRICES, **options):
    found = read_prices(name, **options).to_pandas()
    assert list(found.index) == list(expected.index)
    assert sorted(found.columns) == sorted(expected.columns)
    close(found[expected.columns], expected)


def across(pattern):
    return ACROSS.set_axis(PRICES.index.strftime(pattern).rename(None), axis=1)


def in_parts(table, *parts):
    return table.assign(**{part: getattr(table["date"].dt, part) for part in parts}).drop(
        columns="date"
    )


def unix(table, unit, name):
    ticks = table["date"].astype(f"M8[{unit}]").astype("int64")
    return table.drop(columns="date").assign(**{name: ticks})


def sheets(name, tables):
    with pd.ExcelWriter(name) as book:
        for sheet, table in tables.items():
            table.to_excel(book, sheet_name=sheet)


def bars(asset):
    return pd.DataFrame({"Open": PRICES[asset] + 1, "Adj Close": PRICES[asset]}).dropna()


def stream(name):
    table = pa.Table.from_pandas(LONG)
    with pa.ipc.new_stream(name, table.schema) as writer:
        writer.write_table(table, 20)


def csv_by_date(name):
    for day, rows in LONG.groupby("date"):
        Path(f"{name}/dt={day:%Y%m%d}").mkdir(parents=True)
        rows.drop(columns="date").to_csv(f"{name}/dt={day:%Y%m%d}/part-0.csv", index=False)


YMD = ("year", "month", "day")
WIDE = PRICES.reset_index()
WITH_PARTS = PRICES.assign(Year=PRICES.index.year, Month=PRICES.index.month)
FIELDS = pd.concat({"Open": ACROSS + 1, "Close": ACROSS}, names=["Field"]).swaplevel()
WRITERS = {
    "across.csv": ACROSS.to_csv,
    "across-compact.csv": across("%Y%m%d").to_csv,
    "across-german.csv": lambda name: across("%d.%m.%Y").to_csv(name, sep=";", decimal=","),
    "across-named.csv": across("%m/%d/%Y").assign(Sector="Banks").reset_index().to_csv,
    "across-fields.csv": FIELDS.to_csv,
    "across.xlsx": lambda name: ACROSS.to_excel(name, startrow=2, startcol=1),
    "across.parquet": across("%Y-%m-%d").to_parquet,
    "across-unnamed.parquet": PRICES.T.to_parquet,
    "parts.csv": lambda name: in_parts(WIDE, *YMD).to_csv(name, index=False),
    "parts-too.csv": WITH_PARTS.to_csv,
    "parts-too.parquet": WITH_PARTS.to_parquet,
    "parts-long.csv": in_parts(LONG, *YMD[::-1]).to_csv,
    "parts.xlsx": lambda name: in_parts(WIDE, *YMD).to_excel(name, index=False),
    "parts.parquet": in_parts(LONG, *YMD).to_parquet,
    "wide.feather": PRICES.to_feather,
    "long.arrow": LONG.astype({"ticker": "category"}).to_feather,
    "long.arrows": stream,
    "bytes.parquet": LONG.assign(ticker=LONG["ticker"].map(str.encode)).to_parquet,
    "sheets.xlsx": lambda name: sheets(name, {asset: bars(asset) for asset in PRICES}),
    "by-date": lambda name: LONG.astype({"date": str}).to_parquet(name, partition_cols=["date"]),
    "by-stamp": lambda name: LONG.to_parquet(name, partition_cols=["date"]),
    "by-ticker": lambda name: LONG.to_parquet(name, partition_cols=["ticker"]),
    "by-both": lambda name: LONG.to_parquet(name, partition_cols=["ticker", "date"]),
    "by-parts": lambda name: in_parts(LONG, *YMD).to_parquet(name, partition_cols=list(YMD)),
    "by-year": lambda name: in_parts(WIDE, *YMD).to_parquet(name, partition_cols=["year"]),
    "by-year-dated": lambda name: WIDE.assign(year=2020).to_parquet(name, partition_cols=["year"]),
    "by-date-audited": lambda name: LONG.assign(loaded=pd.Timestamp("2024-05-06")).to_parquet(
        name, partition_cols=["date"]
    ),
    "by-load": lambda name: LONG.assign(dt="2024-05-06").to_parquet(name, partition_cols=["dt"]),
    "csv-by-date": csv_by_date,
    **{
        f"{unit}.{kind}": getattr(unix(LONG, unit, name), f"to_{kind}")
        for unit, name in (("s", "ts"), ("ms", "t"), ("us", "timestamp"), ("ns", "window_start"))
        for kind in ("csv", "parquet")
    },
}


@pytest.mark.parametrize("name", WRITERS)
def test_layout(here, name):
    WRITERS[name](name)
    check(name)


def test_bzip2_at_every_level(here):
    for level in range(1, 10):
        Path("a.csv.bz2").write_bytes(bz2.compress(PRICES.to_csv().encode(), level))
        check("a.csv.bz2")


@pytest.mark.parametrize(
    "table",
    [
        PRICES.T,
        WITH_PARTS,
        across("%Y%m%d").reset_index(),
        in_parts(WIDE, *YMD),
        in_parts(LONG, *YMD),
    ],
)
def test_tables_in_memory(table):
    found, expected = quiet_index(table), quiet_index(PRICES)
    assert (found["time"].values == expected["time"].values).all()
    close(found["fcix"], expected["fcix"])


def test_the_command_sees_a_changed_partition(here, fcix):
    WRITERS["by-date"]("prices")
    fcix("index", "prices", "-o", "out")
    close(series("out"), quiet_index(PRICES)["fcix"])
    max(Path("prices").iterdir()).rename("prices/date=2020-02-12")
    assert "other input" in fcix("index", "prices", "-o", "out", code=2).err


@pytest.mark.parametrize("first", [10107, 200002, 20200101])
def test_firms_numbers_are_not_dates_across(here, first):
    expected = PRICES.set_axis([str(first + at) for at in range(5)], axis=1)
    expected.rename_axis("Ticker").to_csv("a.csv")
    check("a.csv", expected)


def test_contracts_named_by_their_expiry_are_not_dates_across(here):
    expected = PRICES.set_axis([f"2021-0{at + 1}-15" for at in range(5)], axis=1)
    expected.reset_index().to_csv("a.csv")
    check("a.csv", expected)


def test_long_lines_below_titles(here):
    expected = market(900, 3)
    Path("a.csv").write_text("Prices\nDaily\n\nIn dollars\n\n" + expected.T.to_csv())
    check("a.csv", expected)


def test_a_bad_date_across_is_named(here):
    Path("a.csv").write_text(ACROSS.to_csv().replace("2020-01-09", "soon"))
    with pytest.raises(InputError, match="dates across, but 'soon'"):
        read_prices("a.csv")


@pytest.mark.parametrize(
    "tables",
    [
        {"open": PRICES[["A00"]], "close": PRICES[["A00"]]},
        {"US": PRICES, "UK": PRICES * 2},
        {"2019": bars("A00")[:9], "2020": bars("A00")[9:]},
        {"Sheet1": bars("A00"), "Sheet2": bars("A01")},
    ],
)
def test_other_sheets_are_not_tickers(here, tables):
    sheets("a.xlsx", tables)
    with pytest.raises(InputError, match="Choose one with `sheet`"):
        read_prices("a.xlsx")


def test_months_and_a_footer(here):
    Path("a.csv").write_text(
        'Year,Month,A,B\n2020,Jan,1.5,2.5\n2020,2,1.6,9\n"Source: us, 2020",,,\n'
    )
    expected = pd.DataFrame(
        {"A": [1.5, 1.6], "B": [2.5, 9]}, pd.to_datetime(["2020-01-31", "2020-02-29"])
    )
    with pytest.warns(FcixWarning, match="left out from"):
        check("a.csv", expected)
    Path("a.csv").write_text("year,month,day,A\n2020,1,2,1.5\n2020,2,30,1.6\n2020,3,2,1.7\n")
    with pytest.raises(InputError, match=r"line 3.*2020-02-30"):
        read_prices("a.csv")


@pytest.mark.filterwarnings("ignore:.*left out from")
@pytest.mark.parametrize(
    ("name", "column", "day", "value"),
    [
        ("cboe_DSPX", None, "2014-06-19", 17.81),
        ("emv_monthly_45", "Overall EMV Tracker", "1985-01-31", 11.304017066955566),
        ("epu_daily", None, "1985-01-02", 296.43),
        ("nber_usrec", None, "1980-02-01", 1),
        ("ofr_fsi", "OFR FSI", "2000-01-03", 2.14),
        ("stlfsi4", None, "1993-12-31", -0.2966),
    ],
)
def test_published_series(shared, name, column, day, value):
    options = AnalysisOptions(vix=SHARED / f"data/series/{name}.csv", vix_column=column)
    assert read_vix(options)[day] == value


@pytest.mark.parametrize(
    "name",
    [
        "across.csv",
        "across-fields.csv",
        "parts.csv",
        "ns.csv",
        "long.arrows",
        "parts.parquet",
        "across.parquet",
    ],
)
def test_fuzzing_gives_data_or_our_own_error(here, name):
    WRITERS[name](name)
    original, chance, refused = Path(name).read_bytes(), random.Random(name), 0
    scraps = [b",", b"\n", b'"', b"-", b".", b"\xff", b"\x83g", b"9999", b"date", b""]
    for _ in range(50):
        data = bytearray(original)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(min(len(data), chance.choice([80, 10**6])))
            data[at : at + chance.choice([0, 1, 1, 5, 40])] = chance.choice(scraps)
        Path(name).write_bytes(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FcixWarning)
            try:
                assert (np.diff(read_prices(name)["time"]) > np.timedelta64(0, "ns")).all()
            except InputError:
                refused += 1
    assert refused
