"""Which assets the settings leave in."""

from itertools import pairwise

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.errors import InputError, some
from fcix_dask.index.sources import Membership, ScreenedBlock, Tensor
from fcix_dask.inputs.panel import check_assets
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import itself
from fcix_dask.returns.audit import AuditEntry, Reason, asset_entries
from fcix_dask.settings import FitOptions
from fcix_dask.spelling import option


def _has_no_gap(stored: Floats) -> Bools:
    present = (np.diagonal(stored, axis1=1, axis2=2) if stored.ndim == 3 else stored) > 0
    return np.asarray(present[present.any(axis=1)].all(axis=0))


def _is_used(chunk: ScreenedBlock) -> Bools:
    return np.asarray(np.any([tile.present.any(axis=0) for tile in chunk.block.tiles], axis=0))


def choose_universe(
    tensor: Tensor, options: FitOptions, intervals: Membership | None, executor: Executor
) -> tuple[Tensor, list[AuditEntry]]:
    """Apply the settings, and say which assets they leave out."""
    if tensor.is_own and (
        options.lag != 1 or options.max_move not in (None, FitOptions().max_move)
    ):
        raise InputError(
            f"{tensor.name} holds comparisons, not returns, so {option('lag')} and "
            f"{option('max_move')} cannot apply. Leave them out."
        )
    tensor = tensor.ruled_by(options.max_move, options.lag, intervals)
    entries: list[AuditEntry] = []

    def keep(chosen: Bools | Ints, reason: Reason, remedy: str) -> Tensor:
        kept = [asset for asset, stays in zip(tensor.assets, chosen, strict=True) if stays]
        gone = [asset for asset, stays in zip(tensor.assets, chosen, strict=True) if not stays]
        if len(kept) < 2 and gone:
            raise InputError(
                f"{tensor.name}: under two assets are left without {some(gone)} "
                f"({reason.value[1]}). {remedy}"
            )
        entries.extend(asset_entries(reason, gone))
        return tensor.with_assets(kept)

    check_assets(tensor.assets, tensor.name)
    if tensor.rules.intervals is not None:
        column, first, stop = tensor.rules.intervals.T
        is_member = np.bincount(column[first < stop], minlength=len(tensor.assets))
        remedy = "Check that the members file names assets as the prices do."
        tensor = keep(is_member, Reason.NOT_A_MEMBER, remedy)
    if options.missing == "drop":
        blocks = [tensor.stored(*span).then(tensor.rules.pick) for span in pairwise(tensor.edges)]
        complete = executor.reduce("find-gaps", _has_no_gap, blocks, np.logical_and.reduce)
        tensor = keep(
            complete, Reason.INCOMPLETE, f"Use {option('missing', 'pairwise')}, or fewer dates."
        )
    if options.layout == "dense" and not tensor.is_own:
        blocks = [chunk.then(_is_used) for chunk in tensor.chunks()]
        used = executor.reduce("find-assets", itself, blocks, np.logical_or.reduce)
        tensor = keep(used, Reason.UNUSED, f"Give more dates, or a shorter {option('lag')}.")
    return tensor, entries
