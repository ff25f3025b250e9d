"""Random runs of updates, corrections, renames, weights and undos, against a fresh run."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import close, market, quiet_index, trades

from fcix_dask import InputError, build_index

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
KINDS = [("W", "drop"), ("M", "drop"), ("W", "keep"), ("M", "keep"), ("1h", "drop"), ("D", "drop")]


def bars(n_days=12, n_assets=8):
    """Bars of ten minutes, from 09:40 to 13:00."""
    days = pd.bdate_range("2020-01-06", periods=n_days).as_unit("ns").to_numpy()
    stamps = (days[:, None] + np.arange(580, 781, 10) * np.timedelta64(1, "m")).ravel()
    return (market(len(stamps), n_assets) ** 0.2).set_axis(pd.Index(stamps, name="timestamp"))


class Desk:
    """A folder, and for each update that it has taken, the table and options that it stands for."""

    def __init__(self, seed, options):
        self.random = np.random.default_rng(seed)
        has_bars = options["resample"] not in "WM"
        prices = bars() if has_bars else market(260, 8, seed)
        self.has_prices = options["values"] == "prices"
        self.holds_days = not has_bars and options["errors"] == "drop"
        self.right = prices if self.has_prices else prices.pct_change()[1:]
        first = self.right[: 125 + seed % 7]
        self.states = [(first, options | {"weights": self.weights_on(0)})]
        self.out = build_index(first, "out", chunk_rows=16, **self.states[0][1])

    def weights_on(self, row):
        weights = self.random.lognormal(0, 1, (1, self.right.shape[1]))
        return pd.DataFrame(
            weights, self.right.index[row : row + 1].normalize(), self.right.columns
        )

    def send(self, table, first, stop, columns=slice(None), changes={}, **flags):  # noqa: B006
        """Send some rows of a table. If too few, the folder must say so, and take the whole."""
        options = self.states[-1][1] | changes
        named = table.rename(columns=options.get("rename", {}))
        try:
            change = self.out.update(named.iloc[first:stop, columns], **flags)
        except InputError as error:
            assert re.search(r"[Gg]ive .*\d{4}-\d\d-\d\d", str(error)), error
            assert not self.holds_days or "beside a gap" in str(error), error
            self.check()
            change = self.out.update(named, **flags)
        # The change may be to a price that is not the last of its interval.
        if change.status == "nothing new":
            self.states.pop()
        self.states.append((table, options))

    def step(self):
        (table, options), kind = self.states[-1], self.random.integers(8)
        n_rows, column = len(table), int(self.random.integers(table.shape[1]))
        longer = pd.concat([table, self.right[n_rows : n_rows + self.random.integers(1, 8)]])
        first = n_rows - self.random.choice([0, 1, 2, 9])
        if kind < 2:
            row, corrected = n_rows - self.random.choice([1, 2, 3, 7]), (table, longer)[kind].copy()
            error = self.random.choice([-0.01, 0.01])
            corrected.iloc[row, column] += error * (
                table.iloc[row, column] if self.has_prices else 1
            )
            self.send(corrected, row - 1, None if kind else row + 2, restated="take")
        elif kind == 2 and len(self.states) > 1:
            self.out.undo()
            self.states.pop()
        elif kind == 3 and "rename" not in options:
            rename = {"rename": {table.columns[column]: "NEW"}}
            self.send(longer, first, None, changes=rename, **rename)
        elif kind == 4:
            weights = self.weights_on(len(longer) - 1).combine_first(options["weights"])
            weights = options["weights"].combine_first(weights)
            named = weights.rename(columns=options.get("rename", {}))
            self.send(longer, first, None, changes={"weights": weights}, weights=named)
        elif kind == 5:
            lacking = longer.copy()
            lacking.iloc[-1, column] = np.nan
            self.send(lacking, first, None)
            self.check()
            self.send(longer, len(longer) - 1, None, [column])
        else:
            self.send(longer, first, None)

    def check(self):
        assert_is_fresh(self.out, *self.states[-1])


def assert_is_fresh(results, table, options):
    fresh = quiet_index(table, **options)
    np.testing.assert_array_equal(results.index["time"], fresh["time"])
    for name in ("n_assets", "market_return", "fcix"):
        close(results.index[name], fresh[name], 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("values", ["prices", "returns"])
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_any_run_of_changes_to_a_resampled_folder(here, seed, kind, values):
    name, errors = kind
    desk = Desk(seed, {"resample": name, "errors": errors, "values": values})
    for _ in range(10):
        desk.step()
        desk.check()


@pytest.mark.parametrize("seed", [2, 6, 14, 34, 38, 54, 118, 140, 5, 19])
def test_sparse_trades_in_files_that_begin_and_end_anywhere(here, seed):
    random = np.random.default_rng(seed)
    options = {
        "resample": ["1h", "D", "15min", "W"][seed % 4],
        "gaps": ["skip", "bridge"][seed // 4 % 2],
        "errors": ["drop", "keep"][seed // 8 % 2],
    }
    rows = trades(22, 8, 300, seed=seed, opens=["09:30", "-01:00"][seed // 16 % 2])
    stop = random.integers(4000, 4600)
    results = build_index(rows[:stop], "out", **options)
    for _ in range(7):
        start = stop - random.choice([0, 0, 3, 40, 400])
        stop += random.choice([2, 9, 40, 170, 330])
        results.update(rows[start:stop])
        assert_is_fresh(results, rows[:stop], options)
