"""What is needed to take an update back: one small file for each, of what it replaced."""

import gzip
import json
import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from fcix_dask.folder import migrate
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import Provenance
from fcix_dask.inputs.resampling import OpenInterval
from fcix_dask.inputs.side_tables.asset_tables import SIDE_TABLES, AssetTables, StoredRows
from fcix_dask.returns.audit import AuditEntry, as_rows
from fcix_dask.returns.last_prices import LastPrice, LastPrices
from fcix_dask.store.files import names_in
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import HISTORY


class ReplacedReturns(NamedTuple):
    """Stored returns as they were before an update."""

    dates: list[str]
    columns: list[int]
    values: list[float]


class ReplacedWeights(NamedTuple):
    """How an update changed the weights. Dates are in nanoseconds, as in `Weights.ticks`.

    It wrote the snapshots of the dates `written`, and those of `dates` gave way. They had these
    `values` for the first `n_names` names, which were all that there were.
    """

    n_names: int
    written: list[int]
    dates: list[int]
    values: list[list[float]]


class Outcome(NamedTuple):
    """What an update left: the settings, the assets, and a digest of each table that it changed.

    An update that is cut off by date leaves its other changes in the folder. They show as
    differences from this, so that taking back an earlier update can leave them alone.
    """

    settings: dict[str, Any]
    assets: list[str]
    table_digests: dict[str, str]


@dataclass(frozen=True, kw_only=True)
class UndoRecord:
    """A folder's state before one update, where the update changed it.

    Dates go by their text and assets by their column, as a later cut or rename leaves those alone.
    """

    fingerprint: str
    input_fingerprint: str
    warnings: list[str]
    settings: dict[str, Any] | None  # None if they did not change
    tables: dict[str, StoredRows | None]  # only the side tables that changed
    n_inputs: int
    n_assets: int
    names: dict[str, str]  # the earlier name of each renamed asset
    dates_added: list[str]
    returns: ReplacedReturns
    point_in_time: dict[str, float]
    last_prices: LastPrices
    audit_added: list[AuditEntry]
    audit_removed: list[AuditEntry]
    weights: ReplacedWeights | None = None  # None if they did not change
    # The earlier open interval, which may be none, in a list that is empty if it did not change.
    open_interval: list[OpenInterval | None] = field(default_factory=list)
    reopened: str | None = None  # a date that gave way, whose returns are among those replaced
    outcome: Outcome | None = None  # None in format 1

    def earlier_provenance(self, later: Provenance) -> Provenance:
        """The provenance before this update, which must be the last one of `later`."""
        return replace(
            later,
            fingerprint=self.fingerprint,
            input_fingerprint=self.input_fingerprint,
            inputs=later.inputs[: self.n_inputs],
            settings=self.settings or later.settings,
            open_interval=next(iter(self.open_interval), later.open_interval),
            updates=later.updates[:-1],
        )

    def earlier_tables(self, later: AssetTables) -> AssetTables:
        return AssetTables.from_stored(later.stored() | self.tables)

    def to_bytes(self) -> bytes:
        attrs = {
            **({"settings": self.settings} if self.settings else {}),
            **self.tables,
            "fingerprint": self.fingerprint,
            "input_fingerprint": self.input_fingerprint,
            "warnings": self.warnings,
        }
        stored = {
            "attrs": attrs,
            "n_inputs": self.n_inputs,
            "n_assets": self.n_assets,
            "names": self.names,
            "dates_added": self.dates_added,
            "cells": self.returns,
            "point_in_time": self.point_in_time,
            "last_prices": self.last_prices,
            "audit_added": as_rows(self.audit_added),
            "audit_removed": as_rows(self.audit_removed),
            **({"weights": self.weights} if self.weights else {}),
            **({"open_interval": self.open_interval} if self.open_interval else {}),
            **({"reopened": self.reopened} if self.reopened else {}),
            **({"outcome": self.outcome} if self.outcome else {}),
        }
        return gzip.compress(json.dumps(stored).encode(), 6, mtime=0)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        stored = json.loads(gzip.decompress(data))
        attrs = stored["attrs"]
        return cls(
            fingerprint=attrs["fingerprint"],
            input_fingerprint=attrs["input_fingerprint"],
            warnings=attrs["warnings"],
            settings=migrate.settings(attrs["settings"]) if "settings" in attrs else None,
            tables={name: attrs[name] for name in SIDE_TABLES if name in attrs},
            n_inputs=stored["n_inputs"],
            n_assets=stored["n_assets"],
            names=stored["names"],
            dates_added=stored["dates_added"],
            returns=ReplacedReturns(*stored["cells"]),
            point_in_time=stored["point_in_time"],
            last_prices={asset: LastPrice(*own) for asset, own in stored["last_prices"].items()},
            audit_added=list(map(AuditEntry.from_row, stored["audit_added"])),
            audit_removed=list(map(AuditEntry.from_row, stored["audit_removed"])),
            weights=ReplacedWeights(*stored["weights"]) if "weights" in stored else None,
            open_interval=[own and OpenInterval(*own) for own in stored.get("open_interval", [])],
            reopened=stored.get("reopened"),
            outcome=Outcome(*stored["outcome"]) if "outcome" in stored else None,
        )


def record_name(update_id: str) -> str:
    """Where in the folder an update's record lies."""
    return f"{HISTORY}/{update_id}.json.gz"


def removal_of_history(folder: Folder) -> list[Step]:
    """The steps that delete all records, and their folder unless it holds someone else's files."""
    names = names_in(folder / HISTORY)
    records = [name for name in names if re.fullmatch(r"[0-9a-f]{16,}\.json\.gz", name)]
    if len(records) == len(names):
        return [Step("remove", HISTORY)]
    return [Step("remove", f"{HISTORY}/{name}") for name in records]
