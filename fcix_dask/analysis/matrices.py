"""The properties of one comparison matrix."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import as_array, real_number
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import TableLike
from fcix_dask.errors import InputError
from fcix_dask.tensor.criteria import condition_number
from fcix_dask.tensor.perron import perron_pairs
from fcix_dask.tensor.sweep import inconsistency


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonMatrix(Result):
    """The result of `comparison_matrix`, for a matrix A of size N.

    Attributes
    ----------
    eigenvalue : float
        The largest (Perron) eigenvalue.
    eigenvector : ndarray
        Its right eigenvector, scaled to sum to 1.
    saaty_index : float
        The inconsistency, (eigenvalue - N) / (N - 1).
    is_reciprocal : bool
        Whether a_ij a_ji = 1 for every pair.
    is_consistent : bool
        Whether a_il a_lj = a_ij for every triad. A reciprocal matrix need not be consistent.
    triad_share : float
        The share of the N^3 triads that are consistent.
    condition_number : float
        The spectral norm of adj(N I - A), divided by N^(N-1).
    """

    eigenvalue: float
    eigenvector: Floats
    saaty_index: float
    is_reciprocal: bool
    is_consistent: bool
    triad_share: float
    condition_number: float

    def summary(self) -> pd.DataFrame:
        return one_row("matrix", **{k: v for k, v in vars(self).items() if k != "eigenvector"})


def comparison_matrix(matrix: TableLike, *, tolerance: float = 1e-9) -> ComparisonMatrix:
    """Describe a matrix of pairwise comparisons.

    Parameters
    ----------
    matrix : DataFrame or array_like
        A square matrix of positive, finite numbers, 2 x 2 or larger.
    tolerance : float, default 1e-9
        How far reciprocity and consistency may fail. It applies to logarithms, so it is relative.

    Returns
    -------
    ComparisonMatrix
        The Perron eigenvalue and vector, and the measures of consistency.

    References
    ----------
    .. [1] Saaty (1977). A scaling method for priorities in hierarchical structures. Journal of
           Mathematical Psychology 15.
    .. [2] Ataei, Chen, Yang and Peyghami (2021). Theory and Applications of Financial Chaos Index.
           arXiv:2101.02288.

    Examples
    --------
    >>> from fcix_dask import analysis
    >>> found = analysis.comparison_matrix([[1, 2, 6], [1 / 2, 1, 3], [1 / 6, 1 / 3, 1]])
    >>> found.is_consistent, round(found.eigenvalue, 6), found.eigenvector.round(6).tolist()
    (True, 3.0, [0.6, 0.3, 0.1])
    """
    values, tolerance = as_array(matrix, "matrix"), real_number(tolerance, "tolerance")
    if values.ndim != 2 or len(values) != values.shape[1] or len(values) < 2:
        raise InputError(
            f"The matrix has the shape {values.shape}; it must be square, 2 x 2 or more."
        )
    if not (good := (values > 0) & np.isfinite(values)).all():
        i, j = np.argwhere(~good)[0]
        raise InputError(
            f"The matrix has {values[i, j]} at [{i}, {j}]; all entries must be positive."
        )
    size, logs = len(values), np.log(values)
    triads = sum(
        int((np.abs(logs[:, [via]] + logs[via] - logs) <= tolerance).sum()) for via in range(size)
    )
    eigenvalues, vectors = perron_pairs(values[None])
    return ComparisonMatrix(
        eigenvalue=float(eigenvalues[0]),
        eigenvector=vectors[0],
        saaty_index=float(inconsistency(eigenvalues, np.array([size]))[0]),
        is_reciprocal=bool(np.abs(logs + logs.T).max() <= tolerance),
        is_consistent=triads == size**3,
        triad_share=triads / size**3,
        condition_number=condition_number(values),
    )
