"""Holdings, sectors and members in the layouts of real downloads, each with its right reading."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import close, quiet_index, read_sides

from fcix_dask import InputError, build_index, chaos_index, read_prices
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.side_tables.weights import names_cash
from fcix_dask.parallel.executors import Executor

FOLDER = Path(__file__).parent / "holdings"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
REFUSED = {
    "g_dash_for_sector.csv",
    "m_changes.csv",
    "QAVUSDT-trades.csv",
    "minutes_since_midnight",
    "navs_with_headings.txt",
    "unordered_streams.xls",
}
# The share of the return that is not diluted by cash. The right readings are of the stocks alone.
INVESTED = {"w_no_ticker_rows.csv": 98 / 99.3}


def cases(role):
    return [name for name in EXPECTED if EXPECTED[name]["role"] == role and name not in REFUSED]


def prices_of(case):
    return pd.read_csv(FOLDER / case["prices"], index_col=0, parse_dates=True)


def index_with(name):
    case = EXPECTED[name]
    with warnings.catch_warnings(action="ignore"):
        index = chaos_index(prices_of(case), **{case["role"]: FOLDER / name})
    assert case.get("warning_names", "") in " ".join(index.attrs["warnings"])
    return index


@pytest.mark.parametrize("name", cases("weights"))
def test_weights(name):
    weights, prices = pd.Series(EXPECTED[name]["weights"]), prices_of(EXPECTED[name])
    weights *= INVESTED.get(name, 1)
    close(index_with(name)["market_return"], prices.pct_change()[1:][weights.index] @ weights, 1e-6)


@pytest.mark.parametrize("name", cases("groups"))
def test_groups(name):
    case, found = EXPECTED[name], index_with(name)["return_by_group"].to_pandas()
    returns, groups = prices_of(case).pct_change()[1:], case["groups"]
    expected = returns.T.groupby(groups).mean().T
    earlier = returns.index < case.get("changes_on", "1900")
    expected[earlier] = returns[earlier].T.groupby(groups | case.get("earlier_groups", {})).mean().T
    assert list(found) == list(expected)
    close(found, expected, 1e-6)


@pytest.mark.parametrize("name", cases("members"))
def test_members(name):
    case = EXPECTED[name]
    returns = prices_of(case).pct_change()[1:]
    spells = [(asset, *spell) for asset, own in case["members"].items() for spell in own]
    counted = {asset: returns[asset][start or None : end or None] for asset, start, end in spells}
    expected = pd.DataFrame(counted).mean(axis=1)
    close(index_with(name)["market_return"].dropna("time"), expected, 1e-6)


@pytest.mark.parametrize("name", cases("prices"))
def test_prices(name):
    found, case = read_prices(FOLDER / name), EXPECTED[name]
    assert found["asset"].values.tolist() == case["assets"]
    assert list(found.indexes["time"]) == list(map(pd.Timestamp, case["dates"]))
    # The right value of a quote is its mid, and its bid is 0.02 below that.
    close(found + 0.02 * ("quotes" in name), case["values"])


@pytest.mark.parametrize("name", sorted(REFUSED))
def test_a_refusal_names_its_cause(name):
    case = EXPECTED[name]
    with pytest.raises(InputError, match=case["refusal_names"]):
        read_prices(FOLDER / name) if case["role"] == "prices" else index_with(name)


ASSETS = ["AAA", "BBB", "CCC", "SPY", "DE", "IT", "COST", "TIC"]
# In each, AAA, BBB and CCC are held as 5 to 3 to 2.
BOOKS = {
    "fund with cash and a future": """Sample Fund
Ticker Symbol:,SPY
Fund Holdings as of,"May 05, 2023"
Stock,"-"
\xa0
Ticker,Name,Market Value,Weight (%),Notional Value,Shares,Price,Currency,Accrual Date
"AAA","A INC","5,000.00","0.01","9.00","20,020,734.00","1.00","USD","-"
"XTSLA","CASH FUND","70.00","0.00","9.00","70.00","1.00","USD","Feb 04, 2009"
"BBB","B INC","3,000.00","0.00","9.00","12.00","1.00","USD","-"
"CCC","C INC","2,000.00","0.00","9.00","12.00","1.00","USD","-"
"-","RIGHTS","-4.00","0.00","9.00","12.00","1.00","USD","-"
\xa0
"Holdings may change, and
are no advice."
""",
    "accounts under one header each": """"Positions as of 02:01 PM ET, 2023/05/05"

"Individual ...123"
"Symbol","Qty (Quantity)","Price","Mkt Val (Market Value)","Cost","% of Acct (% of Account)",
"AAA","1","$9.00","$2,000.00","$5","40%",
"BBB","1","$9.00","$3,000.00","$5","60%",
"Account Total","--","--","$5,000.00","--","--",

"Pension ...456"
"Symbol","Qty (Quantity)","Price","Mkt Val (Market Value)","Cost","% of Acct (% of Account)",
"AAA","1","$9.00","$3,000.00","$5","60%",
"CCC","1","$9.00","$2,000.00","$5","40%",
"Cash & Cash Investments","--","--","$23.81","--","0%",
"Account Total","--","--","$5,023.81","--","--",
""",
    "a trailing comma on each row": """Account,Symbol,Quantity,Last Price,Current Value,\
Today's Gain/Loss Dollar,Percent Of Account,Cost Basis Total
X1,SPAXX**,,,$12.00,,0.1%,,
X1,AAA,3,$1.00,$500.00,-$1.00,50%,$1.00,
X1,BBB,3,$1.00,$300.00,+$1.00,30%,$1.00,
X1,CCC,3,$1.00,$200.00,n/a,20%,$1.00,
X1,Pending Activity,,,-$3.00,,

"The data is for your use, and no other."

"Date downloaded May-05-2023 9:01 a.m ET"
""",
    "a statement of many tables": """Statement,Header,Field Name,Field Value
Statement,Data,Period,"May 5, 2023"
Performance,Header,Asset Category,Symbol,Prior Quantity,Current Quantity,P/L Total
Performance,Data,Stocks,AAA,1,1,5.5
Performance,Data,Stocks,BBB,1,1,5.5
Performance,Data,Stocks,CCC,1,1,5.5
Performance,Data,Stocks,SPY,1,0,5.5
Open Positions,Header,Kind,Asset Category,Currency,Symbol,Quantity,Cost Basis,Close Price,Value
Open Positions,Data,Summary,Stocks,USD,AAA,1,7,50,50
Open Positions,Data,Summary,Stocks,USD,BBB,1,7,30,30
Open Positions,Data,Summary,Stocks,USD,CCC,1,7,20,20
Open Positions,Total,,Stocks,USD,,,21,,100
Trades,Header,Kind,Asset Category,Currency,Symbol,Date/Time,Quantity,Proceeds
Trades,Data,Order,Stocks,USD,SPY,"2023-05-05, 10:00:00",-1,400
""",
    "the largest first, and bonds last": """Largest holdings
Ticker,% of funds
AAA,50%
BBB,30%

Equity
,SEDOL,HOLDINGS,TICKER,% OF FUNDS,COUNTRY,MARKET VALUE,SHARES
,2046251,A Inc,AAA,50%,DE,"$5,000,000",7
,B7TL820,B Inc,BBB,30%,IT,"$3,000,000",7
,B7TL821,C Inc,CCC,<0.01%,DE,"$2,000,000",7

Short-term reserves
,SEDOL,HOLDINGS,% OF FUNDS,FACE AMOUNT
,---,Bill,0.1%,"$900,000"
""",
    "lots with their dates": "Symbol,Trade Date,Qty,Value\nAAA,2020-01-02,1,2\nBBB,2020-02-03,1,3\n"
    "AAA,2021-01-04,1,3\nCCC,2021-03-01,1,2\n",
    "lots bought together": "Symbol,Acquired,Value\nAAA,2020-01-02,2\nBBB,2020-01-02,1\n"
    "AAA,2020-02-03,3\nBBB,2020-02-03,2\nCCC,2020-02-03,2\n",
    "the date of each last price": "Symbol,Date,Price,Weight\nAAA,2023-05-05,1,5\n"
    "BBB,2023-05-05,1,3\nCCC,2023-05-04,1,2\n",
    "weights beside the firms' sizes": "asset,market_cap,weight\nAAA,1,5\nBBB,1,3\nCCC,1,2\n",
    "a benchmark beside": "asset,Bench Wgt,Port Wgt\nAAA,1,5\nBBB,1,3\nCCC,1,2\n",
    "another language": "Depot, Stand Mai\n\nBezeichnung;Kürzel;Stück;Einstandswert;Kurswert\n"
    "A, AG;AAA;1;9,00;5.000,00\nB AG;BBB;1;9,00;3.000,00\nC AG;CCC;1;9,00;2.000,00\n"
    "Summe;;;27,00;10.000,00\nAlle Angaben, ohne Gewähr, Stand Mai\n",
    "no word that we know": "Nimi,Tunnus,Kpl,Osuus\nA,AAA,7,50\nB,BBB,8,30\nC,CCC,9,20\n",
    "no header": "ZZZ,0\nAAA,0.5\nBBB,0.3\nCCC,0.2\n",
    "old line ends": 'asset,weight\rAAA,5\rBBB,3\rCCC,2\r\r"No\nadvice."\r',
    "another kind of value": "asset,Value at Risk,enterpriseValue,marketCap\nAAA,1,1,5\n"
    "BBB,1,1,3\nCCC,1,1,2\n",
    "values in own currencies": "asset,Currency,Value,% of NAV\nAAA,USD,5,50\n"
    "BBB,JPY,450,30\nCCC,USD,2,20\n",
    "values in one currency": "asset,Currency,Value in EUR\nAAA,USD,5\nBBB,JPY,3\nCCC,USD,2\n",
    "more trades than holdings": "Symbol,Total Value\nAAA,5\nBBB,3\nCCC,2\n\n"
    "Date,Kind,Symbol,Shares\n" + "".join(f"2023-05-05,Sell,{asset},1\n" for asset in ASSETS * 2),
    "sectors with their sums": "Name,Ticker,Value\nEnergy,,8\nA,AAA,5\nB,BBB,3\n"
    "Banks,,2\nC,CCC,2\n",
    "options": "Symbol,UnderlyingSymbol,Value\nAAA,AAA,500\nBBB,BBB,300\nCCC,CCC,200\n"
    "SPY 230616C1,SPY,1\n",
    "spaces": "AAA 0.5\nBBB 0.3\nCCC 0.2\n",
    "empty rows": "asset,weight\n\nZZZ,0\n\nAAA,5\n,\nRIC,0\nBBB,3\n\nCCC,2\n",
    "subheadings": "Name,TIC,Weight\nEnergy,,\nA,AAA,5\nB,BBB,3\nSubtotal,,8\nBanks,,\nC,CCC,2\n"
    "Subtotal,,2\nTotal,,10\n",
}


def weights_of(given, diagnostics=None):
    if isinstance(given, str):
        Path("w.csv").write_text(given, encoding="utf-8")
    location = given if isinstance(given, Path) else "w.csv"
    weights = read_sides(ASSETS, None, diagnostics, weights=location).weights.read(Executor(), "")
    return pd.DataFrame(weights.rows(0, len(weights.times)).value(), weights.times, weights.names)


@pytest.mark.parametrize("layout", BOOKS)
def test_a_book_is_read_without_a_warning(here, layout):
    found = weights_of(BOOKS[layout])
    assert found.index.isna().all()
    held = found.iloc[0][["AAA", "BBB", "CCC"]]
    close(held / held.sum(), [0.5, 0.3, 0.2])
    assert found.iloc[0].drop(held.index).abs().sum() < held.sum() / 50


def test_cash_and_rows_without_a_ticker_keep_their_sign(here):
    found = weights_of(BOOKS["fund with cash and a future"]).iloc[0]
    assert found[["XTSLA (cash)", "RIGHTS (no ticker)"]].tolist() == [70, -4]


@pytest.mark.parametrize(
    "given",
    [
        "asset,value\nAAA,50\nBBB,-30\nCASH,20\n",
        "asset,value\nAAA,$50.00\nBBB,($30.00)\nUSD,$20.00\n",
        "asset,Qty,Value\nAAA,1,50\nBBB,-1,30\nCash & Cash Investments,--,20\n",
        "asset,Side,Term,Value\nAAA,Long,Short,50\nBBB,Short,Long,30\nSPAXX**,,,20\n",
        "asset,Type,Value\nAAA,Margin,50\nBBB,Short,30\nTotal Cash,,20\nTotal,,40\n",
        "asset,value\nLong,\nAAA,50\n\nShort Positions\nasset,value\nBBB,30\nCASH,20\n",
        "asset,value\nAAA,$50\nBBB,$(30)\nMargin balance,$20\n",
        "asset,Shares Held,Price\nAAA,5,10\nBBB,-2,15\nCASH,20,\n",
        "asset,Type,Name,Value\nAAA,Cash,A,50\nBBB,Cash,B,-30\nCORE,Cash,MONEY MARKET,20\n",
    ],
)
def test_shorts_and_cash_as_brokers_write_them(here, given):
    found = weights_of(given).iloc[0]
    assert found.tolist() == [50, -30, 20]
    assert list(map(names_cash, found.index)) == [False, False, True]


def test_cash_that_is_half_of_the_book_is_no_total(here):
    found = weights_of("Name,Ticker,Weight\nA,AAA,25\nB,BBB,25\nCash,,50\n")
    assert found["Cash (no ticker)"].item() == 50


@pytest.mark.parametrize("name", ["Liquidity", "Liquid assets", "Money", "CashBalance"])
def test_a_row_that_may_be_cash_is_no_total(here, name):
    found = weights_of(f"Name,Ticker,Weight\nA,AAA,25\nB,BBB,25\n{name},,50\n")
    assert found[f"{name} (no ticker)"].item() == 50


def test_the_assets_may_come_late_in_a_long_list(here):
    rows = "".join(f"Z{number},x,1\n" for number in range(20_000))
    assert weights_of(f"Kod,Namn,Vikt\n{rows}AAA,x,2\nBBB,x,3\n")["BBB"].item() == 3


def test_snapshots_may_be_quarters():
    index = pd.MultiIndex.from_product([pd.period_range("2020Q1", periods=2, freq="Q"), ASSETS])
    weights = read_sides(ASSETS, {"weights": pd.Series(1.0, index)}).weights.read(Executor(), "")
    assert list(map(weights.date_of, (0, 1))) == ["2020-03-31", "2020-06-30"]


@pytest.mark.parametrize("role", ["weights", "groups", "members"])
@pytest.mark.parametrize(
    "given", [{}, pd.DataFrame(), pd.Series(dtype=float), [1, 2], {"QAV": None}]
)
def test_a_table_with_nothing_in_it_is_refused(role, given):
    with pytest.raises(InputError):
        quiet_index(PRICES, **{role: given})


@pytest.mark.parametrize("seed", range(20))
def test_any_order_of_rows_and_columns_gives_the_same_book(here, seed):
    random = np.random.default_rng(seed)
    names = [*ASSETS, "ZZZ", "RIC", "-"]
    book = pd.DataFrame({"Holding": names, "Market Value": random.uniform(1, 9, 11).round(2)})
    book = book.assign(Name=[f"{name}, Inc" for name in names], Shares=20020734, Note="a\nb")
    shuffled = book.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    table = shuffled.to_csv(index=False, sep=",;\t|"[seed % 4])
    found = weights_of("Fund of ours\n" * (seed % 3) + table + "\nNo advice.\n" * (seed % 2))
    close(found.iloc[0][ASSETS], book["Market Value"][: len(ASSETS)])


def test_the_command_says_which_columns_it_took(here):
    said = Diagnostics()
    weights_of(
        "As of,Name,Code,Value\n2020-01-31,A,AAA,1\n2020-01-31,B,BBB,1\n2020-01-31,B,BBB,1\n", said
    )
    assert said.notes == [
        "Took the column 'Value' from w.csv, for the assets in 'Code', as values on the dates in "
        "'As of'.",
        "Added up the rows of BBB, as lots of one holding.",
    ]


def test_the_prices_choose_the_sheet(here):
    with pd.ExcelWriter("w.xlsx") as book:
        pd.Series({"Fund": "SPY", "As of": "2023-05-05"}).to_excel(book, sheet_name="Summary")
        pd.Series({"AAA": 2, "BBB": 1, "CCC": 1}, name="Weight").to_excel(book, sheet_name="Held")
    close(weights_of(Path("w.xlsx")), [[2, 1, 1]])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            "asset,weight\nAAA,1\nBBB,1\nCCC,#N/A\nSPY,\n",
            r"CCC \(line 4, '#N/A'\), SPY \(line 5, empty\)",
        ),
        (
            "date,asset,weight\n2020-01-31,AAA,1\n2020-01-31,BBB,1\n2020-01-31,CCC,-\n",
            r"CCC \(line 4, '-'\)",
        ),
        ("date,AAA,BBB,CCC,SPY\n2020-01-31,1,1,#N/A,\n", r"CCC \(line 2, '#N/A'\), so"),
    ],
)
def test_a_holding_without_a_number_is_named(here, given, words):
    with pytest.warns(UserWarning, match=words):
        assert weights_of(given).sum(axis=None) == 2


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("asset,Weight A,Weight B\nAAA,1,2\nBBB,2,1\n", "'Weight A', 'Weight B'.*FILE:COLUMN"),
        ("asset,Name,CIK,Beta\nAAA,A,123,1.1\nBBB,B,456,0.8\n", "'CIK', 'Beta'.*FILE:COLUMN"),
        ("asset,Side,Price,Shares\nAAA,Buy,1,2\nBBB,Sell,2,1\n", "lists trades"),
        ("name,asset,weight\nA,AAA,1\nB, Inc,BBB,1\nC,CCC,1\n", "line 3: the row does not fit"),
        (
            "when,asset,weight\n" + "".join(f"2020-0{n}-28,{a},1\n" for n in "12" for a in ASSETS),
            "again for each 'when'",
        ),
        ("year,asset,weight\n2019,AAA,1\n2019,BBB,1\n2020,AAA,2\n", "'year', but no date"),
        ("asset,name,weight\n", "and rows below it"),
        ("asset,Currency,Value\nAAA,USD,1\nBBB,JPY,150\n", "several currencies"),
        ("asset,Value\nAAA,$1\nBBB,¥150\n", "several currencies"),
        ("asset,Qty,Currency\nAAA,1,USD\nBBB,1,JPY\n", "several currencies"),
        ('asset,Qty\nAAA,"1,200"\nBBB,"2,500"\nCASH,"9,000"\n', "may be a decimal one"),
        ("Top\nasset,weight\nAAA,2\n\nAll\nasset,weight\nAAA,2\nBBB,1\n", "several tables of"),
        ("asset,weight\nAAA,\nTotal,1\n", "and rows below it"),
        ("Firm,Part\nAlpha,1\nBeta,2\n", "as the prices name them, such as AAA"),
    ],
)
def test_a_doubt_is_refused_by_its_cause(here, given, words):
    with pytest.raises(InputError, match=words):
        weights_of(given)


@pytest.mark.parametrize(
    "row", ["AAA,A OF GERMANY,y,Equity,Xetra,9", "AAA,TREASURY,y,Bond,NYSE,9", "SPY,S,y,Put,NYSE,9"]
)
def test_another_security_with_an_assets_ticker_is_no_lot_of_it(here, row):
    rows = "".join(f"{asset},{asset} INC,x,Equity,NYSE,1\n" for asset in ASSETS[:3])
    text = f"Ticker,Name,Sector,Asset Class,Exchange,Weight\n{row}\n{rows}"
    with pytest.warns(UserWarning, match="taken for other securities"):
        found, groups = weights_of(text), table_of("groups", text)
    assert found.filter(ASSETS).iloc[0].to_dict() == dict.fromkeys(ASSETS[:3], 1)
    assert {each.group for each in groups if each.asset in ASSETS} == {"x"}


def test_workers_need_not_see_a_small_file():
    assert not read_sides(PRICES, weights=FOLDER / "prices.csv").weights.places


def test_each_update_says_that_the_members_have_ended(here):
    with pytest.warns(UserWarning, match="members after 2023-04-03"):
        results = build_index(PRICES[:-2], "out", members=FOLDER / "m_list_ends_early.csv")
    with pytest.warns(UserWarning, match="prices go on to 2023-05-05"):
        results.update(PRICES[-3:])


def test_an_update_reads_a_download_by_the_folders_assets(here):
    results = build_index(PRICES, "out")
    results.update(groups=FOLDER / "g_name_before_ticker.csv")
    assert list(results.index["group"]) == ["Energy", "Financials", "Utilities"]


def test_prices_given_as_groups_are_refused(here):
    with pytest.raises(InputError, match="needs a header"):
        quiet_index(PRICES, groups=FOLDER / "prices.csv")


def test_countries_that_are_tickers_too_are_not_the_assets(here):
    rows = "".join(f"XX{number},{('DE', 'IT')[number % 2]},1\n" for number in range(20))
    assert list(weights_of(f"ISIN,Country,Weight\n{rows}"))[:2] == ["XX0", "XX1"]


def test_daily_downloads_in_a_folder_are_snapshots_and_never_lots(here):
    Path("days").mkdir()
    for day in (10, 14):
        rows = "".join(f"01/{day}/2020,SPY,{name},{day}%\n" for name in ("AAA", "BBB", ""))
        Path(f"days/{day}.csv").write_text(f'date,fund,ticker,weight (%)\n{rows}"No advice."\n')
    close(weights_of(Path("days"))[["AAA", "BBB"]], [[0.1, 0.1], [0.14, 0.14]])
    assert list(weights_of(Path("days")).index.day) == [10, 14]
    for day in (10, 14):
        Path(f"days/{day}.csv").write_text(f"As of,01/{day}/2020\nticker,weight\nAAA,1\nBBB,1\n")
    with pytest.raises(InputError, match="AAA has a second weight"):
        weights_of(Path("days"))


def test_a_table_too_large_for_the_driver_is_matched_by_its_head(here, monkeypatch):
    monkeypatch.setattr("fcix_dask.inputs.side_tables.weights_input._MOST_BYTES", 10)
    rows = "".join(f"2001-01-0{day},1{n},{ASSETS[n]},9,{day}\n" for day in "23" for n in range(3))
    found = weights_of(f"as_of,permno,tic,weight,Current Value\n{rows}")
    assert list(found) == ASSETS[:3]
    close(found, [[2] * 3, [3] * 3])
    with pytest.raises(InputError, match="too large for one snapshot"):
        weights_of(f"Maturity,permno,tic,weight,Current Value\n{rows}")


PRICES = prices_of({"prices": "prices.csv"})


def test_a_download_that_is_dated_after_the_prices_is_todays_book():
    book = pd.DataFrame({"ticker": PRICES.columns, "weight": np.arange(1, 9)})
    found = quiet_index(PRICES, weights=book.assign(date=PRICES.index[-1]))
    close(found["fcix"], quiet_index(PRICES, weights=book)["fcix"])


@pytest.mark.parametrize("convert", [dict, pd.Series, lambda each: pd.Series(each, name="mine")])
def test_groups_may_be_a_mapping(convert):
    groups = dict(zip(PRICES, "xxxxyyyy", strict=True))
    found = quiet_index(PRICES, groups=convert(groups))["n_assets_by_group"]
    assert found[0].to_series().to_dict() == {"x": 4, "y": 4}


def table_of(role, text):
    Path("t.csv").write_text(text, encoding="utf-8")
    return sorted(getattr(read_sides(ASSETS, **{role: "t.csv"}).tables, role))


@pytest.mark.parametrize(
    "text",
    [
        "AAA,x\nBBB,y\n",
        "Sectors, as of May\n\nFirma,Kürzel,Sektor\nA,AAA,x\nB,BBB,y\nC,CCC,-\n\nSource: us\n",
        "Bolag,Kod,Bransch\nA,AAA,x\nB,BBB,y\nC,CCC,n/a\nD,ZZZ,y\nE,ZZZ,x\n",
        "asset,sector,as_of\nAAA,x,2016-07-06\nBBB,y,2024-08-25\n",
        "asset,Sector,Industry,Date\nAAA,-,x,05/06/2023\nBBB,-,y,05/06/2023\n",
        "Symbol,Sector\nAAA,x\nBBB,y\n\nSymbol,Former sector,Reason\nAAA,z,merger\n",
        "Symbol,GICS Sector,Date added,Date removed\nAAA,x,2001-01-02,\nBBB,y,2009,2010-01-04\n",
    ],
)
def test_sectors_hold_on_all_dates(here, text):
    assert table_of("groups", text) == [("AAA", "", "", "x"), ("BBB", "", "", "y")]


def test_a_group_is_one_in_any_letter_case(here):
    rows = table_of("groups", "asset,sector\nAAA,ENERGY\nBBB,Energy\nCCC,Energy\n")
    assert {row.group for row in rows} == {"Energy"}


def test_north_america_is_a_group_among_codes(here):
    assert table_of("groups", "asset,region\nAAA,NA\nBBB,EU\n")[0].group == "NA"
    assert len(table_of("groups", "asset,region\nAAA,NA\nBBB,Europe\n")) == 1


@pytest.mark.parametrize(
    "text",
    [
        'date,tickers\n2020-01-02,"AAA,BBB,ZZZ"\n2020-03-02,"BBB,CCC,ZZZ"\n',
        "As of,Code\n2020-01-02,AAA\n2020-01-02,BBB\n2020-01-02,ZZZ\n"
        "2020-03-02,CCC\n2020-03-02,BBB\n2020-03-02,ZZZ\n",
        "symbol,ipoDate,delistingDate\nAAA,2020-01-02,2020-03-01\nBBB,2020-01-02,null\n"
        "CCC,2020-03-02,null\nZZZ,2020-01-02,null\n",
        "AAA 2020-01-02 2020-03-01\nBBB 2020-01-02\nCCC 2020-03-02\nZZZ 2020-01-02\n",
    ],
)
def test_members_by_date(here, text):
    assert table_of("members", text) == [
        ("AAA", "2020-01-02", "2020-03-01"),
        ("BBB", "2020-01-02", ""),
        ("CCC", "2020-03-02", ""),
        ("ZZZ", "2020-01-02", ""),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "AAA\nBBB\n",
        "Members\nAAA\nBBB\n",
        "Symbol,Ex-Dividend Date,Date\nAAA,2020-01-02,2023-05-05\nBBB,2020-02-03,2023-05-05\n",
    ],
)
def test_members_as_a_plain_list(here, text):
    assert table_of("members", text) == [("AAA", "", ""), ("BBB", "", "")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,ticker,change\n2020-01-02,AAA,added\n2020-01-02,BBB,removed\n", "log of changes"),
        ("date,ticker\n2020-01-02,AAA\n2020-02-03,BBB\n2020-03-02,CCC\n", "log of changes"),
        ("ticker,start,end\n,2020-01-02,2021-01-04\n", "and rows below it"),
        ("ticker,start,finish\nAAA,2020-01-02,2021-01-04\nBBB,2020-01-02,\n", "under 'finish'"),
    ],
)
def test_members_whose_dates_are_in_doubt_are_refused(here, text, words):
    with pytest.raises(InputError, match=words):
        table_of("members", text)
