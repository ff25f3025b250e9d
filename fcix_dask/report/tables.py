"""Tables as text for people to read, on the page and in the terminal."""

import numpy as np
import pandas as pd


def _readable(value: object, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        if column.endswith("p-value") and 0 < value < 1e-4:
            return "< 0.0001"
        if 1e-6 <= abs(value) < 1e-4:
            return np.format_float_positional(value, 3, fractional=False)
        return f"{value:,.2f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value).removesuffix(" 00:00:00")


def as_text(frame: pd.DataFrame) -> list[list[str]]:
    """The header and rows of a table, its index first."""
    header = [
        str(name).replace("p_value", "p-value").replace("_", " ")
        for name in (frame.index.name, *frame)
    ]
    return [header, *(list(map(_readable, row, header)) for row in frame.itertuples())]
