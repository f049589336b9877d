"""The room above zero that a repaired matrix gets by default, relative to its variables' sizes.

`scipy.stats.multivariate_normal` wants a least eigenvalue of 2.2e-10 times the largest, which the Frobenius
norm bounds. Rounding to ten decimals moves an eigenvalue by about 6e-11·√n.
"""

import math

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import norm

from ..problem.model import Problem
from .floor import Floor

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


def affordable_room(problem: Problem, X: Array, S: Array, floor: Floor, tol: float) -> float | None:
    """Less room, if the dual shows that this much has cost more than its share of the tolerance.

    To first order it raises the distance by room·Σ S_ii size_i / distance. Light entries take most of that.
    """
    if not floor.room or (problem.weights is None and not problem.bounded):
        return None
    H = np.ravel(problem.H())
    sample = np.sort(H[H > 0][:: problem.n // 20 + 1])
    if not len(sample):
        return None
    price = float(np.sum(S.diagonal() * floor.sizes))
    allowed = _MOST * tol * sample[len(sample) // 10] * norm(X.ravel()) * problem.distance(X)
    return 0.5 * allowed / price if floor.room * price > allowed > 0 else None
