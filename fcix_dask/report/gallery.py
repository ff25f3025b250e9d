"""Which figures go under which section, and turning them into files."""

from functools import partial

import pandas as pd

from fcix_dask.drawing.picture import HALF, THIRD, WIDE, Picture, one_for_each
from fcix_dask.report.figures import assets, index
from fcix_dask.study.averages import monthly_index
from fcix_dask.study.correlation import cross_correlation, standardised
from fcix_dask.study.criteria import criterion
from fcix_dask.study.dynamics import phase_portrait
from fcix_dask.study.fcvar import equilibrium_error, likelihood_surface
from fcix_dask.study.impulse_responses import impulse_response
from fcix_dask.study.lag_study import lag_study
from fcix_dask.study.long_memory import autocorrelation, spectrum
from fcix_dask.study.regimes import regimes
from fcix_dask.study.rivals import rival
from fcix_dask.study.transfer_entropy import information_flow

INDEX_PICTURE = Picture("index", "The index on every date.", index)
ASSETS_PICTURE = Picture("assets", "Assets with a return on each date.", assets, (WIDE[0], 2.4))


def pictures(events: pd.Series | None) -> dict[str, list[Picture]]:
    """By the name of the section in analysis.zarr."""
    monthly = partial(monthly_index, events=events)
    lags = {
        "relative_error": "Error of the rank-1 fit.",
        "mean_index": "Mean of the index.",
        "approximate_entropy": "Irregularity of the index.",
    }
    criteria = {
        "sensitivity": "Condition number of the slice.",
        "consistency": "Share of consistent triads.",
        "discrepancy": "Relative change from the slice before.",
        "homogeneity": "Half the share of pairs with uneven returns.",
    }
    rivals = {
        "dispersion": "Standard deviation of log returns across assets.",
        "realised_volatility": "Of the equal-weighted market, over 21 dates.",
        "turbulence": "Squared Mahalanobis distance of returns, per asset.",
        "absorption_ratio": "Share of variance in the top fifth of components.",
    }
    responses = [
        Picture(
            f"response_of_{response.lower()}_to_{shock.lower()}",
            f"Response of {response} to a {shock} shock of one standard deviation.",
            partial(impulse_response, shock=shock, response=response),
            HALF,
        )
        for shock, response in (("VIX", "FCIX"), ("FCIX", "VIX"), ("FCIX", "FCIX"), ("VIX", "VIX"))
    ]
    surface = "The likelihood over d and b. A fall of under 3 is inside the 95% region."
    return {
        "averages": [
            Picture("monthly_index", "Monthly means, with events.", monthly, (WIDE[0], 5))
        ],
        "regimes": [Picture("regimes", "Regimes of the monthly index.", regimes)],
        "criteria": one_for_each(criterion, criteria, HALF),
        "lag_study": one_for_each(lag_study, lags, THIRD),
        "long_memory": [
            Picture("autocorrelation", "Autocorrelation.", autocorrelation, HALF),
            Picture("spectrum", "Spectra, at unit variance.", spectrum, HALF),
        ],
        "correlation": [
            Picture("standardised", "Both series, standardised.", standardised),
            Picture("cross_correlation", "Cross-correlation.", cross_correlation, (WIDE[0], 2.6)),
        ],
        "fcvar": [
            Picture(
                "equilibrium_error",
                "Distance from the long-run relation.",
                equilibrium_error,
                HALF,
            ),
            Picture("likelihood_surface", surface, likelihood_surface, HALF),
        ],
        "impulse_responses": responses,
        "transfer_entropy": [
            Picture("information_flow", "Wider arrows carry more.", information_flow, HALF)
        ],
        "dynamics": [Picture("phase_portrait", "Flow and critical points.", phase_portrait, HALF)],
        "rivals": one_for_each(rival, rivals, HALF),
    }
