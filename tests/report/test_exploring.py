"""The page's first part, as a reader uses it in a real browser."""

import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import halves, holdings, market, minute_prices, need

from fcix_dask import build_index
from fcix_dask.report.page import chart_data, timeline

pytestmark = pytest.mark.xdist_group("desk")


def table(page, place):
    """A table's numbers by name and heading, as fractions."""
    header, *rows = page.locator(f"{place} > table tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.innerText))"
    )
    cells = pd.DataFrame(rows, columns=header).set_index(header[0])
    return cells.map(lambda cell: float(re.sub("[,%]", "", cell)) / 100)


def shown_range(page):
    return page.inner_text("#range").split(" to ")


def assert_range_is_explained(page, results):
    """The tables are those of `explain --to`, to the digits that they show."""
    first, *_, last = shown_range(page) * 2
    told = results.explain(first, to=last, top=1000)
    places = {"#who-assets": told.assets, "#who-groups": told.groups}
    for place, expected in places.items():
        if expected is not None and len(expected):
            found = table(page, place)
            found.index = found.index.str.removesuffix(" (suspect prices)")
            # The page holds shares to 0.00001, so nearer ones may change places.
            leaders, expected = expected["share"][:10], expected.loc[found.index]
            assert np.allclose(expected["share"], leaders, rtol=0, atol=1e-5)
            for column in found:
                assert np.allclose(found[column], expected[column.lower()], rtol=2e-5, atol=5.2e-4)
    if said := page.inner_text("#range-figures"):
        assert abs(float(re.sub(r"[^-\d.]", "", said)) / 100 - told.market_return) < 5.1e-4


def chart_box(page):
    page.locator("#chart").evaluate("chart => chart.scrollIntoView({block: 'center'})")
    return page.locator("#chart").bounding_box()


def swipe(page, start, end):
    touch = page.context.new_cdp_session(page)
    places = [[{"x": x, "y": y}] for x, y in np.linspace(start, end, 8)]
    for kind, points in zip(["Start", *["Move"] * 7, "End"], [*places, []], strict=True):
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})


@pytest.mark.parametrize("phone", [False, True], ids=["laptop", "phone"])
def test_the_first_screen_has_the_verdict_and_who_made_the_day(desk, visit, phone):
    page, today = visit(desk, phone), desk.today()
    assert today.verdict in page.inner_text(".verdict")
    for place, expected in {
        "#leading-groups": today.groups,
        "#leading-assets": today.assets,
    }.items():
        box, found = page.locator(place).bounding_box(), table(page, place)
        assert box["y"] + box["height"] <= page.viewport_size["height"]
        assert list(found.index) == list(expected.index)
        assert np.allclose(found["Return"], expected["return"], atol=5e-4)
    assert page.locator("#leading-doubts").count() == 0
    assert page.inner_text(".controls [aria-pressed=true]") == "3 months"
    assert shown_range(page) == ["2023-10-10", "2024-01-09"]


def test_the_page_says_all_that_today_says_and_in_plain_words(here, fcix, visit):
    prices = market(700, 60)
    prices.iloc[-1, 0] *= 0.5
    prices.iloc[-1, 1] = np.nan
    build_index(prices, "out", groups=halves(prices), weights=holdings(prices).fillna(1)).report()
    said, page = fcix("today", "out").out, visit("out")
    shown = " ".join(page.inner_text("#today").split())
    assert "Some of its prices look wrong." in page.inner_text(".verdict")
    assert "Suspect on this date: A00 -" in page.inner_text("#leading-doubts")
    for label, text in re.findall(r"^(\S.{9}) (.*(?:\n .*)*)", said, re.MULTILINE):
        if label.strip() in ("Date", "Assets", "Groups", "Data"):  # These are laid out otherwise.
            figures = re.findall(r"[-+]?\d[\d.,]*\d%?|A\d\d", text)
            assert figures and [each for each in figures if each not in shown] == []
        else:
            assert " ".join(text.split()) in shown
    assert not re.search(
        r"--[a-z]|[a-z]_[a-z]|\de-\d|\bnan\b|NaN|null|undefined", page.inner_text("#present")
    )


def test_one_range_rules_the_chart_and_the_tables(desk, visit):
    page = visit(desk)

    def drawn():
        return page.locator("#chart > g").evaluate_all(
            "panels => panels.map(each => each.innerHTML)"
        )

    for name in ("1 month", "1 year", "All"):
        before = drawn()
        page.get_by_role("button", name=name, exact=True).click()
        assert_range_is_explained(page, desk)
        assert len(before) == 4 and all(map(str.__ne__, before, drawn()))
    page.select_option("#year", "2022")
    assert shown_range(page) == ["2022-01-03", "2022-12-30"]
    assert table(page, "#who-groups").index[0] == "Banks"
    assert_range_is_explained(page, desk)
    page.fill("#to", "2022-03-15")
    assert shown_range(page) == ["2022-01-03", "2022-03-15"]


def test_the_lines_and_values_are_the_stored_ones(desk, visit):
    page, stored = visit(desk), pd.read_csv(Path(desk, "groups.csv"), index_col=["group", "date"])
    page.select_option("#group", label="Energy")
    own = stored.loc["Energy", "level"]["2023-10-10":]
    index = desk.index.sel(time=slice("2023-10-10", None))
    market_line = (1 + index["market_return"]).cumprod()
    for name, values in {"level": index["level"], "group": own, "market": market_line}.items():
        path = page.get_attribute(f"[data-series={name}]", "d")
        heights = np.array(re.findall(r",([\d.]+)", path), float)
        slope, zero = np.polyfit(values, heights, 1)
        assert slope < 0 and np.abs(zero + slope * values - heights).max() < 0.5 < np.ptp(heights)
    said = page.inner_text("#readout")
    assert f"Level {index['level'][-1]:.1f}% \N{MIDDLE DOT} Energy {own.iloc[-1]:.1f}%" in said
    assert f"Led by {desk.today().groups.index[0]}" in said
    page.click("#who-groups button:has-text('Banks')")
    assert page.inner_text("#group-key") == "Banks"


def test_an_episode_can_be_chosen_and_today_has_its_place(desk, visit):
    page, level = visit(desk), desk.index["level"].to_series()
    rows = page.locator("#episodes tbody tr").all_inner_texts()
    assert f"{level.max():.1f}%\t{level.idxmax():%Y-%m-%d}" in rows[0] and "Banks" in rows[0]
    assert f"Now, 2024-01-09\t{level.iloc[-1]:.1f}%" in page.inner_text(".now")
    page.locator("#episodes button").first.click()
    assert " to ".join(shown_range(page)) == rows[0].partition("\t")[0]
    assert f"Banks, {table(page, '#who-groups')['Share'].iloc[0]:.0%}" in rows[0]
    assert 0 <= page.locator("#chart").bounding_box()["y"] < 200


@pytest.mark.parametrize("below_top", [5, 150])
def test_a_sideways_drag_picks_dates_and_the_wheel_scrolls(desk, visit, below_top):
    page = visit(desk)
    box = chart_box(page)
    assert "Drag sideways to pick dates" in page.inner_text(".key")
    y, ends = box["y"] + below_top, []
    for x in (box["x"] + 400, box["x"] + 200):
        page.mouse.move(x, y, steps=3)
        ends.append(page.inner_text("#readout b"))
        page.mouse.up() if ends[1:] else page.mouse.down()
    assert shown_range(page) == ends[::-1] and ends[0] > ends[1]
    assert_range_is_explained(page, desk)
    before = page.evaluate("scrollY")
    page.mouse.wheel(0, 300)
    page.wait_for_function("before => scrollY > before + 200", arg=before)
    assert shown_range(page) == ends[::-1]


def test_on_a_phone_a_tap_shows_values_and_a_swipe_scrolls(desk, visit):
    page = visit(desk, phone=True)
    y, opening = chart_box(page)["y"] + 250, shown_range(page)
    page.touchscreen.tap(150, y)
    date = page.inner_text("#readout b")
    assert opening[0] < date < opening[1] and shown_range(page) == opening
    assert f"Level {desk.index['level'].sel(time=date):.1f}%" in page.inner_text("#readout")
    swipe(page, (150, y), (280, y + 5))
    page.wait_for_function(
        "date => document.getElementById('range').innerText.startsWith(date)", arg=date
    )
    picked, before = shown_range(page), page.evaluate("scrollY")
    swipe(page, (200, y), (205, y - 200))
    page.wait_for_function("before => scrollY > before + 100", arg=before)
    assert shown_range(page) == picked


def test_the_keyboard_reaches_ranges_groups_and_dates(desk, visit):
    page = visit(desk)

    def tab_to(selector):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate("each => document.activeElement.matches(each)", selector):
                return
        pytest.fail(f"Tab never reached {selector}")

    tab_to(".controls button")
    page.keyboard.press("Enter")
    assert shown_range(page)[0] == "2023-12-11"
    tab_to("#group")
    page.keyboard.press("ArrowDown")
    assert page.inner_text("#group-key") == "Banks"
    tab_to("#chart")
    for key, date in {"ArrowLeft": "2024-01-08", "Home": "2023-12-11"}.items():
        page.keyboard.press(key)
        assert page.inner_text("#readout b") == date


def test_dates_stay_as_they_are_typed(desk, visit):
    page = visit(desk)
    for field, keys in {"#from": "09152021", "#to": "09172021"}.items():
        page.focus(field)
        page.keyboard.type(keys)
    assert shown_range(page) == ["2021-09-15", "2021-09-17"] and not page.is_visible(
        "#range-remark"
    )
    page.fill("#from", "2023-01-02")
    assert "no dates from 2023-01-02 to 2021-09-17" in page.inner_text("#range-remark")


def test_no_state_yet_looks_unlike_every_state(desk, visit):
    page = visit(desk)
    assert not page.is_visible("#no-state-key")
    page.get_by_role("button", name="All", exact=True).click()
    fills = page.locator("#chart rect[data-state]").evaluate_all(
        "all => all.map(each => [each.dataset.state, each.getAttribute('fill')])"
    )
    assert fills[0][0] == "null" and len(set(dict(fills).values())) == len(dict(fills)) > 2
    assert page.is_visible("#no-state-key")


def test_the_range_can_be_saved(desk, visit):
    page = visit(desk)
    with page.expect_download() as saving:
        page.click("#save-range")
    saved = pd.read_csv(saving.value.path(), index_col=["kind", "name"])
    told = desk.explain(*saved["start"].unique(), to=saved["end"].iloc[0])
    for kind, expected in {"group": told.groups, "asset": told.assets}.items():
        columns = ["share", "return"]
        assert np.allclose(saved.loc[kind, columns], expected[columns], rtol=0, atol=7e-5)


def test_without_scripts_the_reading_and_the_study_remain(desk, visit):
    page = visit(desk, java_script_enabled=False)
    assert page.is_visible(".verdict") and page.is_visible("#dates img")
    assert not page.is_visible("#explorer")


@pytest.mark.parametrize("kind", ["intraday", "weighted", "no groups", "lag", "monthly"])
def test_other_kinds_of_folder(here, visit, kind):
    prices = minute_prices(30, 12) if kind == "intraday" else market(900, 12, ragged=True)
    options = {
        "weighted": {"weights": holdings(prices)},
        "no groups": {"groups": None},
        "lag": {"lag": 3},
        "monthly": {"resample": "M"},
    }
    with warnings.catch_warnings(action="ignore"):
        results = build_index(prices, "out", **{"groups": halves(prices)} | options.get(kind, {}))
    results.report()
    page = visit("out", phone=kind == "intraday")
    assert results.today().verdict in page.inner_text(".verdict")
    assert page.locator("#group").count() == (kind != "no groups")
    for button in page.locator(".controls button").all():
        button.click()
        assert_range_is_explained(page, results)
    assert not re.search("NaN|null|undefined", page.inner_text("#present"))


def test_a_folder_too_large_for_the_page_is_still_told_truly(here, visit, monkeypatch):
    """Its periods are long, its lines thinned, and only some assets and dates are held."""
    monkeypatch.setattr(timeline, "MOST_CELLS", 100)
    monkeypatch.setattr(timeline, "_MOST_RETURNS", 80 * 1000)
    monkeypatch.setattr(chart_data, "_MOST_ASSETS", 20)
    monkeypatch.setattr(chart_data, "MOST_POINTS", 100)
    prices = market(7000, 80, ragged=True, start="1997-01-01")
    results = build_index(prices, "out", groups=halves(prices))
    results.report()
    page = visit("out")
    assert "at most to whole years" in page.inner_text(".caption")
    assert_range_is_explained(page, results)
    page.fill("#from", "2021-06-01")
    assert shown_range(page)[0] < "2021-06-01" == page.input_value("#from")
    assert page.inner_text("#range-remark").startswith("Widened from 2021-06-01 to")
    assert_range_is_explained(page, results)
    page.select_option("#year", "2000")
    assert "The command fcix explain reads earlier periods" in page.inner_text("#who-assets")
    expected = results.explain("2000", to="2000").groups["share"]
    assert np.allclose(table(page, "#who-groups")["Share"], expected, atol=5.2e-4)


def test_long_tables_and_long_names_reach_the_paper(here, visit):
    need(shutil.which("pdftotext"), "poppler-utils is not installed")
    prices = market(120, 64)
    prices.iloc[10:110:2, 0] *= 5
    prices.iloc[-3:, 0] *= 1.5
    names = [f"Electronic equipment and instruments, class {at % 32:02}" for at in range(64)]
    groups = pd.DataFrame({"asset": prices.columns, "group": names})
    with warnings.catch_warnings(action="ignore"):
        results = build_index(prices, "out", groups=groups, errors="keep")
    results.analyze(only="groups")
    results.report()
    page = visit("out")
    assert "A00 (suspect prices)" in page.inner_text("#who-assets")
    page.reload()  # A program prints as soon as the page has loaded.
    page.pdf(path="paper.pdf")
    text = subprocess.check_output(["pdftotext", "-raw", "paper.pdf", "-"], text=True)
    assert "The audit" in text and text.count("beyond the screen") >= len(results.audit) == 100
    assert "Each group's share" in text and "more groups" in text
    by_group = " ".join(text.partition("By group")[2].split())
    assert all(name in by_group for name in names)
