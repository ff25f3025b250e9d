"""What made a return and its difference from a benchmark, against the formulas in pandas."""

import json
import os

import numpy as np
import pandas as pd
import pytest
from helpers import accounts, close, long_and_short, market, minute_prices

from fcix_dask import InputError, build_index

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
PRICES = market(90, 9)
PRICES.iloc[44:48, 0] = np.nan
GROUPS = pd.Series(list("xxxyyyzzz"), PRICES.columns)
BOOK = long_and_short(PRICES.iloc[:, :6], 25)
CAPS = pd.DataFrame([np.arange(1.0, 10)], PRICES.index[:1], PRICES.columns)
RETURNS = PRICES.ffill().pct_change().assign(CASH=0.0)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """A book of two groups, and a benchmark of three that spells its names in lower case."""
    root = tmp_path_factory.mktemp("contributions")
    own = {"weights": BOOK, "groups": GROUPS[:6].to_dict(), "point_in_time": True, "chunk_rows": 7}
    other = {
        "weights": CAPS.rename(columns=str.lower),
        "groups": GROUPS.rename(str.lower).replace("y", "why").to_dict(),
    }
    return (
        build_index(PRICES.iloc[:, :6], root / "book", **own),
        build_index(PRICES.rename(columns=str.lower), root / "index", **other, chunk_rows=11),
    )


def weights_of(book, dates):
    weights = accounts(PRICES, book, "weight").loc[dates]
    return weights.assign(CASH=1 - weights.sum(axis=1))


@pytest.mark.parametrize(("first", "last"), [(45, None), (48, None), (10, 70)])
def test_every_part_is_its_formula_and_they_add_up(folders, first, last):
    book, index = folders
    dates = PRICES.index[first : (last or first) + 1]
    found = book.explain(dates[0], to=last and dates[-1], benchmark=index)
    holdings, r = found.holdings.rename(str.upper), RETURNS.loc[dates]
    p, b = weights_of(BOOK, dates), weights_of(CAPS, dates)
    own, other = (p * r).sum(axis=1), (b * r).sum(axis=1)
    total, other_total = (1 + own).prod() - 1, (1 + other).prod() - 1
    close([found.market_return, found.benchmark_return], [total, other_total])

    parts = (p * r).mul((1 + own).cumprod().shift(fill_value=1), axis=0).sum()
    links = (np.log1p(own) - np.log1p(other)) / (own - other)
    links /= (np.log1p(total) - np.log1p(other_total)) / (total - other_total)
    active = (p - b) * r.sub(other, axis=0)
    for column, expected in {
        "contribution": parts,
        "active": links @ active,
        "weight": p.mean(),
        "return": (1 + r).prod() - 1,
    }.items():
        close(holdings[column][expected.index], expected)
    close(holdings[["contribution", "active"]].sum(), [total, total - other_total])

    def by_group(table):
        return table.T.groupby(GROUPS.to_dict() | {"CASH": "Cash"}).sum().T

    in_group = (by_group(b * r) / by_group(b)).assign(Cash=0.0)
    allocation = links @ (by_group(p - b) * in_group.sub(other, axis=0))
    groups = found.groups.loc[allocation.index]
    assert len(found.groups) == len(groups)
    close(groups["allocation"], allocation)
    close(groups["selection"], links @ by_group(active) - allocation)
    close(groups["return_contribution"], by_group(parts.to_frame().T).iloc[0])


def test_today_has_the_largest_of_the_same_parts_and_one_share(folders):
    book, index = folders
    found, whole = book.today(top=2, benchmark=index), book.explain("latest", benchmark=index)
    pd.testing.assert_frame_equal(found.holdings, whole.holdings.loc[found.holdings.index])
    assert {*whole.holdings.index[:2], *whole.holdings.index[-2:]} <= set(found.holdings.index)
    close(found.assets["share"], whole.assets["share"][:2])
    close(
        found.groups[["allocation", "selection"]].sum().sum(),
        found.market_return - found.benchmark_return,
    )


def test_the_screens_and_the_json(folders, fcix):
    book, index = map(os.fspath, folders)
    for command in (["today", book], ["explain", book, "2020-02", "--to", "2020-03"]):
        said = " ".join(fcix(*command, "--benchmark", index).out.split())
        assert "The portfolio" in said and "from allocation" in said
        assert "influence" not in said and "market" not in said
        found = json.loads(fcix(*command, "--benchmark", index, "--json").out)
        assert {"asset", "weight", "return", "contribution", "active"} <= set(found["holdings"][0])
        assert {"return_contribution", "allocation", "selection"} <= set(found["groups"][0])


@pytest.mark.parametrize("options", [{}, {"lag": 3}, {"resample": "W"}])
def test_the_average_assets_return_adds_up_with_a_move_across_a_gap(here, options):
    results = build_index(PRICES, "out", **options)
    date = results.fcix.index[results.fcix.index >= PRICES.index[48]][0]
    found = results.explain(date)
    close(found.holdings["contribution"].sum(), results.index["market_return"].sel(time=date))
    assert "lag" in options or found.holdings["contribution"]["A00"] != 0


def test_a_sessions_parts_have_the_night(here):
    prices = minute_prices(3, 9, absent=0)
    book = build_index(prices, "book", weights=BOOK[:1].set_axis([pd.Timestamp("2020-01-01")]))
    index = build_index(prices, "index")
    session = book.today(top=9, benchmark=index).session
    close(session.holdings["contribution"].sum(), session.since_close)
    close(session.benchmark_return, index.today().session.since_close)


@pytest.mark.parametrize(
    ("prices", "options", "words"),
    [
        (PRICES[:-1], {}, "ends on 2020-05-04, before 2020-05-05"),
        (PRICES.drop(PRICES.index[-2]), {}, "lacks the date 2020-05-04"),
        (PRICES, {"resample": "W"}, "lacks the date"),
    ],
)
def test_a_benchmark_of_other_dates_is_refused_but_the_morning_is_still_read(
    folders, here, prices, options, words
):
    book, other = folders[0], build_index(prices, "other", **options)
    with pytest.raises(InputError, match=words):
        book.explain("latest", benchmark=other)
    found = book.today(benchmark=other)
    assert words in found.checks.benchmark and found.benchmark_return is None


def test_doubts_about_the_book_and_the_benchmark_go_with_the_difference(folders, here, fcix):
    build_index(PRICES, "other", weights={"A00": 1, "A01": 1, "GONE": 2})
    book = os.fspath(folders[0])
    said = fcix("explain", book, "2020-03", "--to", PRICES.index[45].date(), "--benchmark", "other")
    assert "No price on this date for" in said.out
    found = folders[0].today(benchmark="other")
    assert found.checks.benchmark == "The benchmark other has no new price for 50% of its weight."


def test_a_benchmark_of_another_lag_is_refused(folders, here):
    with pytest.raises(InputError, match="lag=1"):
        folders[0].today(benchmark=build_index(PRICES, "other", lag=2))
