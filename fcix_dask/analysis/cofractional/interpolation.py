"""The likelihood at any d and b from one factorisation, which makes a refit cheap.

Every regressor is a sum of terms D^e X, and D^e is smooth in e. So a few dozen Chebyshev nodes in e
give all of them to rounding. We keep the R of those filtered series rather than their Gram matrix,
which would square the loss of precision. Bootstrap copies need less, and take the Gram matrix.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import comb

from fcix_dask._types import Floats
from fcix_dask.analysis.cofractional.design import EstimationSample, r_factor
from fcix_dask.analysis.cofractional.likelihood import (
    ProfileLikelihood,
    Specification,
    has_closed_form,
    logliks_of,
)
from fcix_dask.analysis.cofractional.search import LogLikelihood, ParameterSpace
from fcix_dask.analysis.memory import CausalFilter, difference_weights

_ROUNDING, _RIDGE = 1e-15, 1e-14
# The most error that we accept in a regressor, as a share of what it adds to those before it.
_TOLERANCE = 1e-5
_TOLERANCE_FOR_SLOPES = 1e-8  # An optimiser takes finite differences.
_ROUGH_TOLERANCE = 1e-3  # The log-likelihood is then still good to about 1e-4.


@dataclass(frozen=True)
class Basis:
    """The Chebyshev coefficients of the filter D^e, for low <= e <= high, on `size` points."""

    size: int
    low: float
    high: float

    @cached_property
    def count(self) -> int:
        # The coefficients fall as exp(-n^2 / 2c), where c is half the range times log(size).
        return int(np.sqrt(32 * (self.high - self.low) * np.log(self.size))) + 8

    def polynomials(self, exponents: Floats) -> Floats:
        """NaN outside the range, where they would extrapolate."""
        at = (2 * exponents - self.low - self.high) / (self.high - self.low)
        angles = np.arccos(np.where(np.abs(at) < 1 + 1e-12, at.clip(-1, 1), np.nan))
        return np.cos(angles[..., None] * np.arange(self.count))


def basis_for(size: int, lags: int, *spaces: ParameterSpace) -> Basis:
    d, b = np.vstack([space.grid().reshape(-1, 2) for space in spaces]).T
    return Basis(size, float(np.nanmin(d - b)), float(np.nanmax(d + lags * b)))


class _Filters(NamedTuple):
    """Orthogonal filters, of which the Chebyshev coefficients are the combinations `mix`."""

    padded: int
    spectra: np.ndarray
    ones: Floats  # the filtered ones
    mix: Floats  # (filters, coefficients)


@lru_cache(maxsize=4)
def _filters(basis: Basis) -> _Filters:
    nodes = np.polynomial.chebyshev.chebpts1(basis.count)
    exponents = basis.low + (nodes + 1) / 2 * (basis.high - basis.low)
    at_nodes = np.array([difference_weights(e, basis.size) for e in exponents])
    weights = np.linalg.solve(basis.polynomials(exponents), at_nodes)
    # Orthogonal on a series with long memory, so that the filtered series are far from collinear.
    persistent = CausalFilter(difference_weights(-0.5, basis.size))(weights)
    turn, sizes, _ = np.linalg.svd(r_factor(persistent.T).T, full_matrices=False)
    needed = sizes > _ROUNDING * sizes[0] / 10
    own = (turn[:, needed] / sizes[needed]).T @ weights
    padded = fft.next_fast_len(2 * basis.size - 1, real=True)
    mix = (turn[:, needed] * sizes[needed]).T
    return _Filters(padded, fft.rfft(own, padded), own.cumsum(axis=1), mix)


@cache
def _terms(lags: int) -> Floats:
    """D^d, D^(d-b) L_b and each D^d L_b^i, as sums of D^(d+jb) for j from -1 to `lags`."""
    powers = np.arange(lags + 1)
    terms = np.zeros((lags + 2, lags + 2))
    terms[0, 1], terms[1, :2] = 1, (1, -1)
    terms[2:, 1:] = comb(powers[1:, None], powers) * (-1.0) ** powers
    return terms


def _gram_root(columns: Floats) -> Floats:
    """Like `r_factor` of the transpose, but several times faster, and good to 1e-7 of a column."""
    gram = columns @ columns.T
    try:
        return np.asarray(np.linalg.cholesky(gram + np.diag(_RIDGE * gram.diagonal()), upper=True))
    except np.linalg.LinAlgError:
        return r_factor(columns.T)


@dataclass(kw_only=True)
class InterpolatedLikelihood(ProfileLikelihood):
    """A `ProfileLikelihood` that goes back to the data only where interpolation is imprecise."""

    basis: Basis
    quick: bool = False

    def __post_init__(self) -> None:
        sample, (padded, spectra, ones, mix) = self.sample, _filters(self.basis)
        count, width = len(mix), sample.n_series + 1
        columns = np.empty((1 + width * count, sample.size))
        columns[0], columns[-count:] = 1, ones[:, sample.initial :]
        blocks = columns[1:-count].reshape(sample.n_series, count, -1)
        for block, spectrum in zip(blocks, fft.rfft(sample.values.T, padded), strict=True):
            # A few at a time stay in the cache.
            for at in range(0, count, 4):
                series = fft.irfft(spectra[at : at + 4] * spectrum, padded, overwrite_x=True)
                block[at : at + 4] = series[:, sample.initial : self.basis.size]
        self._root = _gram_root(columns) if self.quick else r_factor(columns.T)
        small = self._root[:, 1:].reshape(len(self._root), width, count) @ mix
        self._by_node = small.transpose(2, 1, 0).reshape(self.basis.count, -1)
        self._sizes = np.linalg.norm(small, axis=0).sum(axis=1)

    def rough(self, spec: Specification) -> LogLikelihood | None:
        def logliks(points: Floats) -> Floats:
            factors = self._checked(*self._designs(points, spec.lags), spec.lags, _ROUGH_TOLERANCE)
            found, is_lost = np.empty(len(points)), np.isnan(factors[:, 0, 0])
            found[~is_lost] = logliks_of(self.sample, factors[~is_lost], spec)
            found[is_lost] = self.logliks(points[is_lost], spec)
            return found

        return logliks if has_closed_form(self.sample, spec) else None

    def factors(self, points: Floats, lags: int) -> Floats:
        """For each (d, b), the R of the short-run regressors, the long-run ones and the left side.

        At many lags and a small b the sums cancel. Where too little is left, R is NaN.
        """
        return self._checked(*self._designs(points, lags), lags, _TOLERANCE)

    def _checked(self, designs: Floats, errors: Floats, lags: int, tolerance: float) -> Floats:
        order = self.sample.regression_order(lags)
        factors = np.asarray(np.linalg.qr(designs[:, :, order], mode="r"))
        added = np.abs(np.diagonal(factors, axis1=1, axis2=2))
        factors[~(errors[order] < tolerance * added).all(axis=1)] = np.nan
        return factors

    def _designs(self, points: Floats, lags: int) -> tuple[Floats, Floats]:
        """Small matrices with the inner products of the designs, and each column's rounding."""
        root, terms, count = self._root, _terms(lags), self.basis.count
        exponents = points[:, :1] + points[:, 1:] * np.arange(-1, lags + 1)
        weights = terms @ self.basis.polynomials(exponents)
        columns = weights.reshape(-1, count) @ self._by_node
        designs = np.empty((len(points), 1 + (lags + 2) * len(self._sizes), len(root)))
        designs[:, 0], designs[:, 1:] = root[:, 0], columns.reshape(len(points), -1, len(root))
        errors = np.outer(np.abs(terms).sum(axis=1), self._sizes)
        return designs.mT, _ROUNDING * np.append(0, errors)

    def factor(self, d: float, b: float, lags: int) -> Floats:
        if self._factors.get((d, b), (-1,))[0] < lags:
            designs, errors = self._designs(np.array([[d, b]]), lags)
            tolerance = _TOLERANCE if self.quick else _TOLERANCE_FOR_SLOPES
            if not np.isnan(self._checked(designs, errors, lags, tolerance)).any():
                self._factors[d, b] = lags, r_factor(designs[0])
        return super().factor(d, b, lags)


def likelihood_of(sample: EstimationSample, lags: int, space: ParameterSpace) -> ProfileLikelihood:
    """Interpolation repays its factorisation only in a search on a long sample."""
    if sample.size < 2000 or not space.dimension:
        return ProfileLikelihood(sample)
    return InterpolatedLikelihood(sample, basis=basis_for(len(sample.values), lags, space))
