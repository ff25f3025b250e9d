"""What an update does to the moves across gaps, which need a price on each side of the gap."""

from collections.abc import Iterator

import numpy as np

from fcix_dask.errors import InputError, some
from fcix_dask.messages import option
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.large_moves import SPLIT_SLACK, SPLITS, distance
from fcix_dask.returns.last_prices import as_arrays
from fcix_dask.settings import UpdateOptions
from fcix_dask.stamps import day_text
from fcix_dask.updating.merge import MergeOutcome
from fcix_dask.updating.overlay import MergePlan


def _gap_moves(entries: list[AuditEntry]) -> Iterator[AuditEntry]:
    return (each for each in entries if each.reason is Reason.GAP and each.value)


def with_new_entries(
    stored: list[AuditEntry], plan: MergePlan, given: UpdateOptions
) -> list[AuditEntry]:
    """Both audits. Between an asset's first and last new price, the new moves replace the old."""
    if (new := plan.new) is None:
        return stored
    if plan.stored.reopened is not None:
        reopened = (Reason.GAP, day_text(plan.stored.reopened))
        stored = [each for each in stored if (each.reason, each.date) != reopened]
    times, columns = new.returns.times, {name: at for at, name in enumerate(new.returns.assets)}
    resent = {(each.date, each.asset): each for each in _gap_moves(new.returns.audit)}
    entries, repeated = [], set()
    for each in stored:
        if each.reason is Reason.GAP and each.asset in columns:
            again, column = resent.get((each.date, each.asset)), columns[each.asset]
            row = times.searchsorted(date := np.datetime64(each.date))
            is_covered = new.first[column] <= row < new.stop[column] and times[row] == date
            is_same = again and abs((each.value or 0) / (again.value or 1) - 1) <= given.tolerance
            if is_same or given.restated == "keep":
                repeated.add(again)
            elif is_covered and row not in new.skipped_rows:
                continue
        entries.append(each)
    # A price that came late has a return in the patch, and so ends no gap.
    patched = plan.patch.take(plan.patch.values > 0).entries(Reason.GAP, plan.times, plan.assets)
    repeated |= {resent.get((each.date, each.asset)) for each in patched}
    return entries + [each for each in new.returns.audit if each not in repeated]


def check_gaps_are_spanned(stored: list[AuditEntry], merged: MergeOutcome, takes: bool) -> None:
    """Refuse to change the price on one side of a stored gap if the input lacks the other side."""
    plan, new = merged.plan, merged.plan.new
    if new is None or new.returns.base is None or not (takes or len(merged.replaced.rows)):
        return
    columns = {name: at for at, name in enumerate(new.returns.assets)}
    calendar, sent = np.append(new.returns.base, new.returns.times), new.returns.last_prices()
    for each in (move for move in _gap_moves(stored) if move.asset in sent):
        column, end = columns[each.asset], np.datetime64(each.date)
        first, last = calendar[new.first[column]], calendar[new.stop[column]]
        is_of_asset = merged.replaced.columns == plan.stored.columns_of([each.asset])[0]
        changed = plan.times[merged.replaced.rows[is_of_asset]]
        earlier = plan.stored.last_prices.get(each.asset)
        if takes and earlier and earlier.date == sent[each.asset].date == each.date:
            is_changed = abs(sent[each.asset].price / earlier.price - 1) > plan.tolerance
            changed = np.append(changed, end) if is_changed else changed
        if not len(changed):
            continue
        start = plan.stored.last_priced_before(end, each.asset)
        after = plan.times[min(int(plan.times.searchsorted(end, "right")), len(plan.times) - 1)]
        lacks_start = start < first <= end and changed.min() <= after
        if lacks_start or (start <= last < end and changed.max() >= start):
            raise InputError(
                f"{new.panel.name} changes a price of {each.asset} beside a gap, and the move "
                f"across it needs both sides. Give its prices from {day_text(start)} or earlier "
                f"to {each.date} or later. Nothing was changed."
            )


def check_resumed_assets(merged: MergeOutcome) -> None:
    """Refuse an input that begins inside a gap, if the stored price cannot give the move across it.

    That price may be gone after a cut, and no vendor has adjusted it for a split.
    """
    stored, new = merged.plan.stored, merged.plan.new
    if new is None or new.returns.base is None:
        return
    dates = np.append(new.returns.base, new.returns.times)[new.first]
    first_dates = dict(zip(new.returns.assets, dates, strict=True))
    last_dates, _ = as_arrays(stored.last_prices, new.returns.assets)
    resumes = (stored.columns_of(new.returns.assets) >= 0) & (dates > stored.times[-1])
    resumes &= np.isnat(last_dates) & (new.stop > 0)
    unknown = (new.returns.assets[at] for at in np.flatnonzero(resumes))
    starts = {asset: stored.last_priced_before(first_dates[asset], asset) for asset in unknown}
    if lost := {asset: start for asset, start in starts.items() if start > stored.calendar[0]}:
        raise InputError(
            f"{stored.name} keeps no last price of {some(lost)}, which the move across the gap "
            f"needs. Give prices from {day_text(min(lost.values()))} on, or pass "
            f"{option('force', True)} to go on without that move. Nothing was changed."
        )
    for each in _gap_moves(new.returns.audit):
        size = np.abs(np.log([each.value or 1]))
        if (
            np.datetime64(each.date) == first_dates[each.asset]
            and distance(size, SPLITS) < SPLIT_SLACK
        ):
            raise InputError(
                f"{each.asset} resumes on {each.date} at {(each.value or 1) - 1:+.0%} from its "
                "last stored price, which looks like a split. Give its adjusted prices from "
                f"{stored.last_prices[each.asset].date} on, or pass {option('force', True)} if the "
                "move is real. Nothing was changed."
            )
