"""Loops over flat arrays: reductions, and the entrywise steps of scheme (6) for a calibration.

For those steps see `lgadmm.correlation.engines.admm.scheme`, whose names `state`, `image`, V and Y they use.
"""

import math

from .jit import Array, kernel

_ROUNDING = 1e-14  # relative. X is recovered from a sum, so it lies on a bound only to within this


@kernel
def dot(x: Array, y: Array) -> float:
    """In place of NumPy's, whose BLAS threads would go on spinning against those of SciPy's LAPACK."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@kernel
def norm(x: Array) -> float:
    return dot(x, x) ** 0.5


@kernel
def distance(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += (x[i] - y[i]) ** 2
    return total**0.5


@kernel
def weighted_distance(x: Array, y: Array, squared_weight: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += squared_weight[i] * (x[i] - y[i]) ** 2
    return total**0.5


@kernel
def add_multiple(factor: float, x: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] += factor * x[i]


@kernel
def copy(source: Array, out: Array) -> None:
    """numba's own assignment to a slice is slower, and takes a second to compile."""
    for i in range(len(out)):
        out[i] = source[i]


@kernel
def clear(out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0


@kernel
def reflect(state: Array, target: Array, box: tuple, rho: float, V: Array) -> None:
    """V = 2X − state, where X minimises weight·(X − target)² + ρ (X − state)² over the box and the ties.

    `box` is (weight, lower, upper, ties). The last lists tied entries class by class, each ended by −1.
    Those of a class differ only in `state`, so its mean stands for theirs.
    """
    weight, lower, upper, ties = box
    for i in range(len(V)):
        free = (weight[i] * target[i] + rho * state[i]) / (weight[i] + rho)
        V[i] = 2.0 * min(max(free, lower[i]), upper[i]) - state[i]
    first, total = 0, 0.0
    for k in range(len(ties)):
        if ties[k] >= 0:
            total += state[ties[k]]
            continue
        i = ties[first]
        free = (weight[i] * target[i] + rho * total / (k - first)) / (weight[i] + rho)
        for member in range(first, k):
            V[ties[member]] = 2.0 * min(max(free, lower[i]), upper[i]) - state[ties[member]]
        first, total = k + 1, 0.0


@kernel
def relax(
    state: Array, V: Array, Y: Array, metric: Array, gamma: float, image: Array
) -> tuple[float, float, float]:
    """image = state + γ(Y − X), where X = (state + V)/2.

    Returns ‖Y − X‖; and the norms of Y − X and of Y with their squares weighted by `metric`.
    """
    plain = residual = size = 0.0
    for i in range(len(image)):
        difference = Y[i] - 0.5 * (state[i] + V[i])
        image[i] = state[i] + gamma * difference
        plain += difference * difference
        residual += metric[i] * difference * difference
        size += metric[i] * Y[i] * Y[i]
    return plain**0.5, residual**0.5, size**0.5


@kernel
def moves_since(Y: Array, V: Array, earlier: Array) -> tuple[float, float]:
    """How far Y and Y − V have moved from earlier[0] and earlier[1], which are then brought up to date."""
    primal = dual = 0.0
    old_primal, old_dual = earlier[0], earlier[1]
    for i in range(len(Y)):
        primal += (Y[i] - old_primal[i]) ** 2
        dual += (Y[i] - V[i] - old_dual[i]) ** 2
        old_primal[i], old_dual[i] = Y[i], Y[i] - V[i]
    return primal**0.5, dual**0.5


@kernel
def step_over_weight(state: Array, image: Array, V: Array, box: tuple, metric: Array) -> float:
    """The norm of (image − state)/weight, in `metric`, over the entries that are not at a bound.

    An entry with no weight passes its residual on to the others. So it counts as the lightest of them in the
    caller's units, where the weight is weight/metric.
    """
    weight, lower, upper, _ = box
    total = unweighted = 0.0
    lightest = math.inf
    for i in range(len(state)):
        X, rounding = 0.5 * (state[i] + V[i]), _ROUNDING * (abs(state[i]) + abs(V[i]))
        if lower[i] + rounding < X < upper[i] - rounding:
            if weight[i] > 0:
                total += metric[i] * ((image[i] - state[i]) / weight[i]) ** 2
                lightest = min(lightest, weight[i] / metric[i])
            else:
                unweighted += (image[i] - state[i]) ** 2 / metric[i]
    total += unweighted / lightest / lightest
    return total**0.5
