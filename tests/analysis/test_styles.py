"""The styles of a date, on planted rotations and against statsmodels."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from helpers import close

from fcix_dask.analysis.styles import styles_of

RANDOM = np.random.default_rng(0)
PAST = RANDOM.normal(0, 0.01, (252, 60)) + RANDOM.normal(0, 0.01, (252, 1)) * RANDOM.uniform(
    0, 2, 60
)


def scores():
    average = PAST.mean(axis=1)
    betas = [np.polyfit(average, column, 1)[0] for column in PAST.T]
    ranks = pd.DataFrame({"momentum": PAST[:-21].sum(axis=0), "beta": betas}).rank()
    return (ranks - ranks.mean()) / ranks.std(ddof=0)


def test_they_are_a_weighted_regression_on_the_two_ranks():
    logs, weights = scores() @ [-0.02, 0.01] + RANDOM.normal(0, 0.01, 60), RANDOM.uniform(1, 5, 60)
    found = styles_of(np.exp(PAST), np.exp(logs.to_numpy()), weights)
    fit = sm.WLS(logs, sm.add_constant(scores()), weights).fit()
    close([found.share, found.momentum, found.beta], [fit.rsquared, *fit.params[1:]])
    close(found.losers, np.expm1(logs[scores()["momentum"].nsmallest(12).index]).mean())
    equal = styles_of(np.exp(PAST), np.exp(logs.to_numpy()), np.ones(60))
    close(np.log(equal.p_value), np.log(sm.OLS(logs, sm.add_constant(scores())).fit().f_pvalue))


def test_they_need_thirty_assets_with_a_year():
    past = np.exp(PAST)
    past[:100, 29:] = np.nan
    assert styles_of(past, past[-1], np.ones(60)) is None
    assert styles_of(np.exp(PAST), np.ones(60), np.ones(60)) is None
