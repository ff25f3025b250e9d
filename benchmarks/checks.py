"""The checks on real prices: the share of planted errors that they find, and their false alarms."""

from collections import Counter

import numpy as np
import pandas as pd
from common import SCALE, SHARED, US_PANEL, scaled, show

from fcix_dask import InputError, chaos_index
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.frames.frame import as_frame
from fcix_dask.inputs.side_tables.groups import GroupInterval
from fcix_dask.parallel.executors import Executor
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
        merged = merge_returns(stored, new, UpdateOptions(), False, executor, said)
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


def suspects_of(prices, **options):
    return [Suspect(*row) for row in chaos_index(prices, **options).attrs["suspects"]]


def planted_evenings(prices, sectors):
    """Each fault as an evening, with groups and without; and as a date in a first build."""
    for fault in FAULTS:
        found = Counter()
        for row in RANDOM.integers(HISTORY, len(prices) - 5, N_PLANTED):
            evening = spoilt(prices, row, fault, sectors)
            found["groups"] += bool(refusal(before(prices, row), evening, sectors))
            found["none"] += bool(refusal(before(prices, row), evening, {}))
            whole = pd.concat([before(prices, row)[:-1], evening, prices[row + 1 : row + 5]])
            listed = suspects_of(whole.sort_index(), groups=sectors.reset_index())
            found["build"] += ("*", f"{evening.index[1]:%F}") in {each[:2] for each in listed}
        shares = {way: f"{count / N_PLANTED:.0%}" for way, count in found.items()}
        show(
            f"  {fault[0]} {fault[1]}",
            "refused {groups}, without groups {none}; listed {build}".format(**shares),
        )


def planted_prices(prices, sectors):
    errors = {"an unadjusted 2:1 split": (0.5, None), "a spin-off, +61%": (1.61, None)}
    errors |= {"one price times 2": (2, 1), "one price times 1.6": (1.6, 1)}
    for name, (factor, length) in errors.items():
        wrong, cells = prices.copy(), set()
        rows = RANDOM.choice(np.arange(HISTORY, len(prices) - 5, 3), N_PLANTED, replace=False)
        columns = RANDOM.choice(np.flatnonzero(prices.notna().all()), N_PLANTED, replace=False)
        for row, column in zip(rows, columns, strict=True):
            wrong.iloc[row : length and row + length, column] *= factor
            cells.add((prices.columns[column], f"{prices.index[row]:%F}"))
        found = [
            each for each in suspects_of(wrong, groups=sectors.reset_index()) if each[:2] in cells
        ]
        to_check = sum(each.needs_check for each in found)
        show(
            f"  {name}", f"to check {to_check / N_PLANTED:.0%}, listed {len(found) / N_PLANTED:.0%}"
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


def false_alarms(name, prices, sectors):
    rows = suspects_of(prices, groups=sectors.reset_index() if len(sectors) else None)
    kinds = Counter(each.kind for each in rows if each.needs_check)
    rate = 1000 * kinds.total() / len(prices)
    show(name, f"{rate:.1f} to check in 1,000 dates  {dict(kinds)}")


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
        false_alarms(name, prices, sectors)
        real_evenings(name, prices, sectors)

    recent = us["2001":][-scaled(10**4, 600) :].astype(float)
    sectors = all_sectors[all_sectors.index.isin(us.columns)]
    print("Planted in the US stocks, from 2001 on")
    planted_evenings(recent, sectors)
    planted_prices(recent, sectors)
    print("Dated a date early or late")
    out_of_step(recent)


if __name__ == "__main__":
    main()
