"""Every argument of every public function and method refuses a wrong type, by its name."""

import inspect
from functools import cache

import numpy as np
import pandas as pd
import pytest

from fcix_dask import InputError, analysis
from fcix_dask.analysis._types import SeriesLike

NOISE = np.random.default_rng(0).normal(size=(120, 2))
TABLE = pd.DataFrame(NOISE, pd.bdate_range("2020", periods=120), ["f", "v"])
F, V = TABLE["f"], TABLE["v"]
ORDERS = {"d": 0.8, "b": 0.6}
PROCESS = ORDERS | {"alpha": [-0.5, 0.3], "beta": [1, -1], "gamma": [], "omega": np.eye(2)}

# A call that works. A dotted name is a method of the result.
CALLS = {
    "FcvarProcess": PROCESS,
    "FcvarProcess.moving_average": {"steps": 3},
    "FcvarProcess.simulate": {"steps": 3},
    "approximate_entropy": {"series": F},
    "autocorrelation": {"series": F, "lags": 5},
    "comparison_matrix": {"matrix": np.ones((2, 2))},
    "cross_correlation": {"first": F, "second": V},
    "fcvar": {"data": TABLE, **ORDERS},
    "fcvar.forecast": {"steps": 3},
    "fcvar.test": {"alpha": [[1, 0]]},
    "fcvar.white_noise": {},
    "fcvar_lag_table": {"data": TABLE, "max_lags": 1, **ORDERS},
    "fcvar_rank_p_value": {"statistic": 3, "trends": 1, "b": 0.3},
    "fcvar_rank_table": {"data": TABLE, "d": 0.4, "b": 0.3},
    "forecast_test": {"target": F, "measure": V, "horizon": 1, "first_fit": 50},
    "fractional_difference": {"series": F, "d": 0.4},
    "granger_test": {"source": F, "target": V},
    "impulse_responses": {"fit": analysis.fcvar(TABLE, **ORDERS)},
    "impulse_responses.reordered": {"order": ["v", "f"]},
    "information_dynamics": dict.fromkeys(["alpha", "beta", "gamma", "delta", "theta"], 1),
    "information_dynamics.blow_up_time": {"start": (1, 1)},
    "information_dynamics.trajectory": {"start": (1, 1), "times": [0, 0.1]},
    "local_projections": {"data": TABLE, "steps": 5},
    "local_whittle": {"series": F},
    "period_means": {"series": F},
    "regularity_class": {"index": F},
    "rival_measures": {"returns": np.exp(TABLE / 100)},
    "segment": {"series": F},
    "self_entropy": {"series": F},
    "spectrum": {"series": F},
    "stationarity": {"series": F},
    "transfer_entropy": {"source": F, "target": V, "shuffles": 2, "bootstraps": 2},
}


@cache
def function_of(name):
    owner, _, method = name.rpartition(".")
    return getattr(function_of(owner)(**CALLS[owner]) if owner else analysis, method)


def wrong_values(parameter):
    """Values that the parameter's annotation rules out."""
    annotation = inspect.formatannotation(parameter.annotation)
    kinds = annotation.split(" | ")
    yield from ("text", ["text", "more"], object(), 1 + 2j)
    if parameter.default is not None and parameter.name not in ("seed", "order"):
        yield None
    if kinds[0] == "int":
        yield 2.5
    if kinds[0] in ("int", "float", "bool") or parameter.annotation == SeriesLike:
        yield TABLE
    # NumPy would make numbers of these.
    yield from (TABLE.index.to_numpy(), F.to_numpy() + 1j)


def test_every_public_function_is_listed():
    # Only fcvar makes an Fcvar.
    assert {name.partition(".")[0] for name in CALLS} == set(analysis.__all__) - {"Fcvar"}


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_type_is_refused_by_name(name):
    function = function_of(name)
    function(**CALLS[name])
    for keyword, parameter in inspect.signature(function).parameters.items():
        for value in wrong_values(parameter):
            with pytest.raises(InputError, match=rf"\b{keyword} is .*, but must be "):
                function(**CALLS[name] | {keyword: value})
                pytest.fail(f"{keyword} took {value!r}")
