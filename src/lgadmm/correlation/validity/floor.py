"""The eigenvalue floor, and the last step from an iterate that is nearly valid to a matrix that is valid.

From the bottom up, relative to each variable's size:

    min_eig                     what the caller stated, or zero
    + 0.7 room − rounding       `Floor.accepted`: a Cholesky factorisation must confirm that a result is above
    + room + 2 rounding         `Floor.aimed`: where an engine with no margin aims
    + room + margin             where the others aim; see `aim`
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dtrsv

from lgadmm_kernels import packed, validity
from lgadmm_kernels.jit import Array

from ...linalg.lanczos import spectrum_ends
from ...runtime.lazy import lazy
from ..problem.groups import diagonal_blocks
from ..problem.model import Problem
from ..problem.spectral import rounding_level, safe_level

_KEPT = 0.7  # the share of the room that a result must keep; an engine's error may take the rest
_LANCZOS_STEPS = 16


def exceeds(matrix: Array, shift: Array) -> bool:
    """Whether matrix − diag(shift) has a Cholesky factor."""
    info = np.empty(1, np.int32)
    for block, members in diagonal_blocks(matrix):
        if not validity.exceeds(block, shift[members], np.empty_like(block), info):
            return False
    return True


def is_definite(matrix: Array) -> bool:
    """Whether it is safe for any Cholesky routine."""
    return exceeds(matrix, safe_level(len(matrix)) * matrix.diagonal())


def least_eigenvalue(A: Array) -> float:
    """Of A scaled to a size of 1, since LAPACK's bisection has an absolute tolerance."""
    if not (size := max(A.max(), -A.min()) or 1.0) < math.inf:
        return math.nan
    least = functools.partial(scipy.linalg.eigvalsh, subset_by_index=(0, 0), check_finite=False)
    return float(size * min(least(block / size)[0] for block, _ in diagonal_blocks(A)))


def estimate_least_eigenvalue(A: Array) -> float:
    """To a few per cent, in a tenth of the time: by Lanczos' method on A⁻¹. NaN unless A is definite."""
    estimates = []
    for block, _ in diagonal_blocks(A):
        factor, failed = scipy.linalg.lapack.dpotrf(block.T, clean=False)
        if failed:
            return math.nan

        def solve(b: Array, R: Array = factor) -> Array:
            return dtrsv(R, dtrsv(R, b, trans=1))

        estimates.append(
            1 / spectrum_ends(solve, len(block), _LANCZOS_STEPS)[1] if len(block) > 1 else block.item()
        )
    return min(estimates)


class Heights(NamedTuple):
    """Above the eigenvalue floor, relative to each variable's size."""

    aimed: float  # how far above the floor a repair aims
    kept: float  # how far above the floor it must end
    rounding: float  # how far below the floor still counts as on it
    least: float  # how far above zero a matrix must be, whatever the floor


def heights(n: int, min_eig: float | None, room: float, singular: bool = False) -> Heights:
    rounding = rounding_level(n)
    return Heights(
        aimed=room + (0 if singular else 2 * rounding),
        kept=_KEPT * room - rounding,
        rounding=rounding,
        least=-math.inf if min_eig == 0 or singular else safe_level(n),
    )


class Floor:
    """The eigenvalue floor, a figure for each variable.

    `singular` says that the constraints leave no room above min_eig, so that it can hold to rounding only.
    """

    def __init__(self, problem: Problem, singular: bool = False, room: float = 0.0) -> None:
        self.problem, self.singular = problem, singular
        self.room = 0.0 if singular else room
        self._known: tuple[int, int] | None = None  # the last matrix that was found to be above it

    @lazy
    def _heights(self) -> Heights:
        order = max(self.problem.n, self.problem.whole_order)
        return heights(order, self.problem.spectral.min_eig, self.room, self.singular)

    @lazy
    def aimed(self) -> Array:
        return self.problem.floor + self._heights.aimed * self.problem.sizes

    @lazy
    def accepted(self) -> Array:
        own, sizes = self._heights, self.problem.sizes
        return np.maximum(self.problem.floor + own.kept * sizes, own.least * sizes)

    def admits(self, matrix: Array) -> bool:
        """By a Cholesky factorisation, which is not repeated for the same matrix with the same entries."""
        mark, spectral = _mark(matrix), self.problem.spectral
        if mark != self._known and exceeds(matrix, self.accepted) and spectral.is_within_cap(matrix):
            self._known = mark
        return mark == self._known

    def note_factorised(self, matrix: Array) -> None:
        """Admit a matrix that was factorised elsewhere: in the lanes, by parts, or in other units."""
        self._known = _mark(matrix)

    def is_cleared_by(self, matrix: Array) -> bool:
        """Whether the matrix is even above what engines aim at."""
        return exceeds(matrix, self.aimed)


def _mark(matrix: Array) -> tuple[int, int]:
    return id(matrix), validity.checksum(matrix.ravel())


def is_valid(problem: Problem, X: Array, floor: Floor, loadings: Array | None = None) -> bool:
    """The last check: whether X meets every constraint of both sides, whatever made it."""
    return problem.is_met(X) and floor.admits(X) and problem.spectral.has_loadings(X, loadings)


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
    return problem.clip(Y) if problem.bounded or problem.constraints else Y
