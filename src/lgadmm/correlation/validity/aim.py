"""How far above the eigenvalue floor an engine aims.

An iterate is semidefinite or within the box, but never exactly both. So an engine solves for

    X ⪰ diag(min_eig + (room + margin)·size).

Clipping its answer to the box may use up the margin. The room stays, and is what `Floor` demands of a result.

A larger margin lets an engine stop sooner. But the height, room + margin, moves the answer, and where the
feasible set is thin it can leave nothing feasible. Each engine measures in its own way what the height costs.
`Aim` decides what follows from that, and only ever lowers it.
"""

import math

import numpy as np

from lgadmm_kernels.jit import Array

from ..problem.model import Problem, rounding_level
from .floor import Floor
from .proof import Attempt

SHARE_OF_TOL = 0.1  # that the height may add to the error, by a first-order estimate
_SHARE_OF_DISTANCE = 1e-3  # that it may add to the distance, which can be far smaller than tol·‖X‖

# Each change costs iterations. So the height stays until less than the first share of it is affordable, and
# then falls to the second share of what is.
_COSTLY, _LOWERED = 0.6, 0.8

# The height stands in the way of a proof if it causes both this share of the gap and this share of `tol`.
_OF_THE_GAP, _OF_TOL = 0.1, 0.3

_MOST_AMPLIFIED = 3  # a height that leaves nothing feasible holds the residual at up to this multiple of it
_RETREAT = 100  # the factor by which the margin then falls


def affordable_height(tol: float, size: float, distance: float, sensitivity: float) -> float:
    """The largest height whose cost is within `tol`, for an answer of this norm and at this distance.

    To first order a height η raises ½ distance² by η·sensitivity, where the sensitivity is Σ S_ii size_i for
    the dual S. It is large where the feasible set is thin.
    """
    allowed = min(SHARE_OF_TOL * tol * size, _SHARE_OF_DISTANCE * distance)
    return allowed * distance / sensitivity if sensitivity > 0 else math.inf


class Aim:
    """The `floor`, which holds the room, and the `margin` above it."""

    def __init__(self, problem: Problem, floor: Floor, margin: float) -> None:
        self._problem, self.floor = problem, floor
        self.margin = 0.0 if floor.singular else margin
        self._negligible = 2 * rounding_level(problem.n)  # `Floor.aimed` has this much anyway

    @property
    def height(self) -> float:
        return self.floor.room + self.margin

    def shift(self) -> Array:
        """The engine solves for X − diag(shift) ⪰ 0. The margin is relative to what the floor leaves."""
        left = np.minimum(self.floor.sizes, self._problem.diagonal_upper - self.floor.aimed)
        return self.floor.aimed + self.margin * (left.min() if self._problem.max_cond else left)

    def lower_if_costly(self, affordable: float) -> bool:
        """Given the largest height that the engine has found affordable. Returns whether it fell."""
        if is_costly := affordable < _COSTLY * self.height:
            self._lower_to(_LOWERED * affordable)
        return is_costly

    def lower_margin_if_costly(self, affordable: float) -> bool:
        """The same, for an engine that cannot change the room."""
        if is_costly := affordable < _COSTLY * self.margin:
            self.margin = _LOWERED * affordable
        return is_costly

    def lower_for_proof(self, attempt: Attempt, tol: float) -> bool:
        """The bound is on the problem without the height, so a proof counts all of its cost as gap."""
        sensitivity = float(attempt.S.diagonal() @ self.floor.sizes)
        cost = self.height * sensitivity / (attempt.distance**2 or math.inf)
        if is_costly := cost > max(_OF_THE_GAP * attempt.gap, _OF_TOL * tol):
            self._lower_to(self.height * SHARE_OF_TOL * tol / cost)
        return is_costly

    def _lower_to(self, height: float) -> None:
        """The margin gives way first, and the room too once they are alike."""
        room = min(self.floor.room, max(height / 2, height - self.margin))
        self.floor = Floor(self._problem, room=self._unless_negligible(room))
        self.margin = self._unless_negligible(height - room)

    def retreat_from_stall(self, residual: float) -> bool:
        """Lower the aim, if it could have caused a stall at this residual. Returns whether it could."""
        if residual >= _MOST_AMPLIFIED * max(self.margin, self.floor.room, self._negligible):
            return False
        if self.margin <= self.floor.room:
            self.retreat()
        self.margin = self._unless_negligible(self.margin / _RETREAT)
        return True

    def retreat(self) -> None:
        """Give up the room; or, if there is none, accept a singular matrix."""
        self.floor = Floor(self._problem, singular=not self.floor.room)
        self.margin = 0.0 if self.floor.singular else self.margin

    def _unless_negligible(self, height: float) -> float:
        return height if height > self._negligible else 0.0
