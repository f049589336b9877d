"""The coordinates in which the lanes run scheme (6): a problem into a lane, and its answer out.

X becomes D (X − floor·I) D for a diagonal D, which keeps both the cone and the box, and can even out the
weights: they become w_ij = (H_ij / d_i d_j)². Symmetric matrices are packed, as their lower triangle by rows.
"""

import math

from ..jit import Array, inner
from .lanes import with_lane

# Rows of `entries`. TARGET_SHARE is w/(w + ρ). METRIC weights the squares of Y − X in the residual.
TARGET, TARGET_SHARE, LOWER, UPPER, METRIC = range(5)
ENTRY_ROWS = 5
# Rows of `variables`: d, the diagonal of D X D, and d√ρ, which scales the dual.
SCALE, SIZE, DUAL_SCALE = range(3)
VARIABLE_ROWS = 3

RHO = 1.2  # times the geometric mean of the free entries' w. Anything from 1 to 1.5 measures about the same
BALANCE = 0.75  # evening out the weights in full would make the diagonal as uneven instead
EVENING = 0.375  # a variable of small size λ has a dual of about λ^(−1/2); this power makes the two alike
_DUAL_ALLOWANCE = 50.0  # the residual ends below `tol`/100, and the dual residual may cost half of `tol`


@inner
def load(
    problem: tuple,
    floor: float,
    start: tuple,
    lane: int,
    entries: Array,
    variables: Array,
    state: Array,
    d: Array,
) -> None:
    """`start` is an earlier X and S, or zeros. `d` is workspace."""
    C, H, lower, upper = problem
    X, S = start
    rho, lightest, size = _choose_scale(problem, d)
    e = 0
    for i in range(len(C)):
        for j in range(i + 1):
            product, shift = d[i] * d[j], floor if i == j else 0.0
            weight = H[i, j] * H[i, j] / (product * product)
            # Y − X must be small beside the diagonal. It also acts as an error of ρ(Y − X)/w in the target,
            # which moves the answer by ‖ρ(Y − X)/√w‖ at most, in the norm of the weights. An entry of no
            # weight drags others with it, and counts as the lightest.
            metric = 1.0 / (product * product * upper[i, i] * upper[j, j])
            if lower[i, j] < upper[i, j]:
                effect = rho * product / (max(H[i, j], lightest) * lightest * size * _DUAL_ALLOWANCE)
                metric = max(metric, effect * effect)
            point = min(max(X[i, j] if X[0, 0] > 0.0 else C[i, j], lower[i, j]), upper[i, j])
            state[e] = with_lane(state[e], lane, (point - shift) * product + S[i, j] / (rho * product))
            entries[TARGET, e] = with_lane(entries[TARGET, e], lane, (C[i, j] - shift) * product)
            entries[TARGET_SHARE, e] = with_lane(entries[TARGET_SHARE, e], lane, weight / (weight + rho))
            entries[LOWER, e] = with_lane(entries[LOWER, e], lane, (lower[i, j] - shift) * product)
            entries[UPPER, e] = with_lane(entries[UPPER, e], lane, (upper[i, j] - shift) * product)
            entries[METRIC, e] = with_lane(entries[METRIC, e], lane, metric if i == j else 2.0 * metric)
            e += 1
        variables[SCALE, i] = with_lane(variables[SCALE, i], lane, d[i])
        variables[SIZE, i] = with_lane(variables[SIZE, i], lane, d[i] * d[i] * upper[i, i])
        variables[DUAL_SCALE, i] = with_lane(variables[DUAL_SCALE, i], lane, d[i] * math.sqrt(rho))


@inner
def _choose_scale(problem: tuple, d: Array) -> tuple[float, float, float]:
    """Fill in d, so that D X D has a mean diagonal of 1. Returns ρ, the least H that counts, and ‖diag X‖."""
    _, H, lower, upper = problem
    n, lightest = len(H), math.inf
    log_weights = count = mean_size = squares = 0.0
    for i in range(n):
        row_logs = row_count = 0.0
        for j in range(n):
            if H[i, j] > 0.0 and lower[i, j] < upper[i, j]:
                row_logs += math.log(H[i, j])
                row_count += 1.0
                lightest = min(lightest, H[i, j])
        log_scale = BALANCE * row_logs / max(row_count, 1.0) - EVENING * math.log(upper[i, i])
        d[i] = math.exp(log_scale)
        log_weights += 2.0 * row_logs - 4.0 * row_count * log_scale
        count += row_count
        mean_size += d[i] * d[i] * upper[i, i] / n
        squares += upper[i, i] * upper[i, i]
    for i in range(n):
        d[i] /= math.sqrt(mean_size)
    rho = RHO * math.exp(log_weights / max(count, 1.0)) * mean_size * mean_size
    return rho, lightest, math.sqrt(squares)


@inner
def unload(
    problem: tuple, lane: int, point: Array, negative_part: Array, variables: Array, X: Array, S: Array
) -> float:
    """Overwrite X with a lane's `point`, and S with its dual. Returns how far X moved, relative to its norm.

    Entries of no weight do not count in that, since they need not settle.
    """
    _, H, lower, upper = problem
    e, moved, size = 0, 0.0, 0.0
    for i in range(len(X)):
        for j in range(i + 1):
            value = point[e][lane] / (variables[SCALE, i][lane] * variables[SCALE, j][lane])
            value = min(max(value, lower[i, j]), upper[i, j])
            copies = 1.0 if i == j else 2.0
            size += copies * value * value
            if H[i, j] > 0.0 or i == j:
                moved += copies * (value - X[i, j]) * (value - X[i, j])
            X[i, j] = X[j, i] = value
            dual_scale = variables[DUAL_SCALE, i][lane] * variables[DUAL_SCALE, j][lane]
            S[i, j] = S[j, i] = dual_scale * negative_part[j, i][lane]
            e += 1
    return math.sqrt(moved / size)
