"""Suspects in words."""

from collections import Counter
from typing import NamedTuple

from fcix_dask.errors import counted
from fcix_dask.returns.suspects import NEWS, Suspect, Suspects
from fcix_dask.returns.verdicts import WHOLE_SESSIONS


class Kind(NamedTuple):
    """The words for one kind of suspect: what it is, what was seen, and what that often means."""

    noun: str
    seen: str
    meaning: str


KINDS = {
    "stale": Kind("date", "with many prices unchanged", "a feed that was not refreshed"),
    "repeat": Kind("date", "with an earlier date's prices", "an old file under a new date"),
    "unit": Kind("date", "with many prices as if in another currency", "a change of units"),
    "session": Kind("session", "outside the usual hours", "an exchange's test"),
    "copy": Kind("session", "with an earlier day's bars", "an old file under a new date"),
    "weekday": Kind("date", "on an unusual day of the week", "a wrong date"),
    "reversal": Kind("move", "there and back within two dates", "one wrong price"),
    "split": Kind("move", "of the size of a split", "a split that was not adjusted for"),
    "jump": Kind("move", "far beyond the asset's usual ones", "a spin-off not adjusted for"),
    "junk": Kind("asset", "with spikes and very large moves throughout", "a junk series"),
    "year": Kind("case", "of one asset making over a tenth of a year's index", "a junk series"),
}


def describe(row: Suspect) -> str:
    """The suspect in a few words, with its share if it is in the index."""
    share = "" if row.action else f"{row.share or 0:.0%}"
    if row.kind in WHOLE_SESSIONS:
        return f"the session of {row.date}" + (share and f" ({share} of the whole index)")
    if row.is_of_whole_date:
        many = "" if row.kind == "weekday" else f" ({row.share:.0%} of them)"
        return f"{row.date}, {KINDS[row.kind].seen}{many}"
    if row.kind == "junk":
        return f"all of {row.asset}" + (share and f" ({share} of the whole index)")
    if row.kind == "idle":
        return f"{row.asset} from {row.date} until its price moves"
    if row.value is None:
        return f"{row.asset} in {row.date} ({share} of that year)"
    return f"{row.asset} {row.value - 1:+.0%} on {row.date}" + (
        share and f" ({share} of that date)"
    )


def summarise_suspects(suspects: Suspects) -> list[str]:
    """The doubts, and how much of the index they make. If there are none, under two lines."""
    rows = [row for row in suspects.rows if row.needs_check]
    n_news = sum(row.kind in NEWS and not row.action for row in suspects.rows)
    news = f"Probably real news: {counted(n_news, 'case')} of one asset leading a date or a year"
    if not rows:
        return [f"Nothing to check. {news}."] if n_news else []
    share = "under 0.1%" if suspects.share < 0.001 else f"{suspects.share:.1%}"
    unweighted = ", before weights" if suspects.ignore_weights else ""
    counts = Counter(row.kind for row in rows)
    lines = [
        f"{counted(len(rows), 'possible error')} to check, making {share} of the index{unweighted}",
        *(
            f"{counted(counts[name], kind.noun)} {kind.seen}, which can mean {kind.meaning}"
            for name, kind in KINDS.items()
            if name in counts
        ),
        f"Check first: {' and '.join(map(describe, rows[:2]))}",
    ]
    return [*lines, news] if n_news else lines


def suspects_warning(suspects: Suspects, where: str) -> str:
    return f"Suspect returns (see {where}): {'. '.join(summarise_suspects(suspects))}."
