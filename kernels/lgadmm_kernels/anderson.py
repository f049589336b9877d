"""Safeguarded type-II Anderson acceleration of a fixed-point map, state → image.

History is kept as differences, which float32 holds to seven digits however small they get. That halves the
memory traffic, which is all that these loops cost.
"""

import math

from .jit import Array, kernel
from .lapack import LOWER, potrf, potrs, succeeded
from .updates import distance

# Entries of `marks`: differences seen, the last residual's norm, and whether `state` was extrapolated.
SEEN, NORM, EXTRAPOLATED = range(3)

_STRIP = 2048  # entries of a vector that stay in cache while every row of the history passes over them


@kernel
def restart(marks: Array) -> None:
    marks[SEEN], marks[NORM], marks[EXTRAPOLATED] = 0.0, math.inf, 0.0


@kernel
def remember(
    state: Array, image: Array, last: Array, scale: float, residual_change: Array, image_change: Array
) -> float:
    """Write the changes since `last` = (residual, image), times `scale`; return the image's, squared."""
    total = 0.0
    for i in range(len(state)):
        residual_change[i] = scale * (image[i] - state[i] - last[0, i])
        change = scale * (image[i] - last[1, i])
        image_change[i] = change
        total += change * change
    return total


@kernel
def correlate(changes: Array, newest: int, residual: Array, gram: Array, products: Array) -> None:
    """Fill row and column `newest` of gram = changes changesᵀ, and products = changes residual."""
    for a in range(len(changes)):
        gram[newest, a] = products[a] = 0.0
    for start in range(0, len(residual), _STRIP):
        new, current = changes[newest, start:], residual[start : start + _STRIP]
        for a in range(len(changes)):
            old = changes[a, start:]
            with_new = with_current = 0.0
            for i in range(len(current)):
                entry = 1.0 * old[i]
                with_new += entry * new[i]
                with_current += entry * current[i]
            gram[newest, a] += with_new
            products[a] += with_current
    for a in range(len(changes)):
        gram[a, newest] = gram[newest, a]


@kernel
def extrapolate(image: Array, changes: Array, coefficients: Array, out: Array) -> None:
    """out = image − coefficients · changes."""
    for start in range(0, len(out), _STRIP):
        source, strip = image[start:], out[start : start + _STRIP]
        for i in range(len(strip)):
            strip[i] = source[i]
        for a in range(len(changes)):
            change, coefficient = changes[a, start:], coefficients[a]
            for i in range(len(strip)):
                strip[i] -= coefficient * change[i]


@kernel
def advance(
    state: Array,
    image: Array,
    shifted: bool,
    changes: Array,
    last: Array,
    system: Array,
    marks: Array,
    info: Array,
) -> None:
    """Overwrite `state` with the next point, given `image`, the plain step from it.

    An extrapolated point that raised the residual is thrown away for the plain step before it. `shifted`
    says that the map was corrected slightly since the last call: its slopes still hold, but this step cannot
    be compared with the one before.
    """
    memory = changes.shape[1]
    gram, factor, coefficients = system[:memory], system[memory : 2 * memory], system[2 * memory]
    norm = distance(image, state)
    if marks[EXTRAPOLATED] and not shifted and not norm <= 1.5 * marks[NORM]:
        extrapolate(last[1], changes[1, :0], coefficients, state)
        restart(marks)
        return
    newest, moved = (int(marks[SEEN]) - 1) % memory, -1.0
    if 0 < marks[NORM] < math.inf and not shifted:
        newest = (newest + 1) % memory
        moved = remember(state, image, last, 1 / marks[NORM], changes[0, newest], changes[1, newest])
        marks[SEEN] += 1
    for i in range(len(state)):
        last[0, i], last[1, i] = image[i] - state[i], image[i]
    count = min(int(marks[SEEN]), memory)
    if count:
        correlate(changes[0, :count], newest, last[0], gram, coefficients)
    ridge = system[2 * memory + 1]
    if moved >= 0:  # its second term bounds the jump when the residual stands still, as it does if infeasible
        ridge[newest] = 1e-12 * gram[newest, newest] + 1e-14 * moved
    for a in range(count):
        for b in range(count):
            factor[a, b] = gram[a, b]
        factor[a, a] += ridge[a]
    potrf(LOWER, count, factor, memory, info)
    if not succeeded(info):
        count = 0
    potrs(LOWER, count, 1, factor, memory, coefficients, memory, info)
    extrapolate(image, changes[1, :count], coefficients, state)
    ahead = norm * norm
    for i in range(len(state)):
        ahead += (state[i] - image[i]) * last[0, i]
    if ahead < 0:  # a fixed point lies ahead of the step, never behind it
        count = 0
        extrapolate(image, changes[1, :0], coefficients, state)
    marks[NORM], marks[EXTRAPOLATED] = norm, count
