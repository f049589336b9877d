"""What a sparse calibration returns."""

import math
import os
from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ...iteration.driver import Iteration, Status
from ...runtime.lazy import lazy
from ..result import Calibration, Change, largest, summary
from ..sensitivity.prices import Binding
from ..validity.condition import condition_number, in_words
from .checks import SparseProblem
from .records import Dual, Goal, Repair
from .spectrum import Spectrum

_SHOWN = 1e-4  # the relative accuracy of the least eigenvalue in a summary, which shows three digits


class SparseCalibration(Calibration):
    """A `Calibration` whose `matrix` and `dual` are CSR arrays. Nothing in it forms a dense matrix.

    `method`, `iterations` and `history` are those of the group that took the most iterations.
    """

    loadings: Any = None
    alpha = None

    def __init__(self, problem: SparseProblem, repair: Repair, goal: Goal) -> None:
        self._problem, self._repair, self._goal = problem, repair, goal
        self.method, self.iterations = repair.method, repair.iterations
        self.converged = repair.status == Status.CONVERGED

    @lazy
    def matrix(self) -> Any:
        return self._problem.matrix_of(self._problem.in_given_units(self._repair.values))

    @lazy
    def _dual(self) -> Dual:
        nothing = Dual(*np.empty((5, 0), int))
        return Dual(*map(np.concatenate, zip(nothing, *self._repair.duals, strict=True)))

    @lazy
    def dual(self) -> Any:
        """Semidefinite on each of the `cliques`, and zero outside them. `lower_bound` follows from it."""
        rows, columns, values, *_ = self._dual
        half = scipy.sparse.csr_array((values, (rows, columns)), self._problem.given.shape, dtype=float)
        return half + (half - scipy.sparse.diags_array(half.diagonal())).T

    @lazy
    def cliques(self) -> list[Array]:
        """Arrays of variables. What one shares with those before it lies within a single one of them."""
        return np.split(self._dual.members, np.cumsum(self._dual.orders))[-2::-1]

    @lazy
    def history(self) -> tuple[Iteration, ...]:
        """Its residual is the gap: as proven, or as foretold between proofs. Empty for a small group."""
        return tuple(self._repair.history)

    @lazy
    def distance(self) -> float:
        """‖X − C‖_F."""
        moved = updates.distance(self._repair.values, self._problem.target)
        return math.hypot(moved, self._problem.diagonal_distance)

    @lazy
    def lower_bound(self) -> float:
        """No valid matrix with these zeros is nearer than this."""
        return math.hypot(self._repair.bound, self._problem.diagonal_distance)

    @lazy
    def _spectrum(self) -> Spectrum:
        return Spectrum(self._problem.matrix_of(self._repair.values), self._problem.names)

    @lazy
    def min_eig(self) -> float:
        """The least eigenvalue."""
        return self._spectrum.least()

    @lazy
    def definite(self) -> bool:
        """Whether `matrix` is safe for a Cholesky factorisation. Only `min_eig=0` allows it not to be."""
        return self._goal.min_eig != 0 or self._spectrum.is_definite()

    def changes(self, count: int = 10) -> list[Change]:
        """The entries that moved most, largest first, each pair once."""
        problem, after = self._problem, self._problem.in_given_units(self._repair.values)
        rows, columns, before = problem.rows, problem.given.indices, problem.given.data
        moves = np.abs(self._repair.values - (problem.target if problem.covariance else before))
        label, changes = problem.names.label, []
        for at in largest(moves * (rows <= columns), count):
            old, new = float(before[at]), float(after[at])
            changes.append(Change(label(rows[at]), label(columns[at]), old, new, new - old))
        return changes

    def binding(self, count: int | None = 10) -> list[Binding]:
        """A sparse calibration has no bounds, and its zeros are not listed."""
        return []

    def vjp(self, G: Any) -> Any:
        raise ValueError("vjp does not apply to a sparse result: its derivative is dense; use calibrate")

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        raise ValueError("a sparse result has no plot; use changes(), or matplotlib's spy on its matrix")

    def report(self, path: str | os.PathLike[str]) -> None:
        raise ValueError("a sparse result has no report, as a sheet would hold it dense; use changes()")

    @lazy
    def _least(self) -> tuple[float, str]:
        least = self._spectrum.least(_SHOWN)
        return least, f"{least:.3g}"

    def _condition(self) -> float:
        least = self._least[0] if self.definite else 0.0
        return condition_number(self._problem.matrix_of(self._repair.values), least)

    def _condition_in_words(self, condition: float) -> str:
        return in_words(condition)

    def _remarks(self) -> tuple[str, str]:
        is_proven = self.converged and self.iterations > 0
        return f"none can be below {self.lower_bound:.8g}", "; the distance is proven within tol" * is_proven

    def __repr__(self) -> str:
        n, count = self._problem.n, self._problem.given.nnz
        return summary(self, f"sparse {n}×{n} matrix with {count} entries", self._least[1])


def least_eigenvalue_before(result: SparseCalibration) -> float:
    problem = result._problem
    values = problem.target if problem.covariance else problem.given.data
    return Spectrum(problem.matrix_of(values), problem.names).least()
