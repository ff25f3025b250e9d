"""An FCVAR with known parameters: its roots, responses, forecasts and simulations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import as_array, generator, real_number, whole_number, wrong_type
from fcix_dask.analysis._types import Seed, TableLike
from fcix_dask.analysis.cofractional.design import filtered
from fcix_dask.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class FcvarProcess:
    """alpha and beta are (series, rank), gamma is (lags, series, series), omega the covariance."""

    d: float
    b: float
    alpha: Floats
    beta: Floats
    gamma: Floats
    omega: Floats
    rho: Floats | None = None
    xi: Floats | None = None
    mu: Floats | None = None

    def __post_init__(self) -> None:
        for name in ("d", "b"):
            object.__setattr__(self, name, real_number(getattr(self, name), name))
        omega = as_array(self.omega, "omega")
        if not (omega.ndim and omega.size):
            raise wrong_type(self.omega, "omega", "a square matrix")
        width = len(omega)
        rank = as_array(self.alpha, "alpha").size // width
        required: dict[str, tuple[int, ...]] = {
            "alpha": (width, rank),
            "beta": (width, rank),
            "omega": (width, width),
            "gamma": (-1, width, width),
        }
        optional = {"rho": (rank,), "xi": (width,), "mu": (width,)}
        for name, shape in (required | optional).items():
            if (given := getattr(self, name)) is not None or name in required:
                values = as_array(given, name)
                try:
                    object.__setattr__(self, name, values.reshape(shape))
                except ValueError:
                    raise InputError(
                        f"{name} does not fit {width} series of rank {rank}."
                    ) from None

    @property
    def pi(self) -> Floats:
        return self.alpha @ self.beta.T

    @property
    def roots(self) -> NDArray[np.complex128]:
        """The roots of the characteristic polynomial in u = L_b, largest first."""
        width, zero = len(self.omega), np.zeros((1, *self.omega.shape))
        steps = np.diff(np.concatenate([zero, self.gamma, zero]), axis=0)
        steps[0] += np.eye(width) + self.pi
        companion = np.eye(width * len(steps), k=-width)
        companion[:width] = np.hstack(list(steps))
        eigenvalues = np.linalg.eigvals(companion).astype(complex)
        roots = 1 / eigenvalues[eigenvalues != 0]
        return roots[np.argsort(-np.abs(roots), kind="stable")]

    @property
    def is_stable(self) -> bool:
        """Whether all roots but the unit ones lie outside the unit disc's image under L_b."""
        roots, rank = self.roots, self.alpha.shape[1]
        gaps = (1 - roots)[np.argsort(np.abs(1 - roots))][len(self.omega) - rank :]
        with np.errstate(over="ignore", invalid="ignore"):
            inside = (np.abs(np.angle(gaps)) <= self.b * np.pi / 2) & (
                np.abs(1 - gaps ** (1 / self.b)) <= 1
            )
        return not inside.any()

    def _iterate(
        self, shocks: Floats, history: Floats | None = None, constants: bool = True
    ) -> Floats:
        """Iterate the equation. Shocks and the result are (steps, series, paths)."""
        width, known = len(self.omega), 0 if history is None else len(history)
        size = known + len(shocks)
        own, long, *short = filtered(np.eye(1, size)[0], self.d, self.b, len(self.gamma))
        polynomial = np.einsum(
            "ft,fij->itj",
            np.array([-own, long, *short]),
            np.array([np.eye(width), self.pi, *self.gamma]),
        )
        # Oldest lag first, so that each step is one product with the path so far.
        weights = np.ascontiguousarray(polynomial[:, :0:-1]).reshape(width, -1)
        level = self.mu if constants and self.mu is not None else np.zeros(width)
        path = np.empty((size, width, shocks.shape[2]))
        path[known:] = shocks
        if history is not None:
            path[:known] = (history - level)[:, :, None]
        if constants and self.rho is not None:
            path[known:] += np.outer(long.cumsum()[known:], self.alpha @ self.rho)[:, :, None]
        if constants and self.xi is not None:
            path[known:] += self.xi[:, None]
        flat = path.reshape(size * width, -1)
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(max(known, 1), size):
                path[step] += weights[:, -step * width :] @ flat[: step * width]
        if not np.isfinite(path).all():
            raise InputError("The process explodes before the last step. See its roots.")
        return path[known:] + level[:, None]

    def simulate(self, steps: int, seed: Seed = 0, *, shocks: TableLike | None = None) -> Floats:
        """A path of (steps, series) from a zero past, with Gaussian shocks by default."""
        shape = (whole_number(steps, "steps", 1), len(self.omega))
        if shocks is None:
            normal = generator(seed).standard_normal(shape)
            shocks = normal @ np.linalg.cholesky(self.omega).T
        errors = as_array(shocks, "shocks")
        if errors.shape != shape:
            raise InputError(f"shocks has the shape {errors.shape}, not {shape}.")
        return self._iterate(errors[:, :, None])[:, :, 0]

    def moving_average(self, steps: int) -> Floats:
        """(steps + 1, series, shock): the effect of a unit shock, from the same step on."""
        shocks = np.zeros((whole_number(steps, "steps", 0) + 1, *self.omega.shape))
        shocks[0] = np.eye(len(self.omega))
        return self._iterate(shocks, constants=False)
