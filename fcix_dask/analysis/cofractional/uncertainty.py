"""Standard errors from the Hessian, with beta and rho held fixed as their faster rate allows."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from fcix_dask._types import Floats
from fcix_dask.analysis.cofractional.design import EstimationSample, r_factor
from fcix_dask.analysis.cofractional.likelihood import ProfileEstimates, Specification, residuals_of

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """The standard errors of an `Fcvar`, from the Hessian with beta and rho held fixed.

    Attributes
    ----------
    d, b : float
        Those of the orders. An order that is held fixed has 0.
    alpha, gamma : ndarray
        In the shapes of the estimates.
    xi, mu : ndarray or None
        In the shapes of the estimates, or None if the model has no such term.
    """

    d: float
    b: float
    alpha: Floats
    gamma: Floats
    xi: Floats | None
    mu: Floats | None


def standard_errors(
    sample: EstimationSample,
    spec: Specification,
    estimates: ProfileEstimates,
    point: Floats,
    directions: Floats,
) -> tuple[StandardErrors, list[str]]:
    """Residuals are linear in alpha, Gamma and xi, and in mu, so only d and b need differences."""
    lags, width, n_orders = spec.lags, sample.n_series, directions.shape[1]
    basis = spec.restrictions.alpha_basis if spec.restrictions else np.eye(estimates.alpha.size)
    n_levels = width if sample.has_mu else 0
    edges = np.cumsum([n_orders, n_levels, basis.shape[1], estimates.short.size])
    _, long, short = sample.regression(sample.design(point[0], point[1], lags), lags, estimates.mu)
    noise = np.linalg.norm(estimates.root, axis=0)
    alpha_steps = np.outer(1 / np.linalg.norm(long @ estimates.beta, axis=0), noise).ravel()
    # Steps that move the residuals by about their own size keep the subtractions exact.
    scale = np.concatenate(
        [
            np.full(n_orders, _STEP),
            sample.values.std(axis=0)[:n_levels],
            np.abs(basis.T) @ alpha_steps,
            np.outer(1 / np.linalg.norm(short, axis=0), noise).ravel(),
        ]
    )

    corners = list(itertools.product((-1.0, 0.0, 1.0), repeat=n_orders))
    nearby = (point + _STEP * directions @ np.array(at) for at in corners)
    stack = [sample.design(d, b, lags) for d, b in nearby]
    designs = dict(zip(corners, np.hsplit(r_factor(np.hstack(stack)), len(corners)), strict=True))
    whiten = solve_triangular(estimates.root, np.sqrt(sample.size) * np.eye(width))

    def residuals(move: Floats) -> Floats:
        _, level, alpha, short, _ = np.split(move * scale, edges)
        moved = replace(
            estimates,
            mu=None if estimates.mu is None else estimates.mu + level,
            alpha=estimates.alpha + (basis @ alpha).reshape(estimates.alpha.shape, order="F"),
            short=estimates.short + short.reshape(estimates.short.shape),
        )
        return residuals_of(sample, designs[tuple(move[:n_orders])], lags, moved) @ whiten

    units = np.eye(edges[-1])
    errors = residuals(np.zeros(len(units)))
    derivatives = np.array([(residuals(unit) - residuals(-unit)) / 2 for unit in units])
    curvature = np.zeros_like(units)
    for i, one in enumerate(units[: edges[1]]):
        curvature[i, i] = np.vdot(errors, residuals(one) - 2 * errors + residuals(-one))
        for j, other in enumerate(units[i + 1 :], i + 1):
            mixed = sum(s * t * residuals(s * one + t * other) for s in (1, -1) for t in (1, -1))
            curvature[i, j] = curvature[j, i] = np.vdot(errors, mixed) / 4
    # Omega is concentrated out, and moves with the residuals.
    shifts = np.einsum("ti,atj->aij", errors, derivatives).reshape(len(units), width, width)
    curvature -= np.einsum("aij,bij->ab", shifts + shifts.transpose(0, 2, 1), shifts) / sample.size

    root, notes = _covariance_root(derivatives.reshape(len(units), errors.size).T, curvature)
    orders, level, alpha, short, _ = np.split(root * scale[:, None], edges)
    d, b = np.linalg.norm(directions @ orders, axis=1)
    short = np.linalg.norm(short, axis=1).reshape(estimates.short.shape)
    found = StandardErrors(
        d=float(d),
        b=float(b),
        alpha=np.linalg.norm(basis @ alpha, axis=1).reshape(estimates.alpha.shape, order="F"),
        gamma=short[: lags * width].reshape(lags, width, width).transpose(0, 2, 1),
        xi=short[-1] if sample.has_xi else None,
        mu=np.linalg.norm(level, axis=1) if sample.has_mu else None,
    )
    return found, notes


def _covariance_root(jacobian: Floats, curvature: Floats) -> tuple[Floats, list[str]]:
    """C with C C' the inverse of J'J + bends, found without forming J'J."""
    if not len(curvature):
        return curvature, []
    factor = r_factor(jacobian)
    if (np.abs(np.diag(factor)) <= 1e-12 * np.linalg.norm(jacobian, axis=0)).any():
        return np.full_like(curvature, np.nan), [
            "Some parameters are not identified, so there are no standard errors."
        ]
    inverse = solve_triangular(factor, np.eye(len(factor)))
    values, vectors = np.linalg.eigh(np.eye(len(factor)) + inverse.T @ curvature @ inverse)
    if values[0] <= 1e-6:
        return inverse, [
            "The likelihood does not curve down in every direction here, so the standard errors "
            "come from first derivatives alone."
        ]
    return inverse @ vectors / np.sqrt(values), []
