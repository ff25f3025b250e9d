"""Every rule for folders that earlier releases made. All of them are in format 1."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from fcix_dask.analysis.level import level_of
from fcix_dask.errors import InputError, warn_caller
from fcix_dask.folder.sections import as_plain_text
from fcix_dask.index.sources import Source
from fcix_dask.messages import command, option
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.store.csv_files import csv_rows
from fcix_dask.store.file_systems import is_web
from fcix_dask.store.files import files_in
from fcix_dask.store.schema import AUDIT, SERIES, is_signed, variable

# What held before these options existed. A folder keeps the rules that it was made with.
_EARLIER_RULES = {"holidays": "keep", "overnight": "keep"}
# Up to this size an input store is always read to check it.
_QUICKLY_READ = 2**30
NO_MARKET_SERIES = (
    "This folder is from before the market's past moves were stored, so this one has no "
    "percentile. The next update adds them."
)


def with_later_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """An index's attributes, with those that earlier releases did not write as empty."""
    later: dict[str, Any] = {
        "holidays": [],
        "updates": [],
        "suspects_summary": [],
        "csv_digests": {},
        "input_marks": {"rows": 1, "digests": ""},
    }
    return later | dict(attrs)


def with_earlier_rules(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The stored settings, with what held before each option that they lack."""
    return _EARLIER_RULES | dict(settings)


def earlier_rules_note(folder: str, settings: Mapping[str, Any]) -> str | None:
    """What to tell the user of a folder that keeps earlier rules; None for any other."""
    if _EARLIER_RULES.keys() <= settings.keys():
        return None
    return (
        f"{folder} is from before padded holidays and overnight returns were left out, and "
        f"keeps them. For today's rules, run {command('index')} with {option('overwrite', True)}."
    )


def with_later_variables(index: xr.Dataset, lag: int) -> xr.Dataset:
    """The index with its `level`, which the first release did not store."""
    if "level" in index:
        return index
    return index.assign(
        level=variable("level", level_of(index["fcix"].to_series(), lag).to_numpy())
    )


def with_tokens_spelled(tree: xr.DataTree) -> xr.DataTree:
    """Stored analyses without the raw tokens of options that the second release left in some."""
    groups = {node.path: as_plain_text(node.to_dataset(inherit=False)) for node in tree.subtree}
    return xr.DataTree.from_dict(groups)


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


def no_suspects(folder: str) -> InputError:
    """The error for a folder of the first release, which looked for none."""
    return InputError(
        f"{folder} is from before suspects were looked for. Update it, or run "
        f"{command('index')} with {option('overwrite', True)}."
    )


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
