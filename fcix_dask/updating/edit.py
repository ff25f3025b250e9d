"""A folder's next state, short of the fit. An update and an undo each describe one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from fcix_dask.folder.commands import Command
from fcix_dask.folder.manifest import Provenance
from fcix_dask.index.point_in_time import PointInTime
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.updating.merge import MergeOutcome
from fcix_dask.updating.weights import WeightsEdit


@dataclass(frozen=True, kw_only=True)
class FolderEdit:
    """All that a folder is to hold, except what the fit works out.

    `returns` says how the stored returns change. The point-in-time values in `final` stay as they
    are, and all others are fitted again.
    """

    provenance: Provenance
    returns: MergeOutcome
    tables: AssetTables
    weights: WeightsEdit
    final: PointInTime
    reading_audit: list[AuditEntry]
    last_prices: LastPrices
    commands: list[Command]


def renamed_audit(entries: Iterable[AuditEntry], names: Mapping[str, str]) -> list[AuditEntry]:
    return [each._replace(asset=names.get(each.asset, each.asset)) for each in entries]
