"""Passes that follow the fit: who made each date, what the screen took, raw eigenvalues."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Floats, Ints
from fcix_dask.arrays import Concatenate
from fcix_dask.errors import Diagnostics, InputError, did_you_mean
from fcix_dask.index.blocks import Screened, ScreenedBlock
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.inputs.names import match_names
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.audit import Cells, Reason
from fcix_dask.returns.breakdown import Breakdown, join_breakdowns
from fcix_dask.returns.day_sums import DaySums, join_day_sums
from fcix_dask.returns.inspection import Inspection, join_inspections
from fcix_dask.returns.rules import SetAside
from fcix_dask.tensor.influence import most_influential
from fcix_dask.tensor.perron import perron_pairs
from fcix_dask.tensor.totals import asset_shares


@dataclass(frozen=True)
class DateAttribution:
    """What one pass finds of each date. `leaders` is as `most_influential` gives it."""

    set_aside: SetAside
    inspection: Inspection | None
    leaders: Floats
    breakdown: Breakdown | None
    days: DaySums | None = None


def leaders_of(chunk: ScreenedBlock, x: Floats, y: Floats, top: int) -> Floats:
    """What `most_influential` gives, with each capped return at its true size."""
    leaders, cells = most_influential(chunk.block, x, y, top), chunk.uncapped
    moves, places = np.nonzero(leaders[0, cells.rows] == cells.columns[:, None])
    leaders[2, cells.rows[moves], places] = cells.values[moves]
    return leaders


def attribute_block(x: Floats, y: Floats, top: int, chunk: ScreenedBlock) -> DateAttribution:
    leaders = leaders_of(chunk, x, y, top) if top else np.empty((3, 0, 0))
    return DateAttribution(chunk.set_aside, chunk.inspection, leaders, chunk.breakdown, chunk.days)


def join_attributions(
    parts: Sequence[DateAttribution], concatenate: Concatenate = np.concatenate
) -> DateAttribution:
    inspections = [part.inspection for part in parts if part.inspection]
    set_aside = {
        why: [part.set_aside[why] for part in parts if why in part.set_aside] for why in Reason
    }
    breakdowns = [part.breakdown for part in parts if part.breakdown]
    days = [part.days for part in parts if part.days]
    return DateAttribution(
        {why: Cells.join(cells) for why, cells in set_aside.items() if cells},
        join_inspections(inspections, concatenate) if inspections else None,
        concatenate([part.leaders for part in parts], axis=1),
        join_breakdowns(breakdowns, concatenate) if breakdowns else None,
        join_day_sums(days) if days else None,
    )


def inspect_without_a_fit(source: ReturnsSource, executor: Executor) -> DateAttribution:
    """What a pass finds of each date, but for its leaders, which need loadings."""
    work = partial(attribute_block, np.empty(0), np.empty(0), 0)
    return executor.reduce("check-days", work, source.chunks(inspect=True), join_attributions)


def leader_variables(leaders: Floats, assets: list[str]) -> dict[str, np.ndarray]:
    if not leaders.size:
        return {}
    positions, influence, returns = leaders
    names = np.array([*assets, ""], dtype=object)[positions.astype(np.intp)]
    return {"top_asset": names, "top_influence": influence, "top_return": returns}


def _perron_values(chunk: ScreenedBlock) -> Floats:
    return np.concatenate([perron_pairs(tile.full())[0] for tile in chunk.block.tiles])


def raw_eigenvalues(chunks: Sequence[Lazy], executor: Executor) -> Floats:
    return executor.reduce("raw-eigenvalues", _perron_values, chunks, np.concatenate)


def _asset_shares(screened: Screened, columns: Ints) -> Floats:
    return asset_shares(*screened.fitted)[:, columns]


def asset_contributions(
    index: xr.Dataset, source: Source, assets: list[str], executor: Executor
) -> pd.DataFrame:
    """Each asset's part of the index: the index times its share of the squared deviations."""
    if not isinstance(source, ReturnsSource):
        raise InputError(f"{source.name} holds comparisons, and a contribution needs returns.")
    found = match_names(assets, source.assets, "`asset`", Diagnostics())
    for name in (name for name in assets if name not in found):
        hint = did_you_mean(name, source.assets) or " Check its spelling."
        raise InputError(f"{name!r} is not an asset of the index.{hint}")
    columns = np.array([source.assets.index(found[name]) for name in assets])
    blocks = [source.screened(*span) for span in pairwise(source.edges)]
    work = partial(_asset_shares, columns=columns)
    shares = pd.DataFrame(
        executor.reduce("contributions", work, blocks, np.concatenate), source.times, assets
    )
    fcix = index["fcix"].to_series()
    return shares.reindex(fcix.index).mul(fcix, axis=0)
