"""The page, in a real browser."""

import base64
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import market, series

from fcix_dask import open_results
from fcix_dask.inputs.side_tables.events import load_events
from fcix_dask.settings import ReportOptions
from fcix_dask.study.catalogue import CATALOGUE

SCRIPT = "</script><script>alert(1)</script>"


def highest_values(page):
    """What the chart tells of the whole history's highest spike."""
    page.get_by_role("button", name="All", exact=True).click()
    page.locator("#chart").scroll_into_view_if_needed()
    bars = re.findall(
        r"M([\d.]+),[\d.]+V([-\d.e]+)", page.get_attribute("[data-series=spread]", "d")
    )
    box = page.locator("#chart").bounding_box()
    page.mouse.move(box["x"] + float(min(bars, key=lambda bar: float(bar[1]))[0]), box["y"] + 100)
    return page.inner_text("#readout")


@pytest.mark.xdist_group("us")
def test_the_us_report(us_study, fcix, visit, tmp_path):
    fcix("report", us_study, "--figures", tmp_path / "figures")
    assert (us_study / "report.html").stat().st_size < 5e6
    page = visit(us_study)
    count = 3 + sum(
        len(spec.pictures)
        for spec in CATALOGUE
        if spec.name not in ("groups", "markets", "comparisons")
    )
    assert page.locator("figure").count() == count - 1 and page.locator(".skipped").count() == 0
    assert [len(list(tmp_path.glob(f"figures/*.{end}"))) for end in ("pdf", "png")] == [count] * 2
    cards = page.locator(".cards").inner_text()
    assert (
        f"{open_results(us_study).index['level'][-1]:.0f}"
        == f"{float(re.search('([0-9.]+)% a year', cards)[1]):.0f}"
    )
    assert (
        "2019-12-31. An ordinary day. The average asset rose 0.4%"
        in page.locator(".verdict").inner_text()
    )
    assert re.search(
        r"VIX\s+Low state\s+Middle state\s+High state", page.locator(".key").inner_text()
    )
    assert 4 <= page.locator("#findings li").count() <= 7
    assert "1 junk asset (BRK)" in page.locator("#doubts").inner_text()
    assert page.locator("#leading-doubts").count() == 0
    assert re.search(r"^2001-01-03 .* NVDA \+", highest_values(page))
    page.select_option("#year", "2008")
    told = open_results(us_study).explain("2008", to="2008").assets
    assert page.locator("#who-assets td:first-child").all_inner_texts() == list(told.index)
    for phone in (False, True):
        page = visit(us_study, phone)
        page.click("nav a[href='#fcvar']")
        contents, heading = (page.locator(each).bounding_box() for each in ("nav", "#fcvar h2"))
        assert contents["y"] == 0 and heading["y"] < 150, heading
    with page.expect_download() as saving:
        page.locator("a[download='fcvar_rank_table.csv']").click()
    saved = pd.read_csv(saving.value.path(), index_col=0)
    expected = open_results(us_study).table("fcvar/rank_table")
    pd.testing.assert_frame_equal(saved, expected, rtol=1e-14, atol=0, check_dtype=False)


@pytest.mark.slow
def test_users_text_stays_text(here, fcix, visit):
    prices = market(31, 5).rename(columns={"A00": SCRIPT, "A01": "<img src=x>"})
    prices.iloc[10:, 0] *= 1.5
    prices["<b>unused"] = np.nan
    prices.to_csv("<i>prices.csv")
    Path("events.csv").write_text(
        f"date,event\n2020-01-15,<script>$\\x$ 股\n2020-01-20,\x1b[32mgreen\n1999-01-01,{SCRIPT}\n"
    )
    said = fcix("run", "<i>prices.csv", "-o", "out", "--events", "events.csv")
    assert "Left out 1 event" in said.err
    page = visit("out")
    assert f"{SCRIPT} +" in highest_values(page) and SCRIPT in page.inner_text("#who-assets")
    text = page.locator("body").text_content()
    assert all(each in text for each in ("<i>prices.csv", "<b>unused", "<script>$\\x$ 股"))
    drawn = page.locator("#averages img").get_attribute("src").partition(",")[2]
    assert "&lt;script&gt;$\\x$ 股" in base64.b64decode(drawn).decode()
    assert "two regimes need at least 6" in page.locator("#regimes").inner_text()
    assert "pass --vix FILE" in page.locator("#fcvar").inner_text()


@pytest.mark.slow
def test_a_long_intraday_series_keeps_its_spike(here, fcix, visit):
    fcix("simulate", "-o", "m.zarr", "--assets", 6, "--steps", 60_000)
    fcix("index", "m.zarr", "-o", "out")
    assert "shows the index alone" in fcix("report", "out").err
    assert Path("out/report.html").stat().st_size < 4e6
    spike = pd.Timestamp(series("out").idxmax())
    assert f"{spike:%Y-%m-%d %H:%M}" in highest_values(visit("out"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when,what\n2020-01-02,x\n", "needs a header with the columns date and event"),
        ("date,event\n2020-01-02,x\nsoon,y\n", "line 3: 'soon'"),
        ("date,event\n2020-01-02,war, and peace\n", "line 2: the row does not fit"),
        ("date,event\n01/02/2020,x\n", "day-first or month-first"),
    ],
)
def test_bad_events_stop_a_run_before_it_starts(here, fcix, text, message):
    market().to_csv("prices.csv")
    Path("events.csv").write_text(text)
    assert message in fcix("run", "prices.csv", "-o", "out", "--events", "events.csv", code=2).err
    assert not Path("out").exists()


def test_somebody_elses_page_stays(here, fcix):
    market().to_csv("prices.csv")
    fcix("index", "prices.csv", "-o", "out")
    Path("out/report.html").write_text("mine")
    assert "not written by fcix" in fcix("report", "out", code=2).err
    assert Path("out/report.html").read_text() == "mine"


def test_events_in_a_code_page_are_not_guessed_in_silence(here, caplog):
    Path("events.csv").write_bytes("Datum;Event\r\n15.01.2020;Börse, die\r\n".encode("cp1252"))
    with caplog.at_level("INFO", "fcix_dask"):
        assert load_events(ReportOptions(events="events.csv")).to_dict() == {
            "2020-01-15": "Börse, die"
        }
    assert "Read events.csv as Windows-1252" in caplog.text


@pytest.mark.slow
def test_a_stressed_group_leads_the_findings_and_no_path_is_shown(here, fcix):
    folder = here / "private data"
    folder.mkdir()
    prices = market(90, 6)
    prices.iloc[-15::2, :2] *= [1.2, 0.8]
    long = prices.stack().rename("Close").rename_axis(["date", "ticker"]).to_frame()
    long.assign(Open=1.0).to_csv(folder / "p.csv")
    groups = pd.Series(["Banks"] * 2 + ["Energy"] * 4, prices.columns.rename("asset"), name="group")
    groups.to_csv(folder / "g.csv")
    said = fcix("run", folder / "p.csv", "--groups", folder / "g.csv", "-o", folder / "out")
    squares = np.log(prices).diff().pipe(lambda g: g.sub(g.mean(axis=1), axis=0) ** 2)[-21:]
    index = open_results(folder / "out").fcix[-21:]
    share = (squares.iloc[:, :2].sum(axis=1) / squares.sum(axis=1) * index).sum() / index.sum()
    finding = f"came from Banks, with {share:.0%}"
    page = (folder / "out/report.html").read_text()
    assert finding in page and finding in " ".join(said.out.split())
    assert "private data" in said.err and "private data" not in page and str(here) not in page
    assert said.out.startswith("Level") and len(said.out.splitlines()) <= 40
    assert (
        "By group" not in said.out and "By group" in fcix("analyze", folder / "out", "--tables").out
    )


def test_every_section_introduces_itself():
    assert [spec.name for spec in CATALOGUE if not spec.introduction] == []
