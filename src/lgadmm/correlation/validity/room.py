"""The room above zero that a repaired matrix gets by default, relative to its variables' sizes.

`scipy.stats.multivariate_normal` wants a least eigenvalue of 2.2e-10 times the largest, which the Frobenius
norm bounds. Rounding to ten decimals moves an eigenvalue by about 6e-11·√n.
"""

import math

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import norm

from ..problem.model import Problem

# As multiples of the tolerance:
_OF_THE_NORM, _OF_THE_ROOT = 4e-4, 1e-3
_MOST = 0.3  # room can move every entry by as much as itself
_LOOSEST = 1e-4  # a looser tolerance buys no more


def room_for(n: int, frobenius: float, tol: float) -> float:
    return min(tol, _LOOSEST) * min(max(_OF_THE_NORM * min(frobenius, n), _OF_THE_ROOT * math.sqrt(n)), _MOST)


def wanted_room(problem: Problem, nearest: Array, tol: float) -> float:
    """`nearest` is the box's nearest point to the target. None is wanted if a floor was stated."""
    if problem.min_eig is not None:
        return 0.0
    known = problem.unknown is None and problem.weights is None  # else the answer may be far larger
    return room_for(problem.n, norm(nearest.ravel()) / problem.sizes().mean() if known else math.inf, tol)
