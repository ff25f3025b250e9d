"""Suspects in words."""

from collections import Counter

from fcix_dask.errors import counted
from fcix_dask.messages import option
from fcix_dask.returns.suspects import NEWS, Suspect, Suspects

# What was seen, to follow a count or the name of an asset.
KINDS = {
    "stale": "with many prices unchanged",
    "repeat": "with an earlier date's prices",
    "unit": "with many prices as if in another currency",
    "session": "outside the usual hours",
    "weekday": "on an unusual day of the week",
    "reversal": "undone on the next date",
    "split": "like a split",
    "jump": "far beyond the asset's usual moves",
    "collapse": "screened but never undone",
    "year": "over a tenth of a year",
}


def describe(row: Suspect) -> str:
    if row.kind == "session":
        return f"the session of {row.date} ({row.share:.0%} of the whole index)"
    if row.is_of_whole_date:
        many = "" if row.kind == "weekday" else f" ({row.share:.0%} of them)"
        return f"{row.date}, {KINDS[row.kind]}{many}"
    if row.value is None:
        return f"{row.asset} in {row.date} ({row.share:.0%} of that year)"
    verb = "would be " if row.kind == "collapse" else ""
    return f"{row.asset} {row.value - 1:+.0%} on {row.date} ({verb}{row.share:.0%} of that date)"


def summarise_suspects(suspects: Suspects) -> list[str]:
    """What may be wrong, and how much of the index it makes. If nothing is, under two lines."""
    rows = [row for row in suspects.rows if row.needs_check]
    n_news = sum(row.kind in NEWS for row in suspects.rows)
    unweighted = ", before weights" if suspects.ignore_weights else ""
    cases = counted(n_news, "case")
    news = f"Listed as likely real news: {cases} of one asset leading a date or a year"
    if not rows:
        return [f"No sign of a bad price. {news}."] if n_news else []
    kinds = Counter(row.kind for row in rows)
    tally = ", ".join(f"{kinds[kind]:,} {words}" for kind, words in KINDS.items() if kind in kinds)
    share = "under 0.1%" if suspects.share < 0.001 else f"{suspects.share:.1%}"
    lines = [
        f"{len(rows):,} to check, making {share} of the index{unweighted}: {tally}",
        f"The worst{unweighted}: {' and '.join(map(describe, rows[:2]))}",
    ]
    return [*lines, news] if n_news else lines


def suspects_warning(suspects: Suspects, where: str) -> str:
    return (
        f"Suspect returns (see {where}): {'. '.join(summarise_suspects(suspects)[:2])}. They are "
        f"left as they are; keep or drop each with {option('overrides')}."
    )
