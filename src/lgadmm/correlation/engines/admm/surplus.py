"""The room above the floor that L-GADMM aims for, and how that turns its iterate into a valid matrix."""

import numpy as np

from lgadmm_kernels import tuning, updates
from lgadmm_kernels.jit import Array

from ...problem.model import CUSHION, EPS, Problem
from ...problem.structure import Structure
from ...validity.floor import Floor, impose, with_known_entries
from ...validity.proof import Attempt
from .packing import PackedProblem

_CAUSE = 3  # a surplus can hold the residual at up to this multiple of itself
_RETREAT = 100  # the factor by which a surplus that may have done so falls
_NEEDLESS = 0.01  # entries that move less than a residual over this may not have to move at all
# A surplus stands in the way of a proof if it causes both this share of the gap and this share of `tol`.
_OF_THE_GAP, _OF_TOL = 0.1, 0.3


class Surplus:
    """Owns `packed`, whose shift is the floor plus a surplus, relative to each variable's size.

    The surplus absorbs the final clip to the box. Too much costs accuracy, or leaves nothing feasible; too
    little costs iterations. It only ever falls. `unmoved` says that no entry that counts had to move.
    """

    def __init__(self, problem: Problem, structure: Structure, floor: Floor, tol: float) -> None:
        self._problem, self._coupled, self._tol = problem, structure.coupled, tol
        self.floor = floor
        self.has_zero_weights = not np.all(problem.H())
        needed = (self._coupled or self.has_zero_weights) and not self.floor.singular
        self._surplus = tuning.first_surplus(tol) if needed else 0.0
        if problem.max_cond:  # a cap near 1 leaves little between the eigenvalues
            self._surplus *= min((problem.max_cond - 1) / 4, 1.0)
        self._rounding = CUSHION * problem.n * EPS
        self.packed = PackedProblem(problem, self._shift())
        self.matrix: Array | None = None
        self.unmoved = False

    def _shift(self) -> Array:
        room = np.minimum(self.floor.sizes, self._problem.diagonal_upper - self.floor.solving)
        return self.floor.solving + self._surplus * (room.min() if self._problem.max_cond else room)

    def cap(self) -> tuple[float, float] | None:
        """What keeps the cap, even if X's extreme eigenvalues each move outwards by the shift's excess."""
        cap, floor, packed = self._problem.max_cond, self._problem.floor, self.packed
        if not cap:
            return None
        return cap, float((cap - 1) * floor - 2 * (packed.shift[0] - floor)) * packed.scale[0] ** 2

    def _lower(self, surplus: float) -> None:
        self._surplus = surplus if surplus > self._rounding else 0.0
        self.packed.set_shift(self._shift())

    def lower_if_costly(self, iterate: tuple, gauge: Array, rho: float, gap: float) -> bool:
        """The surplus gives way first, and the floor's room once the two are alike."""
        packed, room = self.packed, self.floor.room
        total = self._surplus + room
        if not total:
            return False
        raised = (packed.shift - self.floor.solving + room * self.floor.sizes) * packed.scale**2
        objective = packed.target, packed.weight, packed.metric, packed.light
        lowered = tuning.lowered_surplus(total, raised, self._tol, iterate, objective, gauge, rho, gap)
        if lowered == total:
            return False
        self._lower_total(lowered)
        return True

    def lower_for_proof(self, attempt: Attempt) -> bool:
        """Raising the floor by η·size raises ½ distance² by η Σ S_ii size_i, which a proof counts as gap."""
        total = self._surplus + self.floor.room
        cost = total * float(attempt.S.diagonal() @ self.floor.sizes) / (attempt.distance**2 or np.inf)
        if not cost > max(_OF_THE_GAP * attempt.gap, _OF_TOL * self._tol):
            return False
        self._lower_total(total * _OF_TOL * self._tol / (3 * cost))
        return True

    def _lower_total(self, total: float) -> None:
        kept = min(self.floor.room, total / 2 if self._surplus else total)
        self.floor = Floor(self._problem, room=kept if kept > self._rounding else 0.0)
        self._lower(total - kept)

    def give_up(self, residual: float) -> bool:
        """If the surplus could have caused a stall at this residual, lower it; at last, the floor's too."""
        if residual >= _CAUSE * max(self._surplus, self.floor.room, self._rounding):
            return False
        if self._surplus <= self.floor.room:
            self.floor = self.floor.retreat()
        self._lower(self._surplus / _RETREAT)
        return True

    def candidate(self, Y: Array) -> Array:
        matrix = self.packed.unpack(Y)
        matrix /= self.packed.scale
        matrix /= self.packed.scale[:, None]
        return impose(self._problem, matrix, self.packed.shift, self._coupled)

    def accepts(self, Y: Array, residual: float) -> bool:
        """Keep Y as `matrix`, if it can be made valid."""
        problem, X = self._problem, self.candidate(Y)
        if self.has_zero_weights:
            # The entries that count may not have to move at all. Go on until that is settled.
            unmoved = with_known_entries(problem, X)
            if self.floor.admits(unmoved):
                self.matrix, self.unmoved = unmoved, True
                return True
            moved = updates.distance(unmoved.ravel(), X.ravel()) / (updates.norm(X.ravel()) or 1.0)
            if residual > max(_NEEDLESS * moved, 100 * EPS):
                return False
        if self.floor.singular and self._coupled:
            problem.clip(X.clip(*problem.implied_box(), out=X))
        self.matrix = X if self.floor.admits(X) else None
        return self.matrix is not None
