"""Check that a folder's stores and files are whole."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from fcix_dask.errors import InputError, StorageError
from fcix_dask.folder.manifest import is_readable
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.folder.staleness import staleness
from fcix_dask.messages import for_command, template_of
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.store.chunks import StoredArray, damaged
from fcix_dask.store.schema import (
    ANALYSIS,
    AUDIT,
    INDEX,
    REPORT,
    SERIES,
    SIGNATURE_BYTES,
    TENSOR,
    is_signed,
)
from fcix_dask.store.sizes import bytes_of

_ALWAYS_VERIFY_BYTES = 2 * 10**9
_INPUT_STORE = "input store"


class Condition(NamedTuple):
    """A word for each store and file, such as 'complete', and a message for each fault.

    `new_dates` counts those that an input store has gained. If that store is out of reach, which
    is no fault of the folder, `unreachable` says why.
    """

    stores: dict[str, str]
    faults: list[str]
    new_dates: int
    unreachable: str


def verify_chunks(arrays: Iterable[StoredArray], executor: Executor) -> None:
    """Read every chunk, and raise at the first that is lost or damaged."""
    for array in arrays:
        faults = executor.map_values("verify-chunks", array.fault, range(len(array.edges) - 1))
        if fault := next(filter(None, faults), None):
            raise InputError(fault)


def condition_of(snapshot: Snapshot, verify: bool) -> Condition:
    """Check each part, and then that they belong together. `verify` reads even a large tensor."""
    stores, faults, new_dates, unreachable = {}, [], 0, ""
    for name in (TENSOR, INDEX, SERIES, AUDIT, ANALYSIS, REPORT):
        try:
            stores[name] = _check_part(snapshot, name, verify)
        except InputError as error:
            stores[name] = "damaged"
            faults.append(for_command(error))
    if not faults and stores[INDEX] == "complete":
        try:
            new_dates = _check_source(snapshot)
        except InputError as error:
            faults.append(for_command(error))
        except StorageError as error:
            if not snapshot.provenance.input_store:
                raise
            stores[_INPUT_STORE], unreachable = "unreachable", template_of(error)
        if stores[SERIES] == "absent":
            stores[SERIES] = "not wanted"
        if stores[TENSOR] == "absent" and not faults:
            stores[TENSOR] = "in place"
        stores |= {name: "stale" for name, is_stale in staleness(snapshot.view).items() if is_stale}
    return Condition(stores, faults, new_dates, unreachable)


def _check_source(snapshot: Snapshot) -> int:
    """Raise unless the numbers behind the index are as they were fitted. Count any new dates."""
    _ = snapshot.source
    if (found := snapshot.input_store) and not found.is_untouched:
        return len(found.dates_until(snapshot.provenance.options.end))
    return 0


def _check_part(snapshot: Snapshot, name: str, verify: bool) -> str:
    """'absent', 'complete' or 'unverified'. Damage is raised."""
    view = snapshot.view
    if (
        name in (SERIES, AUDIT)
        and view.has(INDEX)
        and not is_signed(name, view.read(name, SIGNATURE_BYTES))
        and (name == AUDIT or _has_series_file(snapshot))
    ):
        raise damaged(snapshot.folder / name, "missing or changed")
    if not view.has(name):
        return "absent"
    if name.endswith(".zarr"):
        store = view.store(name)
        store.check_whole()
        arrays = store.large_arrays().values()
        if (
            not verify
            and sum(bytes_of(math.prod(each.shape)) for each in arrays) >= _ALWAYS_VERIFY_BYTES
        ):
            return "unverified"
        verify_chunks(arrays, ThreadExecutor())
    return "complete"


def _has_series_file(snapshot: Snapshot) -> bool:
    """Whether the folder was made with one, as far as its index can tell."""
    return not is_readable(snapshot.view.store(INDEX), "index") or snapshot.provenance.options.csv
