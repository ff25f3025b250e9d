"""Make a folder from prices: plan it, see whether it is made already, and build it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from fcix_dask.errors import (
    Diagnostics,
    InputError,
    SummaryWarning,
    counted,
    log,
    warn_caller,
    without_secrets,
)
from fcix_dask.folder import migrate
from fcix_dask.folder.commands import Command, locations_in, record_command
from fcix_dask.folder.history import removal_of_history
from fcix_dask.folder.integrity import verify_chunks
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import Provenance
from fcix_dask.folder.publishing import Draft, publish_draft
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.folder.source import FoundStore
from fcix_dask.index.build import index_of_input
from fcix_dask.index.judgement import PaddedDates
from fcix_dask.index.staged_workspace import StagedWorkspace
from fcix_dask.index.workspace import RunContext
from fcix_dask.inputs.locations import file_and_column
from fcix_dask.inputs.price_input import PriceInput, StoreInput, open_prices
from fcix_dask.inputs.side_tables.asset_tables import (
    SIDE_INPUTS,
    SideInputs,
    Sides,
    open_sides,
)
from fcix_dask.inputs.side_tables.table import LacksColumns
from fcix_dask.inputs.stores.opening import is_store
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor, Place
from fcix_dask.returns.suspect_wording import suspects_warning
from fcix_dask.settings import IndexOptions
from fcix_dask.stamps import day_text
from fcix_dask.store import schema
from fcix_dask.store.files import absolute
from fcix_dask.store.schema import AUDIT, GROUPS, INDEX, SERIES, TENSOR
from fcix_dask.store.staging import StagedWork, Writer

_NOT_SETTINGS = {"inputs", "output", "overwrite"}


@dataclass(frozen=True)
class BuildPlan:
    """All that can be known, and checked, before a cluster starts.

    `commands` gives those that make the folder, once the prices have their fingerprint.
    """

    options: IndexOptions
    folder: Folder
    prices: PriceInput
    sides: SideInputs
    diagnostics: Diagnostics
    commands: Callable[[], list[Command]]

    @property
    def places(self) -> list[Place]:
        """What workers must share with us. To fit a store in place, they write nothing."""
        only_read = isinstance(self.prices, StoreInput) and not (
            self.sides.has_weights or self.options.resample or self.options.layout == "dense"
        )
        inputs = [*self.prices.places, *self.sides.places]
        return [*inputs, *([] if only_read else [self.folder.for_writing])]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that was given, by which unfinished work is known."""
        return schema.fingerprint(self.prices.fingerprint, self._chosen, self.sides.fingerprint())

    def fingerprint_of_results(self, sides: Sides) -> str:
        """A digest of the input, of what the side tables mean, and of the chosen settings."""
        return _digest(self.prices.fingerprint, self._chosen, sides)

    def gives(self, snapshot: Snapshot, prices: str | None = None) -> bool:
        """Whether the plan gives these results, from its input or one with the digest `prices`."""
        made, assets = snapshot.provenance, snapshot.index["asset"].values.tolist()
        try:
            sides = self.sides.read(assets, Diagnostics(is_quiet=True))
        except LacksColumns:  # The tables are of other assets.
            return False
        ways = migrate.fingerprinted_settings(self._chosen, made.options)
        prices = prices or self.prices.fingerprint_like(made.input_fingerprint)
        return any(_digest(prices, chosen, sides) == made.fingerprint for chosen in ways)

    @property
    def _chosen(self) -> dict[str, object]:
        return self.options.model_dump(
            exclude_defaults=True, exclude={*_NOT_SETTINGS, *SIDE_INPUTS, "csv"}
        )


def _digest(prices: str, chosen: Mapping[str, object], sides: Sides) -> str:
    members, *others = sides.tables.stored().values()
    given = filter(None, [*others, sides.weights and sides.weights.fingerprint()])
    return schema.fingerprint(prices, chosen, members, *given)


def plan_build(
    options: IndexOptions, table: TableLike | None, sides: Mapping[str, TableLike]
) -> BuildPlan:
    """Open the side tables and find the prices. A `table` and `sides` stand in for files."""
    if options.output is None:
        raise InputError(f"No folder for the results was given. Pass {option('output')}.")
    folder, diagnostics = Folder(options.output), Diagnostics(locations=locations_in(options))
    opened = open_sides(options, sides)
    if options.groups and absolute(file_and_column(options.groups)[0]) == folder / GROUPS:
        raise InputError(
            f"{folder.name}/{GROUPS} is where the groups' results go. Move or rename yours."
        )
    for given in options.inputs:
        url = absolute(given)
        holds_the_folder = f"{folder.url}/".startswith(f"{url}/")
        if (holds_the_folder or url in (folder / TENSOR, folder / INDEX)) and is_store(given):
            raise InputError(
                f"Results in {folder.name} would change the input {without_secrets(given)}. Choose "
                f"another {option('output')}."
            )
    prices = open_prices(options, table, folder.own_files, diagnostics)

    def commands() -> list[Command]:
        return [record_command("index", options, prices, sides)]

    return BuildPlan(options, folder, prices, opened, diagnostics, commands)


class OtherResults(InputError):
    """A folder holds results that a build would replace. `cause` says so, without a remedy."""

    def __init__(self, folder: Folder, source: str, n_updates: int = 0) -> None:
        name = folder.name
        if n_updates:
            updates = counted(n_updates, "update")
            self.cause = f"{name} has had {updates}, which making it again would lose"
            remedy = f"Go on with {command('update', name)} or {command('analyze', name)}"
        else:
            self.cause = f"{name} holds results from {source}"
            remedy = f"Pass {option('overwrite', True)} to replace them"
        super().__init__(f"{self.cause}. {remedy}, or choose another {option('output')}.")

    def __reduce__(self) -> tuple[object, ...]:
        return InputError, self.args  # It cannot be made again from its message, as pickle would.


def _has_same_settings(plan: BuildPlan, snapshot: Snapshot) -> bool:
    """Whether the plan would give these results, if it had their input. An update says no."""
    return plan.gives(snapshot, snapshot.provenance.input_fingerprint)


def check_settings_match(plan: BuildPlan, snapshot: Snapshot) -> None:
    """Raise if the folder has updates or other settings. The prices are not read for this."""
    if not _has_same_settings(plan, snapshot):
        raise OtherResults(plan.folder, "other settings", len(snapshot.provenance.updates))


def is_built(plan: BuildPlan, snapshot: Snapshot) -> bool:
    """Whether the folder holds these very results. Raises if it holds others that must stay."""
    folder, view = plan.folder, snapshot.view
    has_index = view.store(INDEX).is_ours
    folder.check_ours(TENSOR, INDEX, *([] if has_index else [SERIES, AUDIT]))
    if plan.options.overwrite or not (has_index or view.store(TENSOR).is_ours):
        return False
    if not has_index:
        raise OtherResults(folder, "other input")
    made = snapshot.provenance
    if not plan.gives(snapshot):
        if not (found := _has_same_settings(plan, snapshot) and _same_store(plan, snapshot)):
            stored = made.input_fingerprint
            is_same_input = stored == plan.prices.fingerprint_like(stored)
            source = "other settings" if is_same_input else "other input"
            raise OtherResults(folder, source, len(made.updates))
        if snapshot.gains_from(found, plan.options.end):
            return False
    has_moved = made.input_store and made.input_store.url != _store_location(plan)
    has_copies = view.has(AUDIT) and view.has(SERIES) == made.options.csv == plan.options.csv
    return not has_moved and has_copies


def _same_store(plan: BuildPlan, snapshot: Snapshot) -> FoundStore | None:
    """The plan's store, if it is the folder's, grown or copied since."""
    if snapshot.provenance.input_store and (location := _store_location(plan)):
        with suppress(InputError):
            return snapshot.store_at(location)
    return None


def _store_location(plan: BuildPlan) -> str | None:
    return plan.prices.location if isinstance(plan.prices, StoreInput) else None


def confirm_built(plan: BuildPlan, snapshot: Snapshot, executor: Executor) -> None:
    """Check the results that are there already, and repeat their warnings."""
    verify_chunks(snapshot.arrays.values(), executor.requiring(snapshot.places))
    snapshot.view.store(INDEX).check_whole()
    log.info(f"{plan.folder.name} already holds these results, and they are whole.")
    for warning in snapshot.manifest.warnings:
        plan.diagnostics.warn(warning)
    made, has_bars = snapshot.provenance.options, snapshot.was_made_from_bars
    rules = ["errors", *["gaps", "hours"] * has_bars]
    rules += ["rebalance"] * (snapshot.manifest.is_weighted and plan.options.rebalance == "never")
    if any(getattr(plan.options, name) != getattr(made, name) for name in rules):
        plan.diagnostics.warn(snapshot.kept_rules_note)


def build_folder(
    plan: BuildPlan, before: Snapshot, writer: Writer, get_executor: Callable[[], Executor]
) -> xr.Dataset:
    """Fit the prices, publish the results in place of any `before`, and give the index."""
    work, executor = writer.stage("index", plan.fingerprint), get_executor().requiring(plan.places)
    try:
        draft = _draft(plan, work, executor, None)
    except PaddedDates as padded:
        # A store's holidays show only as it is fitted, since it is not read beforehand.
        log.info(f"Fitting again, without {counted(len(padded.dates), 'padded holiday')}.")
        work.discard()
        work = writer.stage("index", schema.fingerprint(plan.fingerprint, padded.dates))
        draft = _draft(plan, work, executor, padded.dates)
    index = publish_draft(before, draft, plan.diagnostics, last=removal_of_history(plan.folder))
    if lines := draft.set_aside:
        warn_caller(f"Set aside (see Results.audit): {'; '.join(lines)}", SummaryWarning)
    if draft.result.suspects.are_alarming:
        warn_caller(suspects_warning(draft.result.suspects, "Results.suspects"), SummaryWarning)
    return index


def _draft(
    plan: BuildPlan, work: StagedWork, executor: Executor, holidays: list[str] | None
) -> Draft:
    options, workspace = plan.prices.respelt(plan.options), StagedWorkspace(work)
    run, commands = RunContext(executor, plan.diagnostics, workspace), plan.commands()
    files = {role: name for each in commands for role, name in each.files.items()}
    built, sides, result = index_of_input(plan.prices, options, plan.sides.read, run, holidays)
    provenance = Provenance(
        fingerprint=plan.fingerprint_of_results(sides),
        input_fingerprint=plan.prices.fingerprint,
        inputs=commands[0].inputs,
        settings=options.model_dump(exclude=_NOT_SETTINGS)
        | files
        | {"weights_date": built.weights_date},
        reading_warnings=built.warnings,
        base_date=built.base_date,
        input_store=built.store,
        open_interval=built.open_interval,
        hours=built.hours,
        last_day=day_text(built.source.times[-1]) if built.holds_days else None,
    )
    warnings = list(plan.diagnostics.warnings)
    return Draft(provenance, workspace, result, built.audit, built.last_prices, warnings, commands)
