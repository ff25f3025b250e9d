"""Labels for events, spread out along the top of the axes so that they never collide."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.dates import date2num
from scipy.optimize import isotonic_regression

from fcix_dask._types import Floats
from fcix_dask.drawing.canvas import GREY, ORANGE, width_in_points

_FONT_POINTS, _GAP_POINTS, _LONGEST = 8, 11, 30


def spread(wanted: Floats, gap: float) -> Floats:
    """The places in [0, 1] nearest to the sorted `wanted` that lie at least `gap` apart."""
    steps = gap * np.arange(len(wanted))
    firsts = isotonic_regression(wanted - steps).x
    return np.asarray(firsts.clip(gap / 2, 1 - gap / 2 - steps[-1]) + steps)


def shortened(name: str, longest: int = _LONGEST) -> str:
    name = "".join(char if char.isprintable() else " " for char in name)  # SVG allows no others.
    return name if len(name) <= longest else name[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"


def told_apart(names: Sequence[str], longest: int) -> list[str]:
    """Short labels that all differ: cut at the end if that will do, else in the middle.

    Names that still look alike are numbered in the order of their full spelling.
    """
    labels = {name: shortened(name, longest) for name in names}

    def clashing() -> list[str]:
        counts = Counter(labels.values())
        return sorted(name for name in names if counts[labels[name]] > 1)

    for name in clashing():
        if len(name) > longest:
            labels[name] = shortened(name, longest // 3) + shortened(name[-2 * longest // 3 :])
    for number, name in enumerate(clashing(), 1):
        labels[name] = f"{shortened(name, longest - 5)} ({number})"
    return [labels[name] for name in names]


class EventLabels(Artist):
    """Lays its labels out at each drawing, as only then are the size and the limits known.

    Where there is no room for all, those at the highest values stay.
    """

    zorder = -1

    def __init__(self, ax: Axes, events: pd.Series, heights: Floats) -> None:
        super().__init__()
        self._ax, self._days, self._heights = ax, date2num(events.index), heights
        ax.plot(events.index, heights, "o", color=ORANGE, markersize=3.5, zorder=4)
        self._labels = [
            ax.text(
                0.5, 1.07, shortened(name), transform=ax.transAxes, rotation=90, ha="center",
                va="bottom", fontsize=_FONT_POINTS, parse_math=False,
            )
            for name in events
        ]  # fmt: skip
        leader = {"color": GREY, "linewidth": 0.5, "clip_on": False, "in_layout": False}
        self._leaders = [ax.plot([], [], transform=ax.transAxes, **leader)[0] for _ in events]  # type: ignore[arg-type]
        self._remark = ax.text(1, 0.98, "", transform=ax.transAxes, ha="right", va="top", size=7)
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        points = np.column_stack([self._days, self._heights])
        x, y = (self._ax.transData - self._ax.transAxes).transform(points).T
        gap = _GAP_POINTS / width_in_points(self._ax)
        inside = [at for at in np.argsort(-self._heights, kind="stable") if 0 <= x[at] <= 1]
        shown = sorted(inside[: int(1 / gap)])
        places = dict(zip(shown, spread(x[shown], gap), strict=True)) if shown else {}
        for at, (label, leader) in enumerate(zip(self._labels, self._leaders, strict=True)):
            label.set(visible=at in places, x=places.get(at, 0.5))
            leader.set_visible(at in places)
            leader.set_data([x[at], x[at], places.get(at, 0)], [y[at], 1, 1.06])
        unnamed = len(inside) - len(shown)
        self._remark.set_text(f"No room to name {unnamed:,} more" if unnamed else "")
