"""Room for a result whose input came in float32, and which is therefore likely to be cast back.

The cast, and a Cholesky factorisation in float32, each move an eigenvalue by about √n·u for the unit roundoff
u. That is the *level*, relative to the diagonal. The answer is mixed with the box's plainest matrix, by a
share of a few levels, until its cast has a float32 factor with a level to spare. The dual is not changed, so
the bound stays one on the exact optimum.
"""

import math

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array

from ..errors import ConvergenceError, InfeasibleError
from ..problem.answer import Answer
from ..problem.model import Problem
from .floor import Floor, is_valid
from .rounding import Recalibrate

_UNIT_ROUNDOFF = 2.0**-24
_SHARES = np.array([0.0, 2.0, 8.0, 32.0, 128.0])  # in levels. Equal entries round alike, and so need more
_FLOORS = 4.0, 128.0  # in levels, for a new solve where the constraints allow no such mix
SURE = 4.0  # levels of room that need no test in float32

NO_ROOM = (
    "the constraints leave too little room for float32, so a Cholesky factorisation of the result may fail "
    "in that precision. Pass min_eig=0 if that is expected"
)


def level_for(n: int) -> float:
    return math.sqrt(n) * _UNIT_ROUNDOFF


def wants_single_room(problem: Problem) -> bool:
    return problem.given is not None and problem.given.is_single and problem.spectral.wants_room


def lift(stack: Array, lower: Array, upper: Array, may_move: bool = True) -> Array:
    """In place. Returns each matrix's share; NaN where none will do, and the matrix is as it was."""
    n, taken = stack.shape[1], np.empty(len(stack))
    shares = level_for(n) * (_SHARES if may_move else _SHARES[:1])
    work = np.empty((n, n), np.float32), np.empty(1, np.int32)
    validity.lift_for_single(stack, lower, upper, level_for(n), shares, taken, work)
    return taken


def is_definite_in_single(matrix: Array) -> bool:
    unbounded = np.full((1, *matrix.shape), np.inf)
    return lift(np.array(matrix[None], float, order="C"), -unbounded, unbounded, may_move=False).item() == 0


def give_single_room(answer: Answer, recalibrate: Recalibrate) -> bool:
    """Change the answer's X. Returns False, and leaves it, if the constraints allow no such room."""
    problem, X = answer.problem, answer.X.copy()
    lower, upper = problem.box()
    # The mix moves every entry, so it does not serve l1.
    share = lift(X[None], lower[None], upper[None], may_move=problem.norm_name != "l1")[0]
    if share == 0:
        return True
    if share > 0 and is_valid(problem, X, Floor(problem), answer.loadings):
        answer.X, answer.distance = X, None
        return True
    for levels in _FLOORS:
        floor = levels * level_for(problem.n) * X.diagonal().max()
        try:
            higher = recalibrate(floor, problem.spectral.max_cond)
        except (InfeasibleError, ConvergenceError):
            return False
        if is_definite_in_single(higher.X):
            answer.X, answer.loadings, answer.distance = higher.X, higher.loadings, None
            return True
    return False
