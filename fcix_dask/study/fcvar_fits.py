"""Every FCVAR that the study fits, without the bootstraps. It is one task for a worker."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fcix_dask import analysis
from fcix_dask.analysis.cofractional.estimate import Fcvar, LikelihoodRatio
from fcix_dask.analysis.cofractional.selection import LagTable, RankTable, bootstrap_fits
from fcix_dask.settings import AnalysisOptions

BOUNDS = (0.1, 1.0)


@dataclass(frozen=True)
class FcvarFits:
    """`tested` are the fits of each rank that the bootstrap tests.

    At rank 1, `exogeneity` has for each series the test that it does not adjust.
    """

    lags: LagTable
    ranks: RankTable
    tested: tuple[Fcvar, ...]
    exogeneity: dict[str, LikelihoodRatio]


def fit_all(data: pd.DataFrame, options: AnalysisOptions) -> FcvarFits:
    lags = analysis.fcvar_lag_table(data, options.max_lags, bounds=BOUNDS)
    order = lags.hqc if options.lags is None else options.lags
    ranks = analysis.fcvar_rank_table(data, order, bounds=BOUNDS, draws=0)
    rows = dict(zip(map(str, data), np.eye(2), strict=True)) if options.rank == 1 else {}
    return FcvarFits(
        replace(lags, fits=()),
        replace(ranks, notes=()),  # Its only note asks for draws, which the study makes later.
        bootstrap_fits(ranks) if options.draws else (),
        {name: ranks.fits[1].test(alpha=[row], draws=0) for name, row in rows.items()},
    )
