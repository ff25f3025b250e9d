"""Find the close of one asset by its numbers, where no column has a name that we know for it."""

import numpy as np

from fcix_dask._types import Floats
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.bars import Bars, find_bars, gap
from fcix_dask.inputs.infer.dates import readings

# A bar opens near the last close. Taken the other way round, the gap spans two bars.
_SURE_GAP = 0.6
_FEWEST_ROWS = 8


def close_among(figures: Floats, names: list[str], dates: list[str]) -> int | None:
    """The column of the close in a sample of rows, if they leave no doubt of it."""
    if (lettered := _lettered_close(figures, names)) is not None:
        return lettered
    if (bars := find_bars(figures, names)) is None:
        return None
    if not any(names):
        is_usual = (bars.ends[0], bars.high, bars.low, bars.ends[1]) == (0, 1, 2, 3)
        return 3 if is_usual and _later_end(figures, bars, dates, 1) == 3 else None
    if _has_other_price(figures, bars):
        return None
    if len(alike := [at for at in bars.ends if vocabulary.resembles_close(names[at])]) == 1:
        return alike[0]
    return _later_end(figures, bars, dates, _SURE_GAP) if len(figures) >= _FEWEST_ROWS else None


def _later_end(figures: Floats, bars: Bars, dates: list[str], ratio: float) -> int | None:
    """The end of a bar from which the next bar's other end starts."""
    first, last = ((readings(each) or ("", {}))[1] for each in (dates[0], dates[-1]))
    falling = {first[order] > last[order] for order in first.keys() & last.keys()}
    if len(falling) != 1 or first == last:
        return None
    rows = figures[(figures[:, bars.ends] > 0).all(axis=1)][:: -1 if falling.pop() else 1]
    for opens, closes in (bars.ends, bars.ends[::-1]):
        if gap(rows[:, opens], rows[:, closes]) < ratio * gap(rows[:, closes], rows[:, opens]):
            return closes
    return None


def _has_other_price(figures: Floats, bars: Bars) -> bool:
    """Whether a further column keeps in step with an end of the bars, as an adjusted close does."""
    others = np.delete(figures, [bars.high, bars.low, *bars.ends], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.abs(np.diff(np.log(others[:, :, None] / figures[:, None, bars.ends]), axis=0))
    return bool(((steps < 1e-3).mean(axis=0) > 0.6).any())


def _lettered_close(figures: Floats, names: list[str]) -> int | None:
    """The close among o, h, l and c. These are also tickers, so the numbers must agree."""
    initials = [name.lower() for name in names]
    if not set("ohlc") <= set(initials):
        return None
    first, high, low, last = (figures[:, initials.index(letter)] for letter in "ohlc")
    is_outside = (np.fmax(first, last) > high) | (np.fmin(first, last) < low)
    is_wide = (high > 1.25 * low).mean() > 0.5
    return None if is_outside.any() or is_wide else initials.index("c")
