"""Choosing the unknown entries: the completion of largest determinant.

That completion is unique, and its inverse is zero at the unknown entries (Grone et al., 1984). It is found

    by a formula, if the known entries form a chordal pattern and no bound binds: `chordal.complete`;
    by `sweeps` of coordinate ascent, if each variable has few known entries;
    by Newton's method on the inverse, if those stall and few entries are known in all;
    by Newton's method on the unknown entries otherwise. Both of those are `determinant.Ascent`.

If it would break a stated floor, det(X − min_eig·I) is maximised instead.

Only a proof shows that there is none: nearly singular completions give the same signs, and the engines are
slow on them.
"""

import math
from typing import Any, TypeGuard

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.small.completion import is_unique

from ..iteration.driver import Stall, Status
from ..linalg.chordal import Clique, Elimination, complete
from ..linalg.products import gram
from ..runtime.lazy import lazy
from ..runtime.memory import check_memory
from .engines.determinant import LARGEST_DIRECT, Ascent
from .engines.engine import Drive
from .engines.sweeps import Sweeps
from .problem.model import Problem
from .validity.floor import Floor, impose, least_eigenvalue
from .validity.proof import with_known_entries
from .validity.room import room_for

_DOUBLES = 16  # of memory, for each entry
# At the edge of validity only a factorisation gets anywhere. So the ascent is tried for few unknowns.
_UNKNOWNS_AT_THE_EDGE = 500
_NO_MOVE = 1e-9  # relative. An engine can leave this much in known entries that need not move
_STEPS_AT_THE_EDGE, _STEPS_ON_THE_INVERSE = 30, 150  # in both there may be no maximum
_SWEEP_WORK = 20  # times n³. Sweeps whose factorisations take more are slower than Newton's method
# A start with a smaller least eigenvalue than this gets, on its diagonal, that multiple of what it lacks.
_WELL_INSIDE, _FIRST_RELAXATION = 1e-3, 1.5


class Completion:
    def __init__(self, problem: Problem, tol: float, drive: Drive, unknown: Array) -> None:
        """Of the entries that `unknown` marks."""
        check_memory(problem.n, _DOUBLES)
        self._problem, self._tol, self._drive = problem, tol, drive
        self._open = unknown & np.less(problem.lower, problem.upper)
        np.fill_diagonal(self._open, False)
        self._count = int(self._open.sum()) // 2
        self._elimination = Elimination.of(~self._open)
        self.is_chordal = self._elimination.chordal
        self._units = np.sqrt(np.outer(problem.sizes, problem.sizes))

    @lazy
    def _cliques(self) -> list[Clique]:
        return self._elimination.cliques()

    def of_unmoved(self, X: Array, floor: Floor) -> tuple[Array, Status] | None:
        """The answer, if the known entries of X are found to have a valid completion."""
        for shift in self._shifts(floor):
            completed, status = self._of_largest_determinant(X, shift)
            if completed is None or status is Stall.STALLED:
                return None
            if status != Status.CONVERGED:
                return self._problem.clip(completed), status
            if self._allows(completed, floor):
                return completed, status
        return None

    def of_singular(self, X: Array, floor: Floor) -> Array | None:
        """The answer, if the known entries are valid but for rounding, as samples of few observations are.

        They are shrunk a little, as much as room above the floor would shrink them.
        """
        problem = self._problem
        if not self.is_chordal or floor.singular:
            return None
        with_room = Floor(problem, room=floor.room or room_for(problem.n, 0.0, self._tol))
        shrunk = impose(problem, X - problem.floor * np.eye(problem.n), with_room.aimed, coupled=False)
        # The rescaling zeroes the row of a variance that lies at the floor, which is no small move.
        if not (np.abs(shrunk - X) <= self._tol * self._units).all():
            return None
        completed = complete(shrunk, self._cliques, with_room.accepted)
        return completed if self._allows(completed, floor) else None

    def of_valid(self, X: Array, S: Array, floor: Floor) -> tuple[Array, Status]:
        """Improve the unknown entries of a valid X, whose dual is S.

        If known entries had to move, X is at the edge: every completion is singular to within `tol`.
        """
        is_at_edge = S.any() and with_known_entries(self._problem, X)[1] > _NO_MOVE
        is_dear = is_at_edge and self._count > _UNKNOWNS_AT_THE_EDGE
        is_settled = is_at_edge and not is_dear and is_unique(X, S, self._open, np.empty(X.shape))
        if floor.singular or not self._count or is_settled:
            return X, Status.CONVERGED
        verdict: Status | Stall = Status.CONVERGED
        for shift in [floor.accepted] if is_at_edge else self._shifts(floor):
            completed = complete(X, self._cliques, shift) if self.is_chordal or is_dear else None
            if not (is_dear or self._allows(completed, floor)):
                steps = _STEPS_AT_THE_EDGE if is_at_edge else math.inf
                completed, verdict = self._ascend(X, shift, most_steps=steps)
            if is_valid := self._allows(completed, floor):
                X = completed
            if is_valid or verdict != Status.CONVERGED:
                break
        if not is_at_edge and self._allows(unmoved := with_known_entries(self._problem, X)[0], floor):
            X = unmoved
        # An ascent from a valid matrix stalls if every completion is nearly singular. Any will then do.
        return X, Status.CONVERGED if verdict is Stall.STALLED else verdict

    def _shifts(self, floor: Floor) -> list[Array]:
        """Each is a try at maximising det(X − diag(shift))."""
        none = np.zeros(self._problem.n)
        return [none, floor.accepted] if self._problem.floor else [none]

    def _allows(self, X: Array | None, floor: Floor) -> TypeGuard[Array]:
        """Ties that hold to within the tolerance, as they do by symmetry, are first made exact."""
        if X is None:
            return False
        if self._problem.ties:
            clipped = self._problem.clip(X.copy())
            np.copyto(X, clipped, where=np.abs(clipped - X) <= self._tol * self._units)
        return self._problem.is_met(X) and floor.admits(X)

    def _of_largest_determinant(self, X: Array, shift: Array) -> tuple[Array | None, Status | Stall]:
        """Within the bounds. Where the formula breaks one, its clipped result starts Newton's method."""
        if not self.is_chordal:
            return self._without_a_formula(X, shift)
        completed = complete(X, self._cliques, shift)
        if completed is not None and self._problem.bounded:
            within = self._clipped(completed, X)
            if (within != completed).any():
                return self._from_outside(within, shift)
        return completed, Status.CONVERGED

    def _clipped(self, completed: Array, X: Array) -> Array:
        """X, with the unknown entries of a completion, put within their bounds."""
        return np.where(self._open, completed.clip(self._problem.lower, self._problem.upper), X)

    def _without_a_formula(self, X: Array, shift: Array) -> tuple[Array, Status | Stall]:
        degrees = np.count_nonzero(~self._open, axis=1)
        if self._problem.bounded or np.sum(degrees**3.0) > _SWEEP_WORK * len(X) ** 3:
            return self._from_outside(self._guess(X), shift)
        verdict = self._drive(sweeps := Sweeps(self._scaled(X, shift), self._open, self._tol))
        if verdict is not Stall.STALLED:
            return self._clipped(sweeps.matrix * self._units, X), verdict
        if (degrees.sum() + len(X)) // 2 < min(self._count, 2 * LARGEST_DIRECT):
            return self._by_the_inverse(X, shift)
        return self._from_outside(self._guess(X), shift)

    def _guess(self, X: Array) -> Array:
        """Zeros are far from valid beside a common factor, which X² brings out. Fit that to the known."""
        scaled = X / self._units
        square = gram(scaled - np.diag(scaled.diagonal()))
        known = np.triu(square * ~self._open, 1)
        return self._clipped(np.sum(known * scaled) / (np.sum(known**2) or 1.0) * square * self._units, X)

    def _from_outside(self, X: Array, shift: Array) -> tuple[Array, Status | Stall]:
        """Newton's method from a start that need not be valid. It stalls if it finds no completion."""
        lacking = _WELL_INSIDE - least_eigenvalue(self._scaled(X, shift))
        return self._ascend(X, shift, relaxation=_FIRST_RELAXATION * max(lacking, 0.0))

    def _scaled(self, X: Array, shift: Array) -> Array:
        return (X - np.diag(shift)) / self._units

    def _ascend(self, X: Array, shift: Array, **options: Any) -> tuple[Array, Status | Stall]:
        where = np.nonzero(np.triu(self._open))
        lower, upper = (bound / self._units[where] for bound in self._problem.bounds_at(*where))
        ascent = Ascent(self._scaled(X, shift), where, self._tol, box=(lower, upper), **options)
        verdict = self._drive(ascent)
        return self._clipped(ascent.matrix * self._units, X), verdict

    def _by_the_inverse(self, X: Array, shift: Array) -> tuple[Array, Status | Stall]:
        """The inverse K maximises log det K − ⟨X, K⟩ over the known entries (Dempster, 1972).

        K⁻¹ meets those only to the tolerance, and must stay valid when they are put back. So it is squared.
        """
        where = np.nonzero(np.triu(~self._open))
        cost = self._scaled(X, shift)[where]
        ascent = Ascent(np.eye(len(X)), where, self._tol**2, cost=cost, most_steps=_STEPS_ON_THE_INVERSE)
        verdict = self._drive(ascent)
        return np.where(self._open, ascent.inverse() * self._units, X), verdict
