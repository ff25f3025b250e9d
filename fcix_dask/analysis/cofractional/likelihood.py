"""The likelihood at fixed d and b: a reduced-rank regression, by QR throughout."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from fcix_dask._types import Floats
from fcix_dask.analysis.cofractional.design import EstimationSample, r_factor
from fcix_dask.analysis.cofractional.process import FcvarProcess
from fcix_dask.analysis.cofractional.restrictions import Restrictions
from fcix_dask.analysis.cofractional.search import LogLikelihood

_COLLINEAR = 1e-13


class SingularDesignError(Exception):
    """The regressors are collinear, or the fit is exact."""


@dataclass(frozen=True, eq=False)
class Specification:
    lags: int
    rank: int
    restrictions: Restrictions | None = None


@dataclass(frozen=True, eq=False)
class ProfileEstimates:
    """`beta` has rho as its last row, and `short` holds the Gammas and then xi."""

    loglik: float
    alpha: Floats
    beta: Floats
    short: Floats
    root: Floats  # upper triangular, with root' root the residuals' sum of squares
    mu: Floats | None

    def process(self, sample: EstimationSample, lags: int, d: float, b: float) -> FcvarProcess:
        width = sample.n_series
        return FcvarProcess(
            d=d,
            b=b,
            alpha=self.alpha,
            beta=self.beta[:width],
            gamma=self.short[: lags * width].reshape(lags, width, width).transpose(0, 2, 1),
            omega=self.root.T @ self.root / sample.size,
            rho=self.beta[width] if sample.has_rho and self.beta.size else None,
            xi=self.short[-1] if sample.has_xi else None,
            mu=self.mu,
        )


def _back_substitute(upper: Floats, right: Floats) -> Floats:
    return solve_triangular(upper, right, check_finite=False) if len(upper) else right


def _checked_factor(stacked: Floats) -> Floats:
    factor = r_factor(stacked)
    if (factor.diagonal() ** 2 <= _COLLINEAR**2 * np.vecdot(factor.T, factor.T)).any():
        raise SingularDesignError
    return factor


def _reduced_rank_regression(
    sample: EstimationSample, design: Floats, spec: Specification, mu: Floats | None
) -> ProfileEstimates:
    left, long, short = sample.regression(design, spec.lags, mu)
    long = long if spec.rank else long[:, :0]
    factor = _checked_factor(np.hstack([short, long, left]))
    first, second, width = short.shape[1], short.shape[1] + long.shape[1], sample.n_series
    # What is left of the long-run regressors and of the left side, given the short-run ones.
    levels, changes = factor[first:, first:second], factor[first:, second:]
    alpha, beta = np.zeros((width, 0)), np.zeros((width + sample.has_rho, 0))
    residuals = changes
    if spec.rank:
        basis = np.linalg.qr(changes)[0][: second - first]
        directions = np.linalg.svd(basis)[0][:, : spec.rank]
        beta = _back_substitute(levels[: second - first], directions)
        alpha = changes[: second - first].T @ directions
        if spec.restrictions:
            alpha, beta = spec.restrictions.impose(changes, levels, alpha, beta)
        residuals = changes - levels @ beta @ alpha.T
    root = r_factor(residuals)
    explained = factor[:first, first:second] @ beta @ alpha.T if spec.rank else 0
    coefficients = _back_substitute(factor[:first, :first], factor[:first, second:] - explained)
    log_det = 2 * np.log(np.abs(np.diag(root))).sum() - width * np.log(sample.size)
    loglik = -sample.size / 2 * (width * (np.log(2 * np.pi) + 1) + log_det)
    return ProfileEstimates(float(loglik), alpha, beta, coefficients, root, mu)


def has_closed_form(sample: EstimationSample, spec: Specification) -> bool:
    return not (sample.has_mu or (spec.restrictions and spec.rank > 1))


def logliks_of(
    sample: EstimationSample, factors: Floats, spec: Specification, with_long_run: bool = True
) -> Floats:
    """The likelihood from canonical correlations, for each R in the `regression_order`."""
    width, n_long = sample.n_series, (sample.n_series + sample.has_rho) * with_long_run
    small = factors[:, -width - n_long :, -width - n_long :]
    levels, changes = small[:, :, :n_long], small[:, :, n_long:]
    basis, root = np.linalg.qr(changes)
    log_det = 2 * np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))).sum(axis=1)
    if limits := spec.restrictions:
        # Condition on the combinations of the series that do not adjust. alpha takes beta's scale.
        still, relations = limits.still, limits.relations
        stacked = [changes @ still, levels @ relations, changes @ limits.alpha_basis]
        first, n_long = still.shape[1], relations.shape[1]
        joint = np.asarray(np.linalg.qr(np.concatenate(stacked, axis=2), mode="r"))
        basis = np.linalg.qr(joint[:, first:, first + n_long :])[0]
    if spec.rank:
        # The root of 1 less each squared correlation, which stays precise in a close fit.
        sines = np.linalg.svd(basis[:, n_long:], compute_uv=False)[:, -spec.rank :]
        log_det += 2 * np.log(sines).sum(axis=1)
    return -sample.size / 2 * (width * (np.log(2 * np.pi / sample.size) + 1) + log_det)


def residuals_of(
    sample: EstimationSample, design: Floats, lags: int, estimates: ProfileEstimates
) -> Floats:
    left, long, short = sample.regression(design, lags, estimates.mu)
    return left - long @ estimates.beta @ estimates.alpha.T - short @ estimates.short


def _maximise_over_level(
    sample: EstimationSample, design: Floats, spec: Specification, start: Floats
) -> ProfileEstimates:
    """Maximise over mu, in units that make the problem nearly round."""
    width = sample.n_series
    ones = design[:, 1 + width :: width + 1][:, : spec.lags + 2]

    def linearised(estimates: ProfileEstimates) -> tuple[Floats, Floats]:
        """The whitened residuals, and their derivatives in mu."""
        process = estimates.process(sample, spec.lags, 0, 0)
        terms = np.array([-np.eye(width), process.pi, *process.gamma])
        whiten = _back_substitute(estimates.root, np.sqrt(sample.size) * np.eye(width))
        jacobian = np.einsum("tf,fim,ij->tjm", ones, terms, whiten).reshape(-1, width)
        return (residuals_of(sample, design, spec.lags, estimates) @ whiten).ravel(), jacobian

    first = _reduced_rank_regression(sample, design, spec, start)
    units = _back_substitute(r_factor(linearised(first)[1]), np.eye(width))

    def cost(step: Floats) -> tuple[float, Floats]:
        estimates = _reduced_rank_regression(sample, design, spec, start + units @ step)
        residuals, jacobian = linearised(estimates)
        return first.loglik - estimates.loglik, residuals @ jacobian @ units

    best = minimize(cost, np.zeros(width), jac=True, method="BFGS", options={"gtol": 1e-5})
    return _reduced_rank_regression(sample, design, spec, start + units @ best.x)


@dataclass
class ProfileLikelihood:
    """The likelihood of any model of one sample. One factorisation serves all that are smaller."""

    sample: EstimationSample
    _factors: dict[tuple[float, float], tuple[int, Floats]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        """Without the factors of a search, which are many and can be made again."""
        return vars(self) | {"_factors": {}}

    def rough(self, spec: Specification) -> LogLikelihood | None:
        """A quicker and less precise `logliks` for finding its peaks, if there is one."""
        return None

    def logliks(self, points: Floats, spec: Specification) -> Floats:
        return np.array([self.loglik(d, b, spec) for d, b in points.tolist()])

    def factor(self, d: float, b: float, lags: int) -> Floats:
        if self._factors.get((d, b), (-1,))[0] < lags:
            design = self.sample.design(d, b, lags)
            used = np.asarray(design.any(axis=0))
            factor = np.zeros((used.sum(), design.shape[1]))
            factor[:, used] = r_factor(design.T[used].T)
            self._factors[d, b] = lags, factor
        return self._factors[d, b][1]

    def solve(self, d: float, b: float, spec: Specification) -> ProfileEstimates:
        sample, design = self.sample, self.factor(d, b, spec.lags)
        if not sample.has_mu:
            return _reduced_rank_regression(sample, design, spec, None)
        starts = (sample.values[0], sample.values.mean(axis=0))
        return max(
            (_maximise_over_level(sample, design, spec, mu) for mu in starts),
            key=lambda s: s.loglik,
        )

    def loglik(self, d: float, b: float, spec: Specification) -> float:
        sample = self.sample
        try:
            if not has_closed_form(sample, spec):
                return self.solve(d, b, spec).loglik
            order = sample.regression_order(spec.lags, spec.rank > 0)
            factor = _checked_factor(self.factor(d, b, spec.lags)[:, order])
            return float(logliks_of(sample, factor[None], spec, spec.rank > 0)[0])
        except (SingularDesignError, np.linalg.LinAlgError):
            return -np.inf


def normalised(estimates: ProfileEstimates) -> ProfileEstimates:
    """beta's top block becomes the identity; at full rank alpha does."""
    alpha, beta = estimates.alpha, estimates.beta
    rank = alpha.shape[1]
    if rank == len(alpha):
        return replace(estimates, alpha=np.eye(rank), beta=beta @ alpha.T)
    normal = np.linalg.solve(beta[:rank].T, beta.T).T.astype(np.float64)
    normal[:rank] = np.eye(rank)
    return replace(estimates, alpha=alpha @ beta[:rank].T, beta=normal)
