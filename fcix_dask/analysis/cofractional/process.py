"""An FCVAR with known parameters: its roots, responses, forecasts and simulations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import as_array, generator, real_number, whole_number
from fcix_dask.analysis._types import Seed, TableLike
from fcix_dask.analysis.cofractional.design import filtered
from fcix_dask.errors import InputError, wrong_type

# L_b is about b L, so even at the usual bound of b = 0.1 a full correction in one step is only 10.
_LARGEST_PULL = 20
_LONGEST_DIRECT = 1000


def _recurse(path: Floats, polynomial: Floats, known: int) -> None:
    """Add to each step of a path, after the `known` ones, the lag polynomial of those before it.

    `path` is (steps, series, paths) and `polynomial` is (series, lag, series). Step by step, a long
    path would take quadratic time. So its first half acts on its second in one convolution.
    """
    size, width = path.shape[:2]
    if size <= _LONGEST_DIRECT:
        # Oldest lag first, so that each step is one product with the path so far.
        weights = np.ascontiguousarray(polynomial[:, size - 1 : 0 : -1]).reshape(width, -1)
        flat = path.reshape(size * width, -1)
        for step in range(max(known, 1), size):
            path[step] += weights[:, -step * width :] @ flat[: step * width]
    elif known < size:
        half, padded = max(size // 2, known), fft.next_fast_len(size, real=True)
        _recurse(path[:half], polynomial, known)
        spectra = (
            fft.rfft(polynomial[:, :size], padded, axis=1),
            fft.rfft(path[:half], padded, axis=0),
        )
        path[half:] += fft.irfft(np.einsum("ifj,fjp->fip", *spectra), padded, axis=0)[half:size]
        _recurse(path[half:], polynomial, 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class FcvarProcess:
    """A fractionally cointegrated VAR with known parameters.

    With D = 1 - L, L_b = 1 - D^b and Y = X - mu, and with zeros before the first point::

        D^d Y = alpha D^(d-b) L_b (beta' Y + rho) + sum_i Gamma_i D^d L_b^i Y + xi + e

    Parameters
    ----------
    d : float
        The order of integration of the series.
    b : float
        How much lower the order of the cointegrating relations is.
    alpha : array_like of shape (series, rank)
        How fast each series adjusts to each relation. At rank 1 it may be flat, as may `beta`.
    beta : array_like of shape (series, rank)
        The cointegrating vectors.
    gamma : array_like of shape (lags, series, series)
        The short-run coefficients. An empty list means no lags.
    omega : array_like of shape (series, series)
        The covariance of the shocks e.
    rho : array_like of shape (rank,), optional
        The restricted constant.
    xi : array_like of shape (series,), optional
        The unrestricted constant.
    mu : array_like of shape (series,), optional
        The level parameter.

    References
    ----------
    .. [1] Johansen and Nielsen (2012). Likelihood inference for a fractionally cointegrated vector
           autoregressive model. Econometrica 80.

    Examples
    --------
    >>> from fcix_dask import analysis
    >>> process = analysis.FcvarProcess(d=1, b=1, alpha=[-0.5], beta=[1], gamma=[], omega=[[1]])
    >>> process.is_stable, process.simulate(100, seed=0).shape
    (True, (100, 1))
    >>> process.moving_average(3).ravel().round(6).tolist()  # an AR(1), since d = b = 1
    [1.0, 0.5, 0.25, 0.125]
    """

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
        """The long-run matrix alpha beta', which does not depend on how beta is normalised."""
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
        level = self.mu if constants and self.mu is not None else np.zeros(width)
        path = np.empty((size, width, shocks.shape[2]))
        path[known:] = shocks
        if history is not None:
            path[:known] = (history - level)[:, :, None]
        if constants and self.rho is not None:
            path[known:] += np.outer(long.cumsum()[known:], self.alpha @ self.rho)[:, :, None]
        if constants and self.xi is not None:
            path[known:] += self.xi[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            _recurse(path, polynomial, known)
        if not np.isfinite(path).all():
            raise InputError("The process explodes before the last step. See its roots.")
        return path[known:] + level[:, None]

    def simulate(self, steps: int, seed: Seed = 0, *, shocks: TableLike | None = None) -> Floats:
        """Simulate a path from a past of zeros.

        Parameters
        ----------
        steps : int
            The length of the path.
        seed : int, Generator or None, default 0
            The seed of the random draws. None gives other draws at each call.
        shocks : DataFrame or array_like of shape (steps, series), optional
            The shocks to use. By default they are Gaussian, with the covariance `omega`.

        Returns
        -------
        ndarray of shape (steps, series)
            The path.

        Examples
        --------
        >>> from fcix_dask import analysis
        >>> process = analysis.FcvarProcess(d=1, b=1, alpha=[-0.5], beta=[1], gamma=[], omega=[[1]])
        >>> process.simulate(3, shocks=[[4], [0], [1]]).round(6).tolist()
        [[4.0], [2.0], [2.0]]
        """
        shape = (whole_number(steps, "steps", 1), len(self.omega))
        if shocks is None:
            normal = generator(seed).standard_normal(shape)
            shocks = normal @ np.linalg.cholesky(self.omega).T
        errors = as_array(shocks, "shocks")
        if errors.shape != shape:
            raise InputError(f"shocks has the shape {errors.shape}, not {shape}.")
        return self._iterate(errors[:, :, None])[:, :, 0]

    def moving_average(self, steps: int) -> Floats:
        """The effect of a unit shock to each series, not orthogonalised.

        Parameters
        ----------
        steps : int
            How many steps after the shock to follow it.

        Returns
        -------
        ndarray of shape (steps + 1, series, shock)
            The effects. Step 0 is that of the shock itself, and holds the identity.

        Examples
        --------
        >>> from fcix_dask import analysis
        >>> process = analysis.FcvarProcess(d=1, b=1, alpha=[-0.5], beta=[1], gamma=[], omega=[[1]])
        >>> process.moving_average(2).round(6).tolist()
        [[[1.0]], [[0.5]], [[0.25]]]
        """
        shocks = np.zeros((whole_number(steps, "steps", 0) + 1, *self.omega.shape))
        shocks[0] = np.eye(len(self.omega))
        return self._iterate(shocks, constants=False)


def doubts_of(process: FcvarProcess, values: Floats) -> list[str]:
    """What makes a process that was fitted to these values implausible, in words."""
    doubts = []
    if not process.is_stable:
        doubts.append(
            "A root lies in the explosive region, so forecasts and responses may not settle."
        )
    # alpha beta' X against X, which depends neither on units nor on how beta is normalised.
    pull = ((values @ process.pi.T).std(axis=0) / values.std(axis=0)).max()
    if pull > _LARGEST_PULL:
        doubts.append(
            f"alpha is too large to be a speed of adjustment: its term is {pull:,.0f} times the "
            f"size of the series, and other terms cancel it. Use fewer lags, or a larger b."
        )
    return doubts
