"""What a calibration returns."""

import math
import os
from typing import Any, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from ..iteration.driver import Iteration, Status
from ..runtime.lazy import lazy
from .plot import draw
from .problem.answer import Answer
from .problem.faces import forces_singular
from .problem.model import Problem
from .report.contents import Findings, sheets_of
from .report.workbook import write_report
from .sensitivity.gradients import vjp
from .sensitivity.prices import Binding, binding
from .validity.certificates import is_proven, lower_bound
from .validity.condition import condition_number, in_words
from .validity.floor import estimate_least_eigenvalue, is_definite, least_eigenvalue

_ROUNDING = 1e-7  # of a bound, which is the root of a difference
_LARGE = 1000  # the order from which a summary only estimates the least eigenvalue


class Change(NamedTuple):
    """One entry that moved. `row` and `column` are labels, or positions if the input had none."""

    row: Any
    column: Any
    before: float
    after: float
    change: float


class Calibration:
    """The answer, with its certificate. Figures that cost time are computed when first read.

    Results come from `calibrate`; the constructor is not public.

    Attributes:
        method, iterations: The engine that finished, or "direct" if none was needed; and the count in all.
        converged: False only on the result that a `ConvergenceError` carries.
        alpha: How far `shrink` went towards its target. Otherwise None.
    """

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self.method = answer.method
        self.iterations = answer.iterations
        self.converged = answer.status == Status.CONVERGED
        self.alpha = answer.alpha

    @lazy
    def matrix(self) -> Any:
        """The calibrated matrix: a DataFrame if the input was one, else an array."""
        return self._labelled(self._answer.matrix)

    @lazy
    def dual(self) -> Any:
        """A semidefinite matrix from which `lower_bound` follows."""
        return self._labelled(self._answer.S)

    @lazy
    def loadings(self) -> Any:
        """With `rank`, B for `matrix` = B Bᵀ; with `factors`, the same off the diagonal. Otherwise None."""
        answer, B = self._answer, self._answer.loadings
        if B is not None and answer.covariances:
            B = B * np.sqrt(answer.matrix.diagonal())[:, None]
        return None if B is None else self._labelled(B, is_square=False)

    def _labelled(self, values: Array, is_square: bool = True) -> Any:
        """The problem of a DataFrame is always built at once, so this builds none."""
        source = self._answer.source
        return source.names.labelled(values, is_square) if isinstance(source, Problem) else values

    @lazy
    def history(self) -> tuple[Iteration, ...]:
        """One entry for each iteration; empty for a small matrix of a stack or of `calibrate_many`."""
        return tuple(self._answer.history)

    @lazy
    def distance(self) -> float:
        """‖H ∘ (X − C)‖ over the known entries, in the norm that was asked for."""
        known = self._answer.distance
        return self._answer.problem.distance(self._answer.X) if known is None else known

    @lazy
    def lower_bound(self) -> float:
        """No matrix that meets the constraints is nearer than this."""
        answer = self._answer
        bound = (
            lower_bound(answer.problem, answer.S, answer.multipliers)
            if answer.bound is None
            else answer.bound
        )
        if bound <= self.distance:
            return bound
        rounding = _ROUNDING * (self.distance + self._answer.problem.norm(self._answer.problem.target))
        # Only rounding can lift a true bound above a valid matrix's distance. More than that must show.
        return self.distance if bound <= self.distance + rounding else bound

    @lazy
    def min_eig(self) -> float:
        """The least eigenvalue."""
        if not len(self._answer.X):  # every variable was skipped
            return math.nan
        return least_eigenvalue(self._answer.X) if self.definite or not self._answer.covariances else 0.0

    @lazy
    def definite(self) -> bool:
        """Whether `matrix` is safe for a Cholesky factorisation. If not, it is semidefinite."""
        matrix = self._answer.matrix
        return bool(len(matrix)) and is_definite(matrix) and not forces_singular(self._answer.problem)

    def changes(self, count: int = 10) -> list[Change]:
        """The known entries that moved most, largest first, each pair once."""
        problem = self._answer.problem
        moves = np.triu(np.abs(self._answer.X - problem.target))
        if problem.unknown is not None:
            moves[problem.unknown] = 0.0
        before, after = self._answer.covariances or (problem.target, self._answer.X)
        label, changes = problem.names.label, []
        for i, j in (divmod(k, problem.n) for k in largest(moves.ravel(), count)):
            old, new = float(before[i, j]), float(after[i, j])
            changes.append(Change(label(i), label(j), old, new, new - old))
        return changes

    def binding(self, count: int | None = 10) -> list[Binding]:
        """The constraints, bounds and fixed entries that hold the answer back, dearest first; None for all.

        Each is (its name or its (row, column), its value, its price). The price is the derivative of
        `distance` by the limit or the fixed value.
        """
        return binding(self._answer, self.distance, count)

    def vjp(self, G: Any) -> Any:
        """The gradient of Σ G_ij X_ij by the input C, where X is `matrix`. It is symmetric; G need not be.

        For a symmetric change dC, the sum changes by Σ gradient_ij dC_ij. Where there is no exact gradient
        to give, as in another norm than Frobenius's, a ValueError says why.
        """
        return self._answer.problem.names.labelled(vjp(self._answer, G), fill=0.0)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the input, the changes, both spectra and the convergence. Returns the matplotlib Figure."""
        return draw(self._answer, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write an xlsx workbook for an auditor: the input, the result, every change, and the options."""
        write_report(path, sheets_of(self._answer, findings_of(self)))

    @lazy
    def _least(self) -> tuple[float, str]:
        """The least eigenvalue, and its text for a summary."""
        X = self._answer.X
        estimate = estimate_least_eigenvalue(X) if len(X) >= _LARGE and self.definite else math.nan
        return (estimate, f"about {estimate:.2g}") if estimate > 0 else (self.min_eig, f"{self.min_eig:.3g}")

    def _condition(self) -> float:
        return condition_number(self._answer.X, self._least[0] if self.definite else 0.0)

    def _condition_in_words(self, condition: float) -> str:
        return in_words(condition, self._answer)

    def _remarks(self) -> tuple[str, str]:
        """What a summary says beside the distance; and beside the iterations, which test ended them."""
        answer, caveat = self._answer, f"none can be below {self.lower_bound:.8g}"
        if answer.alpha is not None:
            caveat = f"alpha {answer.alpha:.8g}"
        elif answer.loadings is not None and not is_proven(answer.problem, self.distance, self.lower_bound):
            caveat += "; this may be a local optimum"
        if not (self.converged and self.iterations) or answer.loadings is not None:
            return caveat, ""
        return caveat, f"; the {'distance is proven' if answer.by_proof else 'estimated error is'} within tol"

    def __repr__(self) -> str:
        n, kept = len(self.matrix), len(self._answer.X)
        if not kept:
            return f"Calibration of a {n}×{n} matrix: every variable is empty, and was skipped"
        return summary(self, f"{n}×{n} matrix" + f", with {n - kept} skipped" * (kept < n), self._least[1])


def largest(moves: Array, count: int) -> Array:
    """The places of the largest that are not zero, largest first."""
    if count < 0:
        raise ValueError(f"count cannot be negative, but is {count}")
    moved = np.flatnonzero(moves)
    if 0 < count < len(moved):  # so that only a few need sorting
        moved = moved[moves[moved] >= np.partition(moves[moved], -count)[-count]]
    return moved[np.argsort(-moves[moved], kind="stable")[:count]]


def dearest(result: Calibration, count: int) -> list[str]:
    """What binds, in words."""
    found = [] if result.alpha is not None else result.binding(count)
    return [f"{each.name!r} at {each.value:.6g}, with a price of {each.price:.3g}" for each in found]


def summary(result: Calibration, subject: str, min_eig: str) -> str:
    caveat, finish = remarks_on(result)
    state = "positive definite" if result.definite else "positive semidefinite, not safe for Cholesky"
    return (
        f"Calibration of a {subject}: {state if result.converged else 'NOT CONVERGED'}\n"
        f"  distance          {result.distance:.8g} ({caveat})\n"
        f"  least eigenvalue  {min_eig}\n"
        f"  condition number  {condition_of(result)}\n"
        + "".join(f"  dearest           {text}\n" for text in dearest(result, 1))
        + f"  method            {result.method}, {result.iterations} iterations{finish}"
    )


def remarks_on(result: Calibration) -> tuple[str, str]:
    return result._remarks()


def condition_of(result: Calibration, number: float | None = None) -> str:
    """With the remedy, if it is huge. Its `number` may be known already."""
    return result._condition_in_words(number or result._condition())


def condition_number_of(result: Calibration) -> float:
    return result._condition()


def findings_of(result: Calibration) -> Findings:
    bound = result.lower_bound
    found = [] if result.alpha is not None else result.binding(None)
    return Findings(result.distance, bound, result.definite, found)


def answer_of(result: Calibration) -> Answer:
    return result._answer
