"""The filtered series of the model, and the small matrix that stands for them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from fcix_dask._types import Floats, Ints
from fcix_dask.analysis._checks import (
    column_values,
    series_table,
    standardised,
    whole_number,
)
from fcix_dask.analysis._types import TableLike
from fcix_dask.analysis.memory import CausalFilter, difference_weights
from fcix_dask.errors import InputError, warn_caller, wrong_type

Deterministic = Literal["both", "restricted", "unrestricted", "level", "none"]


def filtered(values: Floats, d: float, b: float, lags: int) -> list[Floats]:
    """D^d, then D^(d-b) L_b, then each D^d L_b^i, of series along the last axis."""
    size = values.shape[-1]
    lag_weights = -difference_weights(b, size)
    lag_weights[0] = 0
    own = difference_weights(d, size)
    terms = [CausalFilter(own)(values), CausalFilter(difference_weights(d - b, size) - own)(values)]
    lag = CausalFilter(lag_weights)
    for number in range(lags):
        terms.append(lag(terms[-1 if number else 0]))
    return terms


def r_factor(matrix: Floats) -> Floats:
    """The R of a QR factorisation, which has the same inner products as the matrix."""
    size = min(matrix.shape)
    factor = lapack.dgeqrt(min(size, 32), matrix)[0][:size]
    return np.where(_upper(*factor.shape), factor, 0.0)


@lru_cache(maxsize=256)
def _upper(rows: int, columns: int) -> np.ndarray:
    return ~np.tri(rows, columns, -1, dtype=bool)


@dataclass(frozen=True, eq=False)
class EstimationSample:
    """The data, and the choices that all fits to it share.

    A design has a column of ones, and then for each filter the series and the filtered ones.
    """

    frame: pd.DataFrame
    values: Floats
    deterministic: Deterministic
    initial: int

    @property
    def n_series(self) -> int:
        return self.values.shape[1]

    @property
    def size(self) -> int:
        return len(self.values) - self.initial

    @property
    def has_rho(self) -> bool:
        return self.deterministic in ("both", "restricted")

    @property
    def has_xi(self) -> bool:
        return self.deterministic in ("both", "unrestricted")

    @property
    def has_mu(self) -> bool:
        return self.deterministic == "level"

    def design(self, d: float, b: float, lags: int) -> Floats:
        size, width = self.values.shape
        columns = np.zeros((1 + (lags + 2) * (width + 1), size))
        columns[0] = 1
        blocks = columns[1:].reshape(lags + 2, width + 1, size)
        if self.has_mu:
            blocks[:] = filtered(np.vstack([self.values.T, np.ones(size)]), d, b, lags)
        else:
            blocks[:, :width] = filtered(np.ascontiguousarray(self.values.T), d, b, lags)
            # Summing the weights of D^d gives those of D^(d-1).
            blocks[1, width] = difference_weights(d - b - 1, size) - difference_weights(d - 1, size)
        return columns.T[self.initial :]

    def regression(
        self, design: Floats, lags: int, mu: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """The left side, the long-run regressors and the short-run ones, of a design or its R."""
        width = self.n_series
        blocks = design[:, 1 : 1 + (lags + 2) * (width + 1)].reshape(
            len(design), lags + 2, width + 1
        )
        series, ones = blocks[:, :, :width], blocks[:, :, width:]
        if mu is not None:
            series = series - ones * mu
        long = np.hstack([series[:, 1], ones[:, 1]]) if self.has_rho else series[:, 1]
        short = np.hstack([series[:, 2:].reshape(len(design), -1), design[:, : int(self.has_xi)]])
        return series[:, 0], long, short

    def regression_order(self, lags: int, with_long_run: bool = True) -> Ints:
        """A design's columns: the short-run regressors, the long-run ones and the left side."""
        if (key := (lags, with_long_run)) not in self._orders:
            places = np.arange(1.0 + (lags + 2) * (self.n_series + 1))[None]
            left, long, short = self.regression(places, lags, None)
            parts = [short, long, left] if with_long_run else [short, left]
            self._orders[key] = np.hstack(parts)[0].astype(int)
        return self._orders[key]

    @cached_property
    def _orders(self) -> dict[tuple[int, bool], Ints]:
        return {}


def estimation_sample(
    data: TableLike, lags: int, deterministic: Deterministic, initial: int
) -> EstimationSample:
    if not isinstance(deterministic, str) or deterministic not in get_args(Deterministic):
        choices = ", ".join(get_args(Deterministic))
        raise wrong_type(deterministic, "deterministic", f"one of {choices}")
    frame = series_table(data)
    lags, initial = whole_number(lags, "lags", 0), whole_number(initial, "initial", 0)
    least = initial + (lags + 3) * (frame.shape[1] + 1) + 10
    values = column_values(frame, least)
    if np.linalg.svd(standardised(values), compute_uv=False)[-1] < 1e-9 * np.sqrt(len(values)):
        raise InputError(
            "One series is a copy or an exact combination of the others, so the model has no "
            "likelihood. Leave it out."
        )
    return EstimationSample(frame, values, deterministic, initial)


def warn_of_raw_levels(sample: EstimationSample, lags: int) -> None:
    """The filters take the series as 0 before they begin, so a far first value is a huge shock."""
    if sample.initial or sample.has_mu:
        return
    values = sample.values
    jumps = np.abs(values[0]) / np.sqrt((np.diff(values, axis=0) ** 2).mean(axis=0))
    is_centred = np.abs(values.mean(axis=0)) < 0.1 * values.std(axis=0)
    if (far := np.flatnonzero((jumps > 10) & ~is_centred)).size:
        # With d = b = 1 the two constants differ only in the first row.
        has_both = sample.has_rho and sample.has_xi
        also = " If you fix d = b = 1, also keep one constant only: deterministic='unrestricted'."
        warn_caller(
            f"The series {sample.frame.columns[far[0]]!r} begins {jumps[far[0]]:,.0f} typical "
            f"steps from 0. With initial=0 that counts as a shock, which distorts the estimates "
            f"and the tests. Pass initial={lags + 1}.{also if has_both else ''}"
        )
