"""Likely errors apart from real news, and no warning where there is nothing to do."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import US_PANEL, halves, market, quiet_index

from fcix_dask import FcixWarning, build_index, chaos_index
from fcix_dask.returns.suspects import Suspect


def suspects(prices, **options):
    return [Suspect(*row) for row in quiet_index(prices, **options).attrs["suspects"]]


def kinds(prices, **options):
    return {each.asset: each.kind for each in suspects(prices, **options) if each.needs_check}


def test_a_halving_is_no_split_if_its_group_fell_with_it():
    prices = market(250, 60)
    prices.iloc[:, :8] *= market(250, 1, seed=2).pow(3).to_numpy()
    prices.iloc[80:, :8] *= [0.5, 0.7, 0.68, 0.74, 0.72, 0.66, 0.75, 0.71]
    prices.iloc[80:, 8:] *= np.random.default_rng(0).lognormal(0, 0.04, 52)
    groups = pd.DataFrame({"asset": prices.columns, "group": ["oil"] * 8 + ["other"] * 52})
    assert not kinds(prices, groups=groups)


def test_likely_errors_come_first_then_possible_ones_then_news():
    prices = market(300, 60).pow(0.5)
    prices.iloc[50:, 0] *= 1.65
    prices.iloc[100:, 1] /= 2
    prices.iloc[150:, 2] *= 0.75
    prices.iloc[200, 3] *= 2.8
    found = [(each.asset, each.kind) for each in suspects(prices)]
    assert found == [
        *[("A03", "reversal")] * 2,
        ("A01", "split"),
        ("A00", "jump"),
        ("A02", "dominant"),
    ]


def test_twenty_blue_chips_have_one_return_to_check(demo_data):
    prices = pd.read_csv(demo_data[0], index_col=0, parse_dates=True)
    found = suspects(prices)
    assert [each[:2] for each in found if each.needs_check] == [("AAPL", "2000-09-29")]
    assert found[0].needs_check and len(found) > 200


@pytest.mark.slow
@pytest.mark.parametrize("has_groups", [False, True])
def test_real_crashes_and_a_real_error(shared, here, has_groups):
    prices = pd.read_parquet(US_PANEL).drop(columns="BRK")["2015":"2020-03-09"].astype(float)
    groups = f"{shared}/data/panel/sectors.csv:sector" if has_groups else None
    assert kinds(prices, groups=groups) == {"DHR": "jump", "PCG": "split"}
    with pytest.warns(FcixWarning):
        out = build_index(prices[:-1], "out", groups=groups)
    assert not out.update(prices[-1:]).warnings
    assert out.today().checks.suspects == [] and "wrong" not in out.today().verdict


def test_a_clean_evening_leaves_cron_nothing_to_mail(here, fcix):
    prices = market(45, 8)
    prices.iloc[:, 0] = 5.0
    halves(prices)[:-1].to_csv("groups.csv", index=False)
    prices[:40].to_csv("prices.csv")
    first = fcix("index", "prices.csv", "--groups", "groups.csv", "-o", "out").err
    assert all(words in first for words in ("Only 8 assets", "no group", "under 50"))
    for last in (41, 42):
        prices[last - 2 : last].to_csv("evening.csv")
        said = fcix("update", "out", "evening.csv", "--json")
        assert said.err == "" and json.loads(said.out)["warnings"] == []
    prices[41:43].assign(NEW=[7.0, 7.1]).to_csv("evening.csv")
    assert (
        "no group, on some or all dates, to 2 assets"
        in fcix("update", "out", "evening.csv", "--json").err
    )


def with_a_market(n_dates, n_assets, seed=0):
    common = np.random.default_rng(seed + 1).normal(0, 0.015, (n_dates, 1)).cumsum(axis=0)
    return market(n_dates, n_assets, seed) * np.exp(common)


@pytest.mark.parametrize(("n_shifted", "step", "named"), [(1, -1, 1), (4, 1, 4), (9, -1, 6)])
@pytest.mark.parametrize("rows", [None, 1])
def test_assets_a_date_out_of_step_are_named_with_a_remedy_that_works(n_shifted, step, named, rows):
    prices = with_a_market(400, 15)
    prices.iloc[:, :n_shifted] = prices.iloc[:, :n_shifted].shift(step)
    names = prices.columns[:named] if named == n_shifted else prices.columns[-named:]
    is_early = (step < 0) == (named == n_shifted)
    with pytest.warns(FcixWarning, match="one date too") as caught:
        chaos_index(prices, chunk_rows=rows)
    message = str(caught.pop(FcixWarning).message)
    assert f"too {'early' if is_early else 'late'}: {', '.join(names)}." in message
    assert f"exclude={list(names)}" in message
    chaos_index(prices, exclude=names)
    prices[names] = prices[names].shift(1 if is_early else -1)
    chaos_index(prices)


def test_plain_dates_from_sunday_to_thursday_are_out_of_step():
    prices = with_a_market(400, 15)
    early = pd.concat(
        [prices.iloc[:, :9].shift(-1, freq="D"), prices.iloc[:, 9:]], axis=1, sort=True
    )
    assert any("one date too late: A09" in each for each in quiet_index(early).attrs["warnings"])


@pytest.mark.parametrize("seed", range(5))
def test_assets_in_step_get_no_warning(seed):
    chaos_index(with_a_market(1100, 300, seed))


def two_countries():
    prices, random = market(800, 12), np.random.default_rng(0)
    holidays = random.choice(np.arange(2, 798, 3), 70, replace=False)
    prices.iloc[holidays[:40], :4] = prices.iloc[holidays[40:], 4:] = np.nan
    return prices, pd.DataFrame({"asset": prices.columns, "group": ["India"] * 4 + ["US"] * 8})


def test_a_group_that_the_common_calendar_costs_many_dates_is_named():
    prices, groups = two_countries()
    with pytest.warns(FcixWarning, match="costs India 70 of its 759 dates. gaps='bridge'"):
        chaos_index(prices, groups=groups)
    with pytest.warns(FcixWarning, match="costs each of A00, A01, A02 and 1 more 70 of its 759"):
        chaos_index(prices)
    chaos_index(prices, groups=groups, gaps="bridge")


def test_a_shift_of_the_last_months_alone_is_seen():
    prices = with_a_market(600, 30).pow(0.5) * np.exp(
        np.random.default_rng(5).normal(0, 0.02, (600, 1)).cumsum(axis=0)
    )
    prices.iloc[-70:, :3] = prices.shift().iloc[-70:, :3]
    with pytest.warns(FcixWarning, match="too late: A00, A01, A02"):
        chaos_index(prices)


@pytest.mark.filterwarnings("ignore:The assets do not all trade")
def test_the_weekend_prices_of_coins_are_no_partial_download(here):
    prices = market(70, 9).set_axis(pd.date_range("2021-03-01", periods=70))
    prices.loc[prices.index.day_of_week > 4, "A03":] = np.nan
    out = build_index(prices[:61], "out")
    assert not out.update(prices[60:64]).warnings


def test_a_footer_that_every_file_has_is_told_once(here):
    prices = market(45, 3)
    for name, rows in (("history.csv", prices[:40]), ("evening.csv", prices[39:41])):
        (here / name).write_text(rows.to_csv() + "Source: a vendor\n")
    with pytest.warns(FcixWarning, match="Source"):
        out = build_index("history.csv", "out")
    assert not out.update("evening.csv").warnings
