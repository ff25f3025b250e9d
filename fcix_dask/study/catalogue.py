"""The sections of the study, in the order in which they are stored and shown."""

from fcix_dask.study import (
    averages,
    comparisons,
    correlation,
    criteria,
    dynamics,
    fcvar,
    forecast,
    groups,
    impulse_responses,
    lag_study,
    long_memory,
    regimes,
    rivals,
    self_entropy,
    states,
    transfer_entropy,
)

CATALOGUE = (
    averages.SECTION,
    states.SECTION,
    forecast.SECTION,
    groups.SECTION,
    comparisons.SECTION,
    rivals.SECTION,
    regimes.SECTION,
    criteria.SECTION,
    lag_study.SECTION,
    long_memory.SECTION,
    self_entropy.SECTION,
    correlation.SECTION,
    fcvar.SECTION,
    impulse_responses.SECTION,
    transfer_entropy.SECTION,
    dynamics.SECTION,
)
