"""What the user asks of an update, checked and matched with what the folder holds."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fcix_dask.errors import Diagnostics, InputError, without_secrets
from fcix_dask.folder.commands import Command, record_command
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot, read_manifest
from fcix_dask.inputs.locations import file_and_column
from fcix_dask.inputs.names import match_names
from fcix_dask.inputs.panel import Panel
from fcix_dask.inputs.precedent import Precedent
from fcix_dask.inputs.price_input import PriceInput, open_prices
from fcix_dask.inputs.side_tables.asset_tables import (
    SIDE_INPUTS,
    AssetTables,
    Sides,
    open_sides,
    side_files,
)
from fcix_dask.inputs.side_tables.weights_input import WeightsInput
from fcix_dask.inputs.stores.opening import is_store
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.intervals import Interval
from fcix_dask.market_hours import SUNDAY, is_intraday, weekday
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor, Place
from fcix_dask.returns.audit import Reason
from fcix_dask.settings import (
    FitOptions,
    IndexOptions,
    ReadOptions,
    UpdateOptions,
    part,
    refuse_unless_default,
    validated,
)
from fcix_dask.store import schema
from fcix_dask.store.files import absolute
from fcix_dask.updating.edit import renamed_audit

# These options describe new prices. Side tables share only their dates' format and encoding.
_FOR_PRICES = ("force", "restated", "tolerance", "hours", *ReadOptions.model_fields)
_FOR_SIDE_TABLES = ("date_format", "encoding")
_FOR_WEIGHTS = ("restated", "tolerance")


class _UnknownName(NamedTuple):
    """An asset that an `option` names and the folder lacks. The input must have it as `wanted`."""

    option: str
    wanted: str


@dataclass(frozen=True)
class AssetEdits:
    """An update's `exclude` and `rename`, which apply to the folder as well as to its input.

    `settings` are the stored ones that change. `renames` are as the user spelt them, and `names`
    as the folder does. `unknown` are names that only the new prices can still supply.
    """

    settings: dict[str, object]
    renames: dict[str, str]
    names: dict[str, str]
    excluded: list[str]
    unknown: dict[str, _UnknownName]

    @classmethod
    def of(
        cls,
        stored: FitOptions,
        given: UpdateOptions,
        assets: list[str],
        folder: str,
        diagnostics: Diagnostics,
    ) -> Self:
        renames = {old: new for old, new in given.rename.items() if stored.rename.get(old) != new}
        olds = match_names(renames, assets, option("rename"), diagnostics)
        names = {olds[old]: new for old, new in renames.items() if old in olds}
        final = [names.get(asset, asset) for asset in assets]
        if twice := [name for name, count in Counter(final).items() if count > 1]:
            raise InputError(
                f"{option('rename')} would join two assets that {folder} already stores, as "
                f"{twice[0]}. Take back the update that added one with {command('undo', folder)} "
                f"and repeat it with {option('rename')}, or leave one out with "
                f"{option('exclude')}."
            )
        wanted = [name for name in given.exclude if name not in stored.exclude]
        found = match_names(wanted, final, option("exclude"), diagnostics)
        already = [names.get(asset, asset) for asset in stored.exclude]
        excluded = [own for name in wanted if (own := found.get(name, name)) not in already]
        unknown = {
            old: _UnknownName("rename", new) for old, new in renames.items() if old not in olds
        }
        unknown |= {name: _UnknownName("exclude", name) for name in wanted if name not in found}
        chained = {old: renames.get(new, new) for old, new in stored.rename.items()} | renames
        settings: dict[str, object] = {}
        if renames:
            settings["rename"] = {old: new for old, new in chained.items() if old != new}
        if renames or excluded:
            settings["exclude"] = [*already, *excluded]
        return cls(settings, renames, names, excluded, unknown)

    def check(self, panel: Panel | None, folder: str) -> None:
        """Raise if a name is in neither the folder nor the new prices."""
        known = {*panel.assets, *panel.excluded} if panel else set()
        for name, (flag, wanted) in self.unknown.items():
            if not match_names([wanted], known, option(flag), Diagnostics()):
                raise InputError(
                    f"{option(flag)} names {name!r}, which is no asset of {folder} or of the new "
                    "input. Check its spelling."
                )


@dataclass(frozen=True)
class UpdateRequest:
    """An update as it was `given`, with its prices and new side tables opened.

    `settings` are the stored ones that it changes. `options` are the folder's with those changes,
    and with the flags by which these prices are read. `fingerprint` is the updated folder's.
    """

    given: UpdateOptions
    settings: dict[str, object]
    options: IndexOptions
    assets: AssetEdits
    tables: AssetTables
    weights: WeightsInput | None
    prices: PriceInput | None
    fingerprint: str
    command: Command

    @property
    def places(self) -> list[Place]:
        """The new files that workers read."""
        return [place for given in (self.prices, self.weights) if given for place in given.places]

    @property
    def adds_point_in_time(self) -> bool:
        return "point_in_time" in self.settings


def changes_settings(given: UpdateOptions, sides: Mapping[str, TableLike]) -> bool:
    named = given.exclude or given.rename or given.point_in_time or given.errors or given.rebalance
    return bool(named or side_files(given) or sides)


def check_request(
    folder: Folder, given: UpdateOptions, has_prices: bool, sides: Mapping[str, TableLike]
) -> None:
    """Refuse an update that asks for nothing, or whose input cannot be one."""
    is_bare = not (has_prices or changes_settings(given, sides))
    if is_bare and not read_manifest(folder).provenance.input_store:
        raise InputError(
            f"There is nothing to update {folder.name} with. Give new prices, or an option such as "
            f"{option('groups')}, {option('exclude')} or {option('overrides')}."
        )
    if not (given.weights or "weights" in sides):
        refuse_unless_default(given, ["weights_date"], "This update has no new weights")
    side_names = [file_and_column(each)[0] for each in (given.groups, given.weights) if each]
    if own := set(map(absolute, [*given.inputs, *side_names])) & folder.own_files:
        raise InputError(
            f"{without_secrets(min(own))} is a result, not input. Give a file of your own."
        )


def refuse_options_for_prices(
    folder: Folder, given: UpdateOptions, sides: Mapping[str, TableLike]
) -> None:
    """Refuse the options that cannot apply to an update without prices."""
    shared = [*_FOR_SIDE_TABLES] if side_files(given) or sides else []
    shared += _FOR_WEIGHTS if given.weights or "weights" in sides else ()
    if given.end:
        raise InputError(
            f"This update has no new prices, so {option('end')} cannot apply. To remove dates, use "
            f"{command('undo', folder.name)} with {option('after')}."
        )
    unused = [name for name in _FOR_PRICES if name not in shared]
    refuse_unless_default(given, unused, "This update has no new prices")


def rebalancing(before: Snapshot, given: UpdateOptions, has_weights: bool) -> str:
    """The folder's rule after an update. One of format 1 takes today's with its first weights."""
    stored = before.provenance.options.rebalance
    if before.manifest.is_weighted:
        return given.rebalance or stored
    if has_weights:
        return given.rebalance or ("daily" if stored == "daily" else "never")
    refuse_unless_default(given, ["rebalance"], f"{before.folder.name} has no weights")
    return stored


def new_side_tables(
    before: Snapshot,
    given: UpdateOptions,
    sides: Mapping[str, TableLike],
    diagnostics: Diagnostics,
) -> Sides:
    """The side tables that this update brings, read with its flags or else the stored ones."""
    stored = before.provenance.options
    reading = {
        name: getattr(given, name) or getattr(stored, name)
        for name in (*_FOR_SIDE_TABLES, "errors")
    }
    files = {name: getattr(given, name) for name in SIDE_INPUTS}
    options = stored.model_copy(update=reading | files)
    assets = [*before.source.stored_assets, *given.rename.values()]
    tables, weights = open_sides(options, sides).read(assets, diagnostics)
    if tables.overrides and options.errors == "drop":
        # A row that repeats our own verdict must not outlast a correction of its price.
        ours = {row[:3] for row in before.suspects if row.action and row.kind != "settled"}
        tables = replace(tables, overrides=[row for row in tables.overrides if row not in ours])
    return Sides(tables, weights)


def read_request(
    before: Snapshot,
    given: UpdateOptions,
    table: TableLike | None,
    sides: Mapping[str, TableLike],
    get_executor: Callable[[], Executor],
    diagnostics: Diagnostics,
) -> UpdateRequest:
    """Match the options with the folder, and open the input. A `table` stands in for files."""
    folder, stored, source = before.folder, before.provenance.options, before.source
    if any(map(is_store, given.inputs)):
        raise InputError("An update takes files of prices or returns, not a Zarr store.")
    assets = AssetEdits.of(stored, given, source.stored_assets, folder.name, diagnostics)
    settings = dict(assets.settings)
    if given.point_in_time and not stored.point_in_time:
        validated(FitOptions, {"point_in_time": True, "missing": stored.missing})
        settings["point_in_time"] = True
    if given.errors and given.errors != stored.errors:
        _check_has_days(before)
        settings["errors"] = given.errors
    rebalance = rebalancing(before, given, bool(given.weights) or "weights" in sides)
    if rebalance != stored.rebalance:
        settings["rebalance"] = rebalance
    if given.hours and given.hours != stored.hours:
        settings["hours"] = given.hours
    reading = given.model_dump(include={"inputs", *ReadOptions.model_fields}, exclude_none=True)
    options = stored.model_copy(update=reading | settings | {"end": given.end})
    tables, weights = new_side_tables(before, given, sides, diagnostics)

    prices = None
    if table is None and not given.inputs:
        refuse_options_for_prices(folder, given, sides)
    else:
        precedent = _precedent(before, assets, options)
        prices = open_prices(options, table, folder.own_files, diagnostics, precedent).loaded()
        _note_stored_flags(stored, given, diagnostics)
    fingerprint = schema.fingerprint(
        before.manifest.fingerprint,
        prices and prices.take_fingerprint(lambda: get_executor().requiring(prices.places)),
        given.model_dump(exclude={"inputs", "dry_run", *SIDE_INPUTS}),
        tables.stored(),
        weights and weights.fingerprint(),
    )
    recorded = record_command("update", given, prices, sides)
    return UpdateRequest(
        given, settings, options, assets, tables, weights, prices, fingerprint, recorded
    )


def _check_has_days(before: Snapshot) -> None:
    """Refuse to look for errors in weeks or months that were stored without their days."""
    made = before.provenance
    if made.options.errors == "keep" and made.options.resample in ("W", "M") and not made.last_day:
        raise InputError(
            f"{before.folder.name} holds {Interval.of(made.options.resample).noun}s, and errors "
            f"show only in their days, so {option('errors', 'drop')} cannot apply. Run "
            f"{command('index')} on all the data, with {option('overwrite', True)}."
        )


def _precedent(before: Snapshot, edits: AssetEdits, options: IndexOptions) -> Precedent:
    times, entries = before.source.days.times, renamed_audit(before.reading_audit, edits.names)
    thin = np.array([each.date for each in entries if each.reason is Reason.THIN_DATE], "M8[ns]")
    last = before.provenance.open_interval
    return Precedent(
        intraday=last.is_intraday if last else is_intraday(times),
        assets=frozenset(edits.names.get(asset, asset) for asset in before.source.stored_assets),
        next_day=frozenset(each.asset for each in entries if each.reason is Reason.NEXT_DAY),
        has_sundays=SUNDAY in weekday(np.append(times, thin)),
        renames=options.rename,
        last_date=times[-1],
    )


def _note_stored_flags(
    stored: IndexOptions, given: UpdateOptions, diagnostics: Diagnostics
) -> None:
    if flags := [
        option(name, value)
        for name, value in part(ReadOptions, stored)
        if value is not None and getattr(given, name) is None
    ]:
        diagnostics.note(f"Reading with the stored {', '.join(flags)}; give others to differ.")
