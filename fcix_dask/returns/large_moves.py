"""Single returns beyond a factor of 1.5: what each looks like, against its date and its group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.breakdown import CrossSections
from fcix_dask.returns.grouping import Group
from fcix_dask.returns.rules import among
from fcix_dask.tensor.slices import count_rows, row_medians_and_mads

# A wrong price that is nine tenths undone still moves this far on its way back.
LARGE = 1.5**0.9
SPLITS, SPLIT_SLACK = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100]), 0.03
_REVERSAL, _LEFT_OVER = np.log(1.5), 0.1
# A normal's standard deviation over its median absolute deviation.
_PER_MAD = 1.48
_FEWEST_PEERS = 5
# In deviations of its peers, a halving on an ordinary date is about 50. On a date that is so many
# times wilder than usual, fewer than these are real.
_TIMES_USUAL, _REAL_DEVIATIONS = 2, 20
# News seldom moves an asset by so many of its own deviations, but an unadjusted spin-off does.
_OWN_DEVIATIONS = 35


@dataclass(frozen=True)
class LargeMoves:
    """Returns beyond LARGE, screened or not, each with the `centre` and `spread` of its peers.

    Those are of log returns, and no large move sways them. The peers are the asset's group if that
    is large enough, and else the market. No spread is below the market's.
    """

    cells: Cells
    centres: Floats
    spreads: Floats

    @classmethod
    def of(cls, cells: Cells, returns: Floats, start: int, groups: Sequence[Group]) -> "LargeMoves":
        """The `cells` of a block of returns that begins at the row `start`."""
        rows, places = np.unique(cells.rows - start, return_inverse=True)
        centres, spreads = (each[places] for each in centre_and_spread(returns[rows]))
        for group in groups:
            is_in = np.isin(cells.columns, group.columns)
            if not is_in.any():
                continue
            peers = group.of(CrossSections(returns, None), start).returns[rows]
            is_in &= count_rows(peers > 0)[places] >= _FEWEST_PEERS
            if group.spans is not None:
                own = Cells(cells.rows, group.columns.searchsorted(cells.columns), cells.values)
                is_in &= among(group.spans, own)
            centre, spread = (each[places][is_in] for each in centre_and_spread(peers))
            centres[is_in], spreads[is_in] = centre, np.maximum(spreads[is_in], spread)
        return cls(cells, centres, spreads)

    @classmethod
    def join(cls, parts: Sequence["LargeMoves"]) -> "LargeMoves":
        return cls(
            Cells.join([part.cells for part in parts]),
            np.concatenate([part.centres for part in parts]),
            np.concatenate([part.spreads for part in parts]),
        )


def centre_and_spread(returns: Floats) -> tuple[Floats, Floats]:
    """Each date's median log return, and a robust standard deviation around it."""
    logs = np.log(returns)
    # Among a few assets, a large move would drag the median along.
    is_few = count_rows(returns > 0)[:, None] < _FEWEST_PEERS
    logs[is_few & (np.abs(logs) > np.log(LARGE))] = np.nan
    centres, mads = row_medians_and_mads(logs)
    return np.nan_to_num(centres), np.nan_to_num(_PER_MAD * mads)


def is_part_of_turmoil(sizes: Floats, spreads: Floats, usual: Floats | float) -> Bools:
    """Whether moves of these log sizes are in keeping with a date far wilder than the `usual`."""
    return (spreads > _TIMES_USUAL * usual) & (sizes < _REAL_DEVIATIONS * spreads)


def classify(
    large: LargeMoves, screened: Cells, usual: Floats, own_spreads: Floats
) -> pd.DataFrame:
    """The `row`, `column`, `value`, `kind` and `is_likely` of the moves that may be errors.

    For each move, `usual` is the market's spread on earlier dates, and `own_spreads` its asset's.
    """
    cells = large.cells
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(cells.values)
    sizes = np.abs(logs - large.centres)
    moves = pd.DataFrame(
        {
            "row": cells.rows,
            "column": cells.columns,
            "value": cells.values,
            "log": logs,
            "is_split": (np.abs(sizes[:, None] - SPLITS).min(axis=1) < SPLIT_SLACK)
            & ~is_part_of_turmoil(sizes, large.spreads, usual),
            "stands_out": sizes > _REAL_DEVIATIONS * np.maximum(large.spreads, own_spreads),
            "is_unlike_asset": sizes > _OWN_DEVIATIONS * own_spreads,
        }
    )
    places = pd.MultiIndex.from_frame(moves[["row", "column"]])
    moves["screened"] = places.isin(pd.MultiIndex.from_arrays([screened.rows, screened.columns]))
    moves = moves[np.isfinite(logs)].sort_values(["column", "row"], ignore_index=True)

    after = moves.shift(-1)
    is_next = (after["column"] == moves["column"]) & (after["row"] == moves["row"] + 1)
    size = moves["log"].abs()
    starts = (
        is_next & (size > _REVERSAL) & ((moves["log"] + after["log"]).abs() <= _LEFT_OVER * size)
    )
    is_fall = moves["screened"] & (moves["log"] < 0)
    signs = {
        "collapse": is_fall & ~_is_undone(moves, is_fall),
        "": moves["screened"],
        "reversal": starts | starts.shift(fill_value=False),
        "split": moves["is_split"],
        "jump": (size > _REVERSAL) & moves["stands_out"] & moves["is_unlike_asset"],
    }
    kinds = np.select(list(signs.values()), list(signs), "")
    is_clear_split = (kinds == "split") & moves["stands_out"]
    moves = moves.assign(kind=kinds, is_likely=(kinds == "reversal") | is_clear_split)
    return moves.loc[kinds != "", ["row", "column", "value", "kind", "is_likely"]]


def _is_undone(moves: pd.DataFrame, is_fall: pd.Series) -> pd.Series:
    """Whether the asset ever has a rise of about the size of this fall, earlier or later."""
    falls, rises = moves[is_fall], moves[moves["log"] > 0].sort_values("log")
    nearest = pd.merge_asof(
        falls.assign(size=-falls["log"]).sort_values("size").reset_index(),
        rises.assign(size=rises["log"])[["column", "size", "log"]],
        on="size",
        by="column",
        direction="nearest",
    ).set_index("index")
    undone = (nearest["log_y"] - nearest["size"]).abs() <= 2 * _LEFT_OVER * nearest["size"]
    return undone.reindex(moves.index, fill_value=False)
