"""The checks of a fit and of its returns, which give the audit, the suspects and the warnings."""

from dataclasses import replace

import numpy as np

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.errors import (
    ConvergenceWarning,
    Diagnostics,
    FewAssetsWarning,
    FewDatesWarning,
    counted,
    some,
)
from fcix_dask.index.attribution import DateAttribution, inspect_without_a_fit
from fcix_dask.index.fitting import Fits
from fcix_dask.index.prepare import Prepared
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.index.workspace import RunContext
from fcix_dask.market_hours import market_days
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.date_signs import LOOKBACK
from fcix_dask.returns.grouping import UNGROUPED
from fcix_dask.returns.inspection import Gaps
from fcix_dask.returns.out_of_step import find_out_of_step
from fcix_dask.returns.rules import SetAside
from fcix_dask.returns.suspects import Suspect, Suspects, find_suspects, with_settled
from fcix_dask.returns.verdicts import WHOLE_SESSIONS, Kind, first_cells, with_effect
from fcix_dask.tensor.als import Fit

_MOST_FLAGS = 12
FEW_ASSETS = 50
FEW_DATES = 50
_ODD_LOADING, _ODD_SPREADS = 0.05, 8


def check_fit(prepared: Prepared, fits: Fits, run: RunContext) -> tuple[list[AuditEntry], Suspects]:
    """What the rules and the fit have set aside, and the returns that look wrong."""
    source, entries, suspects = prepared.source, list[AuditEntry](), Suspects()
    times, assets = source.times, source.assets
    if isinstance(source, ReturnsSource):
        is_compounded = source.days is not source
        inspected = None if is_compounded else fits.attribution
        entries, suspects = check_days(source, run.executor, run.diagnostics, inspected)
        if is_compounded and not source.rules.drops_errors:
            entries += _entries(fits.attribution.set_aside, source)
    is_explained = fits.valued | is_in_odd_session(source)
    if source.rules.breaks is not None:
        is_explained[source.rules.breaks] = True
    unvalued = np.flatnonzero(~is_explained)
    first = source.weights.first_rows(source.weighed_at)[0] if source.weights else 0
    entries += audit.date_entries(Reason.BEFORE_WEIGHTS, times[unvalued[unvalued < first]])
    entries += audit.date_entries(Reason.NO_PAIR, times[unvalued[unvalued >= first]])
    junk = {each.asset for each in entries if each.reason is Reason.JUNK}
    unseen = [assets[at] for at in np.flatnonzero(~fits.market.seen[0])]
    unused = [asset for asset in (*prepared.unused, *unseen) if asset not in junk]
    why = Reason.NO_WEIGHT if source.weights else Reason.UNUSED
    return entries + audit.asset_entries(why, unused), suspects


def is_in_odd_session(source: Source) -> Bools:
    """Which dates lie in a session that has been set aside."""
    is_odd = np.zeros(len(source.times), dtype=bool)
    if isinstance(source, ReturnsSource):
        verdicts = with_effect(source.verdicts)
        for verdict in verdicts[np.isin(verdicts["kind"], WHOLE_SESSIONS)]:
            is_odd[verdict["first"] : verdict["stop"]] = True
    return is_odd


def _entries(set_aside: SetAside, source: Source) -> list[AuditEntry]:
    times, assets = source.times, source.assets
    return [each for why, cells in set_aside.items() for each in cells.entries(why, times, assets)]


def check_days(
    source: ReturnsSource,
    executor: Executor,
    diagnostics: Diagnostics,
    attribution: DateAttribution | None = None,
) -> tuple[list[AuditEntry], Suspects]:
    """The audit and the suspects of the judged days. They are read if no fit has inspected them."""
    days = source.days
    attribution = attribution or inspect_without_a_fit(days, executor)
    inspection, times, assets = attribution.inspection, days.times, days.assets
    assert inspection is not None
    entries = _verdict_entries(days) + _entries(attribution.set_aside, days)
    if inspection.sample is not None:
        _warn_if_out_of_step(inspection.sample, days, diagnostics)
    if days.rules.breaks is not None:
        entries += audit.date_entries(Reason.OVERNIGHT, times[days.rules.breaks])
    if inspection.gaps:
        entries += _gap_entries(inspection.gaps, times, assets)
    suspects = find_suspects(
        inspection, days.picked_verdicts, days.rules, times, days.years, assets
    )
    # The dense layout has left out the junk assets by now.
    gone = [
        each.asset for each in entries if each.reason is Reason.JUNK and each.asset not in assets
    ]
    rows = [Suspect(name, "", "drop", Kind.JUNK.value, None, None) for name in gone] + suspects.rows
    suspects = replace(suspects, rows=rows, ignore_weights=source.weights is not None)
    return entries, with_settled(suspects, source.tables.overrides or [])


def _verdict_entries(days: ReturnsSource) -> list[AuditEntry]:
    """An entry for each session, asset and run that was set aside. Blocks list single returns."""
    verdicts, assets = with_effect(days.verdicts), days.stored_assets
    tests, copies, junk, idle = (
        verdicts[verdicts["kind"] == kind] for kind in (*WHOLE_SESSIONS, Kind.JUNK, Kind.IDLE)
    )
    dates = market_days(days.times) if len(tests) + len(copies) else days.times
    runs = first_cells(idle).in_order()
    return [
        *audit.date_entries(Reason.SESSION, dates[tests["first"]]),
        *audit.date_entries(Reason.COPY, dates[copies["first"]]),
        *(
            AuditEntry(Reason.JUNK, "", assets[each["column"]], float(each["value"]))
            for each in junk
        ),
        *runs.entries(Reason.STALE, days.times, assets),
    ]


def _gap_entries(gaps: Gaps, times: Times, assets: list[str]) -> list[AuditEntry]:
    if gaps.cells:
        return gaps.cells.in_order().entries(Reason.GAP, times, assets)
    worst = np.argsort(-gaps.counts, kind="stable")[: np.count_nonzero(gaps.counts)]
    return [AuditEntry(Reason.MANY_GAPS, "", assets[at], float(gaps.counts[at])) for at in worst]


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


def warn_of_poor_fit(fit: Fit, source: Source, diagnostics: Diagnostics) -> None:
    assets, options, seen = source.assets, source.options, np.flatnonzero(fit.seen[0])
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
    # A portfolio is not meant to speak for a market.
    if len(seen) < FEW_ASSETS and not source.weights:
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
