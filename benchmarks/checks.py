"""The judgement on real prices: what planted errors still cost, and what is lost that is real."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, SCALE, SHARED, US_PANEL, checkout, run, scaled, show

from fcix_dask import InputError, chaos_index
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.frames.frame import as_frame
from fcix_dask.inputs.side_tables.groups import GroupInterval
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.last_prices import LastPrice
from fcix_dask.returns.suspects import Suspect
from fcix_dask.settings import IndexOptions, UpdateOptions
from fcix_dask.updating.checks.added_dates import check_added_dates
from fcix_dask.updating.checks.incoming import validate_update
from fcix_dask.updating.merge import merge_returns
from fcix_dask.updating.stored_returns import StoredReturns

PANELS = SHARED / "data/panel"
N_PLANTED, HISTORY = scaled(200, 2), 260
RANDOM = np.random.default_rng(0)
RELEASE = "2482055"


class InMemory:
    """Stored returns without a folder, so that thousands of evenings can be replayed."""

    def __init__(self, returns):
        self.returns, self.shape, self.chunks = returns, returns.shape, returns.shape
        self.edges = [0, len(returns)]

    def read(self, start, stop):
        return self.returns[start:stop].copy()


def refusal(history, evening, sectors):
    """What an update says against the `evening`, which begins on the last date of the `history`."""
    values, no_dates = history.to_numpy(), np.array([], "M8[ns]")
    day = f"{history.index[-1]:%F}"
    stored = StoredReturns(
        name="desk",
        times=history.index[1:].to_numpy("M8[ns]"),
        assets=list(history),
        array=InMemory(values[1:] / values[:-1]),
        base=f"{history.index[0]:%F}",
        excluded=(),
        last_prices={name: LastPrice(day, p) for name, p in history.iloc[-1].dropna().items()},
        thin_dates=no_dates,
        holidays=no_dates,
        prices_after=lambda _: {},
        retaken=(),
    )
    options, said, executor = IndexOptions(), Diagnostics(), Executor()
    try:
        panel = as_frame(evening, options, said).panel
        new = validate_update(panel, stored, options, False, executor, said)
        merged = merge_returns(stored, new, UpdateOptions(), executor, said)
        groups = [
            GroupInterval(asset=name, group=own, start="", end="") for name, own in sectors.items()
        ]
        check_added_dates(merged.plan, groups, executor)
    except InputError as error:
        return str(error)
    return ""


def before(prices, row):
    return prices[max(0, row - HISTORY) : row]


def real_evenings(name, prices, sectors):
    rows = range(21, len(prices))[-scaled(10**4) // (1 if SCALE >= 1 else 20) :]
    refused = [
        f"{prices.index[row]:%F}"
        for row in rows
        if refusal(before(prices, row), prices[row - 1 : row + 1], sectors)
    ]
    show(name, f"{len(refused)} of {len(rows):,} evenings refused  {' '.join(refused[:12])}")


def some_of(prices, row, share):
    priced = np.flatnonzero(prices.iloc[row].notna())
    return RANDOM.choice(priced, round(share * len(priced)), replace=False)


def spoilt(prices, row, fault, sectors):
    """The evening of this row, with the fault in its last prices."""
    evening, kind, size = prices[row - 1 : row + 1].copy(), *fault
    if kind == "not refreshed":
        columns = some_of(prices, row, size)
        evening.iloc[1, columns] = evening.iloc[0, columns]
    elif kind == "a sector not refreshed":
        columns = sectors.index[sectors == RANDOM.choice(sectors.unique())]
        evening.loc[evening.index[1], columns] = evening.iloc[0][columns]
    elif kind == "an earlier date's":
        evening.iloc[1] = prices.iloc[row - size]
    elif kind.endswith("times"):
        evening.iloc[1, some_of(prices, row, 0.5 if "half" in kind else 0.1)] *= size
    else:
        evening.iloc[1] = evening.iloc[0] * RANDOM.lognormal(0, 0.001, prices.shape[1])
        evening.index = [evening.index[0], evening.index[0] + pd.offsets.Week(weekday=5)]
    return evening


FAULTS = (
    ("not refreshed", 0.4),
    ("not refreshed", 0.9),
    ("a sector not refreshed", ""),
    ("an earlier date's", 2),
    ("an earlier date's", 5),
    ("a tenth times", 1.09),
    ("a tenth times", 0.8),
    ("a tenth times", 1.3),
    ("a tenth times", 100),
    ("half times", 0.8),
    ("a Saturday", ""),
)


def planted_evenings(prices, sectors):
    """Each fault as an evening, with groups and without."""
    for fault in FAULTS:
        found = Counter()
        for row in RANDOM.integers(HISTORY, len(prices) - 5, N_PLANTED):
            evening = spoilt(prices, row, fault, sectors)
            found["groups"] += bool(refusal(before(prices, row), evening, sectors))
            found["none"] += bool(refusal(before(prices, row), evening, {}))
        shares = {way: f"{count / N_PLANTED:.0%}" for way, count in found.items()}
        show(f"  {fault[0]} {fault[1]}", "refused {groups}, without groups {none}".format(**shares))


def times(factor, length):
    def plant(values, row, column):
        values[row : length and row + length, column] *= factor

    return plant


def die(values, row, column):
    values[row:, column] = values[row, column]


def turn_to_junk(values, row, column):
    rows = np.flatnonzero(RANDOM.random(len(values)) < 0.03)
    values[rows, column] *= RANDOM.choice([0.02, 0.4, 2.5, 50], len(rows))


def stay_stale(values, row, column):
    columns = RANDOM.random(values.shape[1]) < 0.4
    values[row, columns] = values[row - 1, columns]


def change_unit(values, row, column):
    values[row:, RANDOM.random(values.shape[1]) < 0.1] *= 0.8


# Each error, and how many of it are planted.
ERRORS = {
    "one price times 2": (times(2, 1), 30),
    "one price times 1.6": (times(1.6, 1), 30),
    "one price times 1.3": (times(1.3, 1), 30),
    "a price times 100 for a week": (times(100, 5), 30),
    "unadjusted 2:1 splits": (times(0.5, None), 30),
    "a single unadjusted 2:1 split": (times(0.5, None), 1),
    "unadjusted 10:1 splits": (times(0.1, None), 30),
    "unadjusted spin-offs, -38%": (times(0.62, None), 30),
    "dead stocks padded": (die, 50),
    "a junk series": (turn_to_junk, 1),
    "dates with 40% not refreshed": (stay_stale, 10),
    "dates on which a tenth change unit": (change_unit, 10),
}


def planted_errors(prices):
    """How far the index lies from the clean one: in all, and on the worst date."""
    for name, (plant, count) in ERRORS.items():
        values, clean = prices.to_numpy(copy=True), prices.copy()
        rows = RANDOM.choice(np.arange(HISTORY, len(prices) - 20, 5), count, replace=False)
        for row, column in zip(rows, RANDOM.permutation(prices.shape[1]), strict=False):
            plant(values, row, column)
            if plant is die:
                clean.iloc[row + 1 :, column] = np.nan
        right, figures = chaos_index(clean)["fcix"], []
        for errors in ("drop", "keep"):
            found = chaos_index(pd.DataFrame(values, prices.index, prices.columns), errors=errors)
            gaps = abs(found["fcix"] - right)
            figures.append(f"{gaps.sum() / right.sum():.2%}, {(gaps / right).max():.0%}")
        show(f"  {name} ({count})", f"{figures[0]}; with errors kept {figures[1]}")


def evenings_to_replay(book):
    """By the number of dates in its file, the evenings on which a check could find anything.

    Closes alone meet one more check, for splits. After a holiday they are refused in any case.
    """
    logs = np.log(book).diff()
    largest = logs.sub(logs.median(axis=1), axis=0).abs().max(axis=1)
    follows = book.index.to_series().shift() + pd.offsets.BDay() == book.index
    chosen = {2: (largest > 0.05) | ((logs == 0).sum(axis=1) >= 5), 1: (largest > 0.25) & follows}
    return {n: np.flatnonzero(each & (book.index >= "2000")) for n, each in chosen.items()}


def tilted_books(prices, industries):
    """False refusals for books of 25 large stocks and five of one industry."""
    large = pd.read_csv(PANELS / "sp500_market_caps.csv").groupby("ticker")["market_cap"].mean()
    large = large[large.index.isin(prices["2000":].dropna(axis=1).columns)].nlargest(40).index
    sets = [names for names in industries.groupby(industries).groups.values() if len(names) >= 5]
    refused, n_evenings = {1: Counter(), 2: Counter()}, 0
    for names in sets[: scaled(len(sets), 1)]:
        book = prices[[*names[:5], *large.difference(names, sort=False)[:25]]]
        n_evenings += len(book["2000":])
        for n_sent, rows in evenings_to_replay(book).items():
            for row in rows[rows > 21][-scaled(10**4) :]:
                if refusal(before(book, row), book[row + 1 - n_sent : row + 1], {}):
                    refused[n_sent][f"{book.index[row]:%F}"] += 1
    for n_sent, dates in refused.items():
        way = "closes alone" if n_sent == 1 else "with the date before"
        most = " ".join(f"{date} ({count})" for date, count in dates.most_common(12))
        show(f"  {len(sets)} books, {way}", f"{dates.total()} of {n_evenings:,} refused  {most}")


def time_on_clean_prices(scratch):
    """The time of `chaos_index` against the release before the judgement."""
    if (release := checkout(RELEASE, scratch)) is None:
        return
    script = (
        "import sys, timeit; sys.path.append(sys.argv[1]); from common import prices; "
        "from fcix_dask import chaos_index; table = prices(*map(int, sys.argv[3:])); "
        "best = min(timeit.repeat(lambda: chaos_index(table), number=1, repeat=15)); "
        "open(sys.argv[2], 'w').write(str(best))"
    )

    def seconds(folder, shape):
        file = scratch / "seconds"
        run(sys.executable, "-c", script, ROOT / "benchmarks", file, *shape, cwd=folder)
        return float(file.read_text())

    for shape in ((7558, 200), (3000, 3000)):
        now, then = np.min(
            [[seconds(each, shape) for each in (ROOT, release)] for _ in range(3)], 0
        )
        show(
            f"  {shape[0]:,} dates of {shape[1]:,} assets",
            f"{now / then:.2f} times that of {RELEASE}",
        )


def is_warned_of(prices):
    said = " ".join(chaos_index(prices).attrs["warnings"])
    return "one date too" in said


def out_of_step(prices):
    for n_assets, n_shifted, n_dates in (
        (15, 9, 500),
        (15, 1, 500),
        (100, 10, 500),
        (100, 10, 120),
    ):
        found = Counter()
        for _ in range(N_PLANTED):
            start = RANDOM.integers(len(prices) - n_dates - 1)
            own = (
                prices[start : start + n_dates + 1]
                .dropna(axis=1)
                .sample(n_assets, axis=1, random_state=RANDOM)
            )
            found["clean"] += is_warned_of(own)
            own.iloc[:, :n_shifted] = own.iloc[:, :n_shifted].shift(RANDOM.choice([-1, 1]))
            found["shifted"] += is_warned_of(own)
        show(
            f"  {n_shifted} of {n_assets} assets, on {n_dates} dates",
            f"warned {found['shifted'] / N_PLANTED:.0%}; if clean {found['clean'] / N_PLANTED:.1%}",
        )


def set_aside(name, prices, sectors):
    """What the judgement takes out of a real panel, and what it leaves to be checked."""
    attrs = chaos_index(prices, groups=sectors.reset_index() if len(sectors) else None).attrs
    reasons = Counter(AuditEntry.from_row(row).reason for row in attrs["audit"])
    judged = (Reason.WRONG_PRICE, Reason.SPLIT, Reason.LARGE_MOVE, Reason.ODD_DATE, Reason.JUNK)
    counts = {why.name.lower(): reasons[why] for why in (*judged, Reason.STALE) if reasons[why]}
    n_doubts = sum(Suspect(*row).needs_check for row in attrs["suspects"])
    n_returns = int((prices / prices.shift()).count().sum())
    show(name, f"of {n_returns:,} returns: {counts or 'none set aside'}; {n_doubts} doubts")


def main():
    us = pd.read_parquet(US_PANEL).drop(columns="BRK")
    all_sectors = pd.read_csv(PANELS / "sectors.csv", index_col="asset")["sector"]
    panels = {
        "US stocks": us,
        "150 of them": us.sample(150, axis=1, random_state=0),
        "50 of them": us.sample(50, axis=1, random_state=0),
        "20 of them": us.dropna(axis=1).sample(20, axis=1, random_state=0),
        "Mixed vendors": pd.read_parquet(PANELS / "us_alt_mixed_vendor_1990_2019.parquet"),
        "With leavers": pd.read_parquet(PANELS / "sp500_with_leavers_2013_2018.parquet")[
            "2013-03":
        ],
        "Financials": pd.read_csv(
            PANELS / "us_financials_with_lehman.csv", index_col=0, parse_dates=True
        ),
        "Exchange rates": pd.read_parquet(PANELS / "fx_quoted_crosses_daily.parquet")["2010-05":],
    }
    for name, prices in panels.items():
        prices = prices.where(prices > 0).astype(float)[-scaled(10**4, 600) :]
        sectors = all_sectors[all_sectors.index.isin(prices.columns)]
        set_aside(name, prices, sectors)
        real_evenings(name, prices, sectors)

    recent = us["2001":][-scaled(10**4, 600) :].astype(float)
    sectors = all_sectors[all_sectors.index.isin(us.columns)]
    print("Distance from the clean index of 150 stocks")
    planted_errors(recent.dropna(axis=1).sample(150, axis=1, random_state=0))
    print("Planted in the US stocks, from 2001 on")
    planted_evenings(recent, sectors)
    print("Small books that are tilted to one industry, since 2000")
    industries = pd.read_csv(PANELS / "sectors.csv", index_col="asset")["sub_industry"]
    tilted_books(us.astype(float), industries[industries.index.isin(us.columns)].dropna())
    print("Dated a date early or late")
    out_of_step(recent)
    print("Time on clean prices")
    with tempfile.TemporaryDirectory() as scratch:
        time_on_clean_prices(Path(scratch))


if __name__ == "__main__":
    main()
