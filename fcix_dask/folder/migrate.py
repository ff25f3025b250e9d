"""Bring a folder of format 1 to the present format, in memory, as each part of it is read.

The next write stores the result. Format 1 is that of three releases: the first stored no suspects,
`level` or digests, and neither it nor the second stored the market's return.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from fcix_dask.analysis.level import level_of
from fcix_dask.errors import Diagnostics, InputError, warn_caller
from fcix_dask.folder.commands import Command, chosen_options
from fcix_dask.folder.sections import Section, as_plain_text
from fcix_dask.index.attribution import inspect_without_a_fit
from fcix_dask.index.checks import check_days
from fcix_dask.index.describe import with_days
from fcix_dask.index.judgement import judge
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.inputs.side_tables.asset_tables import SIDE_INPUTS
from fcix_dask.messages import command, option, template_of
from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.paths import file_name, without_folders_of
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.suspects import Suspect
from fcix_dask.settings import FitOptions, IndexOptions, validated
from fcix_dask.store.csv_files import csv_rows
from fcix_dask.store.file_systems import is_web
from fcix_dask.store.files import files_in
from fcix_dask.store.schema import AUDIT, SERIES, is_signed, variable

# What held before these options existed. A folder keeps the rules that it was made with.
_EARLIER_RULES = {
    "holidays": "keep", "overnight": "keep", "errors": "keep", "hours": "all", "rebalance": "0.2.0",
}  # fmt: skip
# The defaults of format 1 that have changed since.
_EARLIER_DEFAULTS = {"errors": "keep", "gaps": "skip", "hours": "all"}
# Up to this size an input store is always read to check it.
_QUICKLY_READ = 2**30
# The sections whose tests have been revised since format 1, whose tables have no notes.
_REVISED = (
    "comparisons",
    "granger",
    "local_projections",
    "long_memory",
    "fcvar",
    "transfer_entropy",
)
# The present name of each table's former `p_value`, unless the table has that column already.
_INVALID_P_VALUES = {
    "fcvar/lag_table": "asymptotic_p_value",
    "fcvar/rank_table": "asymptotic_p_value",
    "fcvar/restrictions": "asymptotic_p_value",
    "transfer_entropy/table": "paper_p_value",
}
NO_MARKET_SERIES = (
    "This folder is from before the market's past moves were stored, so this one has no "
    "percentile. The next update adds them."
)
NO_MARKET_YET = f"this folder is of an earlier release, and gets it at its next {command('update')}"


def settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The stored settings, with what held before each option that they lack, and no paths."""
    rules = {name: rule for name, rule in _EARLIER_RULES.items() if name not in stored}
    tables = {role: _name(path) for role in SIDE_INPUTS if (path := stored.get(role))}
    return dict(stored) | rules | tables


def attributes(stored: Mapping[str, Any]) -> dict[str, Any]:
    """An index's attributes, with those that earlier releases did not write."""
    later: dict[str, Any] = {
        "holidays": [],
        "updates": [],
        "suspects_summary": [],
        "csv_digests": {},
        "input_marks": {"rows": 1, "digests": ""},
    }
    attrs = _without_paths(later | dict(stored)) if is_earlier(stored) else later | dict(stored)
    return attrs | {"settings": settings(stored["settings"])}


def _without_paths(attrs: dict[str, Any]) -> dict[str, Any]:
    """Format 1 kept the full path of each input. Only that of an input store is read again."""
    paths = [*attrs["inputs"], *filter(None, map(attrs["settings"].get, SIDE_INPUTS))]
    paths += [path for update in attrs["updates"] for path in update["inputs"]]

    def cut(texts: list[str]) -> list[str]:
        return [without_folders_of(text, paths) for text in texts]

    updates = [
        update | {"inputs": list(map(_name, update["inputs"])), "warnings": cut(update["warnings"])}
        for update in attrs["updates"]
    ]
    return attrs | {
        "inputs": list(map(_name, attrs["inputs"])),
        "updates": updates,
        **{key: cut(attrs[key]) for key in ("notes", "warnings", "reading_warnings")},
    }


def _name(location: str) -> str:
    return file_name(location) if re.match(r"/|[A-Za-z]:/", location) else location


def commands(stored: Mapping[str, Any]) -> list[Command]:
    """What format 1 tells of its commands: the last settings, and each update's prices."""
    attrs = attributes(stored)
    later = [
        [name for name in update["inputs"] if name in attrs["inputs"]]
        for update in attrs["updates"]
    ]
    first = [
        name
        for at, name in enumerate(attrs["inputs"])
        if not at or not any(name in inputs for inputs in later)
    ]
    given = {"inputs": first, **({} if attrs.get("weighted") else {"rebalance": "never"})}
    options = chosen_options(validated(IndexOptions, attrs["settings"] | given))
    index = Command("index", options, in_memory=[] if first else ["prices"], is_recorded=False)
    return [index, *(Command("update", {"inputs": names}, is_recorded=False) for names in later)]


def fingerprinted_settings(chosen: Mapping[str, Any], made: FitOptions) -> list[dict[str, Any]]:
    """The ways in which a folder's fingerprint may have taken in these `chosen` settings.

    Format 1 did not name its own defaults, and an undo brings such a fingerprint back.
    """
    unnamed = {name for name, rule in _EARLIER_DEFAULTS.items() if getattr(made, name) == rule}
    named = {
        name: value
        for name, value in chosen.items()
        if name not in unnamed or value != _EARLIER_DEFAULTS[name]
    }
    if not made.counts_cash and named.get("rebalance", "never") != "never":
        del named["rebalance"]
    return [dict(chosen), named]


def is_earlier(stored: Mapping[str, Any]) -> bool:
    """Whether an index with these attributes is of format 1."""
    return bool(stored["fcix_format_version"] < 2)


def kept_rules_note(folder: str, options: FitOptions, has_bars: bool, is_weighted: bool) -> str:
    """What to tell the user of a folder whose `options` are the rules of format 1."""
    kept = "probable errors were set aside"
    if options.holidays == options.overnight == "keep":
        kept = "padded holidays, overnight returns and probable errors were left out"
    bars = " It also takes bars of all hours, and loses the moves across gaps in them." * has_bars
    is_fixed = is_weighted and not options.counts_cash
    weights = " Its weights do not grow with their prices, and leave out any cash." * is_fixed
    return (
        f"{folder} is from before {kept}, and keeps them.{bars}{weights} For today's rules, run "
        f"{command('index')} with {option('overwrite', True)}."
    )


def with_level(index: xr.Dataset, lag: int) -> xr.Dataset:
    """The index with its `level`, which the first release did not store."""
    level = level_of(index["fcix"].to_series(), lag).to_numpy()
    return index.assign(level=variable("level", level))


def with_day_variables(index: xr.Dataset, source: Source) -> xr.Dataset:
    """An index of bars with each day's night and leader, which format 1 did not store."""
    if not isinstance(source, ReturnsSource):
        return index
    sums = inspect_without_a_fit(replace(source, sums_days=True), ThreadExecutor()).days
    assert sums is not None
    return with_days(index, sums, source)


def with_verdicts(source: ReturnsSource) -> ReturnsSource:
    """The source with its verdicts. In format 1 only an explicit `stale` gave any an effect."""
    return judge(source, ThreadExecutor()) if source.rules.stale else source


def suspects(get_source: Callable[[], Source]) -> list[Suspect]:
    """The suspects of a folder of the first release, which looked for none."""
    try:
        source = get_source()
    except InputError as error:
        warn_caller(f"No suspects could be looked for. {template_of(error)}")
        return []
    if not isinstance(source, ReturnsSource):
        return []
    executor = ThreadExecutor()
    return check_days(judge(source, executor), executor, Diagnostics())[1].rows


def audit_from_csv(folder: str, data: bytes | None) -> list[AuditEntry]:
    """The first release's audit. It is in audit.csv alone, which may since have been spoilt."""
    if data and is_signed(AUDIT, data):
        with suppress(ValueError):
            return [audit.from_text(row) for row in csv_rows(data) if any(row)]
    warn_caller(
        f"{folder}/{AUDIT} is missing or was changed, and this folder is too old to have "
        "another copy. The index is unharmed, but the list of bad prices and thin dates is lost."
    )
    return []


def analysis_options(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The options among a study's stored settings. Those of format 1 have draws for bands too."""
    return {name: value for name, value in stored.items() if name != "bootstraps"}


def analysis(tree: xr.DataTree) -> xr.DataTree:
    """Stored analyses with the later attributes, and without the second release's raw tokens."""
    groups = {node.path: as_plain_text(node.to_dataset(inherit=False)) for node in tree.subtree}
    # Until the third release, the settings were recorded only for the whole study.
    later = {"headline": "", "failed": False, "recipe": {"settings": tree.attrs["settings"]}}
    for name in tree.attrs["sections"]:
        groups[f"/{name}"].attrs = later | groups[f"/{name}"].attrs
        for key in groups[f"/{name}"].attrs["tables"]:
            if "note" not in (table := groups[f"/{name}/{key}"]).attrs:
                groups[f"/{name}/{key}"] = _with_valid_p_value(f"{name}/{key}", table).assign_attrs(
                    note=""
                )
    return xr.DataTree.from_dict(groups)


def _with_valid_p_value(path: str, table: xr.Dataset) -> xr.Dataset:
    """A table of format 1, with an invalid `p_value` under its own name and the valid one there."""
    name = _INVALID_P_VALUES.get(path)
    if name is None or name in table:
        return table
    valid = table.get("bootstrap_p_value", table["p_value"] * np.nan)
    table = table.assign({name: table["p_value"], "p_value": valid})
    return table.assign_attrs(columns=[*table.attrs["columns"], name])


def outdated(sections: Mapping[str, Section]) -> str:
    """A caution if an earlier release's sections are withdrawn, or were made with mixed options."""
    revised = (sections[name] for name in _REVISED if name in sections)
    if titles := [
        each.title for each in revised if not all(table.note for table in each.tables.values())
    ]:
        return (
            f"These sections are from an earlier release, whose findings on leads, responses and "
            f"memory claim too much: {', '.join(titles)}. Renew them with {command('analyze')}."
        )
    if "states" in sections and "probability" in sections["states"].data:
        return (
            "The section on states is from an earlier release, whose model depended on the first "
            f"date. Renew it with {command('analyze')}."
        )
    values: dict[str, set[str]] = {}
    for section in (each for each in sections.values() if not each.skipped):
        for name, value in section.recipe.settings.items():
            values.setdefault(name, set()).add(repr(value))
    if mixed := [option(name) for name, used in values.items() if len(used) > 1]:
        return (
            f"An earlier release made these sections with different values of {', '.join(mixed)}. "
            f"Renew them with {command('analyze')}."
        )
    return ""


def is_copy_without_digest(name: str, data: bytes, digests: Mapping[str, str]) -> bool:
    """Whether this is a CSV file of the first release, which noted no digests of its files."""
    return name not in digests and name in (SERIES, AUDIT) and is_signed(name, data)


def _last_written(url: str) -> float:
    stamps = (each.get("mtime") or each.get("LastModified") for each in files_in(url).values())
    seconds = (each.timestamp() if isinstance(each, datetime) else each for each in stamps)
    return max(each if isinstance(each, float) else np.nan for each in seconds)


def is_trusted_unread(source: Source, store_url: str, index_url: str) -> bool:
    """Whether a large input store is older than the index that the first release made of it.

    That release knew a store by the fingerprint in its attributes, which outlives a change.
    """
    if source.n_bytes <= _QUICKLY_READ or is_web(store_url) or is_web(index_url):
        return False
    return _last_written(store_url) < _last_written(index_url)
