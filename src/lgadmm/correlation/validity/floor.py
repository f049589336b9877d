"""The final step: from an iterate that is nearly valid to a matrix that is valid.

An engine solves for Y = X − diag(shift) ⪰ 0, where the shift is a little more than the floor. Forcing Y
into the box then costs less than that surplus, and a Cholesky factorisation confirms it.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lgadmm_kernels import packed, validity
from lgadmm_kernels.jit import Array

from ..problem.model import CUSHION, EPS, SAFE, SLACK, Problem

_KEPT = 0.7  # the share of the room that a result must keep
_CAP_SLACK = 1e-9  # the most, relatively, that rounding may add to a capped condition number


def exceeds(matrix: Array, shift: Array) -> bool:
    """Whether matrix − diag(shift) has a Cholesky factor."""
    return validity.exceeds(matrix, shift, np.empty_like(matrix), np.empty(1, np.int32))


def is_definite(matrix: Array) -> bool:
    """Whether it is safe for any Cholesky routine."""
    return exceeds(matrix, SAFE * len(matrix) * EPS * matrix.diagonal())


def least_eigenvalue(A: Array) -> float:
    if not np.isfinite(A).all():
        return float("nan")
    return float(scipy.linalg.eigvalsh(A, subset_by_index=(0, 0), check_finite=False)[0])


class Margins(NamedTuple):
    """Distances from the eigenvalue floor, relative to each variable's size."""

    aimed: float  # how far above the floor a repair aims
    kept: float  # how far above the floor it must end
    rounding: float  # how far below the floor still counts as on it
    least: float  # how far above zero a matrix must be, whatever the floor


def margins(n: int, min_eig: float | None, room: float, singular: bool = False) -> Margins:
    unit = n * EPS
    return Margins(
        aimed=room + (0 if singular else CUSHION) * unit,
        kept=_KEPT * room - SLACK * unit,
        rounding=SLACK * unit,
        least=-math.inf if min_eig == 0 or singular else SAFE * unit,
    )


class Floor:
    """The eigenvalue floor, a figure for each variable.

    `solving` is what engines aim at, and `accepted` what a result must exceed. `singular` says that the
    constraints leave no room above min_eig, so that it can hold to rounding only. `room` raises the floor by
    that share of each variable's size.
    """

    def __init__(self, problem: Problem, singular: bool = False, room: float = 0.0) -> None:
        self._problem, self.sizes = problem, problem.sizes()
        self.singular, self.room = singular, 0.0 if singular else room
        own = margins(max(problem.n, problem.whole_order), problem.min_eig, self.room, singular)
        self.solving = problem.floor + own.aimed * self.sizes
        self.accepted = np.maximum(problem.floor + own.kept * self.sizes, own.least * self.sizes)

    def admits(self, matrix: Array) -> bool:
        return exceeds(matrix, self.accepted) and self._within_cap(matrix)

    def _within_cap(self, matrix: Array) -> bool:
        if not (cap := self._problem.max_cond):
            return True
        values = scipy.linalg.eigvalsh(matrix, check_finite=False)
        return bool(values[-1] <= cap * values[0] * (1 + min(SLACK * len(matrix) * EPS * cap, _CAP_SLACK)))

    def lies_below(self, matrix: Array) -> bool:
        """Whether the matrix is even above what engines aim at."""
        return exceeds(matrix, self.solving)

    def retreat(self) -> "Floor":
        """For when the constraints leave too little above this floor: first no room, then no cushion."""
        return Floor(self._problem, singular=not self.room)


def with_known_entries(problem: Problem, X: Array) -> Array:
    """X, with the entries that have weight put back where the box is nearest to the target."""
    return np.where(np.greater(problem.H(), 0), problem.nearest(), X)


def impose(problem: Problem, Y: Array, shift: Array, coupled: bool) -> Array:
    """Turn the upper triangle of Y ⪰ 0 into the symmetric X ≈ Y + diag(shift) in the box, in place.

    Where only the diagonal is constrained, a rescaling does that and keeps the floor by construction.
    """
    diagonal = (Y.diagonal() + shift).clip(problem.diagonal_lower, problem.diagonal_upper)
    if coupled:
        np.fill_diagonal(Y, diagonal)
    else:
        validity.rescale(Y, diagonal - shift, diagonal, np.empty(problem.n))
    packed.mirror(Y)
    return problem.clip(Y) if problem.bounded or problem.ties else Y
