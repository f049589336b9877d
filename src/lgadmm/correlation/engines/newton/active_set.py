"""The bounds that Newton's method holds as equalities, for the time being.

Whenever the point has settled, violated bounds join the set, and those whose multiplier has the wrong sign
leave it. That is the primal-dual active set method (Hintermüller, Ito and Kunisch, 2002).
"""

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.newton import Bounds
from lgadmm_kernels.packed import ROOT_TWO

from ...problem.model import Problem
from .coordinates import Coordinates


class ActiveSet:
    """`signs` are 1 for a lower bound and −1 for an upper: the sign that its multiplier must have."""

    def __init__(self, problem: Problem, coordinates: Coordinates) -> None:
        self._problem, self._coordinates = problem, coordinates
        self._roots = np.sqrt(problem.sizes)
        self._rows, self._columns, self._signs = np.empty((3, 0), np.int64)

    def __len__(self) -> int:
        return len(self._signs)

    def bounds(self) -> Bounds:
        """In the present coordinates."""
        if not len(self):
            return None
        vectors, spans, scales = self._coordinates.unit_vectors(np.array([self._rows, self._columns]))
        scale = ROOT_TWO * scales[0] * scales[1]
        sizes = self._roots[self._rows] * self._roots[self._columns]
        return vectors, spans, scale * self._values(), scale * sizes

    def _values(self) -> Array:
        return np.where(self._signs > 0, *self._problem.bounds_at(self._rows, self._columns))

    def impose(self, X: Array) -> None:
        """Put the entries exactly on their bounds."""
        X[self._rows, self._columns] = X[self._columns, self._rows] = self._values()

    def violations(self, X: Array, allowed: float) -> tuple[Array, Array, Array]:
        """The rows, columns and signed relative sizes of those beyond `allowed`, the largest first."""
        shortfall = X.clip(self._problem.lower, self._problem.upper)
        shortfall -= X
        shortfall[self._rows, self._columns] = 0.0
        rows, columns = np.nonzero(np.abs(shortfall) > allowed * np.outer(self._roots, self._roots))
        is_bound = (rows < columns) & np.less(*self._problem.bounds_at(rows, columns))  # and not fixed
        rows, columns = rows[is_bound], columns[is_bound]
        sizes = shortfall[rows, columns] / (self._roots[rows] * self._roots[columns])
        order = np.argsort(-np.abs(sizes), kind="stable")
        return rows[order], columns[order], sizes[order]

    def revise(self, violations: tuple[Array, Array, Array], multipliers: Array) -> Array | None:
        """Returns the multipliers of the new set, or None if it has not changed."""
        rows, columns, sizes = violations
        kept = multipliers * self._signs >= 0
        if kept.all() and not len(rows):
            return None
        # The variables of a fixed block move together, so between two blocks only the worst bound joins.
        block_of = self._coordinates.block_numbers
        block_pairs = np.sort([block_of[rows], block_of[columns]], axis=0)
        added = np.sort(np.unique(block_pairs, axis=1, return_index=True)[1])
        self._rows = np.r_[self._rows[kept], rows[added]]
        self._columns = np.r_[self._columns[kept], columns[added]]
        self._signs = np.r_[self._signs[kept], np.where(sizes[added] > 0, 1, -1)]
        return np.r_[multipliers[kept], np.zeros(len(added))]
