"""Linear restrictions on alpha and beta, imposed by switching between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space, orth

from fcix_dask._types import Floats
from fcix_dask.analysis.cofractional.design import r_factor
from fcix_dask.errors import InputError

_MAX_SWITCHES = 2000


def solution_space(
    matrix: ArrayLike | None, values: ArrayLike | None, size: int, name: str
) -> tuple[Floats, Floats]:
    """All v with matrix v = values, as one such v and a basis for the rest."""
    if matrix is None:
        return np.zeros(size), np.eye(size)
    rows = np.atleast_2d(np.asarray(matrix, np.float64))
    right = np.zeros(len(rows)) if values is None else np.asarray(values, np.float64).ravel()
    if rows.shape != (len(right), size) or not np.isfinite([*rows.ravel(), *right]).all():
        raise InputError(f"Each restriction on {name} needs {size} numbers and one value.")
    particular = np.asarray(np.linalg.lstsq(rows, right)[0], np.float64)
    if not np.allclose(rows @ particular, right):
        raise InputError(f"The restrictions on {name} contradict each other.")
    return particular, null_space(rows)


def _vec(matrix: Floats) -> Floats:
    return matrix.ravel(order="F")


def _least_squares(design: Floats, target: Floats) -> Floats:
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0] = 1
    return np.linalg.lstsq(design / scale, target)[0] / scale


@dataclass(frozen=True, eq=False)
class Restrictions:
    """vec(alpha) = alpha_basis psi, and vec(beta over rho) = beta_offset + beta_basis phi."""

    alpha_basis: Floats
    beta_offset: Floats
    beta_basis: Floats
    rank: int

    def _unvec(self, vector: Floats) -> Floats:
        return vector.reshape(-1, self.rank, order="F")

    @cached_property
    def still(self) -> Floats:
        """At rank 1, the combinations of the series that do not adjust."""
        return np.asarray(null_space(self.alpha_basis.T))

    @cached_property
    def relations(self) -> Floats:
        """At rank 1, what beta may be a combination of."""
        return np.asarray(orth(np.column_stack([self.beta_offset, self.beta_basis])))

    def impose(
        self, changes: Floats, levels: Floats, alpha: Floats, beta: Floats
    ) -> tuple[Floats, Floats]:
        """From the unrestricted fit, take generalised least squares for each in turn."""
        width = len(alpha)
        root, cost = r_factor(changes - levels @ beta @ alpha.T), np.inf
        for _ in range(_MAX_SWITCHES):
            whiten = np.linalg.inv(root)
            target = _vec(changes @ whiten)
            design = np.kron(whiten.T @ alpha, levels)
            free = _least_squares(design @ self.beta_basis, target - design @ self.beta_offset)
            beta = self._unvec(self.beta_offset + self.beta_basis @ free)
            design = np.einsum("tr,ij->jtri", levels @ beta, whiten).reshape(len(target), -1)
            alpha = self._unvec(
                self.alpha_basis @ _least_squares(design @ self.alpha_basis, target)
            )
            root = r_factor(changes - levels @ beta @ alpha.T)
            earlier, cost = cost, np.log(np.abs(np.diag(root))).sum() / width
            if earlier - cost < 1e-14:
                break
        return alpha, beta

    def free_parameters(self) -> int:
        """The rank of the Jacobian of alpha beta', at a point that is nothing special."""
        random = np.random.default_rng(0)
        alpha = self._unvec(self.alpha_basis @ random.normal(size=self.alpha_basis.shape[1]))
        beta = self._unvec(
            self.beta_offset + self.beta_basis @ random.normal(size=self.beta_basis.shape[1])
        )
        if np.linalg.matrix_rank(alpha @ beta.T) < self.rank:
            raise InputError(f"The restrictions leave alpha beta' with a rank below {self.rank}.")
        moves = [(self._unvec(move) @ beta.T).ravel() for move in self.alpha_basis.T]
        moves += [(alpha @ self._unvec(move).T).ravel() for move in self.beta_basis.T]
        return int(np.linalg.matrix_rank(np.array(moves)))
