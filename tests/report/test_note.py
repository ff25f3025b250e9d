"""The morning note."""

import html
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, halves, market, minute_prices

from fcix_dask import InputError, build_index
from fcix_dask.report.tables import signed


def text_of(file):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", Path(file).read_text())).split())


@pytest.mark.xdist_group("desk")
def test_the_note_has_the_day_the_months_and_the_change(desk, here, visit):
    today, before = desk.today(html="note.html"), desk.today("2024-01-08")
    source = Path("note.html").read_text()
    assert len(source) < 100_000 and not re.search(r"<(script|style|img|svg|link|a)\b", source)
    assert max(map(len, source.splitlines())) < 998
    page = visit("note.html", phone=True)
    assert page.inner_text("#verdict") == today.verdict and page.locator(".warning").count() == 0
    for table in (today.groups, today.assets):
        for name, row in table.iterrows():
            assert f"{name} {signed(row['return'])} {row['share']:.0%}" in text_of("note.html")
    assert f"Level\t{before.level:.1f}%\t{today.level:.1f}%" in page.inner_text("#changes")
    told = desk.readings()["2023-10-10":]
    for chart, column in zip(page.locator(".chart").all(), ["level", "market_return"], strict=True):
        heights = "row => [...row.cells].map(cell => cell.firstChild?.offsetHeight ?? 0)"
        up, down = chart.evaluate(f"chart => [...chart.rows].map({heights})")
        assert np.corrcoef(np.subtract(up, down), told[column])[0, 1] > 0.9


def test_it_tells_of_the_days_doubts_and_text_stays_text(here):
    prices = market(80, 60).rename(columns={"A00": "<b>A&B"})
    prices.iloc[-1, 0] *= 9
    prices.iloc[-1, 1] = np.nan
    prices.iloc[-1, 2] = -1
    with pytest.warns(Warning):
        results = build_index(prices, "out")
    results.today(html="note.html")
    said = text_of("note.html")
    assert "Suspect on this date: <b>A&B +" in said and "Missing on this date: A01, A02." in said
    assert "1 price with no positive value (A02)" in said


def test_an_earlier_date_knows_nothing_later(here):
    prices = market(120, 6)
    build_index(prices, "whole/out", point_in_time=True).today(prices.index[100], html="then.html")
    build_index(prices[:101], "cut/out", point_in_time=True).today(html="cut.html")
    then, cut = (
        re.sub(r"[\d,]+ days old", "", Path(f"{each}.html").read_text()) for each in ("then", "cut")
    )
    assert then == cut


def test_bars_are_told_by_session_and_a_first_day_has_no_change(here):
    prices = minute_prices(3, 8, absent=0)
    today = build_index(prices, "out", groups=halves(prices)).today(html="note.html")
    assert "2020-01-02 2020-01-03 Market" in text_of("note.html")
    assert (
        f"Leading groups of the 59 bars so far Return Share {today.session.groups.index[0]}"
        in text_of("note.html")
    )
    build_index(prices[:60], "first").today(html="note.html")
    assert "What changed" not in text_of("note.html")


def test_it_replaces_only_a_note(here):
    results = build_index(market(), "out")
    results.report()
    for other in ("out/report.html", "out/fcix.csv", "out"):
        with pytest.raises(InputError, match="is not as fcix left it, so it stays"):
            results.today(html=other)
    Path("empty.html").touch()
    Path("link.html").symlink_to("empty.html")
    results.today(html="link.html")
    assert Path("link.html").is_symlink() and "Financial Chaos" in text_of("empty.html")


@pytest.mark.slow
def test_the_manuals_cron_line_is_silent_until_the_market_falls(here):
    crash = market(301, 60)
    crash.iloc[-1] *= 0.95
    prices = crash[:-1]
    build_index(prices[:-1], "desk", point_in_time=True)
    prices[-5:].to_csv("evening.csv")
    (line,) = re.findall(r"cd /srv/fcix && (.*)", (ROOT / "docs/guides/morning.md").read_text())
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(line, shell=True, capture_output=True, env=os.environ | path)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert f"{prices.index[-1]:%Y-%m-%d}, 60 assets" in text_of("note.html")
    crash[-5:].to_csv("evening.csv")
    done = subprocess.run(line, shell=True, capture_output=True, env=os.environ | path)
    assert done.returncode == 3 and done.stdout.startswith(b"ALERT")
    assert "Alert: The market" in text_of("note.html")
