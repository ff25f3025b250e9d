"""Established measures of market stress, each from trailing data only."""

import zlib
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import as_table, unwrapped, whole_number
from fcix_dask.analysis._types import SeriesLike, TableLike
from fcix_dask.analysis.spans import TRADING_DAYS, spans_of
from fcix_dask.errors import InputError

MAX_ASSETS = 200
_MIN_COVERAGE = 0.8


def trailing_volatility(market: pd.Series, dates: int, per_year: float) -> pd.Series:
    """Annualised, in percent, from log returns. A window may lack a fifth of its dates."""
    squares = (market**2).rolling(dates, min_periods=int(np.ceil(_MIN_COVERAGE * dates))).mean()
    return (100 * np.sqrt(per_year * squares.clip(lower=0))).where(
        np.arange(len(market)) >= dates - 1
    )


def _mahalanobis(deviations: Floats, covariance: Floats) -> Floats:
    """Squared Mahalanobis distances over N, each among the assets that its date has."""
    out = np.full(len(deviations), np.nan)
    patterns: dict[bytes, list[int]] = {}
    for row, present in enumerate(~np.isnan(deviations)):
        patterns.setdefault(present.tobytes(), []).append(row)
    for rows in patterns.values():
        own = np.flatnonzero(~np.isnan(deviations[rows[0]]))
        if len(own) > 1:
            values = deviations[np.ix_(np.array(rows), own)].T
            out[rows] = (
                values * np.linalg.solve(covariance.take(own, 0).take(own, 1), values)
            ).mean(axis=0)
    return out


def _ledoit_wolf(centred: Floats, covariance: Floats) -> Floats:
    """scikit-learn's would work out the covariance twice more, and take ten times as long."""
    target = np.eye(len(covariance)) * covariance.diagonal().mean()
    distance = ((covariance - target) ** 2).sum()
    noise = ((np.vecdot(centred, centred) ** 2).mean() - (covariance**2).sum()) / len(centred)
    share = min(noise / distance, 1) if distance else 0
    return np.asarray(covariance + share * (target - covariance))


def rival_measures(
    returns: TableLike | Mapping[str, SeriesLike],
    *,
    window: int = TRADING_DAYS.window,
    stride: int = TRADING_DAYS.stride,
    max_assets: int = MAX_ASSETS,
) -> pd.DataFrame:
    """Compute established measures of market stress, each from trailing data only.

    Parameters
    ----------
    returns : DataFrame, array_like or dict of Series
        Gross returns (1.01 for 1%), with a column for each of two or more assets and NaN in gaps.
        Their frequency is found from their dates. Without dates they count as trading days.
    window : int, default 250
        The number of earlier dates, at least 5, from which the covariance is estimated. An asset
        needs 80% of them, and a gap among them counts as the asset's mean.
    stride : int, default 10
        The number of dates after which the covariance is renewed.
    max_assets : int, default 200
        The most assets in the covariance. If there are more, a hash of their names picks which.

    Returns
    -------
    DataFrame
        A row for each date, with NaN until a measure has enough history. ``dispersion`` is the
        standard deviation of log returns across assets. ``market`` is the log return of the
        equal-weighted market, and ``realised_volatility`` its annualised volatility in percent:
        over a month of daily or intraday data, a quarter of weekly data or a year of monthly data.
        ``turbulence`` is the squared Mahalanobis distance per asset, under a
        Ledoit-Wolf covariance. ``absorption_ratio`` is the share of variance in the top fifth of
        the principal components.

    References
    ----------
    .. [1] Kritzman and Li (2010). Skulls, financial turbulence, and risk management. Financial
           Analysts Journal 66.
    .. [2] Kritzman, Li, Page and Rigobon (2011). Principal components as a measure of systemic
           risk. Journal of Portfolio Management 37.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> returns = np.exp(np.random.default_rng(0).normal(0, 0.02, size=(300, 20)))
    >>> found = analysis.rival_measures(returns)
    >>> print(f"{found['dispersion'].mean():.2f}", found["turbulence"].first_valid_index())
    0.02 250
    """
    window, stride = whole_number(window, "window", 5), whole_number(stride, "stride", 1)
    max_assets = whole_number(max_assets, "max_assets", 2)
    gross = as_table(unwrapped(returns), "returns")
    values = np.ascontiguousarray(gross.to_numpy())
    given = values[~np.isnan(values)]
    # pandas hides its warning about an empty column in a way that is not safe on worker threads.
    is_level = abs(gross.dropna(axis=1, how="all").median().median() - 1) > 0.5
    if is_level or values.shape[1] < 2 or not ((given > 0) & (given < np.inf)).all():
        raise InputError(
            "This needs gross returns (1.01 for 1%) of two or more assets, NaN in gaps."
        )
    logs, spans = np.log(values), spans_of(gross.index)
    market = np.log(gross.mean(axis=1))
    turbulence, absorption = np.full((2, len(logs)), np.nan)
    order = np.argsort([zlib.crc32(str(name).encode()) for name in gross.columns], kind="stable")
    for start in range(window, len(logs), stride):
        past = logs[start - window : start]
        varies = np.fmax.reduce(past) > np.fmin.reduce(past)
        enough = varies & (np.isfinite(past).mean(axis=0) >= _MIN_COVERAGE)
        chosen = order[enough[order]][:max_assets]
        if len(chosen) < 2:
            continue
        centred = past.take(chosen, axis=1)
        means = np.nanmean(centred, axis=0)
        centred -= means
        centred[np.isnan(centred)] = 0
        covariance = centred.T @ centred / window
        variances = np.linalg.eigvalsh(covariance)
        absorption[start : start + stride] = (
            variances[-max(1, len(chosen) // 5) :].sum() / variances.sum()
        )
        shrunk = _ledoit_wolf(centred, covariance)
        turbulence[start : start + stride] = _mahalanobis(
            logs[start : start + stride, chosen] - means, shrunk
        )
    return pd.DataFrame(
        {
            "dispersion": pd.DataFrame(logs, gross.index).std(axis=1),
            "realised_volatility": trailing_volatility(market, spans.horizon, spans.per_year),
            "turbulence": turbulence,
            "absorption_ratio": absorption,
            "market": market,
        }
    )
