"""Newton's method in one compiled call: on a small plain matrix, Python would take most of the time."""

import functools

import numpy as np

from lgadmm_kernels import batch
from lgadmm_kernels.jit import Array

from ...iteration.driver import Iteration, Status
from ..problem.model import Problem
from ..validity.floor import Floor
from ..validity.room import room_for
from .engine import LOOSEST, Drive, Reached

_LARGEST_ORDER = 32  # above it, float32 steps outweigh the overhead
NEWTON_LIMIT = 25  # iterations after which a matrix is left to the engines that can hand over
_LEAST_ABOVE = 1.001  # the diagonal must exceed the floor by this factor, or the problem is nearly singular


def sizes_of(problem: Problem, tol: float) -> tuple[Array, Floor] | None:
    """What `lgadmm_kernels.batch` takes for each variable; None unless the diagonal is ordinary."""
    n, diagonal = problem.n, problem.diagonal_upper
    floor = Floor(problem, room=0.0 if problem.min_eig is not None else room_for(n, n, tol))
    if not ((problem.diagonal_lower == diagonal) & (diagonal > _LEAST_ABOVE * floor.solving)).all():
        return None
    sizes = np.zeros((batch.SIZES, n))
    sizes[batch.DIAGONAL], sizes[batch.WANTED] = diagonal, diagonal - floor.solving
    sizes[batch.VALID], sizes[batch.ACCEPTED] = Floor(problem).accepted, floor.accepted
    return sizes, floor


@functools.lru_cache(maxsize=64)
def _remembered_sizes(diagonal: bytes, min_eig: float | None, tol: float) -> tuple[Array, Floor] | None:
    values = np.frombuffer(diagonal)
    return sizes_of(Problem(np.diag(values), values, values, min_eig=min_eig), tol)


def solve(problem: Problem, drive: Drive) -> Reached | None:
    """None if the problem is not small and plain, someone is watching each step, or it proves hard."""
    controls, n = drive.controls, problem.n
    plain = (
        problem.weights is None
        and problem.unknown is None
        and problem.diagonal_lower is problem.diagonal_upper
    )
    watched = controls.callback or controls.progress or controls.time_limit is not None
    if n > _LARGEST_ORDER or not plain or watched or problem.bounded or problem.ties or problem.max_cond:
        return None
    if not (
        known := _remembered_sizes(problem.diagonal_upper.tobytes(), problem.min_eig, float(controls.tol))
    ):
        return None
    X, S, errors = problem.target.copy(), np.zeros((n, n)), np.empty(min(controls.max_iter, NEWTON_LIMIT))
    count = batch.newton_one(X, S, known[0], min(float(controls.tol), LOOSEST), errors)
    if count == batch.DEFERRED:
        return None
    seconds = controls.elapsed()
    for k, error in enumerate(errors[:count].tolist(), 1):
        drive.history.append(Iteration(iteration=k, seconds=seconds, residual=error))
    return Reached(X, S, known[1], Status.CONVERGED, "newton" if count else "direct")
