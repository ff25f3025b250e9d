"""The page's first screen: the latest reading, and what is doubtful in the data."""

import pandas as pd

from fcix_dask.folder.manifest import Manifest
from fcix_dask.readings.known_values import chance_text
from fcix_dask.readings.records import Today
from fcix_dask.readings.verdict import moved

_MOST_GROUPS = 3


def _points(change: float | None) -> str:
    if change is None:
        return "Percent a year, like the VIX"
    if round(change, 1) == 0:
        return "Unchanged in a month"
    return f"{'Up' if change > 0 else 'Down'} {abs(change):.1f} in a month"


def cards(today: Today) -> list[tuple[str, str, str]]:
    """A label, a figure and a remark for each thing that the history is long enough to tell."""
    found = []
    if today.market_return is not None:
        move, label = today.market_return, "Weighted market" if today.weighted else "Market"
        rank = today.market_percentile
        if today.session:
            move, rank = today.session.market_return, today.session.market_percentile
        remark = "" if rank is None else f"Percentile {int(rank)}"
        found.append((label, moved(move).capitalize(), remark))
    if today.level is not None:
        found.append(("Level", f"{today.level:.1f}% a year", _points(today.change_month)))
    if today.percentile is not None:
        remark = f"Of the {'last bar' if today.session else 'spread'}"
        found.append(("Percentile", f"{int(today.percentile)}", remark))
    if today.state is not None:
        remark = f"{chance_text(today.probability or 0).capitalize()} likely"
        found.append(("State", today.state.capitalize(), remark))
    if today.forecast is not None:
        remark = ""
        if today.forecast_low is not None:
            remark = f"{today.forecast_low:.1f} to {today.forecast_high:.1f}, 80% likely"
        found.append(("Level in a month", f"{today.forecast:.1f}%", remark))
    return found


def where(today: Today) -> str:
    """The leading groups' shares of the date, beside their usual ones."""

    def told(name: object, row: pd.Series) -> str:
        said = [moved(row["return"])] if pd.notna(row["return"]) else []
        said += [f"usually {row['usual_share']:.0%}"] if pd.notna(row["usual_share"]) else []
        return f"{name} {row['share']:.0%}" + (f" ({'; '.join(said)})" if said else "")

    groups = today.groups.dropna(subset="share")[:_MOST_GROUPS]
    if groups.empty:
        return ""
    shares = ", ".join(told(*each) for each in groups.iterrows())
    span = "last bar" if today.session else "date"
    return f"Shares of the {span}: {shares}. The usual shares are means {today.usual_period}."


def suspects(manifest: Manifest) -> list[str]:
    lines = manifest.suspects_summary
    meaning = (
        "Suspects are returns large enough to be faults in the data, or to sway the index. They "
        "count unless they were set aside (screened)"
    )
    return [f"{meaning}, and are listed in suspects.csv: {'. '.join(lines)}."] * (len(lines) > 1)
