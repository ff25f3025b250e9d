"""The doubts about the data that lead a reading: its date's, recent ones and far-reaching ones."""

import re
from collections.abc import Sequence

import pandas as pd

from fcix_dask.errors import counted, some
from fcix_dask.readings.records import Checks
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.rules import ERRORS
from fcix_dask.returns.suspect_wording import KINDS, describe
from fcix_dask.returns.suspects import Suspect
from fcix_dask.returns.verdicts import WHOLE_SESSIONS

RECENT = pd.DateOffset(months=3)
_MUCH, _MOST_NAMES = 0.05, 5
_KINDS = {name: kind.seen for name, kind in KINDS.items()} | {
    "reversal": "undoes the date before",
    "screened": "set aside",
}
# Funds hold a few rights or futures that have no prices. So little is no doubt about the return.
_LEAST_UNPRICED = 0.005
# What is set aside because the data are faulty, and not because a setting asks for it.
_FAULTS = {
    Reason.BAD_PRICE: "with no positive value",
    Reason.BAD_RETURN: "that cannot be right",
    Reason.THIN_DATE: "with too few prices",
    Reason.LARGE_MOVE: "too large to trust",
    Reason.WRONG_PRICE: "of a wrong price",
    Reason.SPLIT: "of an unadjusted split",
    Reason.ODD_DATE: "from bad prices of a whole date",
    Reason.SESSION: "with a session at unusual times",
    Reason.COPY: "with a session that repeats an earlier one",
}
# A folder stores its warnings as text. These words mark those that bear on much of the index.
_WIDE_WARNING = re.compile(r"^Some prices seem to be dated|^The index ends on")


def _suspects(checks: Checks) -> str:
    said = (
        f"{'a session' if each['kind'] in WHOLE_SESSIONS else 'a date'} {_KINDS[str(each['kind'])]}"
        if each["return"] is None
        else f"{each['asset']} {each['return']:+.0%} ({_KINDS[str(each['kind'])]})"
        for each in checks.suspects or []
    )
    return some(said, _MOST_NAMES)


def _of_the_portfolio(share: float) -> str:
    return f"{share:.0%} of the portfolio" if share >= 0.01 else "under 1% of the portfolio"


def _unpriced(checks: Checks) -> tuple[str, bool]:
    """The sentence on the holdings that the return leaves out, and whether they may matter."""
    if not checks.unpriced:
        return "", False
    share = sum(float(each["weight"] or 0) for each in checks.unpriced)
    is_unknown = any(each["weight"] is None for each in checks.unpriced)
    part = "an unknown part of the portfolio" if is_unknown else _of_the_portfolio(share)
    names = some((each["asset"] for each in checks.unpriced), _MOST_NAMES)
    said = f"The return leaves out {part}, which has no usable price: {names}."
    return said, is_unknown or share >= _LEAST_UNPRICED


def date_doubts(checks: Checks) -> list[str]:
    """What may be wrong with the date's data, in sentences. A clean date has none."""
    unpriced, matters = _unpriced(checks)
    doubts = [unpriced] if matters else []
    if missing := some(checks.missing or [], _MOST_NAMES):
        part = checks.missing_weight and f" for {_of_the_portfolio(checks.missing_weight)}"
        doubts.append(f"No price on this date{part or ''}: {missing}.")
    if checks.unchanged and checks.unchanged_weight:
        doubts.append(
            f"The prices of {_of_the_portfolio(checks.unchanged_weight)} are the same as the day "
            f"before: {some(checks.unchanged, _MOST_NAMES)}."
        )
    if checks.resumed:
        moves = (f"{each['asset']} {each['return']:+.1%}" for each in checks.resumed)
        doubts.append(
            f"Back after a gap, with the whole move counted now: {some(moves, _MOST_NAMES)}."
        )
    if suspects := _suspects(checks):
        doubts.append(f"Suspect on this date: {suspects}.")
    return doubts + ([checks.benchmark] if checks.benchmark else [])


def all_clear(checks: Checks) -> str:
    """What to say of a date that has no doubts, if its data were checked."""
    if checks.suspects is None or date_doubts(checks):
        return ""
    return _unpriced(checks)[0] or "No price is missing or suspect."


def set_aside_within(audit: Sequence[AuditEntry], first: str, last: str = "9999") -> str:
    """The faulty data that were set aside between two ISO dates, in words; or nothing."""
    said = []
    for reason, words in _FAULTS.items():
        own = [each for each in audit if each.reason is reason and first <= each.date[:10] <= last]
        if reason is Reason.THIN_DATE:  # Single bars with few trades are no fault.
            own = [each for each in own if "T" not in each.date]
        if names := dict.fromkeys(each.asset or each.date for each in own):
            said.append(f"{counted(len(own), reason.kind)} {words} ({some(names, 3)})")
    return "; ".join(said)


def doubted_returns(
    suspects: Sequence[Suspect], audit: Sequence[AuditEntry]
) -> list[tuple[str, str]]:
    """The asset and date of each suspect to check, and of each return that was probably wrong."""
    to_check = [each for each in suspects if each.needs_check and not each.is_of_whole_date]
    screened = [each for each in audit if each.reason in ERRORS]
    return [(each.asset, each.date) for own in (to_check, screened) for each in own]


def _share_of_index(suspects: Sequence[Suspect], fcix: pd.Series) -> float:
    """The part of the summed index that the suspects make. A suspect date counts whole."""
    total, by_date, sessions = fcix.sum(), dict[str, float](), 0.0
    for each in suspects:
        if each.kind in (*WHOLE_SESSIONS, "junk"):
            sessions += each.share or 0
        else:
            share = 1 if each.is_of_whole_date else each.share or 0
            by_date[each.date] = min(1, by_date.get(each.date, 0) + share)
    values = fcix.reindex(pd.to_datetime(list(by_date), format="ISO8601")).fillna(0)
    return float(sessions + values @ list(by_date.values()) / total) if total > 0 else 0.0


def _worst(suspects: Sequence[Suspect]) -> str:
    return describe(suspects[0]) if len(suspects) == 1 else f"the worst is {describe(suspects[0])}"


def _without_advice(warning: str) -> str:
    """The sentences that name no flag. The page's second part has the whole warning."""
    return " ".join(each for each in re.split(r"(?<=\.) ", warning) if " --" not in each)


def leading_doubts(
    fcix: pd.Series,
    suspects: Sequence[Suspect],
    audit: Sequence[AuditEntry],
    warnings: Sequence[str],
    weighted: bool = False,
) -> list[str]:
    """Sentences for the first screen. Those on the last date itself come from its reading."""
    since = f"{fcix.index[-1] - RECENT:%Y-%m-%d}"
    to_check = [each for each in suspects if each.needs_check]
    doubts = [_without_advice(each) for each in warnings if _WIDE_WARNING.search(each)]
    recent = [each for each in to_check if each.date >= since]
    if is_much := (share := _share_of_index(to_check, fcix)) >= _MUCH:
        doubts.append(f"Suspect prices make {share:.0%} of the whole index: {_worst(to_check)}.")
    if recent and not (is_much and recent == to_check):
        count = counted(len(recent), "suspect")
        doubts.append(f"The last three months have {count} to check: {_worst(recent)}.")
    if weighted and (is_much or recent):
        doubts[-1] += " The shares of suspects are before weights."
    if set_aside := set_aside_within(audit, since):
        doubts.append(f"Set aside in the last three months: {set_aside}.")
    return doubts
