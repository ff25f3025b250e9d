"""What the verdict says of planted days, and of real ones."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import US_PANEL, bars, close, market

from fcix_dask import Results, build_index
from fcix_dask.readings.verdict import moved

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
NAMES = [f"A{number:02}" for number in range(40)]
GROUPS = pd.DataFrame({"asset": NAMES, "group": np.repeat(["Oil", "Banks", "Tech", "Food"], 10)})


def steps(n_dates, seed=0):
    """Log returns with a common part of 1% a date, and a part of their own of 1%."""
    random = np.random.default_rng(seed)
    return random.normal(0, 0.01, (n_dates, 40)) + random.normal(0, 0.01, (n_dates, 1))


def prices_of(logs, dates=None):
    dates = pd.bdate_range("2019-01-01", periods=len(logs)) if dates is None else dates
    return pd.DataFrame(50 * np.exp(logs.cumsum(axis=0)), dates.rename("date"), NAMES)


def day(common=0.0, own=0.01, **moves):
    """The reading after 300 ordinary dates. `moves` are added to a group or to an asset."""
    logs = steps(300)
    logs[-1] = common + own * np.tile([1.0, -1.0], 20)
    for name, move in moves.items():
        logs[-1, (name == GROUPS).any(axis=1)] += move
    return build_index(prices_of(logs), "out", groups=GROUPS, overwrite=True).today()


def test_a_fall_that_all_share_is_no_ordinary_day(here, fcix):
    found = day(-0.05)
    assert found.verdict.startswith(
        "An unusually turbulent day. The average asset fell 4.9%, with 100% of assets down: a "
        "move at percentile 100 of the past year's days, and the largest fall since the series"
    )
    assert "as far apart as usual" in found.verdict and "from everywhere" in found.verdict
    assert (found.market_percentile, found.breadth) == (100, 0) and 20 < found.percentile < 80
    assert fcix("today", "out", "--alert-move", 5).out.startswith("Date")
    assert Results("out").today(alert_above=95).alerts == (
        "The average asset's move is at percentile 100.0, above 95.",
    )
    assert "such as 3" in fcix("today", "out", "--alert-move", -3, code=2).err
    assert Results("out").today(alert_move=4).alerts == (
        "The average asset fell 4.87%, more than 4%.",
    )
    assert day(0.05).verdict.count("rose 5.1%, with 100% of assets up") == 1
    assert "rose 5.13%" in Results("out").today(alert_move=4).alerts[0]


def test_a_day_is_calm_or_ordinary_only_if_both_halves_are(here):
    assert day(0.0005, 0.005).verdict.startswith("A calm day. The average asset rose 0.05%")
    assert day(0.007, 0.005).verdict.startswith("An ordinary day.")
    assert day(0.0005).verdict.startswith("An ordinary day.")
    assert day(-0.016, 0.005).verdict.startswith("A fairly turbulent day.")
    assert day(0.016, 0.005).verdict.startswith("A fairly strong day.")
    assert day(0.0005, 0.03).verdict.startswith("An unusually turbulent day.")


def test_a_day_is_never_calm_while_the_state_is_high(here):
    logs = steps(800)
    logs[-30:-1] *= 4
    logs[-1] = 0.0002 + 0.002 * np.tile([1.0, -1.0], 20)
    found = build_index(prices_of(logs), "out").today()
    assert found.state == "high" and max(found.percentile, found.market_percentile) < 20
    assert found.verdict.startswith("An ordinary day, though the state is high.")


def test_it_says_where_with_a_sign(here):
    found = day(Oil=-0.1)
    assert re.search(
        r"Oil fell 9.5% and made 7\d% of the spread \(usually 2\d%, over", found.verdict
    )
    assert "and the highest since the series began 1 year before" in found.verdict
    close(found.groups["return"]["Oil"], np.exp(-0.1) * np.cosh(0.01) - 1)
    assert re.search(r"A02 rose 2\d.\d% and alone made 89% of the spread\.$", day(A02=0.2).verdict)


def test_a_rotation_is_named_unless_the_groups_explain_more(here):
    logs = steps(300)
    is_loser = logs[-253:-22].sum(axis=0).argsort().argsort() < 20
    logs[-1] = logs[-1] / 5 + np.where(is_loser, 0.03, -0.03)
    found = build_index(prices_of(logs), "out", groups=GROUPS).today()
    assert "rotation out of the past year's winners and into its losers" in found.verdict
    assert f"explain {found.styles.share:.0%} of the spread" in found.verdict
    sides = GROUPS.assign(group=is_loser.astype(str))
    assert "rotation" not in build_index(prices_of(logs), "sides", groups=sides).today().verdict


@pytest.mark.slow
def test_the_styles_of_real_days(shared, here):
    results = build_index(US_PANEL, "out", start="2019", end="2023-03-13", point_in_time=True)
    for date, share in {"2020-11-09": 0.63, "2022-11-10": 0.54, "2023-03-13": 0.03}.items():
        found = results.today(date)
        close(found.styles.share, share, 0.005)
        assert ("rotation" in found.verdict) == (share > 0.5)


def test_a_portfolios_verdict_names_what_cost_most(here):
    logs = steps(300)
    logs[-1, :5] = -0.06, -0.05, 0.08, 0.02, -0.01
    book = dict(zip(NAMES, [4, 3, 1, -2, 1], strict=False))
    found = build_index(prices_of(logs), "out", weights=book).today()
    assert "The portfolio fell" in found.verdict
    assert "A00, A01 and A03 (short) cost most." in found.verdict


def test_a_move_that_the_screen_set_aside_is_told(here):
    found = day(0.0005, 0.005, A05=np.log(0.01))
    assert "An ordinary day, apart from what was set aside." in found.verdict
    assert "A05 fell 99%, which was set aside" in found.verdict


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (0, "was unchanged"),
        (2e-5, "rose by under 0.01%"),
        (-4e-4, "fell 0.04%"),
        (-0.9991, "fell 99.9%"),
        (26.3, "rose 2,630%"),
    ],
)
def test_a_move_is_not_rounded_to_nothing_or_to_all(value, words):
    assert moved(value) == words


def test_the_session_so_far_and_the_night_before_it(here, fcix):
    stamps = bars("America/New_York", ("09:30", "16:00"), step="30min", days=30)[:-4]
    logs = steps(len(stamps)) / 10
    logs[-10] -= 0.03
    logs[-9:-1] -= 0.004
    logs[-1] = 0.00001 + 0.0005 * np.tile([1.0, -1.0], 20)
    found = build_index(prices_of(logs, stamps), "out").today(alert_move=5)
    session, means = found.session, np.exp(logs).mean(axis=1)
    close(
        [session.market_return, session.overnight_return], [means[-9:].prod() - 1, means[-10] - 1]
    )
    assert (session.n_bars, session.breadth, session.market_percentile) == (9, 0, 100)
    assert max(found.percentile, found.market_percentile) < 20
    assert found.verdict.startswith(
        "An unusually turbulent session so far. The average asset fell 5.8% since the previous"
    )
    assert (
        f"{session.overnight_share:.0%} came overnight" in found.verdict
        and session.overnight_share > 0.8
    )
    assert "In the last bar the average asset rose by under 0.01%" in found.verdict
    assert "since the previous close" in found.alerts[0]
    assert json.loads(fcix("today", "out", "--json").out)["session"]["assets"][0]["share"] > 0
    assert "9 bars so far" in fcix("today", "out").out
    kept = build_index(prices_of(logs, stamps), "kept", overnight="keep").today()
    assert kept.session.overnight_share is None and "overnight" not in kept.verdict


def test_a_sold_asset_is_not_missing_and_its_bad_price_is_not_suspect(here):
    prices = market(60, 6)
    prices.iloc[-1, 0] /= 9
    prices.iloc[-1, 1] = np.nan
    weights = pd.DataFrame(1.0, prices.index[[0, -2]], prices.columns).assign(A00=[1, 0])
    found = build_index(prices, "out", weights=weights).today()
    assert (found.checks.suspects, found.checks.missing) == ([], ["A01"])
    close(found.unpriced_weight, 0.2)
    assert "The portfolio" in found.verdict


def test_a_folder_of_an_earlier_release_tells_the_move_and_gains_the_series(analysed_folder, here):
    results = Results(shutil.copytree(analysed_folder, "old"))
    found, prices = results.today(alert_move=0), market(130, 5, ragged=True)
    close(found.market_return, (prices.iloc[119] / prices.iloc[118]).mean() - 1)
    assert found.alerts and found.market_percentile is None and "next update" in found.notes[-1]
    assert not re.search("ordinary|calm", found.verdict)
    results.update(prices[119:])
    assert results.today().market_percentile is not None


@pytest.mark.xdist_group("us")
@pytest.mark.parametrize(
    ("date", "words"),
    [
        ("2010-05-06", "fell 3.1%, with 97% of assets down"),
        ("2018-02-05", "largest fall since 2016-06-24"),
    ],
)
def test_a_crash_of_the_us_panel_is_called_one(us_results, date, words):
    said = Results(us_results).today(date).verdict
    assert said.startswith("An unusually turbulent day.") and words in said


@pytest.mark.slow
def test_lehman_is_in_the_verdict_of_its_day(shared, here):
    file = US_PANEL.with_name("us_financials_with_lehman.csv")
    said = build_index(file, "out", exclude="SP500", end="2008-09-15").today().verdict
    assert "LEH fell 94% and alone made 51%" in said and "wrong" not in said


def test_a_night_that_few_assets_span_is_not_told_as_the_markets(here):
    stamps = bars("America/New_York", ("09:30", "16:00"), step="30min", days=5)
    prices = prices_of(steps(len(stamps)), stamps)
    prices.iloc[-15, :18] = prices.iloc[-14, 22:] = np.nan
    results = build_index(prices, "out", gaps="skip")
    assert results.days["overnight_return"].isna().tolist() == [True, False, False, False, True]
    found = results.today()
    assert found.session.overnight_return is None and "both sides of the night" in found.notes[-1]


def test_a_move_over_several_dates_is_not_called_a_days(here):
    logs = steps(300)
    logs[-5:] -= 0.03
    found = build_index(prices_of(logs), "out", lag=5).today(alert_move=3)
    assert re.match(
        r"An unusually turbulent run of 5 days. The average asset fell \S+ over 5 days",
        found.verdict,
    )
    assert "over 5 dates" in found.alerts[0]
