"""Equilibration: weights for the rows, which undo the units that the constraint was written in.

A weight is the square of a row's scale. It enters the method as that row's share of the penalty, and a
column's scale as its entry of a diagonal P_i, so the iterates never leave the user's units.
"""

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import PATTERN, SQUARES

from ...runtime.lazy import lazy
from ..model.problem import BlockProblem, pooled

_MOST_PASSES = 200  # a sparse matrix in wild units takes a few for each order of magnitude
_SETTLED = 0.2  # a pass that changes no weight's logarithm by more than this is the last
_EVEN = 4.0  # weights within this factor of each other do no better than one number


def geometric_mean(values: Array) -> float:
    """Of the positive values; 1 if there are none."""
    positive = values[values > 0]
    return float(np.exp(np.log(positive).mean())) if len(positive) else 1.0


def filled(values: Array) -> Array:
    """With a typical value in place of each zero."""
    return values if values.all() else np.where(values > 0, values, geometric_mean(values))


class Scaling:
    """`weights` balance the matrix whatever the functions are, and so do not depend on any unit."""

    def __init__(self, problem: BlockProblem) -> None:
        self._problem, A = problem, problem.A
        self.column_counts = A.adjoint(np.ones(A.height), PATTERN)
        # A column with one entry can absorb any scale of its row, so it says nothing about that scale.
        self._telling = (self.column_counts > 1).astype(float)
        self._row_counts = A.apply(self._telling, PATTERN)
        # What the matrix leaves open, the curvature decides: these weights give A H⁻¹ Aᵀ a unit diagonal.
        curvature = problem.objective.curvature
        slackness = np.divide(1, curvature, out=np.zeros(A.width), where=curvature > 0)
        self.weights = 1 / filled(A.apply(slackness, SQUARES))
        if self._telling.any():
            self._balance()
        self.weights /= geometric_mean(self.weights)
        self.columns = filled(A.adjoint(self.weights, SQUARES))  # the squared norm of each, under `weights`

        # The balanced units, which are equal where entries must share a step.
        self.steps = 1 / pooled(self.columns, problem.ties)
        self.row_units, self.units = np.sqrt(self.weights), np.sqrt(self.steps)

    def _balance(self) -> None:
        """Mean squares of 1 in each row and column, by Sinkhorn and Knopp's alternation.

        Geometric means would settle sooner, but along a chain of rows tiny entries make them drift.
        """
        A, counts = self._problem.A, self._telling * self.column_counts
        for _ in range(_MOST_PASSES):
            columns = counts / filled(A.adjoint(self.weights, SQUARES))
            totals, before = A.apply(columns, SQUARES), self.weights
            self.weights = np.divide(self._row_counts, totals, out=before.copy(), where=totals > 0)
            if np.abs(np.log(self.weights / before)).max() < _SETTLED:
                break

    @lazy
    def penalties(self) -> Array:
        """Weights for the iteration: rows of equal norm, as far as entries that share a step allow."""
        problem, weights = self._problem, self.weights
        telling = (self._telling > 0) | problem.per_entry([term.is_tied for term in problem.terms])
        for _ in range(2):
            columns = filled(pooled(problem.A.adjoint(weights, SQUARES), problem.ties))
            norms = problem.A.apply(telling / columns, SQUARES)
            weights = self._tie(weights / filled(norms * weights))
        is_even = weights.max() < _EVEN * weights.min()
        return np.ones(len(weights)) if is_even else weights / geometric_mean(weights)

    def _tie(self, weights: Array) -> Array:
        """Give tied entries columns of one norm where that makes their update exact: if AᵀA is diagonal."""
        for term in self._problem.terms:
            if term.is_tied and term.selects and len(term.touched()) >= term.size:
                own, rows = term.own_rows()
                logs = np.log(filled(own.adjoint(weights[rows], SQUARES)))
                changes = pooled(logs, np.full(term.size, term.ties)) - logs
                weights[rows] *= np.exp(own.apply(changes, PATTERN))
        return weights

    @lazy
    def groups(self) -> tuple[Array, Array]:
        """Labels for the rows and the columns, by the independent problem they are in. Empty if just one."""
        rows, columns = self._problem.A.components(self._problem.labels(lambda term: term.ties is not None))
        if not (rows.any() or columns.any()):
            return rows[:0], columns[:0]
        labels = np.unique(np.concatenate([rows, columns]), return_inverse=True)[1]
        return labels[: len(rows)], labels[len(rows) :]
