"""The morning note."""

import email
import html
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, close, halves, market, minute_prices

from fcix_dask import InputError, build_index
from fcix_dask.report.tables import signed

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")


def text_of(file):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", Path(file).read_text())).split())


@pytest.mark.xdist_group("desk")
def test_the_note_has_the_day_and_the_months_in_a_form_that_mail_can_show(desk, here, visit):
    today = desk.today(html="note.html")
    source = Path("note.html").read_text("ascii")
    assert len(source) < 100_000 and not re.search(r"<(script|style|img|svg|link|a)\b", source)
    assert max(map(len, source.splitlines())) < 998
    page, said = visit("note.html", phone=True), text_of("note.html")
    assert all(sentence in said for sentence in today.verdict.split(". ", 1))
    assert page.locator(".warning").count() == 0 and not re.search("(?i)forecast|crashes", said)
    for table in (today.groups, today.assets):
        for name, row in table.iterrows():
            assert f"{name} {signed(row['return'])} {row['share']:.0%}" in said
    told = desk.readings()[-60:]
    for chart, column in zip(page.locator(".chart").all(), ["market_return", "level"], strict=True):
        heights = "row => [...row.cells].map(cell => cell.firstChild?.offsetHeight ?? 0)"
        up, down = chart.evaluate(f"chart => [...chart.rows].map({heights})")
        assert np.corrcoef(np.subtract(up, down), told[column])[0, 1] > 0.9
        # Classic Outlook draws no more columns, and gives each bare cell a line's height.
        assert len(up) <= 63 and not chart.locator("td:not([style*=line-height])").count()


def test_a_phones_first_screen_has_the_return_its_cause_and_the_doubts(here, visit):
    prices = market(300, 12)
    prices.iloc[-1] = prices.iloc[-2] * [0.8, 0.9, 1.3, *[1] * 4, *np.linspace(0.98, 0.99, 5)]
    book = dict.fromkeys(prices, 2) | {"A02": 0.2, "GONE": 11.1}
    sectors = dict.fromkeys(prices[:0], "Consumer Discretionary") | {
        "A00": "Communication Services"
    }
    results = build_index(prices, "Global equities", weights=book, groups=sectors)
    index = build_index(prices, "index")
    today = results.today(html="note.html", benchmark=index, alert_above=90)
    page = visit("note.html", phone=True)
    page.set_viewport_size({"width": 320, "height": 568})
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.inner_text("h1") == f"Global equities {signed(today.market_return)}"
    doubts, rows = page.locator(".warning").first, page.locator("#holdings tr")
    assert "leaves out 33% of the portfolio, which has no usable price: GONE" in doubts.inner_text()
    assert "same as the day before: A03, A04, A05, A06" in doubts.inner_text()
    assert [row.split()[0] for row in rows.all_inner_texts()[1:3]] == ["A00", "A01"]
    assert doubts.bounding_box()["y"] < rows.last.bounding_box()["y"] < 550


def test_a_halt_is_told_while_it_lasts_and_when_it_ends(here):
    prices = market(80, 6)
    prices.iloc[70:78, 0], prices.iloc[78:, 0] = np.nan, prices.iloc[69, 0] * 0.74
    results = build_index(prices, "out", weights=dict.fromkeys(prices, 1), point_in_time=True)
    results.today(prices.index[77], html="note.html")
    assert "No price on this date for 17% of the portfolio: A00." in text_of("note.html")
    found = results.today(prices.index[78], html="note.html")
    assert "whole move counted now: A00 -26.0%" in text_of("note.html")
    close(found.holdings["contribution"]["A00"], -0.26 / 6)


def test_one_frozen_price_is_named_from_its_second_day(here):
    prices = market(80, 10)
    prices.iloc[-3:, 0] = prices.iloc[-4, 0]
    results = build_index(prices, "out", weights=dict.fromkeys(prices, 1), point_in_time=True)
    told = [results.today(date).checks.unchanged for date in prices.index[-3:]]
    assert told == [[], ["A00"], ["A00"]]


def test_a_holding_whose_value_is_unknown_is_named(here):
    shares = pd.Series({"A00": 5, "A01": 5, "NEW": 9}, name="quantity")
    build_index(market(), "out", weights=shares).today(html="note.html")
    assert "an unknown part of the portfolio, which has no usable price: NEW." in text_of(
        "note.html"
    )


def test_the_manuals_mail_line_sends_the_note_as_html(here):
    build_index(market().rename(columns={"A00": "Ørsted"}), "out").today(top=6, html="note.html")
    (line,) = re.findall(r"(.*) \| sendmail -t", (ROOT / "docs/guides/morning.md").read_text())
    mail = email.message_from_bytes(subprocess.check_output(line, shell=True))
    assert mail["To"] and mail.get_content_type() == "text/html"
    assert "Ørsted" in html.unescape(mail.get_payload())


def test_it_tells_of_the_days_doubts_and_text_stays_text(here):
    prices = market(80, 60).rename(columns={"A00": "<b>A&B"})
    prices.iloc[-1, 0] *= 9
    prices.iloc[-1, 1] = np.nan
    prices.iloc[-1, 2] = -1
    with pytest.warns(Warning):
        results = build_index(prices, "out")
    results.today(html="note.html")
    said = text_of("note.html")
    assert "Suspect on this date: <b>A&B +" in said and "No price on this date: A01, A02." in said
    assert "1 price with no positive value (A02)" in said


def test_an_earlier_date_knows_nothing_later(here):
    prices = market(120, 6)
    build_index(prices, "whole/out", point_in_time=True).today(prices.index[100], html="then.html")
    build_index(prices[:101], "cut/out", point_in_time=True).today(html="cut.html")
    then, cut = (
        re.sub(r"[\d,]+ days old", "", Path(f"{each}.html").read_text()) for each in ("then", "cut")
    )
    assert then == cut


def test_bars_are_told_by_session(here):
    prices = minute_prices(3, 8, absent=0)
    today = build_index(prices, "out", groups=halves(prices)).today(html="note.html")
    assert f"out {signed(today.session.since_close)} 2020-01-03" in text_of("note.html")
    assert (
        f"Leading groups of the 59 bars so far Return Share {today.session.groups.index[0]}"
        in text_of("note.html")
    )


def test_it_replaces_only_a_note(here):
    results = build_index(market(), "out")
    results.report()
    for other in ("out/report.html", "out/fcix.csv", "out"):
        with pytest.raises(InputError, match="is not as fcix left it, so it stays"):
            results.today(html=other)
    Path("empty.html").touch()
    Path("link.html").symlink_to("empty.html")
    results.today(html="link.html")
    assert Path("link.html").is_symlink() and "fcix-dask" in text_of("empty.html")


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
    assert "Alert: The average asset" in text_of("note.html")
