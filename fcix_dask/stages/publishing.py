"""Write the tensor on the workers, and then the results that were fitted to it."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from fcix_dask.errors import Diagnostics, log
from fcix_dask.index.sources import Tensor
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.spelling import command, for_command
from fcix_dask.stamps import stamp_text
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.datasets import write_store
from fcix_dask.store.folder import Writer
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import ANALYSIS, AUDIT, INDEX, SERIES, TENSOR
from fcix_dask.store.staleness import staleness
from fcix_dask.store.tables import write_csv
from fcix_dask.store.writing import labels


def seal_tensor(
    writer: Writer, tensor: Tensor, arrays: Mapping[str, StoredArray], attrs: dict[str, Any]
) -> None:
    coords: dict[str, Any] = {"time": tensor.times}
    if "returns" in arrays:
        coords["asset"] = labels(tensor.stored_assets)
    if "comparison" in arrays:
        coords |= {name: labels(tensor.assets) for name in ("asset_i", "asset_j")}
    write_store(f"{writer.staged}/{TENSOR}", xr.Dataset(coords=coords, attrs=attrs), arrays)


def publish_index(
    writer: Writer,
    index: xr.Dataset,
    entries: list[AuditEntry],
    diagnostics: Diagnostics,
    tensor_step: Step,
) -> None:
    index.attrs |= {
        "notes": diagnostics.notes,
        "warnings": diagnostics.warnings,
        "set_aside": list(map(for_command, audit.summarise(entries))),
    }
    write_store(f"{writer.staged}/{INDEX}", index)
    names = [name for name in ("fcix", "n_assets", "fcix_point_in_time") if name in index]
    columns = [stamp_text(index["time"].values), *(index[name].values.tolist() for name in names)]
    write_csv(f"{writer.staged}/{SERIES}", ["date", *names], zip(*columns, strict=True))
    write_csv(f"{writer.staged}/{AUDIT}", audit.COLUMNS, entries)
    steps: list[Step] = [("replace", INDEX), ("file", SERIES), ("file", AUDIT)]
    # The index is the commit point: its tensor comes before it, and an old one goes after.
    writer.publish([*steps, tensor_step] if tensor_step[0] == "remove" else [tensor_step, *steps])
    for name, is_stale in staleness(writer.folder.url).items():
        if is_stale:
            stage = "analyze" if name == ANALYSIS else "report"
            log.info(f"{name} is now stale. Renew it with: {command(stage, writer.folder.name)}")
