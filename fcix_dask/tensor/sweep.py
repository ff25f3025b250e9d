"""One sweep of the masked ALS, as a step for each block and a way to add the steps up."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.arrays import Concatenate
from fcix_dask.tensor.cohorts import run_length
from fcix_dask.tensor.compiled import Loops, loop_data, loops_for
from fcix_dask.tensor.slices import AnyBlock, Block, Dense, RawBlock, Weighted, presence

_NEVER = np.iinfo(np.int64).max
_MOSTLY_PRESENT = 0.5


@dataclass(frozen=True)
class Windows:
    """Fit k learns from the dates before `fit_stop[k]` and scores its own, disjoint, dates."""

    fit_stop: Ints
    score_start: Ints
    score_stop: Ints
    n_dates: int  # of all the data

    @classmethod
    def whole(cls, n_dates: int) -> "Windows":
        return cls(np.array([n_dates]), np.array([0]), np.array([n_dates]), n_dates)

    @classmethod
    def expanding(cls, period_starts: Ints, n_dates: int) -> "Windows":
        """Score each period with a fit to all earlier dates."""
        return cls(period_starts, period_starts, np.append(period_starts[1:], n_dates), n_dates)

    def __len__(self) -> int:
        return len(self.fit_stop)

    @property
    def is_whole(self) -> bool:
        return len(self) == 1 and self.score_start[0] == 0

    def take(self, fits: Ints) -> "Windows":
        return Windows(
            self.fit_stop[fits], self.score_start[fits], self.score_stop[fits], self.n_dates
        )


@dataclass(frozen=True)
class Trial:
    """The loadings to try, one row for each window. A brief trial's scores are the index alone."""

    x: Floats
    y: Floats
    windows: Windows
    with_energy: bool
    is_brief: bool = False

    @property
    def run_length(self) -> int:
        """The dates in each run of `Holdings`."""
        return run_length(int(self.windows.fit_stop[-1]), self.x.shape[1])


@dataclass(frozen=True)
class Sums:
    """What a sweep learns from a run of dates."""

    normal: Floats  # (4, fits, assets): numerator and denominator of x, then of y
    fitted: Floats  # the squared norm of each fit
    energy: Floats  # the squared norm of the data behind each fit, if the trial asked
    # (4, dates): z, eigenvalue, number of assets, sum of squared weights; NaN where nothing scored
    scores: Floats
    spans: Ints | None = None  # (2, assets): the first date, and minus the one after the last
    # With weights, in place of `spans`: the denominator of x, by the number of each run of dates.
    held: dict[int, Floats] = field(default_factory=dict)


def sweep_block(trial: Trial, block: AnyBlock) -> Sums:
    """Solve for z on each date, and gather what the next x and y need."""
    # Many windows at once are matrix products, which BLAS does best.
    if trial.windows.is_whole and isinstance(block, RawBlock) and (loops := loops_for(block)):
        sums = _sweep_rows(trial, block, loops)
    elif len(trial.windows) > 1:
        sums = _sweep_present_assets(trial, Block(block.start, block.tiles))
    else:
        sums = _sweep_tiles(trial, Block(block.start, block.tiles), trial.run_length)
    return replace(sums, scores=index_of(sums.scores)[None]) if trial.is_brief else sums


def index_of(scores: Floats) -> Floats:
    """The index, from the scores of a full trial or of a brief one."""
    return scores[0] if len(scores) == 1 else inconsistency(*scores[1:])


def _runs(length: int, start: int, stop: int) -> list[tuple[int, slice]]:
    """The runs of `Holdings` that these dates touch: each one's number, and its part of them."""
    numbers = range(start // length, (stop - 1) // length + 1)
    return [(at, slice(max(at * length - start, 0), (at + 1) * length - start)) for at in numbers]


def _sweep_rows(trial: Trial, block: RawBlock, loops: Loops) -> Sums:
    n_dates, n_assets = block.returns.shape
    spans, held = None, {}
    normal, scores = np.zeros((4, n_assets)), np.zeros((n_dates, 4))
    x, y = np.ascontiguousarray([trial.x[0], trial.y[0]])
    returns, weights, rows = loop_data(block)
    inverse, energies = np.empty(n_assets), np.zeros((2, 1))
    if trial.with_energy and block.weights:
        for number, run in _runs(trial.run_length, block.start, block.start + n_dates):
            own = np.zeros_like(normal)
            energies[:, 0] += loops.sweep(
                returns[run], weights, rows[run], x, y, own, scores[run], inverse
            )
            normal, held[number] = normal + own, own[1].copy()
    else:
        energies[:, 0] = loops.sweep(returns, weights, rows, x, y, normal, scores, inverse)
        if trial.with_energy:
            spans = _spans_of_rows(block, scores[:, 2] > 0, normal[1] > 0)
    return Sums(
        normal[:, None], energies[0], energies[1] * trial.with_energy, scores.T, spans, held
    )


def _sweep_present_assets(trial: Trial, block: Block) -> Sums:
    """Sweep without the assets that a block lacks. In a long history, those are most assets."""
    is_present = block.present_assets
    if isinstance(block.tiles[0], Dense) or not 0 < is_present.mean() < _MOSTLY_PRESENT:
        return _sweep_tiles(trial, block, trial.run_length)
    columns = np.flatnonzero(is_present)
    narrow = replace(trial, x=trial.x.take(columns, axis=1), y=trial.y.take(columns, axis=1))
    sums = _sweep_tiles(narrow, block.of_assets(columns), trial.run_length)

    def widened(values: np.ndarray, absent: float) -> np.ndarray:
        padded = np.pad(values, [*[(0, 0)] * (values.ndim - 1), (1, 0)], constant_values=absent)
        return padded.take(is_present.cumsum() * is_present, axis=-1)

    return replace(
        sums,
        normal=widened(sums.normal, 0),
        spans=None if sums.spans is None else widened(sums.spans, _NEVER),
        held={run: widened(held, 0) for run, held in sums.held.items()},
    )


def _sweep_tiles(trial: Trial, block: Block, run_dates: int) -> Sums:
    windows = trial.windows
    normal = np.zeros((4, *trial.x.shape))
    fitted, energy = np.zeros((2, len(windows)))
    scores = np.full((4, sum(len(tile) for tile in block.tiles)), np.nan)
    squares, products = np.stack([trial.x**2, trial.y**2]), trial.x * trial.y
    is_weighted, held = isinstance(block.tiles[0], Weighted), dict[int, Floats]()
    spans = _spans_of_tiles(block) if trial.with_energy and not is_weighted else None
    stop = block.start
    for tile in block.tiles:
        start, stop = stop, stop + len(tile)
        first = int(windows.score_stop.searchsorted(start, side="right"))
        if first == len(windows):
            break
        cross, pull, norms = tile.contract(trial.x[first:], trial.y[first:])
        # Presence seldom changes, so products with it are taken once for each run of dates.
        masks, run_starts, run_of_date = tile.mask_runs
        xx_yy = squares[:, first:] @ masks.T
        scale = xx_yy[0] * xx_yy[1]
        z = cross / np.where(scale > 0, scale, np.inf).take(run_of_date, axis=1)

        n_begun = int(windows.score_start.searchsorted(stop)) - first
        if n_begun > 0:
            dates = np.arange(start, stop)
            fit_of_date = windows.score_start[first:].searchsorted(dates, "right") - 1
            is_scored = (fit_of_date >= 0) & (dates < windows.score_stop[first + fit_of_date])
            own_z = z[fit_of_date, dates - start]
            xy = (products[first : first + n_begun] @ masks.T)[fit_of_date, run_of_date]
            np.copyto(
                scores[:, start - block.start : stop - block.start],
                [own_z, own_z * xy, tile.counts, tile.square_sums],
                where=is_scored,
            )
            z[:n_begun] *= dates < windows.fit_stop[first : first + n_begun, None]

        z_squares = z * z
        if trial.with_energy and is_weighted:
            by_date = np.broadcast_to(masks, (len(tile), masks.shape[1]))
            weights = z_squares[-1] * xx_yy[1, -1, run_of_date]
            for number, run in _runs(run_dates, start, stop):
                held[number] = held.get(number, 0) + weights[run] @ by_date[run]
        if len(masks) < len(tile):
            z_squares = np.add.reduceat(z_squares, run_starts, axis=1)
        for total, share in zip(normal[0::2, first:], pull(z), strict=True):
            total += share
        normal[1::2, first:] += (z_squares * xx_yy[::-1]) @ masks
        fitted[first:] += np.vecdot(z, cross)
        if trial.with_energy:
            n_learnt = np.clip(windows.fit_stop[first:] - start, 0, len(tile))
            energy[first:] += np.append(0, norms().cumsum())[n_learnt]
    return Sums(normal, fitted, energy, scores, spans, held)


def _spans(present: Bools, start: int, stop: int) -> Ints:
    spans = np.array([np.where(present[0], start, _NEVER), np.where(present[-1], -stop, _NEVER)])
    some = np.flatnonzero(present.any(axis=0) & ~(present[0] & present[-1]))
    own = present[:, some]
    spans[:, some] = start + own.argmax(axis=0), own[::-1].argmax(axis=0) - stop
    return spans


def _spans_of_rows(block: RawBlock, has_pair: Bools, seen: Bools) -> Ints:
    """Only the few assets that come or go in the block are searched."""
    start, stop = block.start, block.start + len(has_pair)
    throughout = (presence(block.returns[[0, -1]]) & has_pair[[0, -1], None]).all(axis=0)
    spans, some = np.where(throughout, [[start], [-stop]], _NEVER), seen & ~throughout
    spans[:, some] = _spans(presence(block.returns[:, some]) & has_pair[:, None], start, stop)
    return spans


def _spans_of_tiles(block: Block) -> Ints:
    edges = pairwise(accumulate(map(len, block.tiles), initial=block.start))
    spans = (_spans(tile.present, *ends) for tile, ends in zip(block.tiles, edges, strict=True))
    return reduce(np.minimum, spans)


def add_sums(parts: Sequence[Sums], concatenate: Concatenate = np.concatenate) -> Sums:
    """Join the sums of consecutive runs of dates."""
    held: dict[int, Floats] = {}
    for number, own in (each for part in parts for each in part.held.items()):
        held[number] = held.get(number, 0) + own
    return Sums(
        sum((part.normal for part in parts[1:]), parts[0].normal),
        np.sum([part.fitted for part in parts], axis=0),
        np.sum([part.energy for part in parts], axis=0),
        concatenate([part.scores for part in parts], axis=1),
        None if parts[0].spans is None else np.min([np.asarray(p.spans) for p in parts], axis=0),
        held,
    )


def inconsistency(
    eigenvalue: Floats, total: Floats | Ints, square_sum: Floats | Ints | None = None
) -> Floats:
    """Saaty's index, which is the chaos index of a consensus slice. NaN under two assets.

    `total` and `square_sum` are of the assets' weights. Without weights, both count the assets.
    """
    own = 1 if square_sum is None else square_sum / np.where(total > 0, total, np.nan)
    return np.asarray((eigenvalue - total) / np.where(total > own, total - own, np.nan))
