"""The tests of whether one series leads another, and the sentences that follow from them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fcix_dask.analysis.granger import GrangerTest, lead_test
from fcix_dask.errors import InputError

# The figures of the tests of one direction on one sample, by their names in the tables.
Row: TypeAlias = dict[Hashable, Any]
LEVEL = 0.05
THIRDS = ("first third", "second third", "last third")
# A control whose ranks correlate so closely with the source's is that very series.
_SAME_SERIES = 0.9999


def p_text(p_value: float, letter: str = "p") -> str:
    return f"{letter} < 0.001" if p_value < 0.001 else f"{letter} = {p_value:.2g}"


@dataclass(frozen=True)
class Direction:
    """A source and a target on their common periods, with what keeps the clock from making a lead.

    The tests `skip` the source's latest periods, which may overlap the target's next one. If the
    target is a mean over each period's days, `latest` has its daily means as each period ended.
    """

    source: pd.Series
    target: pd.Series
    skip: int = 0
    latest: pd.DataFrame | None = None

    @property
    def gap(self) -> int:
        """The periods that a test must skip if it cannot hold `latest` fixed."""
        return self.skip + (self.latest is not None)

    @property
    def kept_apart(self) -> tuple[pd.Series, pd.Series]:
        """The source, delayed by the `gap`, and the target."""
        return self.source.shift(self.gap).iloc[self.gap :], self.target.iloc[self.gap :]

    @cached_property
    def may_be_the_clock(self) -> bool:
        """Whether a lead between the series as they are stamped may only be their overlap."""
        return self.gap > 0 and self._test(self.source.index, None).p_value >= LEVEL

    def _test(self, dates: pd.Index, controls: pd.DataFrame | None) -> GrangerTest:
        latest = None if self.latest is None else self.latest.loc[dates]
        return lead_test(self.source[dates], self.target[dates], controls, self.skip, latest)

    def tests(self, controls: pd.DataFrame) -> Row:
        """A table's row for the dates of the `controls`, with the test without and with them."""
        dates, plain = controls.index, self._test(controls.index, None)
        figures = ("p_value", "sign", "gain")
        row: Row = {name: getattr(plain, name) for name in figures}
        row |= {f"controlled_{name}": np.nan for name in figures}
        row |= {"start": dates[0], "end": dates[-1], "n_obs": plain.n_obs, "skipped": self.skip}
        row |= {"statistic": plain.statistic, "df": plain.df}
        varying = controls.loc[:, controls.nunique() > 1]
        likeness = varying.rank().corrwith(self.source[dates].rank()).abs()
        if not (others := varying.loc[:, likeness < _SAME_SERIES]).empty:
            controlled = self._test(dates, others)
            row |= {f"controlled_{name}": getattr(controlled, name) for name in figures}
        return row

    def tests_by_third(self, controls: pd.DataFrame) -> dict[str, Row]:
        """The `tests` of each third. One that is too short, or has a constant series, has none."""
        rows = {}
        for name, places in zip(THIRDS, np.array_split(range(len(controls)), 3), strict=True):
            third = controls.iloc[places]
            try:
                rows[name] = self.tests(third)
            except InputError:
                rows[name] = {"start": third.index[0], "end": third.index[-1]}
        return rows


def _strictest(row: Row, name: str) -> float:
    """A figure of the controlled test, or of the plain one if there is no other."""
    is_plain = np.isnan(row["controlled_p_value"])
    return float(row[name if is_plain else f"controlled_{name}"])


def thirds_with_the_lead(whole: Row, thirds: Mapping[str, Row]) -> float:
    """How many thirds show the lead with the sign of the whole sample. NaN if none has a test."""
    if not (tested := [row for row in thirds.values() if "p_value" in row]):
        return np.nan
    sign = _strictest(whole, "sign")
    return sum(_strictest(x, "p_value") < LEVEL and _strictest(x, "sign") == sign for x in tested)


def _gain_text(gain: float) -> str:
    change = "cuts" if gain > 0 else "raises"
    percent = np.format_float_positional(100 * abs(gain), 2, fractional=False, trim="-")
    return f"it {change} the squared error of forecasts by {percent}% out of sample"


def _worth(gain: float, n_thirds: float) -> str:
    """The sentence on a lead that has passed its strictest test."""
    if np.isnan(gain) or np.isnan(n_thirds):
        return "The sample is too short to tell what that lead is worth."
    where = ("no third", "only one third", "only two thirds", "each third")[int(n_thirds)]
    if gain <= 0:
        return f"That lead is of no use: {_gain_text(gain)}. It shows in {where} of the sample."
    if n_thirds < len(THIRDS):
        return f"That lead is fragile: {_gain_text(gain)}, but shows in {where} of the sample."
    return f"That lead holds: {_gain_text(gain)}, and shows in {where} of the sample."


def verdict(source: str, target: str, row: Row, controls: str, letter: str = "p") -> str:
    """The sentences on one direction, from the `row` of its tests and its count of `thirds`.

    `controls` names them in words. With the `letter` q, the q-values decide.
    """
    plain, controlled = row[f"{letter}_value"], row[f"controlled_{letter}_value"]
    alone = p_text(plain, letter)
    allowing = f"allowing for {controls} ({p_text(controlled, letter)})"

    def claim(sign: float) -> str:
        return f"A high {source} goes before a {'high' if sign > 0 else 'low'} {target}"

    if not (plain < LEVEL or controlled < LEVEL):
        return f"There is no evidence that {source} leads {target} ({alone})."
    if controlled >= LEVEL:
        worth = "" if np.isnan(row["gain"]) else f" Without controls, {_gain_text(row['gain'])}."
        return f"{claim(row['sign'])} ({alone}), but not after {allowing}.{worth}"
    said = claim(_strictest(row, "sign"))
    if np.isnan(controlled):
        said += f" ({alone})"
    elif plain < LEVEL and row["sign"] == row["controlled_sign"]:
        said += f" ({alone}), even after {allowing}"
    else:
        said += f", but only after {allowing}"
    return f"{said}. {_worth(_strictest(row, 'gain'), row['thirds'])}"
