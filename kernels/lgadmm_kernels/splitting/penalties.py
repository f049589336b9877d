"""How the penalty ρ·weights·factors adapts: ρ, and each row's factor where both updates are exact.

The slowest part of the error dominates how far x and y move over a window of iterations. If it lies mostly in
y, a larger penalty speeds it up, and the other way round. Changes are damped and bounded, and the windows
keep growing, so that the penalty neither runs away nor keeps the iteration from settling.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Array, inner, kernel
from ..updates import clear, copy

RANGE = 1e12  # how far ρ may get from its first value
SPREAD = 1e3  # how far a row's factor may get from 1; its square is lost from the accuracy of a solve
_MOST_STEP = 10.0  # in one change
_LEAST_STEP = 2.0  # a smaller change does not repay the acceleration's restart
_IMBALANCE = 10.0  # ρ never moves so as to raise a residual that is already this many times the other
_GROWTH = 1.1  # of the windows
_STILL = 1e-24  # a squared move this small beside the mean, or the point, is rounding
_TINY = 1e-300

SCHEDULE = np.dtype(
    [
        ("rho", np.float64),
        ("first_rho", np.float64),
        ("window", np.float64),
        ("window_end", np.float64),  # an iteration; inf if ρ is fixed
        ("has_begun", np.int64),
    ]
)


class Adaptation(NamedTuple):
    """`owners` numbers the entry of the last block, or the entries with one step, that each row belongs to.

    It is −1 where a row's factor is fixed, and empty if all are. `norms` is M/ρ, without the damping.
    """

    weights: Array
    factors: Array
    owners: Array
    norms: Array
    start: Array  # x and y where the window began
    last_at_start: Array  # and A_m x_m
    moves: Array  # workspace: two rows, with an entry for each owner
    schedule: np.void


@inner
def _step(dual: float, primal: float, damped: bool) -> float:
    """The factor that would equal these squared moves of y and x; if `damped`, its square root."""
    step = math.sqrt((dual + _TINY) / (primal + _TINY))
    step = math.sqrt(step) if damped else step
    return 1.0 if math.isnan(step) else min(max(step, 1 / _MOST_STEP), _MOST_STEP)


@inner
def _adapt_rho(state: Adaptation, point: Array, last: Array, imbalance: float) -> bool:
    """`imbalance` is the primal residual over the dual one."""
    schedule, width, by_row = state.schedule, len(point) - len(last), len(state.owners) > 0
    primal = dual = size_of_y = moved = size_of_x = 0.0
    for j in range(width):
        moved += (point[j] - state.start[j]) ** 2
        size_of_x += point[j] ** 2
    for j in range(0 if by_row else width):
        primal += state.norms[j] * (point[j] - state.start[j]) ** 2
    for k in range(len(state.owners)):
        primal += state.weights[k] * (last[k] - state.last_at_start[k]) ** 2
    y, y_at_start = point[width:], state.start[width:]
    for k in range(len(y)):
        dual += (y[k] - y_at_start[k]) ** 2 / state.weights[k]
        size_of_y += y[k] ** 2 / state.weights[k]

    rho = schedule["rho"]
    step = _step(dual / rho, primal * rho, by_row)  # there the rows' factors do the rest
    if not math.isnan(imbalance) and dual <= _STILL * size_of_y and moved <= _STILL * size_of_x:
        step = _step(math.sqrt(imbalance), 1.0, False)  # only rounding is left, which ρ magnifies on one side
    elif (imbalance > _IMBALANCE and step < 1) or (imbalance < 1 / _IMBALANCE and step > 1):
        return False
    if 1 / _LEAST_STEP < step < _LEAST_STEP or not 1 / RANGE < step * rho / schedule["first_rho"] < RANGE:
        return False
    schedule["rho"] = step * rho
    return True


@inner
def _adapt_rows(state: Adaptation, y: Array, y_at_start: Array, last: Array, penalty: Array) -> bool:
    """Move each row's penalty towards the secant curvature of its function, as Newton's method would.

    That is large at a bound or a kink which holds, and small where the function is flat.
    """
    owners, factors, primal, dual = state.owners, state.factors, state.moves[0], state.moves[1]
    clear(primal)
    clear(dual)
    still = 0.0
    for k in range(len(owners)):
        if owners[k] >= 0:
            of_x = penalty[k] * (last[k] - state.last_at_start[k]) ** 2
            of_y = (y[k] - y_at_start[k]) ** 2 / penalty[k]
            primal[owners[k]] += of_x
            dual[owners[k]] += of_y
            still += (of_x + of_y) * (_STILL / len(primal))
    proposed, changed = state.last_at_start, False
    for k in range(len(owners)):
        step = _step(dual[owners[k]] + still, primal[owners[k]] + still, True) if owners[k] >= 0 else 1.0
        proposed[k] = min(max(step * factors[k], 1 / SPREAD), SPREAD)
        changed |= not 1 / _LEAST_STEP <= proposed[k] / factors[k] <= _LEAST_STEP
    if changed:
        copy(proposed, factors)
    return changed


@kernel
def adapt(state: Adaptation, point: Array, last: Array, penalty: Array, primal: float, dual: float) -> bool:
    """End a window at this point, which has those residuals. Returns whether ρ or a factor has changed."""
    schedule, width, changed = state.schedule, len(point) - len(last), False
    if schedule["has_begun"]:
        changed = _adapt_rho(state, point, last, (primal + _TINY) / (dual + _TINY))
        changed |= _adapt_rows(state, point[width:], state.start[width:], last, penalty)
    copy(point, state.start)
    copy(last, state.last_at_start)
    schedule["has_begun"] = 1
    schedule["window_end"] += np.rint(schedule["window"])
    schedule["window"] *= _GROWTH
    return changed
