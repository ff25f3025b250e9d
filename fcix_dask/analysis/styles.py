"""How much of a date's spread was a rotation, by momentum or by beta."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis.level import dates_in_a_month

_FEWEST_ASSETS, _LEAST_COVERAGE = 30, 0.9
_LEAST_VARIANCE = 1e-14


@dataclass(frozen=True)
class Styles:
    """A regression of a date's log returns on two ranks that were known the day before.

    Attributes
    ----------
    share : float
        The share of the returns' variance that the two explain.
    momentum, beta : float
        The log return for each standard deviation of that rank. Momentum is the past year's return
        without its last month, and beta is on the past year's average asset.
    winners, losers, high_beta, low_beta : float
        The mean net return of the top and the bottom fifth by momentum, and by beta.
    p_value : float
        The chance of so large a share among as many independent returns.
    """

    share: float
    momentum: float
    beta: float
    winners: float
    losers: float
    high_beta: float
    low_beta: float
    p_value: float


def styles_of(past_year: Floats, returns: Floats, weights: Floats) -> Styles | None:
    """The styles of one date's gross `returns`, if enough assets have nearly all of the past year.

    `past_year` has gross returns as (dates, assets), with NaN where absent.
    """
    is_present = past_year > 0
    is_known = is_present.mean(axis=0) >= _LEAST_COVERAGE
    if (is_used := is_known & (returns > 0) & (weights > 0)).sum() < _FEWEST_ASSETS:
        return None
    past, is_present = (
        np.log(np.where(is_present, past_year, 1))[:, is_known],
        is_present[:, is_known],
    )
    average = past.sum(axis=1) / is_present.sum(axis=1).clip(1)
    exposures = {
        "momentum": past[: -dates_in_a_month(len(past))].sum(axis=0),
        "beta": (average - average.mean()) @ past,  # in proportion to it, which a rank ignores
    }
    ranks = pd.DataFrame(exposures)[is_used[is_known]].rank(pct=True).to_numpy()
    logs, shares = np.log(returns[is_used]), weights[is_used] / weights[is_used].sum()
    deviations = logs - shares @ logs
    if (variance := shares @ deviations**2) < _LEAST_VARIANCE or not ranks.std(axis=0).all():
        return None
    scores, roots = (ranks - shares @ ranks) / ranks.std(axis=0), np.sqrt(shares)
    slopes = np.linalg.lstsq(roots[:, None] * scores, roots * deviations)[0]
    share = min(1.0, float(shares @ (scores @ slopes) ** 2 / variance))
    order, fifth = ranks.argsort(axis=0, kind="stable"), len(logs) // 5
    top, bottom = (np.expm1(logs)[rows].mean(axis=0) for rows in (order[-fifth:], order[:fifth]))
    return Styles(
        share=share,
        momentum=float(slopes[0]),
        beta=float(slopes[1]),
        winners=float(top[0]),
        losers=float(bottom[0]),
        high_beta=float(top[1]),
        low_beta=float(bottom[1]),
        # This is the F test of two slopes, with the effective number of assets.
        p_value=float((1 - share) ** (max(1 / (shares @ shares) - 3, 0) / 2)),
    )
