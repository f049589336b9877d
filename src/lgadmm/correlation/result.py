"""What a calibration returns."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array

from ..iteration.driver import Iteration
from .certificates import lower_bound
from .problem import EPS, Problem
from .validity import SAFE, exceeds


class Change(NamedTuple):
    """One entry that moved. `row` and `column` are labels, or positions if the input had none."""

    row: Any
    column: Any
    before: float
    after: float
    change: float


class Calibration:
    """The answer, with its certificate. Figures that cost time are computed when first read.

    Attributes:
        matrix: The calibrated matrix: a DataFrame if the input was one, else an array.
        dual: A semidefinite matrix from which `lower_bound` follows.
        method: "lgadmm", "newton" or "subspace"; "direct" if no iteration was needed.
        iterations: How many there were.
        history: One `Iteration` for each; empty where `calibrate_many` ran in compiled code.
        converged: False only on the result that a `ConvergenceError` carries.
    """

    def __init__(
        self,
        problem: Problem | Callable[[], Problem],
        X: Array,
        S: Array,
        method: str,
        history: Sequence[Iteration] = (),
        converged: bool = True,
    ) -> None:
        self._source, self._X, self._S = problem, X, S
        self._covariances: tuple[Array, Array] | None = None  # before and after, when X is their correlation
        self.method, self.history, self.converged = method, tuple(history), converged
        self.iterations = len(history)
        self.matrix: Any = X
        self.dual: Any = S

    def _present(self, covariances: tuple[Array, Array] | None = None) -> None:
        """Give `matrix` the caller's units, and `matrix` and `dual` a DataFrame's labels."""
        self._covariances = covariances
        self.matrix = covariances[1] if covariances else self._X
        axis = self._problem.names.labels
        if type(axis).__module__.startswith("pandas"):
            from pandas import DataFrame

            self.matrix, self.dual = (DataFrame(A, index=axis, columns=axis) for A in (self.matrix, self._S))

    @functools.cached_property
    def _problem(self) -> Problem:
        return self._source if isinstance(self._source, Problem) else self._source()

    @functools.cached_property
    def distance(self) -> float:
        """‖H ∘ (X − C)‖_F over the known entries."""
        return self._problem.distance(self._X)

    @functools.cached_property
    def lower_bound(self) -> float:
        """No matrix that meets the constraints is nearer than this."""
        bound = lower_bound(self._problem, self._S)
        return min(bound, self.distance) if self.converged else bound

    @functools.cached_property
    def min_eig(self) -> float:
        """The least eigenvalue."""
        return least_eigenvalue(self._X) if self.definite or not self._covariances else 0.0

    @functools.cached_property
    def definite(self) -> bool:
        """Whether `matrix` is safe for a Cholesky factorisation. If not, it is semidefinite."""
        A = self._covariances[1] if self._covariances else self._X
        return exceeds(A, SAFE * len(A) * EPS * A.diagonal())

    def changes(self, count: int = 10) -> list[Change]:
        """The known entries that moved most, largest first, each pair once."""
        if count < 0:
            raise ValueError(f"count cannot be negative, but is {count}")
        problem = self._problem
        moves = np.triu(np.abs(self._X - problem.target))
        if problem.unknown is not None:
            moves[problem.unknown] = 0.0
        before, after = self._covariances or (problem.target, self._X)
        moved = np.flatnonzero(moves)
        largest = moved[np.argsort(-moves.flat[moved], kind="stable")[:count]]
        label = problem.names.label
        return [
            Change(
                label(i), label(j), float(before[i, j]), float(after[i, j]), float(after[i, j] - before[i, j])
            )
            for i, j in (divmod(k, problem.n) for k in largest)
        ]

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the input, the changes, both spectra and the convergence. Returns the matplotlib Figure."""
        from ..files.plot import draw

        return draw(self, path)

    def __repr__(self) -> str:
        n = len(self._X)
        state = "positive definite" if self.definite else "positive semidefinite, not safe for Cholesky"
        return (
            f"Calibration of a {n}×{n} matrix: {state if self.converged else 'NOT CONVERGED'}\n"
            f"  distance          {self.distance:.8g} (none can be below {self.lower_bound:.8g})\n"
            f"  least eigenvalue  {self.min_eig:.3g}\n"
            f"  method            {self.method}, {self.iterations} iterations"
        )


def least_eigenvalue(A: Array) -> float:
    if not np.isfinite(A).all():
        return float("nan")
    return float(scipy.linalg.eigvalsh(A, subset_by_index=(0, 0), check_finite=False)[0])
