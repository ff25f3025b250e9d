"""From what the blocks told of themselves to the audit, the suspects and the warnings."""

import numpy as np

from fcix_dask._types import Ints, Times
from fcix_dask.errors import Diagnostics, some
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.messages import option
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.calendar import is_padded
from fcix_dask.returns.inspection import STALE_RUN, Gaps, Inspection
from fcix_dask.returns.rules import SetAside
from fcix_dask.returns.suspects import Suspects, find_suspects, with_settled
from fcix_dask.settings import FitOptions
from fcix_dask.stamps import stamp_text

_STALE_SHARE = 0.02


class PaddedDates(Exception):
    """A store, whose calendar no earlier pass has seen, has holidays. args[0] holds their dates."""


def check_returns(
    source: ReturnsSource,
    found: Inspection,
    set_aside: SetAside,
    options: FitOptions,
    diagnostics: Diagnostics,
) -> tuple[list[AuditEntry], Suspects]:
    times, assets, years = source.times, source.assets, source.years
    if source.may_have_holidays and (padded := is_padded(found.unchanged, found.counts)).any():
        raise PaddedDates(stamp_text(times[padded]))
    if options.stale is None:
        _warn_of_stale_prices(found, years, assets, diagnostics)
    entries = []
    if source.rules.breaks is not None:
        entries += audit.date_entries(Reason.OVERNIGHT, times[source.rules.breaks])
    if found.gaps and options.gaps == "skip":
        entries += _gap_entries(found.gaps, times, assets)
    suspects = find_suspects(
        found, set_aside[Reason.LARGE_MOVE], source.rules, times, years, assets
    )
    return entries, with_settled(suspects, source.tables.overrides or [])


def _gap_entries(gaps: Gaps, times: Times, assets: list[str]) -> list[AuditEntry]:
    if gaps.cells:
        return gaps.cells.in_order().entries(Reason.GAP, times, assets)
    worst = np.argsort(-gaps.counts, kind="stable")[: np.count_nonzero(gaps.counts)]
    return [AuditEntry(Reason.MANY_GAPS, "", assets[at], float(gaps.counts[at])) for at in worst]


def _warn_of_stale_prices(
    found: Inspection, years: Ints, assets: list[str], diagnostics: Diagnostics
) -> None:
    stale, own = found.runs.stale, years - years[0]
    shares = np.bincount(own, stale) / np.maximum(np.bincount(own, found.counts), 1)
    if shares.max() < _STALE_SHARE:
        return
    # Taking away log returns of 0 changes a date's count, but not its sum or its sum of squares.
    counts, left = found.counts, found.counts - stale
    dates = (own == shares.argmax()) & (left > 1)
    squares = found.squares + counts * found.mean**2 * (1 - counts / np.maximum(left, 1))
    without = (squares[dates] / (left[dates] - 1)).sum()
    effect = 1 - found.variance[dates].sum() / without if without > 0 else 0.0
    by_asset = found.runs.by_asset
    worst = np.argsort(-by_asset, kind="stable")[: np.count_nonzero(by_asset)]
    diagnostics.warn(
        f"Some prices stay unchanged for {STALE_RUN} dates or more, as a vendor pads a dead or "
        f"halted stock: {some((assets[at] for at in worst), 4)}. In {years[0] + shares.argmax()} "
        f"they are {shares.max():.0%} of the returns, and lower the index by about "
        f"{max(effect, 0):.0%}. To count them as absent, pass {option('stale', STALE_RUN)}."
    )
