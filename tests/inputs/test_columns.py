"""Which columns and rows mean what. Where a message names a remedy, the test follows it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import close, market, quiet_index

from fcix_dask import FcixWarning, InputError, read_prices
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.frames.frame import as_frame
from fcix_dask.inputs.infer.bars import look_like_fields
from fcix_dask.settings import IndexOptions

PRICES = market(30, 3).round(2).set_axis(["AAA", "BBB", "CCC"], axis=1)
LONG = PRICES.rename_axis(columns="ticker").stack().rename("close").reset_index()
UNKNOWN = ["Nyitó", "Csúcs", "Mélypont", "Záró", "Forgalom"]


def bars(seed=0, n_days=30):
    chance = np.random.default_rng(seed)
    path = 50 * np.exp(chance.normal(0, 0.003, n_days * 30).cumsum()).reshape(n_days, 30)
    day = path[:, 3:].round(2)
    columns = [day[:, 0], day.max(1), day.min(1), day[:, -1], chance.lognormal(12, 0.5, n_days)]
    frame = pd.DataFrame(dict(zip("ohlcv", columns, strict=True)), PRICES.index[:n_days])
    return frame.astype({"v": int})


BARS = bars()


def saved(content, name="prices.csv", **options):
    text = content if isinstance(content, str) else content.to_csv(**options)
    Path(name).write_text(text, encoding="utf-8")
    return name


def in_memory(table, **options):
    return as_frame(table, IndexOptions(**options), Diagnostics()).values


@pytest.mark.parametrize(
    "header",
    [
        "Datum,Eröffnung,Hoch,Tief,Schluss,Volumen",
        "Date,Ouverture,Plus haut,Plus bas,Clôture,Volume",
        "Fecha,Apertura,Máximo,Mínimo,Cierre,Volumen",
        "Data,Apertura,Massimo,Minimo,Chiusura,Volumi",
        "Datum,Opening,Hoog,Laag,Slot,Volume",
        "Datum,Öppning,Högsta,Lägsta,Stängningskurs,Volym",
        "Дата,Откр.,Макс.,Мин.,Цена,Объём",
        "TARİH,AÇILIŞ,YÜKSEK,DÜŞÜK,KAPANIŞ,HACİM",
        "日付,始値,高値,安値,終値,出来高",
        "날짜,시가,고가,저가,종가,거래량",
        "t,o,h,l,c,v",
        "",
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_the_close_is_found_in_any_language_or_none(here, header, step):
    name = saved(f"{header}\n{BARS[::step].to_csv(header=False)}")
    close(read_prices(name), BARS[["c"]])


def in_each_form(frame):
    frame.to_parquet("prices.parquet")
    return saved(frame), saved(frame, "comma.csv", sep=";", decimal=","), "prices.parquet"


@pytest.mark.parametrize("columns", [[0, 1, 2, 3, 4], [0, 1, 2, 3], [4, 0, 3, 1, 2], [3, 0, 1, 2]])
@pytest.mark.parametrize("step", [1, -1])
def test_the_numbers_show_the_close_among_unknown_fields(here, columns, step):
    for name in in_each_form(BARS.set_axis(UNKNOWN, axis=1).iloc[::step, columns]):
        found = read_prices(name)
        close(found, BARS[["c"]])
        assert "Took the column 'Záró'" in found.attrs["notes"][0]


@pytest.mark.parametrize("doubt", ["no bars", "an adjusted close", "few rows"])
def test_unknown_fields_that_leave_a_doubt_are_refused_until_the_close_is_named(here, doubt):
    frame = BARS.set_axis(UNKNOWN, axis=1)
    frame = {
        "no bars": frame.iloc[:, 3:],
        "an adjusted close": frame.assign(Korrigált=(0.9 * BARS["c"]).round(4)),
        "few rows": frame[:5],
    }[doubt]
    for name in in_each_form(frame):
        with pytest.raises(InputError, match="`value_column`"):
            read_prices(name)
        close(read_prices(name, value_column="Záró"), frame[["Záró"]])
    for table in (frame, frame.reset_index()):
        with pytest.raises(InputError, match="`value_column`"):
            in_memory(table)


def test_a_close_that_comes_first_under_no_header_is_named_by_number(here):
    name = saved(BARS[list("chlov")], header=False)
    with pytest.raises(InputError, match="column number with `value_column`"):
        read_prices(name)
    close(read_prices(name, value_column="2"), BARS[["c"]])


def test_assets_are_seldom_taken_for_fields_nor_fields_for_assets():
    chance, names = np.random.default_rng(0), ["Energy", "Banks", "Health", "Mining", "Retail"]
    moves = chance.normal(0, 0.01, (500, 12, 5)) + chance.normal(0, 0.01, (500, 12, 1))
    rebased = 100 * np.exp(moves.cumsum(axis=1))
    assert not any(look_like_fields(each, list("ABCDE")) for each in rebased)
    assert sum(look_like_fields(each, names) for each in rebased) <= 5
    for width in (4, 5):
        figures = [bars(seed, 12).to_numpy()[:, :width] for seed in range(100)]
        assert sum(look_like_fields(each, UNKNOWN[:width]) for each in figures) >= 95


@pytest.mark.parametrize("names", [["O", "H", "L", "C"], ["SON", "MAX", "VAR", "LOW"]])
def test_tickers_that_are_fields_elsewhere(here, names):
    frame = (market(30, 4) * [2, 9, 1, 4]).set_axis(names, axis=1)
    close(read_prices(saved(frame)), frame)


def test_files_that_share_an_unknown_header(here):
    files = [
        saved(pd.DataFrame({"Nyitó": prices + 1, "Záró": prices}), f"{asset}.csv")
        for asset, prices in PRICES.items()
    ]
    with pytest.raises(InputError, match=r"share a header.*`value_column`"):
        read_prices(files)
    close(read_prices(files, value_column="Záró"), PRICES)


def test_an_unknown_column_of_tickers(here):
    name = saved(LONG.sort_values("ticker").rename(columns={"ticker": "papír"}).assign(x=1.5))
    with pytest.raises(InputError, match=r"`asset_column` \(among papír"):
        read_prices(name)
    close(read_prices(name, asset_column="papír"), PRICES)


def test_two_downloads_of_one_asset(here):
    files = [saved(LONG), saved(LONG.assign(close=LONG.close / 2), "later.csv")]
    with pytest.raises(InputError, match="keep only one of the files"):
        read_prices(files)
    close(read_prices(files[1]), PRICES / 2)


@pytest.mark.parametrize("column", ["Value", "Return"])
def test_a_total_beside_tickers(here, column):
    name = saved(PRICES.assign(**{column: PRICES.sum(axis=1)}))
    with pytest.warns(FcixWarning, match=rf"exclude=\['{column}'\]"):
        assert read_prices(name).shape[1] == 4
    close(read_prices(name, exclude=[column]), PRICES)


@pytest.mark.parametrize(("cells", "said"), [(BARS.v, "volume"), ("1.5%", "Others are not")])
def test_a_column_that_holds_no_prices_is_excluded(here, cells, said):
    name = saved(PRICES.assign(Extra=cells))
    with pytest.raises(InputError, match=f"{said}.*exclude"):
        read_prices(name)
    close(read_prices(name, exclude=["Extra"]), PRICES)


def test_text_in_a_long_table_points_to_another_column(here):
    name = saved(LONG.assign(mid=LONG.close, close="halted"))
    with pytest.raises(InputError, match="`value_column`"):
        read_prices(name)
    close(read_prices(name, value_column="mid"), PRICES)


def test_percentages(here):
    percent = (PRICES.pct_change() * 100).round(2)[1:]
    name = saved(percent.map("{}%".format))
    with pytest.raises(InputError, match="values='percent'"):
        read_prices(name)
    close(read_prices(name, values="percent"), 1 + percent / 100)
    name = saved(pd.DataFrame({"Price": PRICES.AAA / 20, "Change %": percent.AAA})[1:])
    with pytest.raises(InputError, match=r"none is negative.*`value_column`"):
        read_prices(name, values="percent")
    close(read_prices(name, values="percent", value_column="Change %"), 1 + percent[["AAA"]] / 100)


def test_prices_are_advised_only_where_every_file_has_them(here):
    files = [saved(PRICES.AAA.rename("Close"), "AAA.csv"), "BBB.csv"]
    both = pd.DataFrame({"PRC": PRICES.BBB, "RET": PRICES.BBB.pct_change()})
    saved(both.RET.rename("Return"), "BBB.csv")
    with pytest.raises(InputError, match=r"returns\. Convert one"):
        read_prices(files)
    saved(both, "BBB.csv")
    with pytest.raises(InputError, match="values='prices'"):
        read_prices(files)
    close(read_prices(files, values="prices"), PRICES[["AAA", "BBB"]])


@pytest.mark.parametrize("rest", [["Close.1", "Close.2"], ["Close"] * 2, ["Close_BBB", "Close_y"]])
def test_merged_closes(here, rest):
    name = saved(PRICES.set_axis(["Close", *rest], axis=1))
    with pytest.raises(InputError, match=r"AAPL\.Close.*`value_column`"):
        read_prices(name)
    close(read_prices(name, value_column="3"), PRICES[["BBB"]])
    close(read_prices(saved(PRICES.add_suffix(".Close"))), PRICES)


@pytest.mark.parametrize(
    "header",
    [
        "Name,AAA,BBB,CCC\nCURRENCY,E,U$,£",
        "Name,Alpha,Beta,Gamma\nCode,AAA,BBB,CCC\nCURRENCY,E,E,E",
        ",AAA,BBB,CCC\n,EUR,EUR,USD",
    ],
)
def test_rows_that_describe_the_assets_do_not_name_them(here, header):
    found = read_prices(saved(f"{header}\n{PRICES.to_csv(header=False)}"))
    assert found["asset"].values.tolist() == list(PRICES)


def test_several_datastream_datatypes(here):
    parts = {"": PRICES + 1, " - MARKET VALUE": PRICES * 9, " - TOT RETURN IND": PRICES}
    frame = pd.concat([each.add_suffix(suffix) for suffix, each in parts.items()], axis=1)
    close(read_prices(saved(frame.rename_axis("Name"))), PRICES)


@pytest.mark.parametrize(
    ("name", "factor", "power"),
    [
        ("prccm", "ajexm", 1),
        ("prccm", "trfm", -1),
        ("close", "adj_factor", -1),
        ("prc", "cfacpr", 1),
    ],
)
def test_factors(here, name, factor, power):
    factors = np.where(LONG.index < 40, 2.0, 1.0)
    table = LONG[["date", "ticker"]].assign(**{name: LONG.close * factors**power, factor: factors})
    close(read_prices(saved(table)), PRICES)
    close(in_memory(table), PRICES)
    with pytest.warns(FcixWarning, match=f"1 row .* no positive '{factor}'"):
        assert np.isnan(in_memory(table.assign(**{factor: [0, *factors[1:]]}))).sum() == 1


@pytest.mark.parametrize("factor", ["trfd", "trfm"])
def test_a_factor_that_is_empty_on_all_of_a_firms_rows_is_1(here, factor):
    is_first = LONG["ticker"] == LONG["ticker"].iloc[0]
    factors = pd.Series(2.0, LONG.index).mask(is_first)
    table = LONG[["date", "ticker"]].assign(prccd=LONG.close / factors.fillna(1), ajexdi=1)
    close(read_prices(saved(table.assign(**{factor: factors}))), PRICES)
    close(in_memory(table.assign(**{factor: factors})), PRICES)


def test_a_factor_that_a_firm_has_in_another_file_is_not_taken_for_1(here):
    table = LONG[["date", "ticker"]].assign(prccd=LONG.close / 2, trfd=2.0)
    is_last = table["date"] == table["date"].max()
    table[~is_last].to_csv("early.csv", index=False)
    table[is_last].assign(trfd=np.nan).to_csv("late.csv", index=False)
    with pytest.warns(FcixWarning, match=f"{is_last.sum()} rows .* no positive 'trfd'"):
        close(read_prices(["early.csv", "late.csv"]).dropna("time"), PRICES[:-1])


def test_delisting_returns(here):
    last = ["0.1,-0.5", ",-0.3", "B,-0.3", "0.1,S", "0.1,-55", "0.1,-1", "0.1,"]
    rows = [f"{at},20200102,0.01,\n{at},20200103,{cells}\n" for at, cells in enumerate(last)]
    name = saved("PERMNO,date,RET,DLRET\n" + "".join(rows))
    expected = [0.55, 0.7, 0.7, 1.1, 1.1, 0, 1.1]
    with pytest.warns(FcixWarning) as said:
        close(read_prices(name)[1], expected)
        close(in_memory(pd.read_csv(name))[1] + 1, expected)
    assert "'unknown' in 2 rows" in str(said[0].message)
    assert "-1 in 1 row" in str(said[1].message)


def test_a_total_loss_leaves_the_index_finite_and_its_remedy_counts():
    table = PRICES.pct_change().rename_axis(columns="permno").stack().dropna().rename("ret")
    table = table.reset_index().assign(dlret=np.nan)
    counts = []
    for loss in (-1, -0.9):
        table.loc[table.index[-1], "dlret"] = loss
        found = quiet_index(table, max_move="off")
        assert np.isfinite(found["fcix"]).all()
        counts.append(int(found["n_assets"][-1]))
    assert counts == [2, 3]


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", "####", "Err:502"])
def test_spreadsheet_errors_are_missing_aloud(here, error):
    expected = PRICES.copy()
    expected.iloc[[0, 20], 1] = np.nan
    with pytest.warns(FcixWarning, match="missing value in 2 cells"):
        close(read_prices(saved(expected, na_rep=error)), expected)


@pytest.mark.parametrize("line", [1, 2, 20])
@pytest.mark.parametrize("error", ["#N/A", "#REF!"])
def test_a_row_with_an_error_for_a_date(here, line, error):
    lines = PRICES.to_csv().splitlines(keepends=True)
    lines.insert(line, f"{error},1.5,2.5,3.5\n")
    with pytest.warns(FcixWarning, match="Left out 1 row"):
        close(read_prices(saved("".join(lines))), PRICES)


@pytest.mark.parametrize("line", [0, 5, 29])
def test_a_short_row_is_read_only_if_its_close_is_in_place(here, line):
    rows = [row.split(",") for row in BARS.to_csv(header=False).splitlines()]

    def without(column):
        lines = [r[:column] + r[column + 1 :] if at == line else r for at, r in enumerate(rows)]
        return saved(
            "Date,Open,High,Low,Close,Volume\n" + "".join(",".join(r) + "\n" for r in lines)
        )

    with pytest.warns(FcixWarning, match="1 row .* too few fields"):
        close(read_prices(without(5)), BARS[["c"]])
    with pytest.raises(InputError, match=f"line {line + 2}: the row has 5 fields"):
        read_prices(without(2))


def test_a_live_row_leaves_the_dates_alone(here):
    live = (PRICES[-1:] + 1).shift(15, freq="h")
    wide = pd.concat([PRICES, live]).tz_localize("Asia/Tokyo").rename_axis("date")
    long = wide.rename_axis(columns="ticker").stack().rename("close").reset_index()
    for table in (wide, long):
        with pytest.warns(FcixWarning, match="first stamp was kept"):
            found = read_prices(saved(table)).to_pandas()
        assert list(found.index) == list(PRICES.index)
        close(found, PRICES)
        with pytest.warns(FcixWarning, match="first stamp was kept"):
            close(in_memory(table), PRICES)


def test_a_share_keeps_its_prices_as_it_changes_series():
    shares = LONG.assign(series=np.where(LONG.index < 40, "EQ", "BE"))
    others = [LONG.assign(series="N2", close=999.5), LONG.assign(series="GS", ticker="BOND")[::3]]
    close(in_memory(pd.concat([*others, shares]).rename(columns={"ticker": "symbol"})), PRICES)
