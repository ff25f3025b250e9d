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
    """The system of information flow between the index F and a second series V.

    `information_dynamics` returns it. Its equations are::

        dF/dt = (gamma + theta) F^2 - alpha F
        dV/dt = beta V^2 - delta V

    Attributes
    ----------
    alpha, beta, gamma, delta, theta : float
        The rates that `information_dynamics` was given.
    """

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
        """The four points at which the system rests, as a table with a row for each.

        The columns are the position (``F``, ``V``), the two eigenvalues, the dimensions of the
        ``stable``, ``unstable`` and ``centre`` manifolds, and the ``kind``: sink, source, saddle or
        degenerate. The equations are uncoupled, so each Jacobian is diagonal.
        """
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
        """The time at which a path reaches infinity.

        Parameters
        ----------
        start : (float, float)
            F and V at time 0.

        Returns
        -------
        float
            The earlier of F's time and V's, or infinity if neither blows up.

        Examples
        --------
        >>> from fcix_dask import analysis
        >>> round(analysis.information_dynamics(1, 1, 1, 1, 0).blow_up_time((2, 0)), 3)
        0.693
        """
        point = real_numbers(start, "start", 2)
        times = [
            -np.log1p(-decay / (growth * at)) / decay if decay else 1 / (growth * at)
            for at, (growth, decay) in zip(point, self._equations, strict=True)
            if growth * at > decay
        ]
        return float(min(times, default=np.inf))

    def trajectory(self, start: tuple[float, float], times: ArrayLike) -> pd.DataFrame:
        """The path of the system, in closed form.

        Parameters
        ----------
        start : (float, float)
            F and V at time 0.
        times : array_like
            The times at which to evaluate the path.

        Returns
        -------
        DataFrame
            ``F`` and ``V`` at those of `times` that come before the path blows up.

        Examples
        --------
        >>> from fcix_dask import analysis
        >>> system = analysis.information_dynamics(1, 1, 1, 1, 0)
        >>> system.trajectory((2, 0), [0, 0.5, 1])["F"].round(2).to_dict()
        {0.0: 2.0, 0.5: 5.69}
        """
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
    """Build the system of information flow between the index F and a second series V.

    Parameters
    ----------
    alpha : float
        The transfer entropy from F to V, which is 0 or more.
    beta : float
        The transfer entropy from V to F, which is positive.
    gamma : float
        The self-entropy of F.
    delta : float
        The self-entropy of V, which is 0 or more.
    theta : float
        The approximate entropy of F's response to a shock in V. ``gamma + theta`` is positive.

    Returns
    -------
    InformationDynamics
        The system, with its critical points and trajectories.

    Notes
    -----
    The paper takes transfer entropies in bits and the other rates in nats. Nothing is converted.

    References
    ----------
    .. [1] Ataei, Chen, Yang and Peyghami (2021). Theory and Applications of Financial Chaos Index.
           arXiv:2101.02288.

    Examples
    --------
    >>> from fcix_dask import analysis
    >>> system = analysis.information_dynamics(0.005, 0.022, 0.678, 1.671, 0.160)
    >>> system.critical_points["kind"].tolist()
    ['sink', 'saddle', 'saddle', 'source']
    """
    given = {"alpha": alpha, "beta": beta, "gamma": gamma, "delta": delta, "theta": theta}
    rates = np.array([real_number(value, name) for name, value in given.items()])
    if not (np.isfinite(rates).all() and min(alpha, delta) >= 0 and min(beta, gamma + theta) > 0):
        raise InputError(
            "The system needs alpha and delta of 0 or more, and positive beta and gamma + theta, "
            f"but (alpha, beta, gamma, delta, theta) is {tuple(rates.round(6).tolist())}."
        )
    return InformationDynamics(*rates.tolist())
