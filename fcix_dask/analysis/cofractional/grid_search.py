"""A search of all of d and b that is quick enough to repeat for every bootstrap copy."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, orth

from fcix_dask._types import Floats
from fcix_dask.analysis.cofractional.design import EstimationSample
from fcix_dask.analysis.cofractional.interpolation import InterpolatedLikelihood
from fcix_dask.analysis.cofractional.likelihood import Specification
from fcix_dask.analysis.cofractional.search import ParameterSpace

# The spacings of the finer grids round the best point, as shares of the range searched.
_ZOOMS = (0.03, 0.008)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    space: ParameterSpace
    spec: Specification


def _logliks(sample: EstimationSample, factors: Floats, spec: Specification) -> Floats:
    """The likelihood from canonical correlations. Restrictions need rank 1."""
    width, n_long = sample.n_series, sample.n_series + sample.has_rho
    small = factors[:, -width - n_long :, -width - n_long :]
    levels, changes = small[:, :, :n_long], small[:, :, n_long:]
    basis, root = np.linalg.qr(changes)
    log_det = 2 * np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))).sum(axis=1)
    if limits := spec.restrictions:
        # Condition on the combinations of the series that do not adjust. alpha takes beta's scale.
        still = null_space(limits.alpha_basis.T)
        relations = orth(np.column_stack([limits.beta_offset, limits.beta_basis]))
        stacked = [changes @ still, levels @ relations, changes @ limits.alpha_basis]
        first, n_long = still.shape[1], relations.shape[1]
        joint = np.asarray(np.linalg.qr(np.concatenate(stacked, axis=2), mode="r"))
        basis = np.linalg.qr(joint[:, first:, first + n_long :])[0]
    if spec.rank:
        correlations = np.linalg.svd(basis[:, :n_long], compute_uv=False)[:, : spec.rank]
        log_det += np.log1p(-(correlations**2)).sum(axis=1)
    return -sample.size / 2 * (width * (np.log(2 * np.pi / sample.size) + 1) + log_det)


def _around(space: ParameterSpace, point: Floats, share: float) -> Floats:
    steps = share * np.arange(-2, 3)
    if space.dimension == 1:
        first, last = space.ends()
        span = last - first
        at = (point - first) @ span / (span @ span or 1)
        return first + (at + steps).clip(0, 1)[:, None] * span
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    points = (point + offsets * (space.high - space.low)).clip(space.low, space.high)
    if space.ordered:
        points[:, 1] = points.min(axis=1)
    return points


def grid_maxima(profile: InterpolatedLikelihood, *hypotheses: Hypothesis) -> list[float]:
    """The highest log-likelihood of each, over the points where interpolation is precise."""
    sample, known = profile.sample, {}

    def best(points: Floats, spec: Specification) -> tuple[float, Floats]:
        if (key := (points.tobytes(), spec.lags)) not in known:
            known[key] = profile.factors(points, spec.lags)
        factors = known[key]
        precise = ~np.isnan(factors[:, 0, 0])
        if precise.any():
            points = points[precise]
        if precise.any() and not (sample.has_mu or (spec.restrictions and spec.rank > 1)):
            values = _logliks(sample, factors[precise], spec)
        else:
            values = np.array([profile.loglik(d, b, spec) for d, b in points.tolist()])
        return float(values.max()), points[values.argmax()]

    maxima = []
    for each in hypotheses:
        points = each.space.grid()
        if each.space.dimension == 2:
            points = points[np.ix_(*[[*range(0, len(points) - 2, 2), -1]] * 2)]
        points = points.reshape(-1, 2)
        loglik, point = best(points[~np.isnan(points[:, 0])], each.spec)
        for share in _ZOOMS if each.space.dimension else ():
            loglik, point = best(_around(each.space, point, share), each.spec)
        maxima.append(loglik)
    return maxima
