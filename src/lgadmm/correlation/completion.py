"""Choosing the unknown entries: the completion of largest determinant, by the cheapest way that applies."""

import math

import numpy as np

from lgadmm_kernels.jit import Array

from ..iteration.driver import Stall, Status
from .engines.determinant import LARGEST_DIRECT, Ascent
from .engines.engine import Drive
from .problem.chordal import Elimination, complete
from .problem.memory import check_memory
from .problem.model import Problem
from .validity.floor import Floor, impose, least_eigenvalue
from .validity.room import room_for

_DOUBLES = 16  # of memory, for each entry
_STEPS_AT_THE_EDGE = 30
_LARGEST_AT_THE_EDGE = 500  # unknowns; there only a factorisation gets anywhere, and for a few it is cheap
_FIRST_LIFT = 1.5  # times what makes the start definite
_MOST_DUAL_STEPS = 60  # each gains at least a constant, so this many mean that there is no maximum


class Completion:
    """If the maximiser breaks a stated floor, det(X − min_eig·I) is maximised instead."""

    def __init__(self, problem: Problem, tol: float, drive: Drive) -> None:
        assert problem.unknown is not None
        check_memory(problem.n, _DOUBLES)
        self._problem, self._tol, self._drive = problem, tol, drive
        self._open = problem.unknown & np.less(problem.lower, problem.upper)
        np.fill_diagonal(self._open, False)
        self._count = int(self._open.sum()) // 2
        self._elimination = Elimination.of(~self._open)
        self._cliques = self._elimination.cliques() if self._elimination.chordal else []
        self.is_direct = self._elimination.chordal
        self._units = np.sqrt(np.outer(problem.sizes(), problem.sizes()))

    def of_unmoved(self, X: Array, floor: Floor) -> tuple[Array, Status] | None:
        """The answer, if the known entries of X are found to have a valid completion."""
        for shift in self._shifts(floor, at_edge=False):
            completed, status = self._by_formula(X, shift), Status.CONVERGED
            if completed is None and not self._elimination.chordal:
                completed, status = self._from_outside(X, shift)
            if status != Status.CONVERGED:
                return X if completed is None else self._problem.clip(completed), status
            if completed is None:
                return None
            if self._allows(completed, floor):
                return completed, status
        return None

    def of_singular(self, X: Array, floor: Floor) -> Array | None:
        """The answer, if the known entries are valid but for rounding, as samples of few observations are.

        They are shrunk a little, as much as room above the floor would shrink them.
        """
        problem = self._problem
        if not self._cliques or floor.singular:
            return None
        lifted = Floor(problem, room=floor.room or room_for(problem.n, 0.0, self._tol))
        shrunk = impose(problem, X - problem.floor * np.eye(problem.n), lifted.solving, coupled=False)
        completed = self._by_formula(shrunk, lifted.accepted)
        return completed if completed is not None and self._allows(completed, floor) else None

    def of_valid(self, X: Array, floor: Floor) -> tuple[Array, Status]:
        """Improve the unknown entries of a valid X.

        If known entries had to move, every completion is singular to within `tol`. The determinant is then
        raised only as far as is cheap.
        """
        problem = self._problem
        if floor.singular or not self._count:
            return X, Status.CONVERGED
        at_edge = problem.distance(X) > problem.distance(problem.nearest())
        for shift in self._shifts(floor, at_edge):
            completed = self._by_formula(X, shift)
            if completed is not None and self._allows(completed, floor):
                return completed, Status.CONVERGED
            if at_edge and self._count > _LARGEST_AT_THE_EDGE:
                completed = complete(X, self._elimination.cliques(), shift)
                return completed if completed is not None and self._allows(
                    completed, floor
                ) else X, Status.CONVERGED
            completed, verdict = self._ascend(X, shift, 0.0, _STEPS_AT_THE_EDGE if at_edge else math.inf)
            X, valid = (completed, True) if self._allows(completed, floor) else (X, False)
            if verdict is Stall.STALLED:
                return X, Status.CONVERGED if at_edge else Status.NUMERICAL_FAILURE
            if valid or verdict != Status.CONVERGED:
                return X, verdict
        return X, Status.CONVERGED

    def _shifts(self, floor: Floor, at_edge: bool) -> list[Array]:
        plain = [] if at_edge else [np.zeros(self._problem.n)]
        return [*plain, floor.accepted] if at_edge or self._problem.floor else plain

    def _allows(self, X: Array, floor: Floor) -> bool:
        """Ties that hold to within the tolerance, as they do by symmetry, are first made exact."""
        clipped = self._problem.clip(X.copy())
        if self._problem.ties and (np.abs(clipped - X) <= self._tol * self._units).all():
            X[:] = clipped
        return bool((clipped == X).all()) and floor.admits(X)

    def _by_formula(self, X: Array, shift: Array) -> Array | None:
        return complete(X, self._cliques, shift) if self._cliques else None

    def _from_outside(self, X: Array, shift: Array) -> tuple[Array | None, Status]:
        """Newton's method from a start that need not be valid. None if it finds no valid completion."""
        known = (X.size + len(X)) // 2 - self._count
        if known < min(self._count, 2 * LARGEST_DIRECT) and not self._problem.bounded:
            completed, verdict = self._by_the_inverse(X, shift)
        else:
            least = least_eigenvalue((X - np.diag(shift)) / self._units)
            completed, verdict = self._ascend(
                X, shift, 0.0 if least > 1e-3 else _FIRST_LIFT * (1e-3 - least), math.inf
            )
        return (None, Status.CONVERGED) if verdict is Stall.STALLED else (completed, verdict)

    def _ascend(self, X: Array, shift: Array, lift: float, most_steps: float) -> tuple[Array, Status | Stall]:
        where = np.nonzero(np.triu(self._open))
        box = (
            np.broadcast_to(bound, X.shape)[where] / self._units[where]
            for bound in (self._problem.lower, self._problem.upper)
        )
        ascent = Ascent(
            (X - np.diag(shift)) / self._units,
            where,
            (next(box), next(box)),
            self._tol,
            0.0,
            lift,
            most_steps,
        )
        verdict = self._drive(ascent)
        within = (ascent.matrix * self._units).clip(self._problem.lower, self._problem.upper)
        return np.where(self._open, within, X), verdict

    def _by_the_inverse(self, X: Array, shift: Array) -> tuple[Array, Status | Stall]:
        """The inverse is zero at the unknown entries, and maximises log det K − ⟨X, K⟩ over the others."""
        where, scaled = np.nonzero(np.triu(~self._open)), (X - np.diag(shift)) / self._units
        ascent = Ascent(
            np.eye(len(X)),
            where,
            (-np.inf, np.inf),
            self._tol,
            scaled[where],
            0.0,
            _MOST_DUAL_STEPS,
            direct=True,
        )
        verdict = self._drive(ascent)
        return np.where(self._open, ascent.inverse() * self._units, X), verdict
