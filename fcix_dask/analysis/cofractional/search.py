"""The global search over d and b: a grid on the whole region, then a polish of its best peaks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize, minimize_scalar

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import flag, real_number, real_numbers
from fcix_dask.analysis.cofractional.restrictions import solution_space
from fcix_dask.errors import InputError

Point = tuple[float, float]
LogLikelihood = Callable[[Floats], Floats]  # at each row (d, b)
LocalMaximum = tuple[float, float, float]  # loglik, d, b

_GRID = 24
_STEP = 1e-5  # of a finite difference
_MAXIMA_REFINED = 4
_SAME_MAXIMUM = 0.01
_PRECISELY, _ROUGHLY = 1e-11, 1e-7  # the gain at which a climb stops
_MAY_BE_HIGHEST = 1.0  # in log-likelihood


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """(d, b) = origin + directions t, within the bounds and, if `ordered`, with b <= d."""

    low: float
    high: float
    ordered: bool
    origin: Floats
    directions: Floats

    def __post_init__(self) -> None:
        if not 0 < self.low < self.high < np.inf:
            raise InputError(f"bounds is ({self.low}, {self.high}), but needs 0 < low < high.")
        if self.dimension == 0 and not (self.origin[1] > 0 and np.isfinite(self.origin).all()):
            raise InputError("b must be positive, and d finite.")

    @property
    def dimension(self) -> int:
        return self.directions.shape[1]

    def restricted(self, matrix: ArrayLike, values: ArrayLike | None) -> Self:
        """The part of this space in which matrix (d, b)' = values."""

        def normals(directions: Floats) -> Floats:
            if not directions.size:
                return np.eye(2)
            return solution_space(directions.T, None, 2, "d and b")[1].T

        point, ways = solution_space(matrix, values, 2, "d and b")
        fixed, new = normals(self.directions), normals(ways)
        both = [*(fixed @ self.origin), *(new @ point)]
        origin, directions = solution_space(np.vstack([fixed, new]), both, 2, "d and b")
        return replace(self, origin=origin.round(12), directions=directions)

    def ends(self) -> tuple[Floats, Floats]:
        """Where a line enters and leaves the region. Bounds do not apply to what is fixed."""
        way = self.directions[:, 0]
        limits = [(s * way[i], s * (self.origin[i] - edge)) for i in (0, 1) if abs(way[i]) > 1e-12
                  for s, edge in ((1, self.low), (-1, self.high))]  # fmt: skip
        if self.ordered:
            limits.append((way[0] - way[1], self.origin[0] - self.origin[1]))
        first = max(-room / slope for slope, room in limits if slope > 1e-12)
        last = min(-room / slope for slope, room in limits if slope < -1e-12)
        if first > last + 1e-12 or any(abs(s) <= 1e-12 and room < -1e-12 for s, room in limits):
            raise InputError("No d and b meet the restrictions within the bounds, with b <= d.")
        return self.origin + first * way, self.origin + last * way

    def grid(self) -> Floats:
        """(rows, columns, 2), NaN outside the region. It is finer at small values, as peaks are."""
        return self._grid

    @cached_property
    def _grid(self) -> Floats:
        if self.dimension == 0:
            return self.origin.reshape(1, 1, 2)
        if self.dimension == 1:
            return np.linspace(*self.ends(), 2 * _GRID)[None]
        axis = np.linspace(self.low**0.5, self.high**0.5, _GRID) ** 2
        axis[[0, -1]] = self.low, self.high
        points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
        points[self.ordered & (points[..., 1] > points[..., 0])] = np.nan
        return points

    def maximise_from(
        self, loglik: LogLikelihood, start: Point, precision: float = _PRECISELY, restarts: int = 10
    ) -> LocalMaximum:
        """The local maximum that is reached from `start`."""
        at_start = float(loglik(np.array([start]))[0])

        def losses(points: Floats) -> Floats:
            return np.minimum(at_start - loglik(points), 1e6)

        if self.dimension == 0 or not np.isfinite(at_start):
            return (at_start, *start)
        if self.dimension == 1:
            first, last = self.ends()
            span = last - first
            at, reach = (np.array(start) - first) @ span / (span @ span or 1), 1.5 / _GRID
            found = minimize_scalar(
                lambda t: losses((first + t * span)[None])[0],
                bounds=(max(at - reach, 0), min(at + reach, 1)),
                options={"xatol": precision**0.5 / 10},
            )
            d, b = first + found.x * span
        else:
            # b as a share of its range turns the triangle into a box.
            def points(u: Floats) -> Floats:
                d, share = u.T / 20
                room = (d if self.ordered else self.high) - self.low
                return np.column_stack([d, self.low + share * room])

            def loss_and_slope(u: Floats) -> tuple[float, Floats]:
                steps = np.where(u + _STEP > np.transpose(box)[1], -_STEP, _STEP)
                found = losses(points(np.vstack([u, u + np.diag(steps)])))
                return found[0], (found[1:] - found[0]) / steps

            room = (start[0] if self.ordered else self.high) - self.low
            box = [(20 * self.low, 20 * self.high), (0, 20)]
            found = minimize(
                loss_and_slope,
                [20 * start[0], 20 * (start[1] - self.low) / room if room else 10],
                jac=True,
                method="L-BFGS-B",
                bounds=box,
                options={"ftol": precision, "gtol": 1e-4, "maxfun": 100},
            )
            d, b = points(found.x)[0]
            # On a narrow ridge its memory of the curvature can stall it, well short of the top.
            slope = np.clip(found.x - found.jac, *np.transpose(box)) - found.x
            if restarts and np.abs(slope).max() > 1e-2 and found.fun < -1e-4:
                return self.maximise_from(loglik, (float(d), float(b)), precision, restarts - 1)
        return (
            (at_start - float(found.fun), float(d), float(b))
            if found.fun < 0
            else (at_start, *start)
        )


def global_search(
    space: ParameterSpace,
    loglik: LogLikelihood,
    also_from: Sequence[Point] = (),
    rough: LogLikelihood | None = None,
) -> tuple[list[LocalMaximum], Floats]:
    """The local maxima, highest first, and the surface as rows of (d, b, loglik).

    If there is a `rough` likelihood, `loglik` serves only to finish those that may be the highest.
    """
    points, quick = space.grid(), rough or loglik
    inside = ~np.isnan(points[..., 0])
    logliks = np.full(inside.shape, -np.inf)
    logliks[inside] = quick(points[inside])
    is_maximum = np.isfinite(logliks) & (logliks == maximum_filter(logliks, size=3, mode="nearest"))
    if not is_maximum.any():
        raise InputError(
            "The regressors are collinear or fit exactly, wherever d and b lie. Use fewer lags, a "
            "larger b, or series that do not follow exactly from each other's past."
        )
    starts = points[is_maximum][np.argsort(-logliks[is_maximum])][:_MAXIMA_REFINED].tolist()
    climb = partial(space.maximise_from, quick, precision=_ROUGHLY if rough else _PRECISELY)
    found = [climb((d, b)) for d, b in starts]
    found += [climb(at) for at in also_from if quick(np.array([at]))[0] > max(found)[0]]
    maxima = _distinct(found)
    if rough:
        least = maxima[0][0] - _MAY_BE_HIGHEST
        maxima = _distinct(
            [space.maximise_from(loglik, at[1:]) if at[0] > least else at for at in maxima]
        )
    return maxima, np.column_stack([points[inside], logliks[inside]])


def _distinct(found: Sequence[LocalMaximum]) -> list[LocalMaximum]:
    """The maxima, highest first, without those that were reached twice."""
    maxima: list[LocalMaximum] = []
    for maximum in sorted(found, reverse=True):
        if all(np.abs(np.subtract(maximum, other)[1:]).max() > _SAME_MAXIMUM for other in maxima):
            maxima.append(maximum)
    return maxima


def identification_diagnostics(
    space: ParameterSpace, maxima: list[LocalMaximum], surface: Floats
) -> tuple[bool, list[str]]:
    """Whether d and b are well identified, and in plain words what is in doubt."""
    if not space.dimension:
        return True, []
    best, d, b = maxima[0]
    # Half the 95% point of chi-squared: the likelihood-ratio confidence region.
    cutoff = (1.92, 3.0)[space.dimension - 1]
    near = np.vstack(
        [
            surface[surface[:, 2] > best - cutoff, :2],
            [p[1:] for p in maxima if p[0] > best - cutoff],
        ]
    )
    notes, (low, high) = [], (near.min(axis=0), near.max(axis=0))
    is_weak = bool((high - low).max() > 0.3)
    if is_weak:
        notes.append(
            f"d and b are weakly identified: the 95% likelihood region reaches from {low[0]:.2f} "
            f"to {high[0]:.2f} in d and from {low[1]:.2f} to {high[1]:.2f} in b."
        )
    moves = np.abs(space.directions).max(axis=1) > 1e-12
    edges = [
        f"{name} = {edge:g}"
        for name, value, free in zip("db", (d, b), moves, strict=True)
        for edge in (space.low, space.high)
        if free and abs(value - edge) < 1e-4
    ]
    if (
        space.ordered
        and abs(d - b) < 1e-4
        and np.abs(np.diff(space.directions, axis=0)).max() > 1e-12
    ):
        edges.append("b = d")
    if edges:
        notes.append(
            f"The maximum lies on a bound ({', '.join(edges)}), so standard errors and tests are "
            "only a guide."
        )
    return not (is_weak or edges), notes


def parameter_space(
    d: float | None, b: float | None, equal: bool, ordered: bool, bounds: tuple[float, float]
) -> ParameterSpace:
    d = None if d is None else real_number(d, "d")
    b = None if b is None else real_number(b, "b")
    equal, ordered = flag(equal, "equal"), flag(ordered, "ordered")
    low, high = real_numbers(bounds, "bounds", 2)
    if equal:
        if None not in (d, b) and d != b:
            raise InputError(f"d is {d} and b is {b}, but equal=True.")
        d = b = b if d is None else d
    free = np.eye(2)[:, [d is None, b is None]]
    directions = np.ones((2, 1)) if equal and d is None else free
    return ParameterSpace(
        low, high, ordered, np.array([d or 0.0, b or 0.0], dtype=np.float64), directions
    )
