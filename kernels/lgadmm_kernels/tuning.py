"""Every decision of an L-GADMM calibration: its ρ, its surplus, and how far it still has to go.

`iterate` is (state, image, V, Y), as in `lgadmm.correlation.engines.admm.scheme`,
and `box` is (weight, lower, upper, ties).
"""

import math

from .jit import Array, kernel
from .packed import ROOT_TWO
from .updates import distance, norm, reflect, restate, track, unsettled, weighted_distance, weighted_norm

# Entries of a penalty's `marks`: ρ, its first value, iterations to the end of this window, the next window's
# length, and the number of windows that have ended and of changes.
RHO, FIRST, WAIT, WINDOW, ENDED, CHANGES = range(6)
PENALTY_MARKS = 6
_CLIPPED = 3.0  # an entry at its bound acts as if heavy, so the first ρ grows with the share of those
_COLD_WINDOW, _WARM_WINDOW, _LONGEST_WINDOW = 2, 20, 100  # an inherited ρ is trusted for longer
_MOST_CHANGES = 200  # finitely many, so that the convergence proof applies from the last one on
_LEAST_STEP, _MOST_STEP = 2.0, 30.0  # a smaller change of ρ does not repay the acceleration's restart
_RANGE = 1e12  # how far ρ may get from its first value
_FAINT = 1e-4  # once y/ρ is this small beside Y, a larger ρ would only round it away
_NOISE = 1e3 * 2.0**-52  # a relative residual at which the moves are rounding

# Entries of a gauge's `marks`: the residual at its anchor, and the last two ratios of error to residual.
ANCHOR, NEWER, OLDER = range(3)
_UNMEASURED = 10.0  # the ratio that is assumed until one has been measured
SAFETY = 4.0  # the factor on a measured ratio
_CAUTION = 0.6  # the share of `updates.unsettled`, a worst case, that counts as error

_SMALL, _SMALL_MARGIN = 64, 3.0

_SURPLUS, _MOST_SURPLUS = 0.1, 1e-4  # the share of the tolerance that it may cost, and its limit
_AMPLIFIED = 0.5  # the share that it may cost, if it did as much as the worst residual of its size
_OF_DISTANCE = 1e-3  # the most of the distance that it may explain
COSTLY = 0.6  # it is lowered once less than this share of it is affordable,
_LOWERED = 0.8  # to this share of what is
_MEASURABLE = 30.0  # a distance below this multiple of the residual is still noise


@kernel
def reset_penalty(marks: Array, inherited: float, target: Array, box: tuple) -> None:
    """`inherited` is an earlier solve's ρ, or zero."""
    clipped = 0
    for i in range(len(target)):
        clipped += not box[1][i] <= target[i] <= box[2][i]
    marks[RHO] = marks[FIRST] = inherited if inherited else 1.0 + _CLIPPED * clipped / len(target)
    marks[WAIT], marks[WINDOW] = 1, _WARM_WINDOW if inherited else _COLD_WINDOW
    marks[ENDED] = marks[CHANGES] = 0


@kernel
def penalty_factor(primal_move: float, scaled_multiplier_move: float) -> float:
    """What to multiply ρ by, given how far the primal variables and y/ρ moved over a window.

    The slowest part of the error dominates both. If it lies mostly in the multiplier, a larger ρ speeds it
    up, and the other way round.
    """
    ratio = scaled_multiplier_move / primal_move
    worthwhile = ratio <= 1 / _LEAST_STEP or ratio >= _LEAST_STEP
    return min(max(ratio, 1 / _MOST_STEP), _MOST_STEP) if worthwhile else 1.0


@kernel
def adapt_penalty(
    marks: Array, iterate: tuple, target: Array, box: tuple, tracks: Array, residual: float
) -> bool:
    """Count an iteration, and at the end of a window reconsider ρ. Windows grow, and ignore the clock.

    If ρ changes, this takes the plain step, restates it for the new ρ, and returns true.
    """
    marks[WAIT] -= 1
    if marks[WAIT] > 0 or marks[CHANGES] >= _MOST_CHANGES:
        return False
    window = marks[WINDOW]
    marks[WAIT], marks[WINDOW] = window, min(max(window + 1, 2 * window - 2), _LONGEST_WINDOW)
    marks[ENDED] += 1
    state, image, V, Y = iterate
    primal, dual = track(Y, V, tracks)
    factor = penalty_factor(primal, dual) if marks[ENDED] > 1 and residual > _NOISE else 1.0
    if factor > 1 and distance(Y, V) < _FAINT * norm(Y):
        return False
    if factor == 1.0 or not 1 / _RANGE < factor * marks[RHO] / marks[FIRST] < _RANGE:
        return False
    reflect(image, target, box, marks[RHO], V)
    restate(image, V, factor, tracks, state)
    marks[RHO] *= factor
    marks[CHANGES] += 1
    return True


@kernel
def reset_gauge(marks: Array) -> None:
    marks[ANCHOR], marks[NEWER], marks[OLDER] = math.inf, _UNMEASURED, _UNMEASURED


@kernel
def gauge(point: Array, residual: float, metric: Array, anchor: Array, marks: Array) -> float:
    """How many times larger than the residual the error may be.

    Once the residual has fallen tenfold, the distance travelled since is close to what the error was then.
    The answer is the worse of the last two such ratios, with a safety factor.
    """
    if 0 < residual <= 0.1 * marks[ANCHOR]:
        if marks[ANCHOR] < math.inf:
            marks[OLDER] = marks[NEWER]
            marks[NEWER] = weighted_distance(point, anchor, metric) / marks[ANCHOR]
        marks[ANCHOR] = residual
        for i in range(len(point)):
            anchor[i] = point[i]
    return SAFETY * max(marks[NEWER], marks[OLDER], 1.0)


@kernel
def estimate_error(
    iterate: tuple,
    box: tuple,
    metric: Array,
    memory: tuple,
    residual: float,
    least_ratio: float,
    rho_over_gamma: float,
    goal: float,
) -> float:
    """The distance from Y to the optimum. `memory` is the gauge's. Above `goal` a cheap estimate will do."""
    (state, image, V, Y), (weight, lower, upper, _) = iterate, box
    anchor, marks = memory
    error = max(gauge(Y, residual, metric, anchor, marks), least_ratio) * residual
    if error > goal or residual == 0:
        return error
    # An iterate that drifts along a flat valley goes far while its residual hardly falls. So the way that it
    # has come since the anchor gives a ratio too, before the gauge would take one.
    error = max(error, SAFETY * weighted_distance(Y, anchor, metric) / marks[ANCHOR] * residual)
    # Entries of little weight move too slowly for the gauge to have seen them.
    return max(error, _CAUTION * rho_over_gamma * unsettled(state, image, V, weight, lower, upper, metric))


@kernel
def aim(tol: float, n: int) -> float:
    """The error to aim at. The estimate is a typical one, and in a small matrix little averages out."""
    return tol / _SMALL_MARGIN if n < _SMALL else tol


@kernel
def tighter_goal(goal: float, error: float) -> float:
    """For when the goal was met, yet the matrix could not be made valid."""
    return min(goal, error) / 3


@kernel
def first_surplus(tol: float) -> float:
    return min(_SURPLUS * tol, _MOST_SURPLUS)


@kernel
def affordable_surplus(tol: float, size: float, distance: float, price: float) -> float:
    """The most that the eigenvalue floor may be raised, relative to the variables' sizes, within `tol`.

    To first order a surplus η raises ½ distance² by η·price, where price = Σ S_ii size_i. The price is high
    where the feasible set is thin.
    """
    return min(_SURPLUS * tol * size, _OF_DISTANCE * distance) * distance / price if price > 0 else math.inf


@kernel
def lowered_surplus(
    surplus: float,
    raised: Array,
    tol: float,
    iterate: tuple,
    objective: tuple,
    marks: Array,
    rho: float,
    gap: float,
) -> float:
    """The surplus to go on with, which counts any room above the floor too.

    It has `raised` the packed diagonal. `objective` is (target, weight, metric, light), as `PackedProblem`
    names them, and `marks` the gauge's.
    """
    (_, _, V, Y), (target, weight, metric, light) = iterate, objective
    price, push, position = 0.0, 0.0, 0
    for i in range(len(raised)):
        price += rho * (Y[position] - V[position]) / ROOT_TWO * raised[i] / surplus
        push += metric[position] * (raised[i] / surplus) ** 2 / 2
        position += len(raised) - i
    moved, size = weighted_distance(Y, target, weight), weighted_norm(Y, metric)
    if not moved > _MEASURABLE * gap:
        return surplus
    # The surplus is a residual like any other, and the gauge has measured what those do to the answer.
    amplified = _AMPLIFIED * tol * size / (push**0.5 * max(marks[NEWER], marks[OLDER]))
    affordable = min(affordable_surplus(tol, light * size, moved, price), amplified)
    return _LOWERED * affordable if affordable < COSTLY * surplus else surplus
