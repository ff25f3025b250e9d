"""A figure with its name, caption and size, and turning it into files."""

import io
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from fcix_dask.errors import warn_caller

# Inches. The page shows a figure at about this size, so that all lettering is alike.
WIDE, HALF, THIRD = (9.6, 3.2), (4.7, 3.1), (3.3, 2.8)
_PHONE_WIDTH = 4.2


_STYLE = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "svg.fonttype": "none",
    "svg.hashsalt": "fcix",
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
}


# Matplotlib's style is global, and a worker may have several threads.
_DRAWING = threading.Lock()
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


@dataclass(frozen=True)
class Picture:
    """`name` names its files, and `caption` also describes it to a screen reader.

    `draw` takes the results and `ax`, and also `events` if the picture `marks_events`.
    """

    name: str
    caption: str
    draw: Callable[..., Axes]
    size: tuple[float, float] = WIDE
    marks_events: bool = False

    def with_events(self, events: pd.Series | None) -> Self:
        return replace(self, draw=partial(self.draw, events=events)) if self.marks_events else self

    @property
    def is_wide(self) -> bool:
        return self.size[0] == WIDE[0]

    def render(self, results: object, *formats: str, for_phone: bool = False) -> dict[str, bytes]:
        with _DRAWING, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            files = self._files(results, formats, for_phone)
        # Matplotlib warns of each letter, and each time that it is measured.
        others = [each for each in caught if not str(each.message).startswith("Glyph")]
        if formats != ("svg",):  # In SVG the browser sets the text, with fonts of its own.
            for each in others:
                warnings.warn(each.message, stacklevel=2)
            if len(others) < len(caught):
                warn_caller(
                    f"The figure {self.name} has a box for each letter that its font lacks."
                )
        return files

    def _files(self, results: object, formats: Sequence[str], for_phone: bool) -> dict[str, bytes]:
        files = {}
        with matplotlib.style.context(["default", _STYLE]):
            size = (_PHONE_WIDTH, 0.9 * self.size[1]) if for_phone else self.size
            figure = Figure(size, layout="constrained")
            self.draw(results, ax=figure.subplots())
            # Left to `savefig`, the layout would cost one more drawing of the whole figure.
            ConstrainedLayoutEngine().execute(figure)
            figure.set_layout_engine(None)
            for form in formats:
                figure.savefig(file := io.BytesIO(), format=form, metadata=_NO_DATE[form])
                files[form] = file.getvalue()
        return files


def one_for_each(
    draw: Callable[..., Axes], captions: dict[str, str], size: tuple[float, float]
) -> list[Picture]:
    return [
        Picture(f"{draw.__name__}_{name}", caption, partial(draw, name=name), size)
        for name, caption in captions.items()
    ]
