"""The entrywise steps of scheme (6), on flat arrays."""

import math

from .jit import Array, kernel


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
def copy(source: Array, out: Array) -> None:
    """numba's own assignment to a slice is slower, and takes a second to compile."""
    for i in range(len(out)):
        out[i] = source[i]


@kernel
def clear(out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0


@kernel
def reflect_box(
    state: Array, target: Array, weight: Array, lower: Array, upper: Array, rho: float, out: Array
) -> None:
    """out = 2X − state, where X minimises weight (X − target)² + ρ (X − state)² over the box."""
    for i in range(len(out)):
        free = (weight[i] * target[i] + rho * state[i]) / (weight[i] + rho)
        out[i] = 2.0 * min(max(free, lower[i]), upper[i]) - state[i]


@kernel
def reflect(state: Array, target: Array, box: tuple, rho: float, out: Array) -> None:
    """`reflect_box`, with ties.

    They are listed class by class, each ended by −1, and alike in all but state.
    """
    weight, lower, upper, ties = box
    reflect_box(state, target, weight, lower, upper, rho, out)
    first, total = 0, 0.0
    for k in range(len(ties)):
        if ties[k] >= 0:
            total += state[ties[k]]
            continue
        i = ties[first]
        free = (weight[i] * target[i] + rho * total / (k - first)) / (weight[i] + rho)
        for member in range(first, k):
            out[ties[member]] = 2.0 * min(max(free, lower[i]), upper[i]) - state[ties[member]]
        first, total = k + 1, 0.0


@kernel
def relax(
    state: Array, reflected: Array, projected: Array, metric: Array, gamma: float, out: Array
) -> tuple[float, float, float]:
    """out = state + γ(Y − X): relaxation and multiplier step of the two-block form, folded together.

    Y is `projected`, and X the midpoint of `state` and `reflected`. Returns ‖Y − X‖, and the norms of
    Y − X and Y with their squares weighted by `metric`.
    """
    plain = residual = size = 0.0
    for i in range(len(out)):
        gap = projected[i] - 0.5 * (state[i] + reflected[i])
        out[i] = state[i] + gamma * gap
        plain += gap * gap
        residual += metric[i] * gap * gap
        size += metric[i] * projected[i] * projected[i]
    return plain**0.5, residual**0.5, size**0.5


@kernel
def add_expansion(new: Array, base: Array, projected_base: Array, negative_side: bool, out: Array) -> None:
    """Turn `out`, the derivative of the smaller side along new − base, into the projection of `new`."""
    for i in range(len(out)):
        out[i] = projected_base[i] + (new[i] - base[i] - out[i] if negative_side else out[i])


@kernel
def track(point: Array, reflected: Array, marks: Array) -> tuple[float, float]:
    """How far Y and Y − V have moved from marks[0] and marks[1], which are then brought up to date."""
    primal = dual = 0.0
    old_primal, old_dual = marks[0], marks[1]
    for i in range(len(point)):
        primal += (point[i] - old_primal[i]) ** 2
        dual += (point[i] - reflected[i] - old_dual[i]) ** 2
        old_primal[i], old_dual[i] = point[i], point[i] - reflected[i]
    return primal**0.5, dual**0.5


@kernel
def weighted_distance(x: Array, y: Array, squared_weight: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += squared_weight[i] * (x[i] - y[i]) ** 2
    return total**0.5


@kernel
def unsettled(
    state: Array, image: Array, reflected: Array, weight: Array, lower: Array, upper: Array, metric: Array
) -> float:
    """The norm of (image − state) / weight, in `metric`, over the entries that are not at a bound.

    Times ρ/γ, this is how far the objective alone would still move them. An entry with no weight passes its
    force on to the others, so it counts as the lightest of them in the caller's units, weight/metric.
    """
    total = unweighted = 0.0
    lightest = math.inf
    for i in range(len(state)):
        point, rounding = 0.5 * (state[i] + reflected[i]), 1e-14 * (abs(state[i]) + abs(reflected[i]))
        if lower[i] + rounding < point < upper[i] - rounding:
            if weight[i] > 0:
                total += metric[i] * ((image[i] - state[i]) / weight[i]) ** 2
                lightest = min(lightest, weight[i] / metric[i])
            else:
                unweighted += (image[i] - state[i]) ** 2 / metric[i]
    total += unweighted / lightest / lightest
    return total**0.5


@kernel
def weighted_norm(x: Array, squared_weight: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += squared_weight[i] * x[i] * x[i]
    return total**0.5


@kernel
def restate(image: Array, reflected: Array, factor: float, marks: Array, out: Array) -> None:
    """out = X − y/(factor·ρ), from `image` and its reflection. Rescales the marks of `track` too."""
    for i in range(len(out)):
        out[i] = 0.5 * (image[i] + reflected[i]) + 0.5 * (image[i] - reflected[i]) / factor
        marks[1, i] /= factor
