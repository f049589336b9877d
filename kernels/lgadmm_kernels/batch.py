"""Whole solves of small matrices, one after another, without returning to Python.

These take the ordinary cases only. A matrix that is malformed, hard or infeasible is left marked DEFERRED
for the general path, which can say what is wrong with it.
"""

import math

import numpy as np

from . import anderson, newton, tuning
from .jit import Array, kernel
from .packed import ROOT_TWO, mirror, pack, unpack
from .spectral import decompose, linearize, signed_part
from .updates import reflect, relax
from .validity import exceeds, inspect, rescale

DEFERRED = -1
# Rows of `sizes`, which holds a figure for each variable. An input must exceed VALID, and a result ACCEPTED.
DIAGONAL, SHIFT, ACCEPTED, SCALE, WANTED, RAISED, VALID = range(7)
SIZES = 7
_FAR = 1e6  # entries this many times the diagonal are not ordinary


@kernel
def _clip(C: Array, lower: Array, upper: Array, fixed: Array, X: Array) -> None:
    for i in range(len(X)):
        for j in range(len(X)):
            X[i, j] = C[i, j] if fixed[i, j] else min(max(X[i, j], lower[i, j]), upper[i, j])


@kernel
def screen(
    stack: Array,
    lower: Array,
    upper: Array,
    fixed: Array,
    sizes: Array,
    X: Array,
    counts: Array,
    scratch: Array,
    info: Array,
) -> None:
    """Put each matrix's nearest point in the box in X. Count 0 if that is valid, 1 if it is to be solved."""
    n = len(lower)
    for k in range(len(stack)):
        C = stack[k]
        skew, total = inspect(C)
        fit = total < _FAR * n * n * sizes[DIAGONAL, 0] and skew <= 1e-14 * sizes[DIAGONAL, 0]
        for i in range(n):
            for j in range(n):
                X[k, i, j] = 0.5 * (C[i, j] + C[j, i])
                fit &= not fixed[i, j] or lower[i, j] <= X[k, i, j] <= upper[i, j]
        _clip(X[k], lower, upper, fixed, X[k])
        counts[k] = DEFERRED if not fit else 0 if exceeds(X[k], sizes[VALID], scratch, info) else 1


@kernel
def newton_one(X: Array, S: Array, sizes: Array, tol: float, errors: Array) -> int:
    """Repair X, where only the diagonal is constrained. Returns the count of iterations and of `errors`.

    It allocates its own workspace, since passing that in would take longer than a small solve.
    """
    n, largest = len(X), 0.0
    G, vectors, square, panels = (
        np.empty((n, n)),
        np.empty((n, n)),
        np.empty((n, n)),
        np.empty((3, n // 2, n)),
    )
    values, work, iwork = np.empty(n), np.empty(2 * n * n + 40 * n + 1), np.empty(5 * n + 4, np.int32)
    rows, marks, mask = np.empty((newton.ROWS, n)), np.empty(2), np.empty((0, 0))
    pairs = np.empty((2, 0, 0)), np.empty((2, 0, 2), np.int64), np.empty((2, 0))
    for i in range(n):
        for j in range(n):
            G[i, j], largest = X[i, j], max(largest, abs(X[i, j]))
        G[i, i], X[i, i] = sizes[WANTED, i], sizes[DIAGONAL, i]
    if exceeds(X, sizes[VALID], square, iwork):
        return 0
    newton.start(rows, marks)
    for count in range(len(errors) if largest < _FAR * sizes[DIAGONAL, 0] else 0):
        theta = newton.evaluate(G, mask, pairs, rows, vectors, values, work, iwork)
        slope, errors[count] = newton.measure(G, len(mask), pairs[2], rows)
        if math.isnan(theta):
            break
        if errors[count] <= tol:
            signed_part(vectors, values, 1.0, X)
            signed_part(vectors, values, -1.0, S)
            rescale(X, sizes[WANTED], sizes[DIAGONAL], values)
            mirror(X)
            mirror(S)
            return count + 1 if exceeds(X, sizes[ACCEPTED], square, iwork) else DEFERRED
        side = linearize(vectors, values, vectors, panels[0])
        newton.advance(G, mask, pairs, theta, slope, tol, rows, marks, side, vectors, panels, square)
    return DEFERRED


@kernel
def newton_stack(X: Array, S: Array, counts: Array, sizes: Array, tol: float, errors: Array) -> None:
    """The same for the screened matrices in X."""
    for k in range(len(X)):
        if counts[k] > 0:
            counts[k] = newton_one(X[k], S[k], sizes, tol, errors)


@kernel
def _rescaled(source: Array, factors: Array, power: float, shift: Array, out: Array) -> None:
    """out = D (source − diag(shift)) D for D = diag(factors); the inverse map if `power` is −1."""
    for i in range(len(out)):
        for j in range(i, len(out)):
            product, offset = factors[i] * factors[j], shift[i] * (i == j)
            out[i, j] = (source[i, j] - offset) * product if power > 0 else source[i, j] / product + offset
    mirror(out)


@kernel
def _shift_diagonal(
    C: Array, sizes: Array, surplus: float, target: Array, lower: Array, upper: Array
) -> None:
    """Restate the packed diagonals for the floor plus this surplus."""
    n, position = len(C), 0
    for i in range(n):
        sizes[SHIFT, i] = sizes[DIAGONAL, i] - (1 - surplus) * sizes[WANTED, i]
        sizes[RAISED, i] = surplus * sizes[WANTED, i] * sizes[SCALE, i] ** 2
        factor = sizes[SCALE, i] ** 2 / ROOT_TWO
        target[position] = (C[i, i] - sizes[SHIFT, i]) * factor
        lower[position] = upper[position] = (sizes[DIAGONAL, i] - sizes[SHIFT, i]) * factor
        position += n - i


@kernel
def _copy_answer(square: Array, scale: Array, multiple: float, X: Array, S: Array) -> None:
    """X = square, and S = multiple·D S D for D = diag(scale)."""
    for i in range(len(X)):
        for j in range(i, len(X)):
            X[i, j] = square[i, j]
            S[i, j] *= multiple * scale[i] * scale[j]
    mirror(X)
    mirror(S)


@kernel
def admm_stack(
    stack: Array,
    X: Array,
    S: Array,
    counts: Array,
    sizes: Array,
    settings: tuple,
    bounds: tuple,
    packed: tuple,
    workspace: tuple,
    spectrum: tuple,
    history: tuple,
) -> None:
    """Solve the screened matrices by scheme (6). It decides nothing itself: see `tuning`."""
    tol, limit, gamma, unit, light, room = settings
    lower, upper, fixed = bounds
    target, weight, least, most, metric, pinned, ties = packed
    state, image, V, Y, anchor, tracks, gauge, penalty, square = workspace
    vectors, values, work, iwork = spectrum
    changes, last, system, marks, info = history
    iterate, box, objective = (
        (state, image, V, Y),
        (weight, least, most, ties),
        (target, weight, metric, light),
    )
    for k in range(len(X)):
        if counts[k] <= 0:
            continue
        counts[k] = DEFERRED
        surplus, goal = tuning.first_surplus(tol), tol
        _rescaled(stack[k], sizes[SCALE], 1.0, sizes[SHIFT], square)
        pack(square, target)
        _shift_diagonal(stack[k], sizes, surplus, target, least, most)
        for i in range(len(state)):
            if pinned[i]:
                least[i] = most[i] = target[i]
            state[i] = min(max(target[i], least[i]), most[i])
        anderson.restart(marks)
        tuning.reset_gauge(gauge)
        tuning.reset_penalty(penalty, 0.0, target, box)
        for count in range(1, limit + 1):
            rho, shifted = penalty[tuning.RHO], False
            reflect(state, target, box, rho, V)
            unpack(V, vectors)
            if not decompose(vectors, values, work, iwork):
                break
            signed_part(vectors, values, 1.0, square)
            pack(square, Y)
            gap, residual, size = relax(state, V, Y, metric, gamma, image)
            error = tuning.estimate_error(
                iterate, box, metric, (anchor, gauge), residual, 0.0, rho / gamma, goal * size
            )
            if error <= goal * size:
                lowered = tuning.lowered_surplus(
                    surplus, sizes[RAISED], tol, iterate, objective, gauge, rho, gap
                )
                shifted, surplus = lowered < surplus, lowered
                if surplus < room:
                    break  # the general path can lower the room too
                if shifted:
                    _shift_diagonal(stack[k], sizes, surplus, target, least, most)
                else:
                    _rescaled(square, sizes[SCALE], -1.0, sizes[SHIFT], square)
                    _clip(X[k], lower, upper, fixed, square)
                    if exceeds(square, sizes[ACCEPTED], S[k], iwork):
                        signed_part(vectors, values, -1.0, S[k])
                        _copy_answer(square, sizes[SCALE], rho * unit, X[k], S[k])
                        counts[k] = count
                        break
                    goal = tuning.tighter_goal(goal, error / size)
            if tuning.adapt_penalty(penalty, iterate, target, box, tracks, residual / size):
                anderson.restart(marks)
            else:
                anderson.advance(state, image, shifted, changes, last, system, marks, info)
