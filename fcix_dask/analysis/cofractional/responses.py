"""Orthogonalised impulse responses of an FCVAR."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcix_dask.analysis._checks import whole_number
from fcix_dask.analysis._result import Result
from fcix_dask.analysis.cofractional.estimate import Fcvar
from fcix_dask.analysis.entropy import approximate_entropy
from fcix_dask.analysis.shocks import causal_order, response_table
from fcix_dask.errors import wrong_type


@dataclass(frozen=True, repr=False, eq=False)
class ImpulseResponses(Result):
    """The result of `impulse_responses`.

    Its summary gives each response's impact, peak and approximate entropy.

    Attributes
    ----------
    responses : DataFrame
        A row for each step from 0, and a column for each pair (shock, response).
    cholesky : DataFrame
        The effect at step 0 of each shock (column) on each series (row).
    """

    responses: pd.DataFrame
    cholesky: pd.DataFrame
    _fit: Fcvar

    def reordered(self, order: Sequence[Hashable]) -> "ImpulseResponses":
        """Orthogonalise the same fit in another causal order.

        Parameters
        ----------
        order : sequence
            The name of each series once, as in `impulse_responses`.

        Returns
        -------
        ImpulseResponses
            The responses in that order.

        Examples
        --------
        >>> import numpy as np
        >>> from fcix_dask import analysis
        >>> trend, gap = np.random.default_rng(0).normal(size=(2, 500))
        >>> data = np.column_stack([trend.cumsum() + gap, trend.cumsum()])
        >>> fit = analysis.fcvar(data, lags=0, d=1, b=1)
        >>> found = analysis.impulse_responses(fit).reordered(["x2", "x1"])
        >>> float(found.cholesky.loc["x2", "x1"])
        0.0
        """
        return impulse_responses(self._fit, len(self.responses) - 1, order=order)

    def summary(self) -> pd.DataFrame:
        paths = self.responses
        peaks = paths.abs().idxmax()
        return pd.DataFrame(
            {
                "impact": paths.iloc[0],
                "peak": [paths.at[step, pair] for pair, step in peaks.items()],
                "peak_step": peaks,
                "approximate_entropy": paths.apply(approximate_entropy),
            }
        )


def impulse_responses(
    fit: Fcvar, steps: int = 80, *, order: Sequence[Hashable] | None = None
) -> ImpulseResponses:
    """The response of each series to an orthogonal shock of one standard deviation in each.

    Parameters
    ----------
    fit : Fcvar
        The result of `fcvar`.
    steps : int, default 80
        How many steps after the shock to follow it, at least 3.
    order : sequence, optional
        The name of each series once. At step 0 a shock moves only its own series and those after
        it. The default is the order of the columns.

    Returns
    -------
    ImpulseResponses
        The responses, in the units of the fitted data.

    Notes
    -----
    There are no bands. On financial data d and b are so weakly identified that a bootstrap's 90%
    bands hold the truth only half the time. `local_projections` has bands that hold.

    References
    ----------
    .. [1] Sims (1980). Macroeconomics and reality. Econometrica 48.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> trend, gap = np.random.default_rng(0).normal(size=(2, 500))
    >>> data = np.column_stack([trend.cumsum() + gap, trend.cumsum()])
    >>> fit = analysis.fcvar(data, lags=0, d=1, b=1)
    >>> found = analysis.impulse_responses(fit, steps=10)
    >>> path = found.responses["x2", "x1"]  # x1 comes first, so it reacts only after step 0
    >>> float(path[0]), bool(path[10] > 0)
    (0.0, True)
    """
    if not isinstance(fit, Fcvar):
        raise wrong_type(fit, "fit", "the result of fcvar")
    steps, names = whole_number(steps, "steps", 3), list(fit.data.columns)
    places = [names.index(name) for name in causal_order(order, names)]
    there, back = np.ix_(places, places), np.ix_(np.argsort(places), np.argsort(places))
    factor = np.linalg.cholesky(fit.omega[there])[back]
    responses = response_table(fit.moving_average(steps) @ factor, names)
    return ImpulseResponses(responses, pd.DataFrame(factor, names, names), fit)
