"""Many iterations in a row: extrapolate, step, test, adapt.

A test costs about as much as a step. The step's length costs nothing, and falls with the residuals. So
between tests they are estimated from it, and a test is due once the estimate comes near `tol`. Only a test
ends a solve.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..anderson import advance
from ..jit import Array, borrowed, kernel, outer
from ..updates import copy
from .penalties import Adaptation, adapt
from .residuals import measure
from .scheme import NO_BLOCK, Vectors, take_step

_NEAR = 2.0  # a multiple of `tol`; an estimate is seldom too large by more
_NO: Any = np.False_  # numba would compile the callee once more for the literal False

PROGRESS = np.dtype(
    [
        ("tol", np.float64),
        ("count", np.int64),  # of iterations
        ("next_test", np.int64),  # an iteration that is tested, whatever its estimate
        ("residual", np.float64),  # at the last test
        ("primal", np.float64),
        ("dual", np.float64),
        ("length", np.float64),  # of that test's step; NaN if the next step's is to stand for it
        ("least", np.float64),  # the residual of the best point
        ("is_fresh", np.int64),  # whether the next step starts from `point` as it is
        ("is_adapted", np.int64),  # whether the caller must set the penalty before the next step
        ("diverged", np.int64),  # a block
    ]
)


class Acceleration(NamedTuple):
    """`spans` are the parts of (x, y) that are extrapolated, and `scales` their units.

    `state` and `image` hold those parts of a step's two ends. The rest is for `anderson.advance`, and
    `changes` is empty if there is to be no acceleration.
    """

    spans: Array
    scales: Array
    state: Array
    image: Array
    changes: Array
    last: Array
    system: Array
    status: Array
    info: Array


@kernel
def pack(spans: Array, scales: Array, point: Array, following: Array, state: Array, image: Array) -> float:
    """Returns the step's length."""
    place, total = 0, 0.0
    for k in range(len(spans)):
        start, size = spans[k, 0], spans[k, 1] - spans[k, 0]
        units, old, new = scales[start:], point[start:], following[start:]
        first, second = state[place:], image[place:]
        for i in range(size):
            first[i], second[i] = units[i] * old[i], units[i] * new[i]
            total += (second[i] - first[i]) ** 2
        place += size
    return math.sqrt(total)


@kernel
def unpack(spans: Array, scales: Array, state: Array, following: Array, point: Array) -> None:
    """What lies between the spans is taken from `following`."""
    place = done = 0
    for k in range(len(spans)):
        start, size = spans[k, 0], spans[k, 1] - spans[k, 0]
        copy(following[done:], point[done:start])
        units, source, out = scales[start:], state[place:], point[start:]
        for i in range(size):
            out[i] = source[i] / units[i]
        place, done = place + size, start + size


@outer
def iterate(
    scheme: Any,
    vectors: Vectors,
    test: Any,
    adaptation: Adaptation,
    acceleration: Acceleration,
    stiffness: Array,
    best: Array,
    progress: np.void,
    history: Array,
) -> None:
    """An iteration for each row of `history`, which receives the three residuals.

    It ends sooner if a test passes, the penalty changes or a block diverges.
    """
    spans, scales, state, image, changes, previous, system, status, info = acceleration
    for k in range(len(history)):
        extrapolated = changes.size > 0 and not progress["is_fresh"]
        if extrapolated:
            advance(state, image, _NO, changes, previous, system, status, info)
            unpack(spans, scales, state, vectors.following, vectors.point)
        elif not progress["is_fresh"]:
            copy(vectors.following, vectors.point)
        progress["is_fresh"] = 0

        progress["diverged"] = take_step(scheme, vectors, extrapolated)
        if progress["diverged"] != NO_BLOCK:
            return
        progress["count"] += 1
        count, length = progress["count"], pack(spans, scales, vectors.point, vectors.following, state, image)

        if math.isnan(progress["length"]):
            progress["length"] = length
        share = length / progress["length"] if progress["length"] > 0 else 0.0
        window_ends = count >= adaptation.schedule["window_end"]
        is_near = not share * progress["residual"] > _NEAR * progress["tol"]
        if is_near or window_ends or count >= progress["next_test"]:
            residual, progress["primal"], progress["dual"] = measure(test, vectors, stiffness, count)
            progress["residual"], progress["length"], share = residual, length, 1.0
            if residual <= progress["least"]:
                progress["least"] = residual
                copy(vectors.result, best)
        history[k, 0] = share * progress["residual"]
        history[k, 1], history[k, 2] = share * progress["primal"], share * progress["dual"]
        if progress["residual"] <= progress["tol"]:
            return

        primal, dual = progress["primal"], progress["dual"]
        if window_ends and adapt(adaptation, vectors.result, vectors.last, scheme.penalty, primal, dual):
            progress["is_adapted"] = 1
            return


@kernel
def iterate_compiled(arrays: tuple, history: Array) -> None:
    """`iterate`, where all its arguments are arrays."""
    scheme, vectors, test, adaptation, acceleration, stiffness, best, progress = borrowed(arrays)
    iterate(scheme, vectors, test, adaptation, acceleration, stiffness, best, progress, history)
