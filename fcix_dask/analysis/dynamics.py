"""The paper's dynamical system of information flow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fcix_dask.analysis._checks import as_array, real_number, real_numbers
from fcix_dask.analysis._result import Result
from fcix_dask.errors import InputError


@dataclass(frozen=True, repr=False)
class InformationDynamics(Result):
    """dF/dt = (gamma + theta) F^2 - alpha F, and dV/dt = beta V^2 - delta V."""

    alpha: float
    beta: float
    gamma: float
    delta: float
    theta: float

    @property
    def _equations(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Growth and decay, for F and for V."""
        return (self.gamma + self.theta, self.alpha), (self.beta, self.delta)

    @property
    def critical_points(self) -> pd.DataFrame:
        """The equations are uncoupled, so each Jacobian is diagonal."""
        f_rests, v_rests = (
            [(0.0, -decay), (decay / growth, decay)] for growth, decay in self._equations
        )
        rows = []
        for (f, first), (v, second) in ((f, v) for v in v_rests for f in f_rests):
            stable, unstable = (int(s * first > 0) + int(s * second > 0) for s in (-1, 1))
            kind = {(2, 0): "sink", (0, 2): "source", (1, 1): "saddle"}.get((stable, unstable))
            centre = 2 - stable - unstable
            rows.append((f, v, first, second, stable, unstable, centre, kind or "degenerate"))
        columns = ["F", "V", "eigenvalue_F", "eigenvalue_V", "stable", "unstable", "centre", "kind"]
        return pd.DataFrame(rows, ["origin", "F axis", "V axis", "interior"], columns)

    def blow_up_time(self, start: tuple[float, float]) -> float:
        """When the path from (F, V) reaches infinity; infinite if it never does."""
        point = real_numbers(start, "start", 2)
        times = [
            -np.log1p(-decay / (growth * at)) / decay if decay else 1 / (growth * at)
            for at, (growth, decay) in zip(point, self._equations, strict=True)
            if growth * at > decay
        ]
        return float(min(times, default=np.inf))

    def trajectory(self, start: tuple[float, float], times: ArrayLike) -> pd.DataFrame:
        """The path from (F, V), in closed form, at those `times` that come before it blows up."""
        t = as_array(times, "times")
        t = t[t < self.blow_up_time(start)]
        path = {}
        for name, at, (growth, decay) in zip("FV", start, self._equations, strict=True):
            elapsed = -np.expm1(-decay * t) / decay if decay else t
            at_rest = growth * at == decay
            path[name] = (
                at + 0 * t if at_rest else at * np.exp(-decay * t) / (1 - growth * at * elapsed)
            )
        return pd.DataFrame(path, pd.Index(t, name="time"))

    def summary(self) -> pd.DataFrame:
        return self.critical_points


def information_dynamics(
    alpha: float, beta: float, gamma: float, delta: float, theta: float
) -> InformationDynamics:
    """The system from its five rates.

    alpha and beta are the transfer entropies F->V and V->F, gamma and delta the self-entropies
    of F and V, and theta the approximate entropy of F's response to a shock in V.
    """
    given = {"alpha": alpha, "beta": beta, "gamma": gamma, "delta": delta, "theta": theta}
    rates = np.array([real_number(value, name) for name, value in given.items()])
    if not (np.isfinite(rates).all() and min(alpha, delta) >= 0 and min(beta, gamma + theta) > 0):
        raise InputError(
            "The system needs alpha and delta of 0 or more, and positive beta and gamma + theta, "
            f"but (alpha, beta, gamma, delta, theta) is {tuple(rates.round(6).tolist())}."
        )
    return InformationDynamics(*rates.tolist())
