"""What a calibration returns."""

import functools
import os
from typing import Any, NamedTuple

import numpy as np

from ..iteration.driver import Iteration, Status
from .plot import draw
from .problem.answer import Answer
from .validity.certificates import lower_bound
from .validity.floor import is_definite, least_eigenvalue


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

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self.method, self.iterations = answer.method, answer.iterations
        self.history: tuple[Iteration, ...] = tuple(answer.history)
        self.converged = answer.status is Status.CONVERGED
        self.matrix: Any = answer.matrix
        self.dual: Any = answer.S
        if (axis := answer.pandas_labels) is not None:
            from pandas import DataFrame

            self.matrix, self.dual = (
                DataFrame(A, index=axis, columns=axis) for A in (self.matrix, self.dual)
            )

    @functools.cached_property
    def distance(self) -> float:
        """‖H ∘ (X − C)‖_F over the known entries."""
        return self._answer.problem.distance(self._answer.X)

    @functools.cached_property
    def lower_bound(self) -> float:
        """No matrix that meets the constraints is nearer than this."""
        bound = lower_bound(self._answer.problem, self._answer.S)
        return min(bound, self.distance) if self.converged else bound

    @functools.cached_property
    def min_eig(self) -> float:
        """The least eigenvalue."""
        return least_eigenvalue(self._answer.X) if self.definite or not self._answer.covariances else 0.0

    @functools.cached_property
    def definite(self) -> bool:
        """Whether `matrix` is safe for a Cholesky factorisation. If not, it is semidefinite."""
        return is_definite(self._answer.matrix)

    def changes(self, count: int = 10) -> list[Change]:
        """The known entries that moved most, largest first, each pair once."""
        if count < 0:
            raise ValueError(f"count cannot be negative, but is {count}")
        problem = self._answer.problem
        moves = np.triu(np.abs(self._answer.X - problem.target))
        if problem.unknown is not None:
            moves[problem.unknown] = 0.0
        before, after = self._answer.covariances or (problem.target, self._answer.X)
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
        return draw(self._answer, path)

    def __repr__(self) -> str:
        n = len(self._answer.X)
        state = "positive definite" if self.definite else "positive semidefinite, not safe for Cholesky"
        return (
            f"Calibration of a {n}×{n} matrix: {state if self.converged else 'NOT CONVERGED'}\n"
            f"  distance          {self.distance:.8g} (none can be below {self.lower_bound:.8g})\n"
            f"  least eigenvalue  {self.min_eig:.3g}\n"
            f"  method            {self.method}, {self.iterations} iterations"
        )


def answer_of(result: Calibration) -> Answer:
    return result._answer
