"""Whether residuals are white noise."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import whole_number


def robust_score(errors: Floats, candidates: Floats) -> float:
    """The score statistic, with White's covariance, for adding `candidates` to every equation."""
    scores = (errors[:, :, None] * candidates[:, None, :]).reshape(len(errors), -1)
    scores /= np.linalg.norm(scores, axis=0).clip(np.finfo(float).tiny)
    return float(np.sum(scores @ np.linalg.lstsq(scores, np.ones(len(scores)))[0]))


def _portmanteau(errors: Floats, lags: int) -> float:
    size = len(errors)
    white = np.linalg.qr(errors)[0] * np.sqrt(size)
    terms = (
        np.sum((white[j:].T @ white[:-j] / (size - j)) ** 2) / (size - j)
        for j in range(1, lags + 1)
    )
    return float(size * (size + 2) * sum(terms))


def _robust_lm(errors: Floats, lags: int) -> float:
    errors = (errors - errors.mean()) / errors.std()
    products = np.column_stack([errors[lags:] * errors[lags - j : -j] for j in range(1, lags + 1)])
    means = products.mean(axis=0)
    spread = (products - means).T @ (products - means) / len(errors)
    return float(len(errors) * means @ np.linalg.solve(spread, means))


def white_noise_tests(residuals: pd.DataFrame, lags: int) -> pd.DataFrame:
    """Q and an LM test that allows changing variance, for each series and for all together."""
    errors = residuals.to_numpy()
    lags = whole_number(lags, "lags", 1, (len(errors) - 2) // 2)
    q = [_portmanteau(each, lags) for each in (*errors.T[:, :, None], errors)]
    centred = errors - errors.mean(axis=0)
    past = np.hstack([centred[lags - lag : -lag] for lag in range(1, lags + 1)])
    lm = [*(_robust_lm(each, lags) for each in errors.T), robust_score(centred[lags:], past)]
    df = [lags] * errors.shape[1] + [lags * errors.shape[1] ** 2]
    columns = {"Q": q, "Q_p_value": chdtrc(df, q), "LM": lm, "LM_p_value": chdtrc(df, lm)}
    return pd.DataFrame(columns, [*map(str, residuals.columns), "jointly"])


def has_changing_variance(residuals: pd.DataFrame) -> bool:
    """Whether any series' squares are autocorrelated, by McLeod and Li's test at 1% in all."""
    size, width = residuals.shape
    lags = min(12, size // 3)
    squares = residuals.to_numpy() ** 2
    squares = squares - squares.mean(axis=0)
    statistics = sum(
        ((squares[lag:] * squares[:-lag]).sum(axis=0) / (squares**2).sum(axis=0)) ** 2
        / (size - lag)
        for lag in range(1, lags + 1)
    )
    return bool(chdtrc(lags, size * (size + 2) * np.max(statistics)) < 0.01 / width)
