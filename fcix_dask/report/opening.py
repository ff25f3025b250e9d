"""The page's first screen: the latest reading, and what is doubtful in the data."""

from fcix_dask.folder.manifest import Manifest
from fcix_dask.report.today import Today


def _points(change: float | None) -> str:
    if change is None:
        return "Percent a year, like the VIX"
    if round(change, 1) == 0:
        return "Unchanged in a month"
    return f"{'Up' if change > 0 else 'Down'} {abs(change):.1f} in a month"


def cards(today: Today) -> list[tuple[str, str, str]]:
    """A label, a figure and a remark for each thing that the history is long enough to tell."""
    found = []
    if today.level is not None:
        found.append(("Level", f"{today.level:.1f}% a year", _points(today.change_month)))
    if today.percentile is not None:
        remark = "0 calm, 100 turbulent"
        found.append(("Percentile", f"{int(today.percentile)}", remark))
    if today.state is not None:
        remark = f"{today.probability:.0%} likely"
        found.append(("State", today.state.capitalize(), remark))
    if today.forecast is not None:
        remark = ""
        if today.forecast_low is not None:
            remark = f"{today.forecast_low:.1f} to {today.forecast_high:.1f}, 80% likely"
        found.append(("Level in a month", f"{today.forecast:.1f}%", remark))
    return found


def suspects(manifest: Manifest) -> list[str]:
    lines = manifest.suspects_summary
    meaning = (
        "Suspects are returns large enough to be faults in the data, or to sway the index. They "
        "count unless they were set aside (screened)"
    )
    return [f"{meaning}, and are listed in suspects.csv: {'. '.join(lines)}."] * (len(lines) > 1)
