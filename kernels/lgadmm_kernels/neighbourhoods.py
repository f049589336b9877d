"""The completion of largest determinant, one variable at a time (Hastie, Tibshirani and Friedman, 2009).

Hold all of X but row j, and let s be the variables whose entries with j are known. The determinant is then
greatest if j depends on the others only through s:

    X_j = βᵀX_s,   where X_ss β = C_sj.

That leaves j the variance C_jj − βᵀC_sj of its own. While X is still far from C that may be too little, or
negative. X_jj then takes an excess, so that X is definite throughout.
"""

import math

from .jit import Array, kernel
from .lapack import LOWER, potrf, potrs, succeeded

_OVER_RELAXATION = 1.5  # anything below 2 keeps X definite. Under acceleration 1.8 is usually slower


@kernel
def sweep(X: Array, C: Array, is_unknown: Array, least: float, work: tuple) -> float:
    """Update each row in turn, leaving it a variance of at least `least`. Returns the sum of the excesses.

    If X is not definite it may be made NaN. `work` is a square, two vectors, the members of s, and an INFO.
    """
    block, beta, row, members, info = work
    n, total = len(X), 0.0
    for j in range(n):
        count = 0
        for i in range(n):
            members[count] = i
            count += i != j and not is_unknown[j, i]
        for a in range(count):
            beta[a] = C[j, members[a]]
            for b in range(a, count):
                block[a, b] = X[members[a], members[b]]
        potrf(LOWER, count, block, n, info)
        if not succeeded(info):
            X[j, j] = math.nan
            return math.nan
        potrs(LOWER, count, 1, block, n, beta, n, info)

        explained = 0.0
        for i in range(n):
            row[i] = 0.0
        for a in range(count):
            explained += beta[a] * C[j, members[a]]
            for i in range(n):
                row[i] += beta[a] * X[members[a], i]
        excess = max(explained + least - C[j, j], 0.0)
        step = _OVER_RELAXATION if excess == 0 and X[j, j] == C[j, j] else 1.0
        for i in range(n):
            X[i, j] = X[j, i] = X[j, i] + step * (row[i] - X[j, i]) if is_unknown[j, i] else C[j, i]
        X[j, j] += excess
        total += excess
    return total
