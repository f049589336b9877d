"""The completion of largest determinant of a small matrix, by Newton's method from a valid one.

With K = X⁻¹, the gradient of ½ log det X in the unknown entry (i, j) is K_ij, and the Hessian between (i, j)
and (p, q) is −(K_ip K_jq + K_iq K_jp) (Dempster, 1972). Bounds are met by projecting the step
(Bertsekas, 1982).

Each matrix has its own number of unknowns, so this takes one at a time. `Completion` in `lgadmm.correlation`
states which determinant is maximised.
"""

import math

import numpy as np

from ..jit import Array, borrowed, inner, kernel
from .dense import factorise, substitute
from .problems import DEFERRED, MARGIN, Answers, Problems, Settings, is_above, problem_at

MOST_UNKNOWNS = 150  # a step costs their cube; the general path has formulas and iterations that do not
_MOST_STEPS = 30
_RIDGE = 1e-14  # relative to the Hessian's diagonal. At the edge of validity it is singular to rounding
_LARGEST_INVERSE = 1e5  # of K_ii X_ii. Beyond it the ridge could hide a slope, so a short step proves nothing
_AIM = 1e-4  # times `tol`. The rate is quadratic, so this costs half a step more than `tol` itself
_NEAR_AT_THE_EDGE = 1e-3  # a Newton decrement; the step after it leaves about 1e-6
_FULL_STEP = 0.25  # from a Newton decrement below this, the full step gains, even if rounding hides that
_DEFINITE = 1e-3  # of the dual's mean eigenvalue: well above its error
_SHORTEST, _LONGEST = 1e-6, 1e12  # multiples of the Newton step


@kernel
def complete(problems: Problems, settings: Settings, answers: Answers, unknown: Array) -> None:
    """Choose the `unknown` entries of each answer. None has more than MOST_UNKNOWNS pairs of them."""
    problems, answers = borrowed((problems, answers))
    n, most = unknown.shape[1], MOST_UNKNOWNS
    work = np.empty((3, n, n)), np.empty((most, most)), np.empty((3, most)), np.empty((2, most), np.uint64)
    places, valid = np.empty((most, 2), np.uint64), np.empty((n, n))
    factors = work[0][0]
    for k in range(len(unknown)):
        _, _, lower, upper = problem_at(problems, k)
        X, count = answers.X[k], 0
        for i in range(n):
            for j in range(i):
                if unknown[k, i, j] and lower[i, j] < upper[i, j] and answers.methods[k] != DEFERRED:
                    places[count, 0], places[count, 1] = i, j
                    count += 1
        box, margin = (places[:count], lower, upper), answers.figures[k, MARGIN]
        if count == 0 or (margin > 0.0 and is_unique(X, answers.S[k], unknown[k], factors)):
            continue
        _copy(X, valid)
        found = _ascend(X, box, settings.floor if margin > 0.0 else 0.0, margin, settings.tol, work)
        if found and not is_above(X, settings.floor, -settings.rounding, settings.least, factors):
            _copy(valid, X)
            found = _ascend(X, box, settings.floor, 0.0, settings.tol, work)
        if not found:
            answers.methods[k] = DEFERRED


@kernel
def is_unique(X: Array, S: Array, unknown: Array, block: Array) -> bool:
    """Whether the dual S leaves the unknown entries of the answer X no freedom. `block` is workspace.

    Two answers differ by a Δ that is zero at the known entries, and has Δ S = 0. So a row of Δ is zero if S
    is definite on that row's unknown columns.
    """
    n, level = len(S), 0.0
    for i in range(n):
        level += _DEFINITE * S[i, i] * X[i, i] / n
    for i in range(n):
        count = 0
        for p in range(n):
            if unknown[i, p]:
                position = 0
                for q in range(p + 1):
                    block[position, count] = S[q, p]
                    position += unknown[i, q]
                block[count, count] -= level / X[p, p]
                count += 1
        factorise(block, count)
        for a in range(count):
            if not 0 < block[a, a] < math.inf:
                return False
    return level > 0


@inner
def _copy(source: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = source[i, j]


@inner
def _log_det(X: Array, floor: float, margin: float, factors: Array) -> float:
    """Of X − floor·I − margin·diag(X), which is factorised; −∞ unless that is positive definite."""
    if not is_above(X, floor, margin, 0.0, factors):
        return -math.inf
    total = 0.0
    for i in range(len(X)):
        total -= math.log(factors[i, i])
    return total


@inner
def _ascend(X: Array, box: tuple, floor: float, margin: float, tol: float, work: tuple) -> bool:
    """Raise that determinant, in place. Returns whether its maximum was found.

    A margin means that known entries had to move. Every completion is then nearly singular, rounding spoils
    the gradient, and less is asked.
    """
    squares, hessian, vectors, free = work
    factors, K, start, direction = squares[0], squares[1], squares[2], vectors[0]
    value = _log_det(X, floor, margin, factors)
    for _ in range(_MOST_STEPS if value > -math.inf else 0):
        largest = 0.0
        for i in range(len(X)):
            for j in range(len(X)):
                K[i, j] = 1.0 if i == j else 0.0
            substitute(factors, len(X), K[i])
            largest = max(largest, K[i, i] * X[i, i])
        decrement = _newton_step(X, K, box, hessian, vectors, free[0])
        _copy(X, start)

        # Halve the step until it gains. Far from the maximum, double it for as long as that gains more.
        line, length = (start, direction, box), 1.0
        trial = _try_step(line, length, X, floor, margin, factors)
        while not (trial > value or (decrement < _FULL_STEP and trial > -math.inf)):
            length /= 2.0
            if length < _SHORTEST:
                _copy(start, X)
                return False
            trial = _try_step(line, length, X, floor, margin, factors)
        if length == 1.0 and decrement > 2.0 * _FULL_STEP:
            while length < _LONGEST:
                longer = _try_step(line, 2.0 * length, X, floor, margin, factors)
                if not longer > trial:
                    break
                length, trial = 2.0 * length, longer
            _try_step(line, length, X, floor, margin, factors)
        value = trial
        if margin > 0.0 and decrement <= _NEAR_AT_THE_EDGE:
            return True
        if decrement * decrement <= _AIM * tol:  # the step just taken leaves about its square
            return largest <= _LARGEST_INVERSE
    return False


@inner
def _newton_step(X: Array, K: Array, box: tuple, hessian: Array, vectors: Array, free: Array) -> float:
    """Put the step in vectors[0], and return the Newton decrement.

    An entry that its own Newton step would push past a bound goes there, and the others move together.
    """
    places, lower, upper = box
    direction, step, count = vectors[0], vectors[1], 0
    for e in range(len(places)):
        i, j = places[e, 0], places[e, 1]
        alone = X[i, j] + K[i, j] / (K[i, i] * K[j, j] + K[i, j] * K[i, j])
        direction[e] = min(max(alone, lower[i, j]), upper[i, j]) - X[i, j]
        if lower[i, j] < alone < upper[i, j]:
            free[count], step[count] = e, K[i, j]
            for other in range(count + 1):
                p, q = places[free[other], 0], places[free[other], 1]
                hessian[other, count] = K[i, p] * K[j, q] + K[i, q] * K[j, p]
            hessian[count, count] *= 1.0 + _RIDGE
            count += 1
    factorise(hessian, count)
    substitute(hessian, count, step)
    for position in range(count):
        direction[free[position]] = step[position]
    gain = 0.0
    for e in range(len(places)):
        gain += direction[e] * K[places[e, 0], places[e, 1]]
    return math.sqrt(gain)


@inner
def _try_step(line: tuple, length: float, X: Array, floor: float, margin: float, factors: Array) -> float:
    """Put X at start + length·direction, clipped to the box, and return its `_log_det`."""
    start, direction, (places, lower, upper) = line
    for e in range(len(places)):
        i, j = places[e, 0], places[e, 1]
        X[i, j] = X[j, i] = min(max(start[i, j] + length * direction[e], lower[i, j]), upper[i, j])
    return _log_det(X, floor, margin, factors)
