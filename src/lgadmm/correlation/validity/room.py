"""The room above zero that a repaired matrix gets by default, relative to its variables' sizes.

`scipy.stats.multivariate_normal` wants a least eigenvalue of 2.2e-10 times the largest. In the caller's units
the least is at least the room times the least variance, and the largest at most the Frobenius norm. So the
room must grow with the *span*: that norm over that variance. Rounding to ten decimals moves an eigenvalue by
about 6e-11·√n.
"""

import math

import numpy as np

from lgadmm_kernels.jit import Array

from ..problem.model import Problem

SAMPLERS_LIMIT = 1e6 * float(np.finfo(float).eps)  # SciPy's

# As multiples of the tolerance:
_OF_THE_SPAN, _OF_THE_ROOT = 4e-4, 1e-3
_MOST = 0.3  # room can move every entry by as much as itself
_LOOSEST = 1e-4  # a looser tolerance buys no more
_USUAL_TOL = 1e-6  # at which these multiples meet SciPy's limit with some to spare


def room_for(n: int, span: float, tol: float) -> float:
    return min(tol, _LOOSEST) * min(max(_OF_THE_SPAN * span, _OF_THE_ROOT * math.sqrt(n)), _MOST)


def span_of(covariances: Array) -> Array:
    """Of a matrix, or of each of a stack."""
    in_least = covariances / covariances.diagonal(0, -2, -1).min(axis=-1)[..., None, None]
    return np.sqrt(np.einsum("...ij,...ij", in_least, in_least))


@np.errstate(all="ignore")
def is_beyond_room(covariances: Array, tol: float) -> Array:
    """Whether the units are so far apart that the default room may fall short. Of a matrix, or a stack."""
    return _OF_THE_SPAN * span_of(covariances) > _MOST * min(tol, _LOOSEST) / _USUAL_TOL


@np.errstate(all="ignore")
def wanted_room(problem: Problem, nearest: Array, tol: float) -> float:
    """`nearest` is the box's nearest point to the target. None is wanted if a floor was stated."""
    if problem.min_eig is not None:
        return 0.0
    sizes = problem.sizes()
    variances = sizes if problem.variances is None else problem.variances
    if problem.unknown is not None or problem.weights is not None:  # the answer may be far from `nearest`
        norm = variances.sum()
    else:
        units = variances / sizes
        norm = min(np.sqrt(np.einsum("i,ij,ij,j", units, nearest, nearest, units)), variances.sum())
    least = variances.min() if problem.holds_covariances else variances.mean()
    return room_for(problem.n, float(np.nan_to_num(norm / least, nan=math.inf)), tol)
