"""The checks of a fit and of its returns, which give the audit, the suspects and the warnings."""

from dataclasses import replace

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.errors import (
    ConvergenceWarning,
    Diagnostics,
    FewAssetsWarning,
    FewDatesWarning,
    counted,
    some,
)
from fcix_dask.index.fitting import Fits
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.index.workspace import RunContext
from fcix_dask.messages import option
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.calendar import is_padded
from fcix_dask.returns.date_signs import LOOKBACK
from fcix_dask.returns.grouping import UNGROUPED
from fcix_dask.returns.inspection import STALE_RUN, Gaps, Inspection
from fcix_dask.returns.out_of_step import find_out_of_step
from fcix_dask.returns.rules import SetAside
from fcix_dask.returns.suspects import Suspects, find_suspects, with_settled
from fcix_dask.settings import FitOptions
from fcix_dask.stamps import stamp_text
from fcix_dask.tensor.als import Fit

_STALE_SHARE = 0.02
_MOST_FLAGS = 12
FEW_ASSETS = 50
FEW_DATES = 50
_ODD_LOADING, _ODD_SPREADS = 0.05, 8


class PaddedDates(Exception):
    """A store that is read in place has padded holidays, and must be fitted again without them."""

    def __init__(self, dates: list[str]) -> None:
        super().__init__(dates)
        self.dates = dates


def check_fit(
    source: Source, fits: Fits, options: FitOptions, run: RunContext
) -> tuple[list[AuditEntry], Suspects]:
    """What the rules and the fit have set aside, and the returns that look wrong."""
    found, times, assets = fits.attribution, source.times, source.assets
    entries = [
        each for why, cells in found.set_aside.items() for each in cells.entries(why, times, assets)
    ]
    suspects = Suspects()
    if isinstance(source, ReturnsSource) and found.inspection:
        more, suspects = _check_returns(source, found.inspection, found.set_aside, options, run)
        entries += more
    breaks = np.empty(0, int) if source.rules.breaks is None else source.rules.breaks
    unvalued = np.setdiff1d(np.flatnonzero(~fits.valued), breaks)
    unused = [assets[at] for at in np.flatnonzero(~fits.market.seen[0])]
    first = source.weights.first_rows(source.weighed_at)[0] if source.weights else 0
    entries += audit.date_entries(Reason.BEFORE_WEIGHTS, times[unvalued[unvalued < first]])
    entries += audit.date_entries(Reason.NO_PAIR, times[unvalued[unvalued >= first]])
    why = Reason.NO_WEIGHT if source.weights else Reason.UNUSED
    return entries + audit.asset_entries(why, unused), suspects


def _check_returns(
    source: ReturnsSource,
    found: Inspection,
    set_aside: SetAside,
    options: FitOptions,
    run: RunContext,
) -> tuple[list[AuditEntry], Suspects]:
    times, assets, years = source.times, source.assets, source.years
    if source.may_have_holidays and (padded := is_padded(found.unchanged, found.counts)).any():
        raise PaddedDates(stamp_text(times[padded]))
    if options.stale is None:
        _warn_of_stale_prices(found, source, run.diagnostics)
    if found.clues:
        _warn_if_out_of_step(found.clues.sample, source, run.diagnostics)
    entries = []
    if source.rules.breaks is not None:
        entries += audit.date_entries(Reason.OVERNIGHT, times[source.rules.breaks])
    if found.gaps and options.gaps == "skip":
        entries += _gap_entries(found.gaps, times, assets)
    screened = set_aside[Reason.LARGE_MOVE]
    odd = source.odd_dates(found.doubtful_rows(screened), run.executor)
    suspects = find_suspects(found, screened, odd, source.rules, times, years, assets)
    suspects = replace(suspects, ignore_weights=source.weights is not None)
    return entries, with_settled(suspects, source.tables.overrides or [])


def _gap_entries(gaps: Gaps, times: Times, assets: list[str]) -> list[AuditEntry]:
    if gaps.cells:
        return gaps.cells.in_order().entries(Reason.GAP, times, assets)
    worst = np.argsort(-gaps.counts, kind="stable")[: np.count_nonzero(gaps.counts)]
    return [AuditEntry(Reason.MANY_GAPS, "", assets[at], float(gaps.counts[at])) for at in worst]


def _warn_of_stale_prices(
    found: Inspection, source: ReturnsSource, diagnostics: Diagnostics
) -> None:
    years, assets = source.years, source.assets
    index = "the unweighted index" if source.weights else "the index"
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
        f"they are {shares.max():.0%} of the returns, and lower {index} by about "
        f"{max(effect, 0):.0%}. To count them as absent, pass {option('stale', STALE_RUN)}."
    )


def _warn_if_out_of_step(sample: Floats, source: ReturnsSource, diagnostics: Diagnostics) -> None:
    """The `sample` has the returns of the source's sampled dates. The latest finding is told."""
    parts = np.split(sample, np.cumsum([len(span) for span in source.sampled[:-1]], dtype=int))
    windows = list(zip(source.sampled, parts, strict=True))[::-1]
    # A vendor that has just changed its dates is lost in a long window.
    windows += [
        (span[-LOOKBACK:], own[-LOOKBACK:]) for span, own in windows[:1] if len(span) > LOOKBACK
    ]
    for span, returns in windows:
        camps = find_out_of_step(returns)
        for camp in camps:
            names = [source.assets[at] for at in camp.columns]
            fault, other, way = (
                ("early", "next", "later") if camp.is_early else ("late", "last", "earlier")
            )
            first, last = (str(source.times[at])[:4] for at in (span[0], span[-1]))
            years = f"In {last}" if first == last else f"From {first} to {last}"
            flags = option("exclude", names) if len(names) <= _MOST_FLAGS else option("exclude")
            diagnostics.warn(
                f"Some prices seem to be dated one date too {fault}: {some(names, _MOST_FLAGS)}. "
                f"{years} they move with the other assets' {other} date (correlation "
                f"{camp.other_date:.2f}), and hardly with the same one ({camp.same_date:.2f}). "
                "That distorts the index, even if their market only closes at another hour. "
                f"Move them one trading date {way} in the input, or leave them out with {flags}"
            )
        if camps:
            return


def warn_of_poor_fit(
    fit: Fit, assets: list[str], options: FitOptions, diagnostics: Diagnostics
) -> None:
    seen = np.flatnonzero(fit.seen[0])
    if not fit.converged[0]:
        screen = (
            f"turn the screen on ({option('max_move', 3)}), " if options.max_move is None else ""
        )
        diagnostics.warn(
            f"The fit did NOT converge in {counted(len(fit.errors), 'sweep')}, so do not trust "
            f"this index. Bad prices are the usual cause: {screen}exclude odd assets, or raise "
            f"{option('max_sweeps')}.",
            ConvergenceWarning,
        )
    logs = np.log([fit.x[0, seen], fit.y[0, seen]])
    gaps = np.abs(logs - np.median(logs, axis=1, keepdims=True)).max(axis=0)
    limit = max(_ODD_LOADING, _ODD_SPREADS * 1.48 * np.median(gaps))
    if odd := [seen[at] for at in np.argsort(-gaps) if gaps[at] > limit]:
        found = some(f"{assets[at]} (x {fit.x[0, at]:.3g}, y {fit.y[0, at]:.3g})" for at in odd)
        remedy = option("exclude", [assets[at] for at in odd[:5]])
        diagnostics.warn(
            f"Loadings far from the rest: {found}. Such an asset bends the index on other days "
            f"too. Check its prices, or leave it out with {remedy}"
        )
    if len(seen) < FEW_ASSETS:
        diagnostics.warn(
            f"Only {len(seen)} assets: with under {FEW_ASSETS} the index is noisy, and says more "
            "of single assets than of the market.",
            FewAssetsWarning,
        )
    if (fit.n_assets > 1).sum() < FEW_DATES:
        # It gives no count, so that an update knows it for the same warning.
        diagnostics.warn(
            f"The index has under {FEW_DATES} dates. On T dates it is low by about 1/T of itself, "
            "which is 2% at 50 dates and 10% at 10. Give a longer history if you can.",
            FewDatesWarning,
        )


def warn_of_poor_groups(source: Source, fits: Fits, diagnostics: Diagnostics) -> None:
    groups, found = source.groups, fits.attribution.breakdown
    pairs = zip(groups, fits.groups, strict=True)
    if unsettled := [group.name for group, fit in pairs if not fit.converged[0]]:
        diagnostics.warn(
            f"The fit did NOT converge for {some(unsettled)}, so do not trust the index of that "
            f"group. Look for bad prices in it, or raise {option('max_sweeps')}.",
            ConvergenceWarning,
        )
    if found and found.seen is not None and groups[-1].name == UNGROUPED and found.seen.any():
        assets = source.assets
        names = [assets[at] for at in groups[-1].columns[found.seen]]
        diagnostics.warn(
            f"{option('groups')} gives no group, on some or all dates, to "
            f"{counted(len(names), 'asset')}: {some(names, 12)}. They form the group {UNGROUPED}."
        )
