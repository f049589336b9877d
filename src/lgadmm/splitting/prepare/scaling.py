"""Equilibration: weights for the rows, which undo the units that the constraint was written in.

A weight is the square of a row's scale. It enters the method as that row's share of the penalty, and a
column's scale as its entry of a diagonal P_i, so the iterates never leave the user's units.
"""

import functools

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from lgadmm_kernels.jit import Array

from ..model.problem import Problem

_MOST_PASSES = 30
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

    def __init__(self, problem: Problem) -> None:
        self._problem, A = problem, problem.A
        self._pattern = A.entrywise(np.ones_like)
        self._column_counts = self._pattern.adjoint(np.ones(A.height))
        # A column with one entry can absorb any scale of its row, so it says nothing about that scale.
        self._telling = (self._column_counts > 1).astype(float)
        self._row_counts = self._pattern.apply(self._telling)
        # What the matrix leaves open, the curvature decides: these weights give A H⁻¹ Aᵀ a unit diagonal.
        curvature = problem.curvature
        slackness = np.divide(1, curvature, out=np.zeros(A.width), where=curvature > 0)
        self.weights = 1 / filled(A.squared.apply(slackness))
        if self._telling.any():
            self._balance_logarithms()
            self._balance_squares()
        self.weights /= geometric_mean(self.weights)

    def _balance_logarithms(self) -> None:
        """Geometric means of 1 in each row and column, which undoes even wild units in a few passes."""
        logs = self._problem.A.entrywise(lambda values: 2 * np.log(np.abs(values)))
        by_row, by_column = logs.apply(self._telling), logs.adjoint(np.ones(logs.height))
        rows = np.log(self.weights)
        for _ in range(_MOST_PASSES):
            columns = -self._telling * (by_column + self._pattern.adjoint(rows)) / self._column_counts.clip(1)
            means = -(by_row + self._pattern.apply(columns)) / self._row_counts.clip(1)
            rows, before = np.where(self._row_counts > 0, means, rows), rows
            if np.abs(rows - before).max() < _SETTLED:
                break
        self.weights = np.exp(rows)

    def _balance_squares(self) -> None:
        """Mean squares of 1, which tiny entries cannot distort as they do geometric means."""
        squared = self._problem.A.squared
        for _ in range(_MOST_PASSES):
            columns = self._telling * self._column_counts / filled(squared.adjoint(self.weights))
            totals, before = squared.apply(columns), self.weights
            self.weights = np.divide(self._row_counts, totals, out=before.copy(), where=totals > 0)
            if np.abs(np.log(self.weights / before)).max() < _SETTLED:
                break

    @functools.cached_property
    def columns(self) -> Array:
        """The squared norm of each column, under `weights`."""
        return filled(self._problem.A.squared.adjoint(self.weights))

    @functools.cached_property
    def penalties(self) -> Array | float:
        """Weights for the iteration: rows of equal norm, as far as entries that share a step allow."""
        problem, weights = self._problem, self.weights
        tied = np.concatenate([np.full(term.size, term.ties is not None) for term in problem.terms])
        telling = (self._telling > 0) | tied
        for _ in range(2):
            pooled = filled(problem.pooled(problem.A.squared.adjoint(weights)))
            norms = problem.A.squared.apply(telling / pooled)
            weights = self._tie(weights / filled(norms * weights))
        return 1.0 if weights.max() < _EVEN * weights.min() else weights / geometric_mean(weights)

    def _tie(self, weights: Array) -> Array:
        """Give tied entries columns of one norm where that makes their update exact: if AᵀA is diagonal."""
        for term in self._problem.terms:
            if term.ties is not None and term.map.selects and len(term.map.links[0]) >= term.size:
                logs = np.log(filled(term.map.squared.adjoint(weights)))
                rows, columns = term.map.links
                weights[rows] *= np.exp(term.pooled(logs) - logs)[columns]
        return weights

    @functools.cached_property
    def groups(self) -> tuple[Array, Array] | None:
        """Labels for the rows and the columns, by the independent problem they are in. None if just one."""
        problem, height = self._problem, self._problem.A.height
        nodes, rows, columns = [], [], []
        for term, part in zip(problem.terms, problem.parts, strict=True):
            ties = term.f._ties(term.shape)
            if ties is not None and not ties.ndim and term.map.selects and len(term.map.links[0]) == height:
                return None
            nodes.append(
                height + part.start + (np.arange(term.size) if ties is None else np.full(term.size, ties))
            )
            rows.append(term.map.links[0])
            columns.append(nodes[-1][term.map.links[1]])
        i, j, count = np.concatenate(rows), np.concatenate(columns), height + problem.A.width
        graph = scipy.sparse.csr_array((np.ones(len(i)), (i, j)), shape=(count, count))
        labels = connected_components(graph, directed=False)[1]
        found = labels[:height], labels[np.concatenate(nodes)]
        return found if any(part.any() for part in found) else None
