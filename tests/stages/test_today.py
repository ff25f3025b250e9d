import html
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import bars, close, market

from fcix_dask import InputError, Results, build_index, plot
from fcix_dask.cli.commands import fcix as command
from fcix_dask.errors import FcixWarning
from fcix_dask.readings.verdict import moved

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
GROUPS = pd.DataFrame({"asset": [f"A{n:02}" for n in range(12)], "group": list("xxxxxxyyyyyy")})


@pytest.fixture(scope="module")
def prices():
    frame = market(1000, 12, start="2018-01-01")
    frame.loc["2021-06-15", "A00"] *= 1.7  # Undone on the next date.
    frame.loc["2021-06-15":"2021-08-02", "A01"] /= 5  # Undone much later.
    frame.loc["2021-06-15":, "A02"] /= 2
    frame.loc["2021-06-15":"2021-06-16", "A03"] = np.nan
    frame.loc[:"2021-07-01", "A11"] = np.nan
    return frame


@pytest.fixture(scope="module")
def whole(prices, tmp_path_factory):
    out = tmp_path_factory.mktemp("today") / "out"
    return build_index(prices, out, point_in_time=True, groups=GROUPS)


def flat(value, path=""):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, each in items for k, v in flat(each, f"{path}/{key}").items()}
    return {} if path == "/checks/age_days" else {path: value}


def same(found, expected):
    """Fitted numbers agree only as far as the fits converge."""
    assert flat(found.to_dict()) == {
        key: pytest.approx(value, rel=1e-7) if isinstance(value, float) else value
        for key, value in flat(expected.to_dict()).items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("date", ["2018-02-07", "2021-01-03", "2021-06-14", "2021-06-16"])
def test_an_earlier_date_reads_as_it_did_then(prices, whole, tmp_path, date):
    then = build_index(prices[:date], tmp_path / "out", point_in_time=True, groups=GROUPS)
    same(whole.today(date), then.today())


@pytest.mark.slow
def test_the_suspects_leaders_and_groups_of_a_bad_day(prices, whole):
    found, after = whole.today("2021-06-15"), whole.today("2021-06-16")
    kinds = [
        {each["asset"]: each["kind"] for each in day.checks.suspects} for day in (found, after)
    ]
    assert kinds == [{"A00": "screened", "A01": "screened", "A02": "split"}, {"A00": "screened"}]
    assert found.checks.missing == ["A03"] and found.percentile == 100
    assert "prices look wrong" in found.verdict and "look wrong" not in whole.today().verdict
    logs = np.log(prices).diff().loc["2021-06-15"].drop(["A00", "A01"]).dropna()
    squares = (logs - logs.mean()) ** 2
    shares = squares / squares.sum()
    close(found.assets["share"], shares.nlargest(5))
    close(found.groups["share"], [shares[:"A05"].sum(), shares["A06":].sum()])
    assert found.state == "high" and found.forecast_low < found.forecast_high


@pytest.mark.slow
def test_the_screen_and_the_alerts(whole):
    def run(*words):
        return CliRunner().invoke(command, ["today", os.fspath(whole), *words])

    said = run("--date", "2021-06-15", "--alert-above", "99")
    lines = said.stdout.splitlines()
    assert said.exit_code == 3 and lines[0].startswith("ALERT") and "CHECK" in said.stdout
    assert not re.search("crashes|forecast", said.stdout, re.IGNORECASE)
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    old = run("--max-age", "3", "--json")
    assert old.exit_code == 3 and "days old" in json.loads(old.stdout)["alerts"][0]
    assert run("--max-age", "99999", "--alert-above", "99.9").exit_code == 0
    for words in (["--alert-above", "101"], ["--max-age", "-1"]):
        refused = run(*words)
        assert refused.exit_code == 2 and words[0] in refused.stderr
    for date, words in (("2017", "begins on"), ("2018-01-10", "has one is 2018-02-01")):
        with pytest.raises(InputError, match=words):
            whole.today(date)


@pytest.mark.slow
def test_the_study_says_what_today_says(whole):
    tree, found = whole.analyze(), whole.today()
    assert tree["states/state"].values[-1] == found.state
    close(tree["forecast/forecast"][-1], found.forecast)
    assert "A month later" in plot.forecast(whole).get_legend_handles_labels()[1]
    assert "High state" in plot.states(whole).get_legend_handles_labels()[1]


def test_a_short_folder_of_the_first_release_gives_what_it_can(analysed_folder, fcix):
    found = json.loads(fcix("today", analysed_folder, "--json").out)
    assert found["state"] is None and found["forecast"] is None and found["groups"] == []
    assert found["level"] > 0 and found["top_share"] == found["assets"][0]["share"]
    assert "state needs" in fcix("today", analysed_folder).out
    assert Results(analysed_folder).today(found["date"]).to_dict() == found


def test_several_folders_give_one_table_a_list_and_one_note(here, fcix):
    prices = market(300, 6)
    prices.iloc[-1] = prices.iloc[-2] * [0.9, 0.9, 0.9, 1.001, 1.002, 1.003]
    for name, columns in {"calm": slice(3, 6), "wild": slice(0, 3)}.items():
        build_index(prices, name, weights=dict.fromkeys(prices.columns[columns], 1))
    build_index(prices[:-1], "late")
    names = ["calm", "late", "wild"]
    said = fcix("today", *names, "--alert-above", 99, code=3).out.splitlines()
    assert said[3].split()[:3] == ["wild", "-10.0%", "100"] and said[-1].startswith(
        "CHECK      late"
    )
    assert "ALERT      wild: The portfolio's move is at percentile 100.0, above 99." in said
    listed = json.loads(fcix("today", *names, "--json", "--html", "note.html").out)
    assert listed[0] == {"folder": "wild"} | Results("wild").today().to_dict()
    assert re.findall("<h2.*?>(.*?) ", Path("note.html").read_text()) == [
        each["folder"] for each in listed
    ]


def test_an_earlier_date_needs_the_point_in_time_series(here, fcix):
    build_index(market(3), "out")
    assert "update out --point-in-time" in fcix("today", "out", "--date", "2020-01-02", code=2).err
    said = fcix("today", "out", "--alert-above", 90)
    assert "too little history" in said.out and "cannot alert" in said.err


def test_a_market_that_moves_as_one_is_not_ranked_by_its_rounding(here):
    one = market(60, 1)["A00"]
    found = build_index(pd.DataFrame({"A": one, "B": 3 * one, "C": 7 * one}), "out").today()
    assert (found.level, found.percentile, found.top_share) == (0, 50, None)


@pytest.mark.slow
def test_an_earlier_bar_reads_as_it_did_then(here):
    stamps = bars("America/New_York", ("09:30", "16:00"), step="30min", days=60, start="2024-01-22")
    prices = market(len(stamps), 12).set_axis(stamps.rename("date"))
    moment = stamps[-20]
    found = build_index(prices, "whole", point_in_time=True).today(moment.isoformat())
    then = build_index(prices[:moment], "then", point_in_time=True).today()
    assert found.season == "time of day" and found.level > 0
    same(found, then)


@pytest.mark.slow
def test_the_report_says_what_today_says(whole):
    tree, found = whole.analyze(), whole.today()
    page = html.unescape(Path(whole.report()).read_text())
    page = " ".join(re.sub("<[^>]*>", " ", page).split())
    assert found.verdict in page and f"Forecast a level of {found.forecast:.1f}" in page
    assert f"State {found.state} among" in page
    for name, row in found.groups.iterrows():
        assert f"{name} {row['return']:+.1%} {row['share']:.0%} {row['usual_share']:.0%}" in page
    leader, usual = re.match(
        r".*? from (\w), with \d+% \((.*?)\)", tree["groups"].attrs["headline"]
    ).groups()
    assert usual == f"usually {found.groups['usual_share'][leader]:.0%}, {found.usual_period}"


@pytest.mark.slow
def test_a_report_is_still_made_when_its_input_store_has_gone(here, fcix):
    fcix("simulate", "-o", "in.zarr", "--assets", 12, "--steps", 60)
    move = moved(build_index("in.zarr", "out").today().market_return)
    shutil.rmtree("in.zarr")
    with pytest.warns(FcixWarning, match="lacks the checks of its date"):
        assert f"The average asset {move}, with" in Path(Results("out").report()).read_text()
