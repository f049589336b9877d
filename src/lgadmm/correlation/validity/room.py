"""The room above zero that a repaired matrix gets by default, relative to its variables' sizes.

`scipy.stats.multivariate_normal` wants a least eigenvalue of 2.2e-10 times the largest. In the caller's units
the least is at least the room times the least variance, and the largest at most the Frobenius norm. So the
room must grow with the *span*: that norm over that variance. Rounding to ten decimals moves an eigenvalue by
about 6e-11·√n.
"""

import math
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..problem.model import Problem

# Multiples of the tolerance. At its default, the first two give more than those two uses need.
_OF_THE_SPAN, _OF_THE_ROOT = 4e-4, 1e-3
MOST_ROOM = 0.3  # it moves entries by up to itself; and beside a small eigenvalue λ, by itself over √λ
_LOOSEST = 1e-4  # a looser tolerance buys no more


def room_for(n: int, span: Any, tol: float) -> Any:
    """For one span, or an array of them."""
    return min(tol, _LOOSEST) * np.fmin(
        np.maximum(_OF_THE_SPAN * span, _OF_THE_ROOT * math.sqrt(n)), MOST_ROOM
    )


@np.errstate(all="ignore")
def greatest_span(variances: Array) -> Array:
    """Of any valid matrix with these variances, or with each row of them. The trace bounds the norm."""
    return (variances / variances.min(axis=-1, keepdims=True)).sum(axis=-1)


@np.errstate(all="ignore")
def wanted_room(problem: Problem, tol: float, nearest: Array | None = None) -> float:
    """`nearest` is the box's nearest point to the target. Without weights, its norm bounds the answer's."""
    if not problem.spectral.wants_room:
        return 0.0
    variances = problem.units()
    norm, units = variances.sum(), variances / problem.sizes
    if nearest is not None and problem.unknown is None and problem.weights is None:
        norm = min(np.sqrt(np.einsum("i,ij,ij,j", units, nearest, nearest, units)), norm)
    return room_for(problem.n, norm / variances.min(), tol)
