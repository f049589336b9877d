"""The value and the prox of the catalogue's entrywise, group and cone functions.

Each is a core g, plus ½ Σ curvature·(x − center)² + Σ slope·x, within a box. Completing the square turns the
prox of the sum into g's, at a shifted point and with a shorter step. For an entrywise g, the minimiser within
the box is the free one, clipped. The cores' formulas are in Parikh and Boyd (2014).
"""

import math

import numpy as np

from ..jit import Array, array_at, inner, kernel

# The cores, with their parameters. A quadratic's matrices are kept elsewhere, in a linear system.
(
    NOTHING,
    KINK,  # max(left·(x − at), right·(x − at)): left, right, at
    HUBER,  # weight, delta
    LOGISTIC,  # weight, label
    ENTROPY,  # weight
    GROUP_NORM,  # each entry's group's weight
    BALL,  # radius, center
    CONE,  # the groups are the columns of a matrix, whose first row holds the heights
) = range(8)

# The rows of a function's parameters, each as long as its variable. The last two are workspace.
CURVATURE, CENTER, SLOPE, LOWER, UPPER, FIRST, SECOND, THIRD, _STEPS, _SUMS = range(10)
PARAMETERS = 10

FUNCTION = np.dtype(
    [
        ("core", np.int64),
        ("block", np.int64),
        ("start", np.int64),  # of its variable
        ("size", np.int64),
        ("is_tilted", np.int64),
        ("is_boxed", np.int64),
        ("count", np.int64),  # of its groups
        ("parameters", np.uint64),  # addresses
        ("groups", np.uint64),
    ]
)

_SETTLED = 1e-9  # after so short a step of Newton's method, the error is rounding
_MOST_STEPS = 800  # of Newton's method. Each gains at least about 1, and exp underflows at 745


@inner
def _row(f: np.void, k: int) -> Array:
    return array_at(f["parameters"] + np.uint64(8 * k * f["size"]), f["size"], np.float64)


@inner
def _clip(x: float, lower: float, upper: float) -> float:
    """NaN stays."""
    return lower if x < lower else upper if x > upper else x


@inner
def _logistic(u: float, step: float) -> float:
    """Solves z − u = step·σ(−z). Its only inflection is at 0, so Newton's method from there is monotone."""
    z = _clip(0.0, u, u + step)
    for _ in range(_MOST_STEPS):
        tail = math.exp(-abs(z))
        miss = (tail if z > 0 else 1.0) / (1 + tail)
        change = (z - u - step * miss) / (1 + step * miss * (1 - miss))
        z -= change
        if not abs(change) > _SETTLED * (1 + abs(z)):
            break
    return z


@inner
def _entropy(v: float, step: float) -> float:
    """x/step solves w + log w = z, for z = v/step − 1 − log step. That is Wright's ω, by Newton's method."""
    z = v / step - 1 - math.log(step) if step > 0 else math.inf
    if not abs(z) < math.inf:
        return max(v, 0.0)  # the limit as the step vanishes
    w = math.exp(z) if z < 1 else z - math.log(z)
    for _ in range(_MOST_STEPS if w > 0 else 0):
        change = (z - w - math.log(w)) / (1 + w)
        w += w * change
        if not abs(change) > _SETTLED:
            break
    return step * w


@inner
def _group_norms(f: np.void, x: Array, skipped: int) -> tuple[Array, Array]:
    """Each entry's group, and each group's norm without the first `skipped` entries of x."""
    groups, norms = array_at(f["groups"], len(x), np.uint64), _row(f, _SUMS)[: f["count"]]
    for g in range(len(norms)):
        norms[g] = 0.0
    for i in range(skipped, len(x)):
        norms[groups[i]] += x[i] * x[i]
    for g in range(len(norms)):
        norms[g] = math.sqrt(norms[g])
    return groups, norms


@inner
def _core_prox(f: np.void, steps: Array, x: Array) -> None:
    core, first, second, third = f["core"], _row(f, FIRST), _row(f, SECOND), _row(f, THIRD)
    if core == KINK:
        for i in range(len(x)):
            x[i] = _clip(third[i], x[i] - steps[i] * second[i], x[i] - steps[i] * first[i])
    elif core == HUBER:
        for i in range(len(x)):
            step = steps[i] * first[i]
            inside = x[i] / (1 + step)
            x[i] = inside if abs(inside) <= second[i] else x[i] - math.copysign(step * second[i], x[i])
    elif core == LOGISTIC:
        for i in range(len(x)):
            x[i] = second[i] * _logistic(second[i] * x[i], steps[i] * first[i])
    elif core == ENTROPY:
        for i in range(len(x)):
            x[i] = _entropy(x[i], steps[i] * first[i])
    elif core == GROUP_NORM:
        groups, norms = _group_norms(f, x, 0)
        for i in range(len(x)):
            threshold, norm = steps[i] * first[i], norms[groups[i]]
            x[i] *= 1 - threshold / norm if norm > threshold else 0.0
    elif core == BALL:
        squared = 0.0
        for i in range(len(x)):
            squared += (x[i] - second[i]) ** 2
        for i in range(len(x) if squared > first[0] ** 2 else 0):
            x[i] = second[i] + (x[i] - second[i]) * (first[0] / math.sqrt(squared))
    elif core == CONE:
        groups, radii = _group_norms(f, x, f["count"])
        for g in range(len(radii)):  # each radius makes way for the factor by which it shrinks
            rim = max(x[g] + radii[g], 0.0) / 2
            x[g], radii[g] = (x[g], 1.0) if radii[g] <= x[g] else (rim, rim / radii[g] if rim > 0 else 0.0)
        for i in range(len(radii), len(x)):
            x[i] *= radii[groups[i]]


@kernel
def prox(functions: Array, steps: Array, x: Array) -> None:
    """Replace each function's part v of x by the minimiser of f + ½ Σ (· − v)²/steps."""
    for k in range(len(functions)):
        f = functions[k]
        v, own = x[f["start"] : f["start"] + f["size"]], steps[f["start"] :]
        if f["is_tilted"]:
            curvature, center, slope = _row(f, CURVATURE), _row(f, CENTER), _row(f, SLOPE)
            shorter = _row(f, _STEPS)
            for i in range(len(v)):
                damping = 1 / (1 + own[i] * curvature[i])
                v[i] = (v[i] + own[i] * (curvature[i] * center[i] - slope[i])) * damping
                shorter[i] = own[i] * damping
            own = shorter
        _core_prox(f, own, v)
        if f["is_boxed"]:
            lower, upper = _row(f, LOWER), _row(f, UPPER)
            for i in range(len(v)):
                v[i] = _clip(v[i], lower[i], upper[i])


@inner
def _core_value(f: np.void, x: Array) -> float:
    core, first, second, third = f["core"], _row(f, FIRST), _row(f, SECOND), _row(f, THIRD)
    total = 0.0
    if core == KINK:
        for i in range(len(x)):
            total += (first[i] if x[i] < third[i] else second[i]) * (x[i] - third[i])
    elif core == HUBER:
        for i in range(len(x)):
            inside = min(abs(x[i]), second[i])
            total += first[i] * inside * (abs(x[i]) - inside / 2)
    elif core == LOGISTIC:
        for i in range(len(x)):
            total += first[i] * (max(-second[i] * x[i], 0.0) + math.log1p(math.exp(-abs(x[i]))))
    elif core == ENTROPY:
        for i in range(len(x)):
            total += first[i] * x[i] * math.log(x[i]) if x[i] > 0 else 0.0
    elif core == GROUP_NORM:
        groups, norms = _group_norms(f, x, 0)
        for i in range(len(x)):
            total += first[i] * norms[groups[i]]
            norms[groups[i]] = 0.0  # so that each group counts once
    return total


@kernel
def value(functions: Array, x: Array) -> float:
    """Σ f, at a point of their domains."""
    total = 0.0
    for k in range(len(functions)):
        f = functions[k]
        v = x[f["start"] : f["start"] + f["size"]]
        total += _core_value(f, v)
        if f["is_tilted"]:
            curvature, center, slope = _row(f, CURVATURE), _row(f, CENTER), _row(f, SLOPE)
            for i in range(len(v)):
                total += curvature[i] * (v[i] - center[i]) ** 2 / 2 + slope[i] * v[i]
    return total
