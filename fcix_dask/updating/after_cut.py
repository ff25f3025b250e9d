"""Take back an update without losing what later ones changed, before their dates were cut off."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fcix_dask.folder.history import Outcome, ReplacedReturns, ReplacedWeights, UndoRecord
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.stamps import stamp_text
from fcix_dask.store import schema
from fcix_dask.updating.edit import renamed_audit


def with_later_changes(record: UndoRecord, folder: Snapshot) -> UndoRecord:
    """The record, changed to put back only what is still as its update left it."""
    if (outcome := record.outcome) is None:
        return record
    assets = folder.source.stored_assets
    # An asset keeps its column under any name.
    columns = zip(outcome.assets, assets, strict=False)
    since = {then: now for then, now in columns if then != now}
    from_before = {record.names.get(then, then): now for then, now in since.items()}
    names = {new: old for new, old in record.names.items() if new not in since}

    tables_then = folder.manifest.tables.renamed(
        {now: then for then, now in since.items()}
    ).stored()
    earlier_tables = AssetTables.from_stored(record.tables).renamed(from_before).stored()
    tables = {
        name: earlier_tables[name]
        for name, digest in outcome.table_digests.items()
        if schema.fingerprint(tables_then[name]) == digest
    }
    later_assets = set(assets[len(outcome.assets) :])
    return replace(
        record,
        settings=_settings(record, outcome, folder.provenance.settings, since, names),
        tables=tables,
        names=names,
        n_assets=len(assets) if later_assets else record.n_assets,
        returns=_with_blank_assets(record, outcome, folder) if later_assets else record.returns,
        weights=_weights(record.weights, folder.source.weights),
        last_prices={from_before.get(name, name): last for name, last in record.last_prices.items()}
        | {name: last for name, last in folder.last_prices.items() if name in later_assets},
        audit_added=renamed_audit(record.audit_added, since),
        audit_removed=renamed_audit(record.audit_removed, since),
    )


def _settings(
    record: UndoRecord,
    outcome: Outcome,
    now: Mapping[str, Any],
    since: Mapping[str, str],
    names: Mapping[str, str],
) -> dict[str, Any] | None:
    """The settings before the update, with what later updates changed in them.

    `since` maps each asset that a later update renamed to its present name. `names` maps each that
    only this update renamed to its earlier name.
    """
    if (before := record.settings) is None:
        return None
    then = outcome.settings
    settings = before | {key: value for key, value in now.items() if value != then.get(key)}

    excluded_before = set(before["exclude"])
    own = {
        since.get(name, name)
        for name in then["exclude"]
        if record.names.get(name, name) not in excluded_before
    }
    settings["exclude"] = [names.get(name, name) for name in now["exclude"] if name not in own]

    rules_then, rules_now = then.get("rename", {}), now.get("rename", {})
    later_rules = {old: new for old, new in rules_now.items() if new != rules_then.get(old)}
    settings["rename"] = before.get("rename", {}) | later_rules
    return settings


def _with_blank_assets(record: UndoRecord, outcome: Outcome, folder: Snapshot) -> ReplacedReturns:
    """The update's assets lose their returns, as later ones have the columns to their right."""
    dates, columns = (
        stamp_text(folder.source.days.times),
        range(record.n_assets, len(outcome.assets)),
    )
    return ReplacedReturns(
        record.returns.dates + dates * len(columns),
        record.returns.columns + np.repeat(columns, len(dates)).tolist(),
        record.returns.values + [np.nan] * (len(dates) * len(columns)),
    )


def _weights(replaced: ReplacedWeights | None, now: Weights | None) -> ReplacedWeights | None:
    """The earlier weights, with room for the names that later snapshots have."""
    if replaced is None or now is None:
        return replaced
    if not replaced.n_names and np.isin(now.ticks, replaced.written).all():
        return replaced
    blanks = [np.nan] * (len(now.names) - replaced.n_names)
    return replaced._replace(
        n_names=len(now.names), values=[row + blanks for row in replaced.values]
    )
