"""Type-II Anderson acceleration in the lanes (Walker and Ni, 2011).

For a fixed-point map state → image with the residual r = image − state, let the rows of ΔR and ΔI be the last
few changes in r and in the image. The next state is image − cᵀΔI, where c minimises ‖r − cᵀΔR‖.

The lanes share one ring of rows, though each began at another time. So sums run from the newest row to the
oldest, which makes them the same wherever in the ring a lane began.
"""

from typing import NamedTuple

from ..jit import Array, inner
from .dense import factorise, substitute
from .lanes import Lanes, Mask, spread, where, with_lane, zeros

_MEMORY = 8  # twice as many rows save a few per cent of the iterations, and cost more than that
_RIDGE = 1e-12  # of the squares of a row's changes; it bounds the jump when the residual stands still
_TINY = 1e-100  # the pivot of a row of zeros
_MOST_GROWTH = 4.0  # of ‖r‖², before an extrapolated point is thrown away for the plain step before it

# Entries of `History.status`: the number of rows that are the lane's own, the last ‖r‖² (zero if the last
# step cannot be compared with the next), and whether the state was extrapolated.
_DEPTH, _SQUARES, _EXTRAPOLATED = range(3)


class History(NamedTuple):
    changes: Array  # ΔR and ΔI
    last: Array  # the residual and the image of the step before
    gram: Array  # the upper triangle of ΔR ΔRᵀ, from the newest row to the oldest
    factors: Array
    coefficients: Array
    status: Array


@inner
def new_history(size: int) -> History:
    memory = min(_MEMORY, size)
    gram, factors = zeros((memory, memory)), zeros((memory, memory))
    return History(zeros((2, memory, size)), zeros((2, size)), gram, factors, zeros((memory,)), zeros((3,)))


@inner
def interrupt(status: Array, lane: int, forget: bool) -> None:
    """The lane's map has changed. After a slight change its slopes still hold, and need not be forgotten."""
    status[_SQUARES] = with_lane(status[_SQUARES], lane, 0.0)
    if forget:
        status[_DEPTH] = with_lane(status[_DEPTH], lane, 0.0)


@inner
def advance(history: History, step: int, state: Array, image: Array, moving: Mask) -> None:
    """Overwrite `state` with the next point, in the `moving` lanes. `step` counts calls. Spends `image`."""
    changes, last, gram, factors, coefficients, status = history
    memory, size = len(gram), len(state)
    newest = step % memory

    squares = spread(0.0)
    for e in range(size):
        squares += (image[e] - state[e]) * (image[e] - state[e])
    comparable = moving & (status[_SQUARES] > 0.0)
    rejected = comparable & (status[_EXTRAPOLATED] > 0.0) & ~(squares <= _MOST_GROWTH * status[_SQUARES])
    kept, comparable = moving & ~rejected, comparable & ~rejected
    depth = where(rejected, 0.0, status[_DEPTH] + 1.0)

    # A lane with nothing to compare gets a row of zeros.
    moved = spread(0.0)
    for e in range(size):
        residual = image[e] - state[e]
        changes[0, newest, e] = where(comparable, residual - last[0, e], 0.0)
        changes[1, newest, e] = where(comparable, image[e] - last[1, e], 0.0)
        moved += changes[1, newest, e] * changes[1, newest, e]
        last[0, e] = where(kept, residual, last[0, e])
        last[1, e] = image[e] = where(kept, image[e], last[1, e])
    _fit(changes[0], newest, depth, last[0], moved, gram, factors, coefficients)

    for age in range(memory):
        row, coefficient = _row(newest, age, memory), coefficients[age]
        for e in range(size):
            image[e] -= where(depth > age, coefficient * changes[1, row, e], 0.0)
    ahead = squares
    for e in range(size):
        ahead += (image[e] - last[1, e]) * last[0, e]
    forward = ahead >= 0.0  # a fixed point lies ahead of the step, never behind it
    for e in range(size):
        state[e] = where(moving, where(forward, image[e], last[1, e]), state[e])
    status[_DEPTH] = depth
    status[_SQUARES] = where(kept, squares, status[_SQUARES])
    status[_EXTRAPOLATED] = where(moving, where(forward, depth, 0.0), status[_EXTRAPOLATED])


@inner
def _row(newest: int, age: int, memory: int) -> int:
    return newest - age if age <= newest else newest - age + memory


@inner
def _fit(
    rows: Array,
    newest: int,
    depth: Lanes,
    residual: Array,
    moved: Lanes,
    gram: Array,
    factors: Array,
    c: Array,
) -> None:
    """Solve the normal equations (ΔR ΔRᵀ + ridge) c = ΔR r, over each lane's own rows."""
    memory = len(gram)
    for a in range(memory - 1, 0, -1):
        for b in range(a, memory):
            gram[a, b] = factors[a, b] = where(depth > b, gram[a - 1, b - 1], _TINY if a == b else 0.0)
    for age in range(memory):
        row = _row(newest, age, memory)
        with_newest = with_residual = spread(0.0)
        for e in range(len(residual)):
            with_newest += rows[row, e] * rows[newest, e]
            with_residual += rows[row, e] * residual[e]
        if age == 0:
            with_newest += _RIDGE * (with_newest + moved) + _TINY
        gram[0, age] = factors[0, age] = where(depth > age, with_newest, _TINY if age == 0 else 0.0)
        c[age] = where(depth > age, with_residual, 0.0)
    factorise(factors, memory)
    substitute(factors, memory, c)
