"""The distribution of the rank test under its null (MacKinnon and Nielsen 2014)."""

from functools import lru_cache

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import chdtrc

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import flag, real_number, whole_number
from fcix_dask.errors import InputError

# The limit is chi-squared below one half. Published tables, and we, begin just above it.
WEAK_BELOW = 0.51
_STEPS, _DRAWS, _BATCH = 200, 20_000, 500


def _trace_statistics(
    shocks: Floats, noise: Floats, b: float, constant: bool, drift: bool
) -> Floats:
    """The trace of (int dB F')(int F F')^-1 (int F dB'), with F fractional Brownian motion.

    Sums over steps near this limit only as T^(1 - 2b), because they miss how F moves within a
    step. That part's variance is known, and it acts as independent noise, so it is added back.
    """
    draws, trends, size = shocks.shape
    steps = np.arange(size + 1.0)
    weights = np.append(0, np.diff(steps ** (b + 1), 2)) / (b * (b + 1))
    missed = size ** (2 * b) / (2 * b * (2 * b - 1)) - (size - steps[:-1]) @ weights**2
    levels = (shocks.reshape(-1, size) @ toeplitz(np.zeros(size), weights)).reshape(shocks.shape)
    if drift:
        # A drift outgrows the noise in one direction, where F is the trend t^b.
        levels[:, -1] = (steps[1:] / size) ** b
        trends -= 1
    levels = np.concatenate([levels, np.ones((draws, int(constant or drift), size))], axis=1)
    cross = levels @ shocks.mT
    # A step's own shock adds to the mean of F over the step, though not to the Ito integral.
    own = 1 / (b * (b + 1))
    levels[:, :trends] += own * shocks[:, :trends]
    squares = levels @ levels.mT
    cross[:, :trends] += np.sqrt(missed) * noise[:, :trends]
    squares[:, :trends, :trends] += (missed - size * own**2) * np.eye(trends)
    # An unrestricted constant is in the null's model too, so what it explains does not count.
    shared = (shocks.sum(axis=2) ** 2).sum(axis=1) / size if drift else 0
    return np.asarray((cross * np.linalg.solve(squares, cross)).sum(axis=(1, 2)) - shared)


@lru_cache(maxsize=32)
def _null_distribution(trends: int, b: float, constant: bool, drift: bool) -> Floats:
    """What bias is left falls as 1 / T, so quantiles are extrapolated from two step sizes."""
    random, fine, coarse = np.random.default_rng(0), [], []
    for _ in range(_DRAWS // _BATCH):
        shocks = random.standard_normal((_BATCH, trends, _STEPS))
        noise = random.standard_normal((_BATCH, trends, trends))
        fine.append(_trace_statistics(shocks, noise, b, constant, drift))
        coarse.append(
            _trace_statistics(
                (shocks[..., ::2] + shocks[..., 1::2]) / 2**0.5, noise, b, constant, drift
            )
        )
    return 2 * np.sort(fine, axis=None) - np.sort(coarse, axis=None)


def fcvar_rank_p_value(
    statistic: float, trends: int, b: float, *, constant: bool = False, drift: bool = False
) -> float:
    """The p-value of a likelihood-ratio test of the cointegration rank.

    Parameters
    ----------
    statistic : float
        Twice the log-likelihood at full rank less twice that at the tested rank.
    trends : int
        The number of series less the tested rank.
    b : float
        The estimate of b at the tested rank, with 0 < b <= 2.
    constant : bool, default False
        Whether the model has a restricted constant or a level parameter.
    drift : bool, default False
        Whether the model has an unrestricted constant instead, which makes the series drift. At
        b = 1 the limit is Johansen's. At other b we extend it, with a trend t^b, without a proof.

    Returns
    -------
    float
        The asymptotic p-value, for shocks of constant variance.

    Notes
    -----
    The null is the tested rank, and the alternative is full rank. For b below 0.51 the limit is
    chi-squared with ``trends**2`` degrees of freedom. Otherwise it is simulated 20,000 times with a
    fixed seed, so the p-value is never below 0.00005.

    References
    ----------
    .. [1] MacKinnon and Nielsen (2014). Numerical distribution functions of fractional unit root
           and cointegration tests. Journal of Applied Econometrics 29.

    Examples
    --------
    >>> from fcix_dask import analysis
    >>> round(analysis.fcvar_rank_p_value(3.84, trends=1, b=0.4), 2)
    0.05
    """
    trends = whole_number(trends, "trends", 1)
    statistic, b = real_number(statistic, "statistic"), real_number(b, "b")
    constant = flag(constant, "constant")
    drift = flag(drift, "drift")
    if constant and drift:
        raise InputError("No limit is known with both constants. Give constant or drift, not both.")
    if not (0 < b <= 2 and statistic >= 0):
        raise InputError(
            f"This needs 0 < b <= 2 and a statistic of 0 or more, not {b} and {statistic}."
        )
    if b < WEAK_BELOW:
        return float(chdtrc(trends**2, statistic))
    draws = _null_distribution(trends, round(b, 3), constant, drift)
    return float((1 + (draws >= statistic).sum()) / (1 + len(draws)))
