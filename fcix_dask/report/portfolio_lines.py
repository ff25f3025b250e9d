"""What made a return, and how it differs from a benchmark's, in words and tables."""

import pandas as pd

from fcix_dask.paths import file_name
from fcix_dask.readings.records import Today
from fcix_dask.readings.verdict import moved
from fcix_dask.report.tables import TextTable, basis_points, signed

_MOST_ACTIVE = 3


def market_move(found: Today) -> float | None:
    """The move that the verdict tells of: the date's, or that since the previous close."""
    return found.session.since_close if found.session else found.market_return


def lead_over_benchmark(found: Today) -> float | None:
    """By how much the `market_move` is above the benchmark's, if there is one."""
    move, benchmark = market_move(found), (found.session or found).benchmark_return
    return None if move is None or benchmark is None else move - benchmark


def _parts(found: Today) -> pd.DataFrame:
    """What a return is made of: a portfolio's holdings, or the groups of the average asset."""
    own = found.session or found
    if found.weighted:
        return own.holdings
    groups = own.groups.rename(columns={"return_contribution": "contribution"})
    return groups.reindex(columns=["return", "contribution"])


def direction(found: Today) -> int:
    """-1 if the `market_move` is a fall, and otherwise 1."""
    return -1 if (market_move(found) or 0) < 0 else 1


def largest_parts(found: Today, sign: int) -> pd.DataFrame:
    """The parts of the return that have this sign, with the largest first."""
    parts = _parts(found).sort_values("contribution", ascending=sign < 0, kind="stable")
    return parts[sign * parts["contribution"] > 0]


def contributors(found: Today, sign: int, most: int) -> str:
    """'XOM -120 bp (-12.2%), ...' for the parts that added most, or that cost most."""
    return ", ".join(
        f"{name} {basis_points(row['contribution'])} bp "
        f"({'short, ' if row.get('weight', 0) < 0 else ''}{signed(row['return'])})"
        for name, row in largest_parts(found, sign)[:most].iterrows()
    )


def contributions_table(found: Today, most: int) -> TextTable | None:
    """The largest parts of the return each way. Those in its own direction come first."""
    parts = pd.concat([largest_parts(found, way * direction(found))[:most] for way in (1, -1)])
    columns = {"Return": parts["return"].map(signed), "bp": parts["contribution"].map(basis_points)}
    if found.weighted:
        columns = {"Weight": parts["weight"].map("{:.1%}".format)} | columns
    rows = [list(map(str, row)) for row in pd.DataFrame(columns).itertuples()]
    header = ["Holding" if found.weighted else "Group", *columns]
    return TextTable(header, rows, [True] + [False] * len(columns)) if rows else None


def versus(name: str, benchmark_return: float, lead: float, groups: pd.DataFrame | None) -> str:
    """The sentence that sets a return beside a benchmark's, with its allocation and selection."""
    gap = f"{basis_points(lead).lstrip('+-')} bp {'ahead of' if lead >= 0 else 'behind'}"
    said = f"That is {gap} {file_name(name)}, which {moved(benchmark_return)}"
    if groups is None or "allocation" not in groups:
        return f"{said}."
    allocation, selection = (
        basis_points(groups[part].sum()) for part in ("allocation", "selection")
    )
    return f"{said}: {allocation} from allocation, and {selection} from selection."


def comparison(found: Today) -> str:
    own, lead = found.session or found, lead_over_benchmark(found)
    if found.benchmark is None or own.benchmark_return is None or lead is None:
        return ""
    return versus(found.benchmark, own.benchmark_return, lead, own.groups)


def active_parts(found: Today) -> list[str]:
    """The groups and the holdings that made most of the difference from the benchmark."""
    own, parts = found.session or found, {}
    if "allocation" in own.groups:
        parts["group"] = own.groups["allocation"] + own.groups["selection"]
    if "active" in own.holdings:
        parts["holding"] = own.holdings["active"]
    said = []
    for kind, active in parts.items():
        names = active[active != 0].abs().nlargest(_MOST_ACTIVE).index
        if len(names):
            listed = ", ".join(f"{name} {basis_points(active[name])}" for name in names)
            said.append(f"By {kind}, in bp: {listed}.")
    return said
