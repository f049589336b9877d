"""How far above the eigenvalue floor an engine aims.

An iterate is semidefinite or within the box, but never exactly both. So an engine solves for

    X ⪰ diag(min_eig + (room + margin)·size).

Clipping its answer to the box may use up the margin. The room stays, and is what `Floor` demands of a result.

A larger margin lets an engine stop sooner. But the height, room + margin, moves the answer, and where the
feasible set is thin it can leave nothing feasible. One rule settles that. Whatever learns something of the
height's cost states the largest height that is *affordable*. If the height is well above that, it falls to a
little below it: first the margin, and the room too once the two are alike. A height near rounding is zero. If
even zero is not affordable, the result is allowed to be singular. The height never rises.
"""

import math

import numpy as np

from lgadmm_kernels.jit import Array

from ..problem.model import Problem
from ..problem.spectral import rounding_level
from .floor import Floor

SHARE_OF_TOL = 0.1  # that the height may add to the error, by a first-order estimate
_SHARE_OF_DISTANCE = 1e-3  # that it may add to the distance, which can be far smaller than tol·‖X‖

# Each change costs iterations. So the height stays until less than the first share of it is affordable, and
# then falls to the second share of what is.
_COSTLY, _LOWERED = 0.6, 0.8
NOT_EVEN_ZERO = -math.inf  # for `Aim.lower`: no height is affordable, so the result must be singular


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
        if cap := problem.spectral.max_cond:  # one near 1 leaves little between the eigenvalues
            margin *= min((cap - 1) / 4, 1.0)
        self.margin = 0.0 if floor.singular else margin
        self.negligible = 2 * rounding_level(problem.n)  # `Floor.aimed` has this much anyway

    @property
    def height(self) -> float:
        return self.floor.room + self.margin

    def shift(self) -> Array:
        """The engine solves for X − diag(shift) ⪰ 0. The margin is relative to what the floor leaves."""
        left = np.minimum(self._problem.sizes, self._problem.diagonal_upper - self.floor.aimed)
        return self.floor.aimed + self.margin * (left.min() if self._problem.spectral.max_cond else left)

    def lower(self, affordable: float) -> bool:
        """Returns whether the aim fell."""
        if self.floor.singular or not affordable < _COSTLY * self.height:
            return False
        height = _LOWERED * max(affordable, 0.0)
        room = min(self.floor.room, max(height / 2, height - self.margin))
        is_singular = affordable == NOT_EVEN_ZERO
        self.floor = Floor(self._problem, is_singular, room if room > self.negligible else 0.0)
        self.margin = height - room if height - room > self.negligible else 0.0
        return True
