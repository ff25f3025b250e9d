"""Find again the Zarr store that a folder was fitted from, and check that its past is unchanged.

A store may grow, be copied, or gain a stray file. So where its files are not as they were, the
dates in them are read again, and must give the index that the folder has.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import Manifest
from fcix_dask.folder.migrate import is_trusted_unread
from fcix_dask.index.blocks import ScreenedBlock
from fcix_dask.index.build import source_in_place
from fcix_dask.index.sources import ReturnsSource, Source, StoreReference
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.inputs.stores.as_panel import store_panel
from fcix_dask.inputs.stores.input_store import InputStore, open_input
from fcix_dask.market_hours import market_days
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.stamps import day_text, rows_within
from fcix_dask.store.files import exists
from fcix_dask.store.schema import INDEX
from fcix_dask.tensor.sweep import Trial, Windows, sweep_block


class FoundStore(NamedTuple):
    """An input store: the `source` as it was fitted, and what the store has now."""

    source: Source
    later_dates: Times
    assets: list[str]
    is_untouched: bool

    def dates_until(self, end: str | None) -> Times:
        """The dates after the index's last, up to `end`."""
        later = self.later_dates
        return later[: rows_within(later, market_days(later) if end else later, None, end)[1]]


def find_store(
    folder: Folder,
    manifest: Manifest,
    reference: StoreReference,
    variables: Callable[..., xr.Dataset],
    ends: Times,
    weights: Weights | None,
    with_verdicts: Callable[[ReturnsSource], ReturnsSource],
) -> FoundStore:
    """Open a folder's input store, or raise if it is gone or its past has changed.

    `variables`, `ends` and `with_verdicts` are of the folder's index, as in `Snapshot`.
    """
    if not exists(reference.url):
        raise InputError(
            f"{folder.name} was made from {reference.url}, which is gone. If it has moved, run "
            f"{command('index')} again on it."
        )
    store, options = open_input(reference.url, Diagnostics()), manifest.provenance.options
    known, panel = (
        manifest.provenance.input_fingerprint,
        store_panel(store, options, reference.kind),
    )
    assets = variables("asset")["asset"].values.tolist()
    first, last = panel.times.searchsorted(ends, "right")
    is_untouched = known == store.fingerprint

    def changed(what: str) -> InputError:
        return InputError(
            f"{reference.url} has changed since {folder.name} was made from it: {what}. Run "
            f"{command('index')} again, with {option('overwrite', True)}."
        )

    if gone := set(assets).difference(panel.assets):
        raise changed(f"it lacks {min(gone)}")
    if not first or not np.array_equal(panel.times[[first - 1, last - 1]], ends):
        raise changed("it has other dates")
    fitted = panel if is_untouched else panel.part(slice(0, int(last)))
    source = source_in_place(fitted, options, reference.holidays)
    source = source.with_assets(assets).with_rules(options, manifest.tables)
    if isinstance(source, ReturnsSource):
        source = replace(with_verdicts(source), weights=weights)
    is_trusted = is_untouched or (
        known == store.claimed_fingerprint and is_trusted_unread(source, store.url, folder / INDEX)
    )
    if not is_trusted:
        index = variables("x", "y", "z", "market_return")
        if (date := _first_change(source, index, _to_read(source, store, reference))) is not None:
            raise changed(f"{day_text(date)} is not as it was")
    return FoundStore(source, panel.times[last:], panel.assets, is_untouched)


def _to_read(source: Source, store: InputStore, reference: StoreReference) -> list[tuple[int, int]]:
    """The source's blocks that lie in files which are not as they were."""
    touched = store.touched_since(reference.marks, reference.rows_a_mark)
    is_touched = touched[store.times.searchsorted(source.times)]
    return [(low, high) for low, high in pairwise(source.edges) if is_touched[low:high].any()]


def _figures(trial: Trial, chunk: ScreenedBlock) -> Floats:
    """Each date's time factor and market return. Between them, they move with any value."""
    z, _, n_assets, _ = sweep_block(trial, chunk.block).scores
    moves = chunk.breakdown.net_return if chunk.breakdown else z
    return np.where(n_assets > 1, [z, moves], np.nan)


def _first_change(
    source: Source, index: xr.Dataset, spans: list[tuple[int, int]]
) -> np.datetime64 | None:
    """The first date that the source lacks, or on which these blocks give other figures."""
    times, rows = index["time"].values, source.times.searchsorted(index["time"].values)
    if (is_gone := source.times[rows] != times).any():
        return np.datetime64(times[is_gone.argmax()])
    loadings = index["x"].values[None], index["y"].values[None]
    work = partial(_figures, Trial(*loadings, Windows.whole(len(source.times)), False))
    blocks = [source.chunk(*span, inspect=True) for span in spans]
    found = ThreadExecutor().map("check-store", work, blocks)
    for (low, high), figures in zip(spans, found, strict=True):
        own, differs = slice(*rows.searchsorted([low, high])), np.zeros(high - low, dtype=bool)
        for name, values in zip(("z", "market_return"), figures, strict=True):
            if name in index:
                differs |= _differs(values, index[name].values[own], rows[own] - low)
        if differs.any():
            return np.datetime64(source.times[low + differs.argmax()])
    return None


def _differs(found: Floats, stored: Floats, rows: np.ndarray) -> Bools:
    """Which dates differ by more than rounding. The `stored` values are of these `rows` alone."""
    expected = np.full(len(found), np.nan)
    expected[rows] = stored
    return ~np.isclose(found, expected, rtol=1e-12, atol=1e-13, equal_nan=True)
