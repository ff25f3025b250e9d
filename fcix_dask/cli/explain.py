"""The screen of `fcix explain`."""

import pandas as pd

from fcix_dask.cli.tables import plain_console, show_table
from fcix_dask.messages import option, printable
from fcix_dask.readings.explanation import HIGHEST_OF, Explanation, with_digits
from fcix_dask.readings.verdict import moved

_FORMATS = {"share": "{:.1%}", "return": "{:+.2%}", "weight": "{:.2%}", "n_assets": "{}"}


def _as_shown(table: pd.DataFrame) -> pd.DataFrame:
    forms = {name: _FORMATS[name].format if name in _FORMATS else with_digits for name in table}
    return pd.DataFrame({name: table[name].map(forms[name], "ignore") for name in table})


def show_explanation(found: Explanation, asked: str) -> None:
    """Print the explanation. `asked` is the date as the user typed it."""
    console, said, assets = plain_console(), list(found.notes), found.assets
    if found.market_return is not None:
        said.append(f"The {'weighted ' * found.weighted}market {moved(found.market_return)}.")
    if found.to is None and any(note.startswith(HIGHEST_OF) for note in said):
        said.append(f"For all of {asked}, add {option('to', asked)}.")
    console.print(printable(" ".join(said)))
    if found.to is not None:
        show_table(
            console,
            "Largest shares",
            _as_shown(assets.rename(columns={"influence": "contribution"})),
        )
    else:
        # Without an asset that moved with the rest, the index would be higher. It explains nothing.
        show_table(console, "Most influence", _as_shown(assets[assets["influence"] > 0]))
    if found.groups is not None:
        show_table(console, "By group", _as_shown(found.groups))
