"""A process with known parameters, and a sample of it."""

import pandas as pd

from fcix_dask import analysis

TRUTH = analysis.FcvarProcess(
    d=0.8,
    b=0.6,
    alpha=[-0.5, 0.3],
    beta=[1, -0.8],
    gamma=[],
    omega=[[1, 0.3], [0.3, 0.5]],
    rho=[0.5],
    xi=[0.05, 0.03],
)
DATA = pd.DataFrame(TRUTH.simulate(600, seed=1), columns=["f", "v"])
