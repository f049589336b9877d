"""Scheme (6) in the lanes, for bounds, fixed entries, weights and unknown entries.

The split is that of `lgadmm.correlation.engines.admm.scheme`: a block Y in the cone, and a block X that holds
the weighted distance and the box. In the coordinates of `scaling`, with P = 0 and a fixed ρ, an iteration is

    X      = clip(state + w/(w + ρ)·(target − state))           steps 3 and 4
    Y      = the projection of 2X − state on {Y ⪰ η·diag(X)}     step 1
    state⁺ = state + γ (Y − X)                                   step 2

under Anderson acceleration. The projection gets one Jacobi sweep from the last one's eigenvectors. If that
leaves it with a larger error than ‖Y − X‖, as at the start, the state waits for another sweep.

When to stop. The margin η makes the answer valid: once ‖Y − X‖ ≤ η/2 relative to the diagonal, X is in the
box and η/2 above the floor. X is then the exact answer for a floor that is raised by η/2 to 3η/2, and how
much that matters depends on the problem. So it is measured: η falls tenfold, and X is accepted when the next
such point is within about `tol` of the last. A matrix that takes too long is deferred.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Array, borrowed, inner, kernel
from . import anderson, jacobi, scaling
from .dense import UPPER, WHOLE, multiply
from .lanes import WIDTH, Lanes, Mask, any_lane, maximum, minimum, spread, sqrt, where, with_lane, zeros
from .problems import (
    BOUND,
    DEFERRED,
    MARGIN,
    Answers,
    Problems,
    Settings,
    certify,
    heights_at,
    is_above,
    problem_at,
    take_if_valid,
)

_GAMMA = 1.6  # under acceleration, 1.5 to 1.8 measure about the same
_WAITS = 20  # sweeps that may pass without an iteration, beyond one for each; a start takes about 4
_FIRST_MARGIN = 0.2  # times `tol`; or more, so that the second is the room that a repair should get
_MARGIN_STEP = 10.0
_LEAST_MARGIN = 1e-13  # rounding hides a smaller one
_KEPT = 0.4  # the share of the margin that a Cholesky factorisation must confirm, of the 0.5 that is due
# In multiples of `tol`. If the error is proportional to η, a ninth of this change remains; and if it is
# proportional to √η, as where the constraints leave no room, 0.46 of it.
_AGREEMENT = 2.0
# The slower an iteration, the more error a residual leaves. Beyond this many, it must fall in proportion.
_QUICK = 100.0
# The rows of `_Workspace.progress`: whether a lane has a matrix, its η, and its counts.
_BUSY, _MARGIN, _ITERATIONS, _SWEEPS = range(4)


class _Workspace(NamedTuple):
    """`positions` are those of the lanes' matrices. Each entry of the others has a number for each lane.

    Y holds the matrix to project and then its projection. B is Y in the basis of its eigenvectors, Q.
    """

    positions: Array
    progress: Array
    entries: Array
    variables: Array
    state: Array
    X: Array
    Y: Array
    Q: Array
    B: Array
    scratch: Array
    anderson_status: Array


@kernel
def solve(
    problems: Problems, settings: Settings, answers: Answers, queue: Array, work: Array, budget: int
) -> int:
    """Solve the matrices at the positions in `queue`: refill idle lanes, step, and retire those that end.

    Returns how many were begun. None is after `budget` sweeps, so that the caller can look at the clock.
    """
    problems, answers, work = borrowed((problems, answers, work))
    n = work.shape[1]
    size = n * (n + 1) // 2
    B, Q, Y, scratch = zeros((n, n)), zeros((n, n)), zeros((n, n)), zeros((n, n))
    entries, variables = zeros((scaling.ENTRY_ROWS, size)), zeros((scaling.VARIABLE_ROWS, n))
    state, X, image = zeros((size,)), zeros((size,)), zeros((size,))
    rotations, history = zeros((n, 2)), anderson.new_history(size)
    positions, progress = np.empty(WIDTH, np.int64), zeros((4,))
    lanes = _Workspace(positions, progress, entries, variables, state, X, Y, Q, B, scratch, history.status)
    step = 0
    taken = _refill(problems, settings, answers, queue, lanes, work)
    while any_lane(progress[_BUSY] > 0.0):
        busy, margin, iterations = progress[_BUSY] > 0.0, progress[_MARGIN], progress[_ITERATIONS]
        _reflect(state, entries, variables, margin, X, Y)
        multiply(Q, Y, scratch, WHOLE)
        multiply(scratch, Q, B, UPPER)
        off_diagonal = jacobi.sweep(B, Q, busy, rotations)
        jacobi.signed_part(B, Q, 1.0, scratch, Y)
        moving, residual = _relax(state, X, Y, entries, variables, margin, off_diagonal, image)
        anderson.advance(history, step, state, image, moving)
        step += 1

        if busy[0] and positions[0] == queue[0] and iterations[0] < len(answers.trace):
            answers.trace[int(iterations[0])] = residual[0]
        settled = busy & (residual * maximum(iterations / _QUICK, 1.0) <= 0.5 * margin)
        progress[_ITERATIONS] = where(moving | settled, iterations + 1.0, iterations)
        progress[_SWEEPS] += 1.0
        iterations, sweeps = progress[_ITERATIONS], progress[_SWEEPS]
        too_slow = (iterations >= settings.max_iter) | (sweeps > 2.0 * iterations + _WAITS)
        too_slow = busy & (too_slow | (margin < _LEAST_MARGIN))
        if any_lane(settled | too_slow):
            _retire(problems, settings, answers, settled, too_slow, lanes, work)
            if step < budget:
                taken += _refill(problems, settings, answers, queue[taken:], lanes, work)
    return taken


@inner
def _refill(
    problems: Problems, settings: Settings, answers: Answers, queue: Array, lanes: _Workspace, work: Array
) -> int:
    """Give each idle lane the next matrix of the queue. Returns how many were taken."""
    taken, progress = 0, lanes.progress
    for lane in range(WIDTH):
        if progress[_BUSY][lane] == 0.0 and taken < len(queue):
            k = lanes.positions[lane] = queue[taken]
            taken += 1
            problem, start = problem_at(problems, k), (answers.X[k], answers.S[k])
            scaling.load(
                problem, settings.floor, start, lane, lanes.entries, lanes.variables, lanes.state, work[0, 0]
            )
            _forget(answers.X[k], lanes.Q, lane)
            anderson.interrupt(lanes.anderson_status, lane, True)
            first = max(_FIRST_MARGIN * settings.tol, _MARGIN_STEP * heights_at(problems, k)[0])
            for row, value in (_BUSY, 1.0), (_MARGIN, first), (_ITERATIONS, 0.0), (_SWEEPS, 0.0):
                progress[row] = with_lane(progress[row], lane, value)
    return taken


@inner
def _retire(
    problems: Problems,
    settings: Settings,
    answers: Answers,
    settled: Mask,
    too_slow: Mask,
    lanes: _Workspace,
    work: Array,
) -> None:
    """A lane within its margin has its answer, or goes on with a lower one. One too slow is deferred."""
    jacobi.signed_part(lanes.B, lanes.Q, -1.0, lanes.scratch, lanes.Y)  # the dual is ρ times this
    progress = lanes.progress
    for lane in range(WIDTH):
        k, is_done = lanes.positions[lane], False
        if settled[lane]:
            problem, margin = problem_at(problems, k), progress[_MARGIN][lane]
            change = scaling.unload(
                problem, lane, lanes.X, lanes.Y, lanes.variables, answers.X[k], answers.S[k]
            )
            is_done = _accept(problem, settings, answers, k, change, margin, work)
            progress[_MARGIN] = with_lane(progress[_MARGIN], lane, margin / _MARGIN_STEP)
            anderson.interrupt(lanes.anderson_status, lane, False)
        if is_done or too_slow[lane]:
            answers.iterations[k] = progress[_ITERATIONS][lane]
            progress[_BUSY] = with_lane(progress[_BUSY], lane, 0.0)
            if not is_done:
                answers.methods[k] = DEFERRED


@inner
def _forget(X: Array, Q: Array, lane: int) -> None:
    """A new matrix has no eigenvectors yet, and no earlier answer to agree with."""
    for i in range(len(Q)):
        for j in range(len(Q)):
            Q[i, j] = with_lane(Q[i, j], lane, 1.0 if i == j else 0.0)
            X[i, j] = 0.0


@inner
def _reflect(state: Array, entries: Array, variables: Array, margin: Lanes, X: Array, V: Array) -> None:
    """Steps 3 and 4: X, and the full matrix V = 2X − state − η·diag(X)."""
    e = 0
    for i in range(len(V)):
        for j in range(i + 1):
            free = state[e] + entries[scaling.TARGET_SHARE, e] * (entries[scaling.TARGET, e] - state[e])
            X[e] = minimum(maximum(free, entries[scaling.LOWER, e]), entries[scaling.UPPER, e])
            V[i, j] = V[j, i] = 2.0 * X[e] - state[e]
            e += 1
        V[i, i] -= margin * variables[scaling.SIZE, i]


@inner
def _relax(
    state: Array,
    X: Array,
    Y: Array,
    entries: Array,
    variables: Array,
    margin: Lanes,
    off_diagonal: Lanes,
    image: Array,
) -> tuple[Mask, Lanes]:
    """Step 2, given Y = V₊. Returns where the projection was accurate enough, and the residual."""
    e = 0
    plain = weighted = spread(0.0)
    projection_error = off_diagonal * off_diagonal / len(X)  # squared, for each entry
    for i in range(len(Y)):
        Y[i, i] += margin * variables[scaling.SIZE, i]
        for j in range(i + 1):
            difference = Y[j, i] - X[e]
            image[e] = state[e] + _GAMMA * difference
            plain += difference * difference
            weighted += entries[scaling.METRIC, e] * (difference * difference + projection_error)
            e += 1
    return off_diagonal * off_diagonal <= plain, sqrt(weighted)


@inner
def _accept(
    problem: tuple, settings: Settings, answers: Answers, k: int, change: float, margin: float, work: Array
) -> bool:
    """Whether the point in `answers`, which has moved by `change` since the last margin, is the answer."""
    C, H, lower, upper = problem
    X, unmoved, figures = answers.X[k], work[0], answers.figures[k]
    # Where some entries have no weight, the others may not have to move at all. They stay moved only
    # if the bound proves that they must.
    has_zero_weights, least_squares = False, 0.0
    for i in range(len(X)):
        for j in range(i + 1):
            unmoved[i, j] = min(max(C[i, j], lower[i, j]), upper[i, j]) if H[i, j] > 0.0 else X[i, j]
            has_zero_weights |= H[i, j] == 0.0 and lower[i, j] < upper[i, j]
            move = H[i, j] * (unmoved[i, j] - C[i, j])
            least_squares += (1.0 if i == j else 2.0) * move * move
    if has_zero_weights and take_if_valid(problem, unmoved, settings, answers, k, work[1]):
        return True
    figures[MARGIN] = _KEPT * margin
    return (
        change <= _AGREEMENT * settings.tol
        and is_above(X, settings.floor, figures[MARGIN], settings.least, work[1])
        and certify(problem, X, answers.S[k], settings.floor, settings.tol, figures)
        and (not has_zero_weights or figures[BOUND] * figures[BOUND] > least_squares)
    )
