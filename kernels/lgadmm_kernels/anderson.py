"""Safeguarded type-II Anderson acceleration of a fixed-point map, state → image (Walker and Ni, 2011).

Let r = image − state, and let the rows of ΔR and ΔI be the last few changes in r and in the image. Then

    c = argmin ‖r − cᵀΔR‖² + Σ ridge_a c_a²,        the next state = image − cᵀΔI.

float32 holds those changes to seven digits however small they get. That halves the memory traffic, which is
all that these loops cost.
"""

import math

from .jit import Array, kernel
from .lapack import LOWER, potrf, potrs, succeeded
from .updates import distance

# Entries of `status`: differences seen, the last residual's norm, and whether `state` was extrapolated.
SEEN, NORM, EXTRAPOLATED = range(3)

_STRIP = 2048  # entries of a vector that stay in cache while every row of the history passes over them
_MOST_GROWTH = 1.5  # of ‖r‖, before an extrapolated point is thrown away for the plain step before it
# A row's ridge, relative to its squares in ΔR and in ΔI. The first keeps the equations definite. The second
# bounds the jump when the residual stands still, as it does on an infeasible problem.
_RIDGE_OF_RESIDUAL, _RIDGE_OF_IMAGE = 1e-12, 1e-14


@kernel
def restart(status: Array) -> None:
    status[SEEN], status[NORM], status[EXTRAPOLATED] = 0.0, math.inf, 0.0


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
    status: Array,
    info: Array,
) -> None:
    """Overwrite `state` with the next point, given `image`, the plain step from it.

    `changes` holds ΔR and ΔI, `last` the residual and the image of the step before, and `system` the least
    squares. `shifted` says that the map was corrected slightly since the last call: its slopes still hold,
    but this step cannot be compared with the one before.
    """
    memory = changes.shape[1]
    gram, factor = system[:memory], system[memory : 2 * memory]
    coefficients, ridge = system[2 * memory], system[2 * memory + 1]
    norm, no_rows = distance(image, state), changes[1, :0]
    if status[EXTRAPOLATED] and not shifted and not norm <= _MOST_GROWTH * status[NORM]:
        extrapolate(last[1], no_rows, coefficients, state)
        restart(status)
        return

    # Add this step's changes to the history, in place of the oldest.
    newest, moved = (int(status[SEEN]) - 1) % memory, 0.0
    is_comparable = 0 < status[NORM] < math.inf and not shifted
    if is_comparable:
        newest = (newest + 1) % memory
        moved = remember(state, image, last, 1 / status[NORM], changes[0, newest], changes[1, newest])
        status[SEEN] += 1
    for i in range(len(state)):
        last[0, i], last[1, i] = image[i] - state[i], image[i]

    # Solve the normal equations for c.
    count = min(int(status[SEEN]), memory)
    if count:
        correlate(changes[0, :count], newest, last[0], gram, coefficients)
    if is_comparable:
        ridge[newest] = _RIDGE_OF_RESIDUAL * gram[newest, newest] + _RIDGE_OF_IMAGE * moved
    for a in range(count):
        for b in range(count):
            factor[a, b] = gram[a, b]
        factor[a, a] += ridge[a]
    potrf(LOWER, count, factor, memory, info)
    if not succeeded(info):
        count = 0
    potrs(LOWER, count, 1, factor, memory, coefficients, memory, info)

    # A fixed point lies ahead of the step, never behind it: ⟨next state − state, r⟩ ≥ 0.
    extrapolate(image, changes[1, :count], coefficients, state)
    ahead = norm * norm
    for i in range(len(state)):
        ahead += (state[i] - image[i]) * last[0, i]
    if ahead < 0:
        count = 0
        extrapolate(image, no_rows, coefficients, state)
    status[NORM], status[EXTRAPOLATED] = norm, count
