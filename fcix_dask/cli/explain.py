"""The screen of `fcix explain`."""

from collections.abc import Callable

import pandas as pd

from fcix_dask.cli.tables import plain_console, show_table
from fcix_dask.messages import option, printable
from fcix_dask.readings.contributions import largest_holdings
from fcix_dask.readings.explanation import HIGHEST_OF, Explanation, with_digits
from fcix_dask.readings.known_values import subject_of
from fcix_dask.readings.verdict import moved
from fcix_dask.report.doubts import date_doubts
from fcix_dask.report.portfolio_lines import versus
from fcix_dask.report.tables import basis_points

# How each column is headed and written.
_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "weight": ("weight", "{:.2%}".format),
    "benchmark_weight": ("in benchmark", "{:.2%}".format),
    "return": ("return", "{:+.2%}".format),
    "contribution": ("contribution", basis_points),
    "return_contribution": ("contribution", basis_points),
    "active": ("active", basis_points),
    "allocation": ("allocation", basis_points),
    "selection": ("selection", basis_points),
    "share": ("share", "{:.1%}".format),
    "fcix": ("own index", with_digits),
    "n_assets": ("assets", "{:.0f}".format),
}
_OF_THE_RETURN = ("weight", "return", "return_contribution", "allocation", "selection")


def _as_shown(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            heading: table[name].map(say, "ignore")
            for name, (heading, say) in _COLUMNS.items()
            if name in table and table[name].count()
        }
    )


def _with_the_rest(holdings: pd.DataFrame, top: int) -> pd.DataFrame:
    """The largest holdings and a row for all the others, so that the columns add up."""
    largest = largest_holdings(holdings, top)
    if len(rest := holdings.drop(largest.index)) < 3:
        return holdings
    sums = rest.drop(columns="return").sum().to_frame(f"{len(rest):,} others").T
    return pd.concat([largest, sums]).rename_axis("asset")


def show_explanation(found: Explanation, asked: str, top: int) -> None:
    """Print the explanation. `asked` is the date as the user typed it."""
    console, said, groups = plain_console(), list(found.notes), found.groups
    if found.to is None and any(note.startswith(HIGHEST_OF) for note in said):
        said.append(f"For all of {asked}, add {option('to', asked)}.")
    if (move := found.market_return) is not None:
        said.append(f"{subject_of(found.weighted).capitalize()} {moved(move)}.")
        if found.benchmark and (other := found.benchmark_return) is not None:
            said.append(versus(found.benchmark, other, move - other, groups))
    console.print(printable(" ".join(said)))
    if doubts := date_doubts(found.checks):
        lead = "Check the data:" if found.to is None else "Check the data of the last date:"
        console.print(printable(" ".join([lead, *doubts])))

    if len(found.holdings):
        sign = -1 if (found.market_return or 0) < 0 else 1
        holdings = found.holdings.sort_values("contribution", ascending=sign < 0, kind="stable")
        shown = _as_shown(_with_the_rest(holdings, (top + 1) // 2))
        show_table(console, "What made the return, in basis points", shown)
        if groups is not None:
            parts = groups.filter(_OF_THE_RETURN).sort_values(
                "return_contribution", ascending=sign < 0
            )
            by_size = ", whose returns count a short position as a long one"
            has_shorts = bool((holdings["weight"] < 0).any())
            show_table(console, f"The same by group{by_size * has_shorts}", _as_shown(parts))
    if len(found.assets):
        show_table(
            console, "What made the spread", _as_shown(found.assets.filter(["return", "share"]))
        )
    if groups is not None and "share" in groups:
        shares = groups.filter(["share", "fcix", "n_assets"]).dropna(subset="n_assets")
        show_table(console, "The same by group", _as_shown(shares))
