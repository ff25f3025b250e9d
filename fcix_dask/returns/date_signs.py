"""The signs, in daily returns, that many prices of a date are stale, repeated or in another unit.

The limits are set so that real stocks seldom show them. The benchmarks have the counts.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.returns.gross import only_usable
from fcix_dask.tensor.slices import count_rows, row_medians, row_medians_and_mads

# A date is judged against this many before it, which is a quarter of trading days.
LOOKBACK = 63
_FEWEST_ASSETS, _FEWEST_DATES = 5, 5
# Unchanged prices: so many points above the highest share of late; or in a large market, twice it.
_MORE_STALE, _TIMES_STALE, _FEWEST_MORE = 0.15, 2, 10
STALE_GROUP = 0.8
# A third of the prices repeat those of a date within the LOOKBACK. The probes look back a month.
_REPEATED, _FURTHEST_PROBED = 1 / 3, 21
# A price is unchanged, or back where it was, by chance at least this often.
_LEAST_RATE = 0.01
# Minus the log of the chance below which a count is no accident.
_SURPRISE = 14


class _Shift(NamedTuple):
    """A `share` of the assets, and `fewest`, that move one way from the median by `size`.

    They do so by `deviations` of the date's MADs too, and their own MAD is at most `scatter` such.
    """

    share: float
    fewest: int
    size: float
    deviations: float
    scatter: float


# One exchange rate moves its assets alike, where a sector's crash scatters them. The first of these
# allows for several currencies, and the last for the small step from the dollar to the euro.
_SHIFTS = (
    _Shift(0.09, _FEWEST_ASSETS, np.log(1.1), 8, np.inf),
    _Shift(0.05, _FEWEST_ASSETS, np.log(1.1), 8, 1.5),
    _Shift(0.08, 10, 0.06, 6, 1.2),
)
_CAMPS = _Shift(0.25, _FEWEST_ASSETS, 0.06, 8, np.inf)
# A shift is also this many times the median gap between those assets and the rest.
_TIMES_USUAL_GAP = 15
# On a date this many times wilder than usual, that gap grows with it.
_TIMES_WILD = 1.5
# A change of unit leaves its assets as close to each other as on any date. Real crashes scatter
# them 6 to 15 times as widely.
_TIMES_SCATTERED, _FEWEST_ALIKE, _MANY_ALIKE = 3, 3, 15
# A normal's standard deviation over its median absolute deviation.
PER_MAD = 1.48
_LEAST_SHIFTED = min(each.share for each in _SHIFTS)


def _is_beyond_chance(count: Ints, compared: Ints, rate: Floats | float) -> Bools:
    """Whether so many of so few are no accident at this rate, by Chernoff's bound."""
    share = np.clip(count / np.maximum(compared, 1), 1e-9, 1 - 1e-9)
    rate = np.clip(rate, _LEAST_RATE, 1 - 1e-9)
    divergence = share * np.log(share / rate) + (1 - share) * np.log((1 - share) / (1 - rate))
    return np.asarray((share > rate) & (compared * divergence > _SURPRISE))


def stale_rows(unchanged: Ints, compared: Ints) -> tuple[Ints, Floats]:
    """The rows with far more unchanged prices than earlier ones, and the highest share of those."""
    rows = np.flatnonzero(unchanged >= _FEWEST_ASSETS)
    shares = np.where(compared > 0, unchanged / np.maximum(compared, 1), -1)
    earlier = sliding_window_view(np.append(np.full(LOOKBACK, -1.0), shares), LOOKBACK)[rows]
    earlier.sort(axis=1)
    # One or two bad dates that were let in must not excuse a quarter of others.
    earlier[:, -2:][_is_far_above(earlier[:, -2:], earlier[:, -3:-2], compared[rows, None])] = -1
    highest, n_earlier = earlier.max(axis=1), (earlier >= 0).sum(axis=1)
    usual = earlier.clip(0).sum(axis=1) / np.maximum(n_earlier, 1)
    is_stale = (
        (n_earlier >= _FEWEST_DATES)
        & _is_far_above(shares[rows], highest, compared[rows])
        & _is_beyond_chance(unchanged[rows], compared[rows], usual)
    )
    return rows[is_stale], highest[is_stale]


def _is_far_above(share: Floats, highest: Floats, compared: Ints) -> Bools:
    is_many_more = (share - highest) * compared >= _FEWEST_MORE
    is_twice = share > _TIMES_STALE * highest + _LEAST_RATE
    return (share > highest + _MORE_STALE) | (is_twice & is_many_more)


def is_mostly_unchanged(returns: Floats) -> Bools:
    """The dates on which these returns of one group could make it stale."""
    unchanged = count_rows(returns == 1)
    return (unchanged >= _FEWEST_ASSETS - 1) & (unchanged >= STALE_GROUP * count_rows(returns > 0))


def _price_levels(returns: Floats) -> Ints:
    """Log prices in whole steps, as (assets, 1 + dates), so that equal prices are equal here."""
    logs = np.array(returns.T, order="C")
    logs[~(logs > 0)] = 1
    np.log(logs, out=logs).cumsum(axis=1, out=logs).clip(-4000, 4000, out=logs)
    levels = np.zeros((len(logs), 1 + len(returns)), dtype=np.int32)
    levels[:, 1:] = np.rint(np.divide(logs, 2e-6, out=logs), out=logs)
    return levels


def _most_repeated(returns: Floats) -> Ints:
    """For each date, the most assets that went back to the prices of one date in the last month."""
    levels = _price_levels(returns)
    moved, most = levels[:, 1:] != levels[:, :-1], np.zeros(len(returns), dtype=np.int64)
    for back in range(2, min(_FURTHEST_PROBED, len(returns)) + 1):
        is_back = (levels[:, back:] == levels[:, :-back]) & moved[:, back - 1 :]
        if is_back.any():
            np.maximum(most[back - 1 :], count_rows(is_back.T), out=most[back - 1 :])
    return most


def repeated_prices(returns: Floats) -> tuple[int, Ints] | None:
    """How many rows back the date lies whose prices the last one repeats, and those assets."""
    levels = _price_levels(returns)
    is_back = (levels[:, :-2] == levels[:, -1:]) & (levels[:, -1:] != levels[:, -2:-1])
    counts, compared = is_back.sum(axis=0), np.count_nonzero(returns[-1] > 0)
    if counts.max(initial=0) < max(_FEWEST_ASSETS, _REPEATED * compared):
        return None
    # Coarse ticks bring a price back about as often as they leave it unchanged.
    rate = np.count_nonzero(returns == 1) / np.count_nonzero(returns > 0)
    if not _is_beyond_chance(counts.max(), np.array(compared), rate):
        return None
    back = 2 + int(counts[::-1].argmax())
    return back, np.flatnonzero(is_back[:, 1 - back])


def may_repeat(probes: Floats) -> Bools:
    """The dates on which the returns of a few assets hint at an earlier date's prices."""
    counts, compared = _most_repeated(probes), count_rows(probes > 0)
    # Where ticks are coarse, a third of so few come back by chance.
    is_coarse = np.convolve(count_rows(probes == 1), np.ones(10))[: len(probes)] > compared
    return (counts >= 3) & (counts >= np.where(is_coarse, 0.5, _REPEATED) * compared)


def shifted_assets(returns: Floats) -> Bools:
    """On each date, the assets that moved one way together and far from the rest, if many did."""
    deviations = np.log(returns)
    deviations -= row_medians(deviations)[:, None]
    spread, counts = row_medians(np.abs(deviations))[:, None], count_rows(returns > 0)
    found = np.zeros(returns.shape, dtype=bool)
    for shift, sign in product(_SHIFTS, (1, -1)):
        is_far = sign * deviations > np.maximum(shift.size, shift.deviations * spread)
        rows = np.flatnonzero(count_rows(is_far) >= np.maximum(shift.fewest, shift.share * counts))
        _, scatter = row_medians_and_mads(np.where(is_far[rows], deviations[rows], np.nan))
        rows = rows[scatter <= shift.scatter * spread[rows, 0].clip(1e-9)]
        found[rows] = is_far[rows]
    return np.where(found.any(axis=1, keepdims=True), found, _smaller_camp(deviations))


def _smaller_camp(logs: Floats) -> Bools:
    """The same where about half have shifted, so that the median lies between two tight camps."""
    counts = count_rows(logs == logs)
    means = np.nansum(logs, axis=1) / counts.clip(1)
    camps = np.stack([logs > means[:, None], logs <= means[:, None]])
    (upper, upper_scatter), (lower, lower_scatter) = (
        row_medians_and_mads(np.where(each, logs, np.nan)) for each in camps
    )
    least_gap = np.maximum(
        _CAMPS.size, _CAMPS.deviations * np.maximum(upper_scatter, lower_scatter)
    )
    sizes = camps.sum(axis=2)
    is_split = (upper - lower > least_gap) & (
        sizes.min(axis=0) >= np.maximum(_CAMPS.fewest, _CAMPS.share * counts)
    )
    return np.asarray(camps[sizes.argmin(axis=0), np.arange(len(logs))] & is_split[:, None])


def often_move_apart(returns: Floats, columns: Ints) -> bool:
    """Whether these assets' gap to the rest on the last date is in keeping with the earlier ones'.

    A sector, or coins beside stocks, can move far as one. A chance set of tickers cannot.
    With too few earlier dates, they get the benefit of the doubt.
    """
    logs = np.log(returns)
    gaps = row_medians(logs[:, columns]) - row_medians(np.delete(logs, columns, axis=1))
    earlier = gaps[:-1][~np.isnan(gaps[:-1])]
    if len(earlier) < _FEWEST_DATES:
        return True
    _, spreads = row_medians_and_mads(np.delete(logs, columns, axis=1))
    wildness = spreads[-1] / max(_TIMES_WILD * np.nanmedian(spreads[:-1]), 1e-9)
    return bool(abs(gaps[-1]) < _TIMES_USUAL_GAP * np.median(abs(earlier)) * max(1, wildness))


def are_scattered(returns: Floats) -> bool:
    """Whether the last date moves these assets by different amounts, as a real crash does.

    Several currencies would leave several tight camps, so the assets are cut at any wide gap.
    """
    logs = np.log(returns)
    earlier = logs[:-1][count_rows(returns[:-1] > 0) > 1]
    if not len(earlier):
        return False
    widest_alike = _TIMES_SCATTERED * float(np.median(np.nanstd(earlier, axis=1)))
    ordered = np.sort(logs[-1])
    fewest = max(_FEWEST_ALIKE + (len(ordered) >= _FEWEST_ASSETS), len(ordered) / 4)
    camps = np.split(ordered, np.flatnonzero(np.diff(ordered) > widest_alike) + 1)
    return not any(len(camp) >= fewest and _scatter(camp) <= widest_alike for camp in camps)


def _scatter(logs: Floats) -> float:
    """The standard deviation. Among many assets, a few with news of their own do not count."""
    robust = PER_MAD * np.median(np.abs(logs - np.median(logs)))
    return float(robust if len(logs) >= _MANY_ALIKE else logs.std())


def may_have_shifted(returns: Floats, probes: Floats, counts: Ints) -> Bools:
    """The dates that have `shifted_assets`. Cheap tests spare most dates the sorting."""
    centres = np.nansum(probes, axis=1) / count_rows(probes > 0).clip(1)
    highest, lowest = np.fmax.reduce(returns, axis=1), np.fmin.reduce(returns, axis=1)
    is_wide = (highest > 1.09 * centres) | (lowest < centres / 1.09)
    rows = np.flatnonzero(is_wide & (counts >= 2 * _FEWEST_ASSETS))
    wide, centres = only_usable(returns[rows]), centres[rows, None]
    n_far = np.maximum(count_rows(wide > 1.05 * centres), count_rows(wide < centres / 1.05))
    has_many = n_far >= np.maximum(_FEWEST_ASSETS, _LEAST_SHIFTED * counts[rows])
    found = np.zeros(len(returns), dtype=bool)
    if has_many.any():
        found[rows[has_many]] = shifted_assets(wide[has_many]).any(axis=1)
    return found
