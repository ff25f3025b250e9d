import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import close, market, study_of

from fcix_dask import InputError, build_index, open_results
from fcix_dask.analysis.alignment import Periods
from fcix_dask.study import comparisons, long_memory

DAYS = pd.bdate_range("2000-01-10", "2011-12-14")


def at_common_frequency(first, second):
    periods = Periods.common(first, second)
    both = [periods.means(each) for each in (first, second)]
    return pd.concat(both, axis=1, keys=[0, 1], join="inner"), periods.name


@pytest.fixture
def daily():
    return pd.Series(np.random.default_rng(0).lognormal(size=len(DAYS)), DAYS)


@pytest.mark.parametrize("stamps", ["MS", "ME", "BME", "QS"])
def test_a_slow_series_meets_the_mean_of_its_calendar_period(daily, stamps):
    slow = pd.Series(1.0, pd.date_range("1999", "2013", freq=stamps)).cumsum()
    pair, period = at_common_frequency(daily, slow)
    means = daily.resample("QE" if period == "quarter" else "ME").mean()
    # The index covers only part of its first and last month.
    assert len(pair) == len(means) - (2 if period == "month" else 0)
    close(pair[0], means[pair.index])
    close(
        pair[1],
        slow.set_axis(slow.index.to_period(period[0].upper()))[
            pair.index.to_period(period[0].upper())
        ],
    )


@pytest.mark.parametrize("stamps", ["W-FRI", "W-WED", "W-MON", "MS"])
def test_no_row_holds_anything_from_after_its_date(daily, stamps):
    slow = (
        pd.Series(1.0, pd.date_range("2000", "2012", freq=stamps))
        .cumsum()
        .drop("2004-12-01", errors="ignore")
    )
    pair, _ = at_common_frequency(daily, slow)
    cut = pair.index[100]
    changed, _ = at_common_frequency(daily.mask(daily.index > cut, 99), slow)
    close(changed[:cut], pair[:cut])
    close(at_common_frequency(slow, daily)[0][1], pair[0])


@pytest.mark.parametrize("other_step", ["B", "W-FRI", "W-MON", "BME"])
@pytest.mark.parametrize("is_the_index", [True, False])
def test_a_week_stamped_on_monday_sees_no_more_than_on_friday(daily, other_step, is_the_index):
    """Each week's value is made of that week's days, and so must not foretell them."""
    on_friday = daily.resample("W-FRI").mean()[:-1]
    on_friday *= np.random.default_rng(1).lognormal(0, 0.2, len(on_friday))
    other = daily.resample(other_step.replace("MON", "FRI")).mean()
    other = other.shift(-4, freq="D") if other_step == "W-MON" else other
    tables = []
    for weekly in (on_friday, on_friday.shift(-4, freq="D")):
        fcix, compared = (weekly, other) if is_the_index else (other, weekly)
        found = comparisons.compute(study_of(fcix, compared={"X": compared}))
        tables.append(
            found.tables["table"].frame[["correlation", "to_FCIX_p_value", "from_FCIX_p_value"]]
        )
    close(*tables, 1e-9)
    assert tables[1].iloc[0, 0] > 0.7 and "stamped on Mondays" in " ".join(found.findings)


def test_a_sunday_ends_its_week_and_that_is_said(daily):
    found = comparisons.compute(study_of(daily, compared={"X": (daily**2).resample("W").mean()}))
    assert found.tables["table"].frame.at["X", "correlation"] > 0.7
    assert "X is weekly and stamped on Sundays" in found.findings[-1]


@pytest.fixture
def only_comparisons(monkeypatch):
    monkeypatch.setattr(
        "fcix_dask.study.plan.CATALOGUE", [long_memory.SECTION, comparisons.SECTION]
    )


@pytest.mark.usefixtures("only_comparisons")
def test_the_one_series_that_drives_the_market_is_found_among_forty(here, fcix):
    random = np.random.default_rng(1)
    months = pd.date_range("2000", "2012", freq="MS")
    news = (
        pd.DataFrame(random.normal(size=(len(months), 40)), months)
        .add_prefix("n")
        .rename_axis("date")
    )
    spread = 0.02 * np.exp(0.3 * news["n7"].shift().fillna(0)).reindex(DAYS, method="ffill")
    prices = np.exp(
        (random.normal(size=(len(DAYS), 50)) * spread.to_numpy()[:, None]).cumsum(axis=0)
    )
    build_index(pd.DataFrame(prices, DAYS), "out")
    news.to_csv("news:all.csv")
    said = fcix(
        "analyze",
        "out",
        "--compare",
        "News=news:all.csv",
        "--compare",
        "One=news:all.csv:n7",
        "--logs",
    )
    assert "Of 41 other series" in said.out
    table = open_results("out").table("comparisons/table")
    assert set(table.index[table["to_FCIX_q_value"] < 0.05]) == {"One", "News: n7"}
    assert (table["from_FCIX_q_value"] > 0.05).all() and not table["in_logs"].any()
    assert table.loc["One", "FCIX_leads_by"] == -1 and table.loc["One", "period"] == "month"
    assert "NAME=FILE" in fcix("analyze", "out", "--compare", "news.csv", code=2).err
    assert (
        "One=FILE:COLUMN"
        in fcix("analyze", "out", "--compare", "One=news:all.csv:typo", code=2).err
    )
    with pytest.raises(InputError, match="a mapping from names"):
        open_results("out").analyze(compare=news)


@pytest.mark.usefixtures("only_comparisons")
@pytest.mark.filterwarnings("ignore:.*ends in 1 line with no date")
@pytest.mark.xdist_group("us")
def test_real_series_of_every_frequency(us_results, shared, here):
    results = open_results(shutil.copytree(us_results, "out"))
    files = {"EMV": "emv_monthly_45", "EPU": "epu_daily", "STL": "stlfsi4", "OFR": "ofr_fsi"}
    tree = results.analyze(
        compare={name: shared / f"data/series/{file}.csv" for name, file in files.items()}
    )
    table = tree["comparisons/table"].to_dataset().to_dataframe()
    assert table["period"].value_counts().to_dict() == {"month": 45, "date": 10, "week": 1}
    weekly = pd.read_csv(shared / "data/series/stlfsi4.csv", index_col=0, parse_dates=True)["value"]
    close(
        table.loc["STL", "correlation"],
        results.fcix.resample("W-FRI").mean()[:-1].corr(weekly),
        1e-9,
    )
    assert str(shared) not in Path(results.report()).read_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
def test_another_folder_stands_beside_the_index_on_its_own_calendar(here, fcix):
    ours, theirs = market(200, 5), market(200, 5, seed=1).drop(pd.Timestamp("2020-05-01"))
    theirs.loc[pd.Timestamp("2020-05-02")] = theirs.loc["2020-04-30"] * np.linspace(0.99, 1.02, 5)
    results = build_index(ours, "ours")
    other = build_index(theirs.sort_index(), "theirs", weights=theirs.iloc[0])
    fcix("analyze", "ours", "--compare", "EU=theirs", "--compare", "Move=theirs:market_return")
    tree = results.analysis
    table = tree["comparisons/table"].to_dataset().to_pandas()
    close(table["correlation"]["EU"], results.fcix.corr(other.fcix))
    close(table["correlation"]["Move"], results.fcix.corr(other.index["market_return"].to_series()))
    levels = tree["markets/level"].to_pandas()
    close(levels["EU (weighted)"].dropna(), other.index["level"].dropna("time"), 0)
    close(levels["This index"].dropna(), results.index["level"].dropna("time"), 0)
    assert "Other markets" in (here / results.report()).read_text()
    assert "It has breadth" in fcix("analyze", "ours", "--compare", "EU=theirs:x", code=2).err
    assert "markets" in results.analyze(compare={"EU": other})
