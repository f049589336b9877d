"""The x in a box that minimises  distance(x) + ρ/2 ‖x‖² − ⟨p, x⟩,  for three distances.

`data` is (target, weight, lower, upper). Below, v = p/ρ.
"""

import math

from .jit import Array, inner, kernel

_MOST_STEPS = 200  # of Newton's method on the level, which is exact once the right entries are at it
_ROUNDING = 1e-15  # of the level


@kernel
def of_squares(p: Array, data: tuple, rho: float, x: Array) -> None:
    """½ Σ weight·(x − target)²: a weighted mean of the target and v, clipped."""
    target, weight, lower, upper = data
    for i in range(len(x)):
        x[i] = min(max(target[i] + (p[i] - rho * target[i]) / (weight[i] + rho), lower[i]), upper[i])


@kernel
def of_absolute(p: Array, data: tuple, rho: float, x: Array) -> None:
    """Σ weight·|x − target|: a soft threshold, clipped. Within weight/ρ of v, x is exactly the target."""
    target, weight, lower, upper = data
    for i in range(len(x)):
        pull = p[i] - rho * target[i]
        moved = target[i] + (pull - math.copysign(weight[i], pull)) / rho
        x[i] = min(max(moved if abs(pull) > weight[i] else target[i], lower[i]), upper[i])


@kernel
def of_largest(p: Array, data: tuple, rho: float, guess: float, x: Array) -> float:
    """max weight·|x − target|: v is clipped to within r/weight of the target, and to the box. Returns r.

    The objective's derivative in r is 1 − Σ ρ(|v − target| − r/weight)/weight, over the entries that r holds
    back before the box does. It rises with r, and is linear between the points where an entry is let go.
    """
    target, weight, lower, upper = data
    low = high = 0.0
    for i in range(len(x)):
        low = max(low, weight[i] * abs(min(max(target[i], lower[i]), upper[i]) - target[i]))
        x[i] = min(max(p[i] / rho, lower[i]), upper[i])
        high = max(high, weight[i] * abs(x[i] - target[i]))
    level, is_low_tried = min(max(guess, low), high), False
    for _ in range(_MOST_STEPS):
        newton = _newton(p, x, data, rho, level)
        is_low_tried |= level == low
        if newton > level:
            low = level
        else:
            high = level
        if newton == level or high - low <= _ROUNDING * high:
            break
        if low < newton < high:
            level = newton
        elif is_low_tried:
            level = (low + high) / 2
        else:  # the root is often at the least level that the box allows
            level = low
    for i in range(len(x)):
        if weight[i] * abs(x[i] - target[i]) > level:
            held = target[i] + math.copysign(level / weight[i], x[i] - target[i])
            x[i] = min(max(held, lower[i]), upper[i])
    return level


@inner
def _newton(p: Array, x: Array, data: tuple, rho: float, level: float) -> float:
    """The root of the derivative's piece at this level. x is v, clipped to the box."""
    target, weight = data[0], data[1]
    pulls = squares = 0.0
    for i in range(len(x)):
        share = 1 / weight[i] if weight[i] * abs(x[i] - target[i]) > level else 0.0
        pulls += share * math.copysign(1.0, x[i] - target[i]) * (p[i] - rho * target[i])
        squares += share * share
    return (pulls - 1) / (rho * squares)
