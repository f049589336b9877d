"""The bounds that Newton's method holds as equalities, for the time being."""

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.packed import ROOT_TWO

from ...problem.model import Problem
from ..coordinates import Coordinates


class WorkingSet:
    """`signs` are 1 for a lower bound and −1 for an upper, the sign that its multiplier must have."""

    def __init__(self, problem: Problem, coordinates: Coordinates) -> None:
        self._problem, self._coordinates, self._roots = problem, coordinates, np.sqrt(problem.sizes())
        self._rows, self._columns, self._signs = np.empty((3, 0), np.int64)

    def __len__(self) -> int:
        return len(self._signs)

    def pairs(self) -> tuple[Array, Array, Array]:
        """The entries as `lgadmm_kernels.newton` takes them, in the present coordinates."""
        where = (self._rows, self._columns)
        if not len(self):
            return NO_PAIRS
        vectors, spans, scales = self._coordinates.directions(np.array(where))
        scale = ROOT_TWO * scales[0] * scales[1]
        goals = [
            scale * self._bounds(),
            scale * self._roots[where[0]] * self._roots[where[1]],
        ]
        return vectors, spans, np.array(goals)

    def _bounds(self) -> Array:
        problem, shape = self._problem, (self._problem.n,) * 2
        lower, upper = (
            np.broadcast_to(side, shape)[self._rows, self._columns] for side in (problem.lower, problem.upper)
        )
        return np.where(self._signs > 0, lower, upper)

    def impose(self, X: Array) -> None:
        """Put the entries exactly on their bounds."""
        X[self._rows, self._columns] = X[self._columns, self._rows] = self._bounds()

    def violations(self, X: Array, allowed: float) -> tuple[Array, Array, Array]:
        """The rows, columns and signed relative sizes of the misses by more than `allowed`, largest first."""
        problem = self._problem
        misses = X.clip(problem.lower, problem.upper)
        misses -= X
        misses[self._rows, self._columns] = 0.0
        rows, columns = np.nonzero(np.abs(misses) > allowed * np.outer(self._roots, self._roots))
        lower, upper = (
            np.broadcast_to(bound, X.shape)[rows, columns] for bound in (problem.lower, problem.upper)
        )
        keep = (rows < columns) & (lower < upper)
        rows, columns = rows[keep], columns[keep]
        sizes = misses[rows, columns] / (self._roots[rows] * self._roots[columns])
        order = np.argsort(-np.abs(sizes), kind="stable")
        return rows[order], columns[order], sizes[order]

    def revise(self, violations: tuple[Array, Array, Array], multipliers: Array) -> Array | None:
        """Take in the violated bounds, and release those that pull the wrong way.

        Returns the new multipliers, or None if nothing changed.
        """
        rows, columns, sizes = violations
        kept = multipliers * self._signs >= 0
        if kept.all() and not len(rows):
            return None
        # The variables of a fixed block move together, so one bound between it and another may do for all.
        owners = self._coordinates.owners
        first = np.sort(
            np.unique(np.sort([owners[rows], owners[columns]], axis=0), axis=1, return_index=True)[1]
        )
        self._rows, self._columns = (
            np.r_[self._rows[kept], rows[first]],
            np.r_[self._columns[kept], columns[first]],
        )
        self._signs = np.r_[self._signs[kept], np.where(sizes[first] > 0, 1, -1)]
        return np.r_[multipliers[kept], np.zeros(len(first))]


NO_PAIRS = np.empty((2, 0, 0)), np.empty((2, 0, 2), np.int64), np.empty((2, 0))
