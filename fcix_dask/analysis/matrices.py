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
    """Describe a positive square matrix. `tolerance` is on logarithms, so it is relative.

    `triad_share` is the share of the N^3 triads with a_il a_lj = a_ij, and `condition_number`
    is |adj(N I - A)| / N^(N-1).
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
