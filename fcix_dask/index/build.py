"""From any input to a source. Files, tables in memory and Zarr stores all come through here."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from fcix_dask.errors import Diagnostics
from fcix_dask.index.compounding import source_to_fit
from fcix_dask.index.compute import IndexResult, compute_index
from fcix_dask.index.sources import (
    BuiltSource,
    ComparisonSource,
    ReturnsSource,
    Source,
    StoreReference,
)
from fcix_dask.index.valuation import with_values
from fcix_dask.index.weight_checks import undated_weights_note
from fcix_dask.index.workspace import RunContext
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross
from fcix_dask.inputs.panel import Panel, settled_kind
from fcix_dask.inputs.price_input import PriceInput
from fcix_dask.inputs.resampling import (
    OpenInterval,
    resample,
    tell_of_resampling,
    within_one_interval,
)
from fcix_dask.inputs.side_tables.asset_tables import Sides
from fcix_dask.inputs.side_tables.weights import UNDATED, Weights, snapshot_time
from fcix_dask.intervals import Interval
from fcix_dask.market_hours import has_bars, is_intraday
from fcix_dask.parallel.lazy import Lazy, even_edges, shifted
from fcix_dask.returns.audit import AuditEntry, Reason, asset_entries, date_entries
from fcix_dask.returns.calendar import drops_holidays
from fcix_dask.returns.from_panel import first_returns, has_common_days
from fcix_dask.returns.gross import gross_rows
from fcix_dask.returns.sessions import RegularBars, regular_bars, tell_of_missing_days
from fcix_dask.returns.sparse import refuse_trades
from fcix_dask.settings import IndexOptions, refuse_unless_default
from fcix_dask.stamps import between, day_text
from fcix_dask.store.sizes import check_fits_the_driver, rows_per_chunk


def build_source(
    given: PriceInput,
    options: IndexOptions,
    read_sides: Callable[[Collection[str], Diagnostics], Sides],
    run: RunContext,
    holidays: list[str] | None = None,
) -> tuple[BuiltSource, Sides]:
    """Open the input as a panel, and make of it the returns or comparisons to fit.

    The side tables are read as soon as the assets are known, so that a fault in them shows early.
    `holidays` are those of a store, if an earlier fit has found them.
    """
    if resumed := run.workspace.load_returns(run.diagnostics):
        # What the side tables had to say has just been repeated.
        again = replace(run, diagnostics=Diagnostics(is_quiet=True))
        sides = read_sides(resumed.source.stored_assets, again.diagnostics)
        weights = _read_weights(sides, options, run)
        return _with_weights(resumed, weights, options, resumed.source.times[-1], again), sides
    with given.opened(options, run.executor, run.workspace.scratch) as panel:
        panel.check_names()
        sides, input_end = read_sides(panel.assets, run.diagnostics), panel.times[-1]
        tables = sides.tables
        weights = _read_weights(sides, options, run)
        excluded = asset_entries(Reason.EXCLUDED, panel.excluded)
        if (panel.store or panel.holds_comparisons) and not options.resample:
            built = _built_in_place(panel, options, excluded, holidays)
            return _with_weights(built, weights, options, input_end, run), sides
        regular = _regular(panel, options, run)
        panel, last, holds_days = _as_stored(regular.panel, options, run)
        if panel.is_resampled:
            refuse_trades(panel, options, run.executor)
        groups = {
            options.rename.get(row.asset, row.asset): row.group for row in tables.groups or []
        }
        returns = first_returns(
            panel,
            options.for_days(holds_days),
            groups,
            run.executor,
            run.workspace.scratch,
            run.diagnostics,
        )
        check_fits_the_driver(returns.name, len(returns.times), tables.n_groups)
        source = run.workspace.keep_returns(returns, options.chunk_rows, run.executor)
        base_date = None if returns.base is None else str(returns.base)
        audit = (
            excluded
            + asset_entries(Reason.NEXT_DAY, panel.next_day)
            + [*regular.audit, *returns.audit]
        )
        built = BuiltSource(
            source,
            audit,
            base_date,
            returns.last_prices(),
            open_interval=last and last.without_stored_values(returns.times),
            holds_days=holds_days,
            hours=regular.hours,
        )
        built = _with_weights(built, weights, options, input_end, run)
    run.workspace.save_returns(built, run.diagnostics)
    return built, sides


def _read_weights(sides: Sides, options: IndexOptions, run: RunContext) -> Weights | None:
    weights = sides.weights.read(run.executor, run.workspace.scratch) if sides.weights else None
    if weights is None or not np.isnat(weights.times[0]):
        refuse_unless_default(options, ["weights_date"], "There are no weights without dates")
    return weights


def _with_weights(
    built: BuiltSource,
    weights: Weights | None,
    options: IndexOptions,
    input_end: np.datetime64,
    run: RunContext,
) -> BuiltSource:
    """Keep the weights in the workspace, as values, and settle the date of any that have none.

    A lone snapshot with no later price is today's book, as one without a date is.
    """
    if weights is None:
        return built
    source, date = built.source, options.weights_date or "latest"
    is_todays = len(weights.times) == 1 and weights.in_force(source.times)[-1] < 0
    held_at = weights.times[0] if is_todays else None
    if np.isnat(weights.times[0]):
        held_at = snapshot_time(date, source.times)
        input_end = held_at if date == "latest" else input_end
    if weights.are_quantities and isinstance(source, ReturnsSource):
        weights = with_values(
            weights if held_at is None else weights.dated(held_at),
            source_to_fit(source, built.audit, None, None),
            built.last_prices,
            input_end,
            options.rename,
            run.diagnostics,
        )
    if held_at is not None and len(weights.times) == 1:
        weights = weights.dated(UNDATED)
        run.diagnostics.note(undated_weights_note(day_text(held_at), options))
    return replace(
        built,
        weights=run.workspace.keep_weights(weights, run.executor),
        weights_date=None if held_at is None else day_text(held_at),
    )


def _regular(panel: Panel, options: IndexOptions, run: RunContext) -> RegularBars:
    """The panel between the options' dates and, if it has bars, within the regular hours."""
    panel = panel.cut(options.start, options.end)
    if not has_bars(panel.times):
        refuse_unless_default(options, ["hours"], f"{panel.name} has no intraday bars")
    if not has_bars(panel.times) or panel.store or panel.holds_comparisons:
        return RegularBars(panel)
    if not options.resample:
        refuse_trades(panel, options, run.executor)
    regular = regular_bars(panel, options.hours, None, run.executor, run.diagnostics)
    tell_of_missing_days(regular.panel, run.diagnostics)
    return regular


def _as_stored(
    panel: Panel, options: IndexOptions, run: RunContext
) -> tuple[Panel, OpenInterval | None, bool]:
    """The panel whose returns are stored, its open interval, and whether it holds days to compound.

    Errors show in days, so for weeks and months those are stored, where the input has them.
    """
    if not options.resample:
        return panel, None, False
    interval, last = Interval.of(options.resample), None
    wants_days = interval.name in ("W", "M") and options.errors == "drop"
    if wants_days and not panel.holds_comparisons:
        kind = settled_kind(panel, run.executor, run.diagnostics)
        days = panel = replace(panel, kind=kind, stated=True)
        if is_intraday(panel.times):
            closes = resample(
                panel, Interval.of("D"), run.executor, run.workspace.scratch, run.diagnostics
            )
            days, last = closes.panel, closes.open_interval()
        if has_common_days(days, days.kind, options, run.executor):
            return days, last, True
    result = resample(panel, interval, run.executor, run.workspace.scratch, run.diagnostics)
    from_prices = result.panel.kind == ValueKind.PRICES
    if len(result.until) == 1 and from_prices:
        raise within_one_interval(panel.name, interval)
    what = "last price" if from_prices else "compounded returns"
    tell_of_resampling(what, interval, len(result.until), result.until[-1], run.diagnostics)
    return result.panel, result.open_interval(), False


def _built_in_place(
    panel: Panel, options: IndexOptions, excluded: list[AuditEntry], holidays: list[str] | None
) -> BuiltSource:
    kind, dates = "comparison" if panel.holds_comparisons else panel.kind.value, holidays or []
    store = panel.store
    return BuiltSource(
        source_in_place(panel, options, holidays),
        excluded + date_entries(Reason.HOLIDAY, np.array(dates, "M8[ns]")),
        store=store and StoreReference(store.url, kind, dates, store.marks, store.rows_a_mark),
    )


def source_in_place(panel: Panel, options: IndexOptions, holidays: Sequence[str] | None) -> Source:
    """A store or a tensor as a source, read where it lies and in blocks that suit its chunks.

    `holidays` are left out. None means that they have yet to be looked for.
    """
    window = between(panel.times, options.start, options.end, panel.name)
    times, given = panel.times[window], shifted(panel.rows, window.start)
    row_cells = len(panel.assets) ** (2 if panel.holds_comparisons else 1)
    usual = panel.store.rows if panel.store else rows_per_chunk(row_cells, len(times))
    edges = even_edges(len(times), options.chunk_rows or usual, window.start if panel.store else 0)
    if panel.holds_comparisons:
        return ComparisonSource(panel.name, times, panel.assets, given, edges)

    def gross(start: int, stop: int) -> Lazy:
        return given(start, stop).then(as_gross, kind=panel.kind)

    if not holidays:
        is_unchecked = holidays is None and drops_holidays(options, times)
        return ReturnsSource(
            panel.name, times, panel.assets, gross, edges, may_have_holidays=is_unchecked
        )
    trading = np.flatnonzero(~np.isin(times, np.array(holidays, "M8[ns]")))
    carried = gross_rows(gross, ValueKind.GROSS, trading, False)
    edges = np.unique(trading.searchsorted(edges)).tolist()
    return ReturnsSource(panel.name, times[trading], panel.assets, carried, edges)


def index_of_input(
    given: PriceInput,
    options: IndexOptions,
    read_sides: Callable[[Collection[str], Diagnostics], Sides],
    run: RunContext,
    holidays: list[str] | None = None,
) -> tuple[BuiltSource, Sides, IndexResult]:
    """Build the input's source, read the side tables, and compute the index."""
    built, sides = build_source(given, options, read_sides, run, holidays)
    source = built.source
    if isinstance(source, ReturnsSource):
        interval = options.resample if built.holds_days else None
        source = source_to_fit(source, built.audit, interval, built.base_date)
        if interval:
            tell_of_resampling(
                "compounded daily returns",
                Interval.of(interval),
                len(source.times),
                source.times[-1],
                run.diagnostics,
            )
    built = replace(built, warnings=list(run.diagnostics.warnings))
    tables = sides.tables.matched(built.source.stored_assets, options, run.diagnostics)
    options = options.model_copy(update={"weights_date": built.weights_date})
    return built, sides, compute_index(replace(source, weights=built.weights), options, tables, run)
