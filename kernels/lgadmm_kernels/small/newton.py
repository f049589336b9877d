"""The Newton method of Qi and Sun (2006), in the lanes.

It applies where only the diagonal is constrained, and the weights are H_ij = d_i d_j. With D = diag(d) and
the floor as a shift, put G = D (C − shift) D and b = diag(D (X − shift) D). The answer, in those coordinates,
is (G + diag y)₊ for the y that solves

    g(y) = diag((G + diag y)₊) − b = 0.

If G + diag y = Qᵀ Λ Q, the Jacobian of g is

    J_ij = Σ_ab Ω_ab Q_ai Q_aj Q_bi Q_bj,        Ω_ab = (λ_a₊ + λ_b₊) / (|λ_a| + |λ_b|).

At these orders J is formed and factorised. There is no line search: a matrix that would need one is deferred.
"""

import math

from ..jit import Array, borrowed, inner, kernel
from . import jacobi
from .dense import ADD_TO_UPPER, UPPER, factorise, multiply, substitute
from .lanes import WIDTH, Lanes, Mask, any_lane, maximum, minimum, spread, sqrt, where, with_lane, zeros
from .problems import DEFERRED, MARGIN, Answers, Problems, Settings, certify, heights_at, is_above, problem_at

_MOST_ITERATIONS = 25  # it takes 3 to 6 unless it is failing
_MOST_SWEEPS = 12  # in one iteration; from nothing, about 8 reach rounding error
_AIM = 0.2  # the share of `tol` that the estimate of the error must reach
_FORCING = 0.5  # ‖off(B)‖ may be this multiple of ‖g‖², which keeps the rate quadratic
_RIDGE = 1e-8  # J can be singular far from the answer
_ROUNDING = 4 * 2.0**-52
_TINY = 1e-300  # keeps 0/0 out of Ω


@kernel
def solve(problems: Problems, settings: Settings, answers: Answers, queue: Array, work: Array) -> None:
    """Solve the matrices whose positions are in `queue`. All take about as long, so eight go in step."""
    problems, answers, work = borrowed((problems, answers, work))
    n = work.shape[1]
    B, Q, J, scratch = zeros((n, n)), zeros((n, n)), zeros((n, n)), zeros((n, n))
    d, b, g, step = zeros((n,)), zeros((n,)), zeros((n,)), zeros((n,))
    rotations, goal = zeros((n, 2)), _AIM * settings.tol
    for first in range(0, len(queue), WIDTH):
        for i in range(n):
            for j in range(n):
                B[i, j] = Q[i, j] = J[i, j] = 1.0 if i == j else 0.0
            d[i] = b[i] = 1.0
        unit = size = spread(1.0)
        count = min(WIDTH, len(queue) - first)
        for lane in range(count):
            k = queue[first + lane]
            shift = settings.floor, heights_at(problems, k)[0]
            own_unit, own_size = _load(problem_at(problems, k), answers.S[k], shift, lane, B, d, b)
            unit, size = with_lane(unit, lane, own_unit), with_lane(size, lane, own_size)

        iterations = rounding = spread(0.0)
        running = iterations <= 0.0
        for iteration in range(min(settings.max_iter, _MOST_ITERATIONS)):
            off_diagonal = _evaluate(B, Q, b, g, running, goal * size, rotations)
            for a in range(n):  # B is updated in place, so it keeps the rounding of its largest past entries
                rounding = maximum(rounding, _ROUNDING * abs(B[a, a]))
            error = _estimate_error(J, b, g, off_diagonal + rounding, size, step)
            if first == 0 and iteration < len(answers.trace):
                answers.trace[iteration] = error[0]
            iterations = where(running, iterations + 1.0, iterations)
            running = running & ~(error <= goal)
            if not any_lane(running):
                break
            factorise_jacobian(B, Q, J, scratch)
            _take_step(B, Q, J, b, g, running, step, scratch)

        Y, S = J, B
        jacobi.signed_part(B, Q, 1.0, scratch, Y)
        jacobi.signed_part(B, Q, -1.0, scratch, S)
        _unscale(Y, S, d, b, unit, step)
        for lane in range(count):
            k = queue[first + lane]
            answers.iterations[k] = iterations[lane]
            if running[lane] or not _accept(problems, settings, answers, k, lane, (Y, S), work[0]):
                answers.methods[k] = DEFERRED


@inner
def _load(
    problem: tuple, dual: Array, shift: tuple[float, float], lane: int, B: Array, d: Array, b: Array
) -> tuple[float, float]:
    """Put G + diag y, d and b in a lane. The y is that of the warm start's dual.

    The weights are divided by a unit that makes b about 1. Returns that unit, and the size of an error in
    these coordinates that could amount to ‖X‖_F.
    """
    (C, H, _, upper), (floor, aimed) = problem, shift
    unit = squares = 0.0
    lightest = math.inf
    for i in range(len(C)):
        unit += H[i, i] * upper[i, i] / len(C)
        squares += upper[i, i] * upper[i, i]
        lightest = min(lightest, H[i, i])
    for i in range(len(C)):
        for j in range(i):
            B[j, i] = with_lane(B[j, i], lane, H[i, j] / unit * C[i, j])
        wanted = H[i, i] / unit * (upper[i, i] - floor - aimed * upper[i, i])
        B[i, i] = with_lane(B[i, i], lane, wanted - dual[i, i] / (H[i, i] * unit))
        d[i] = with_lane(d[i], lane, math.sqrt(H[i, i] / unit))
        b[i] = with_lane(b[i], lane, wanted)
    return unit, math.sqrt(squares) * lightest / unit


@inner
def _evaluate(B: Array, Q: Array, b: Array, g: Array, running: Mask, goal: Lanes, rotations: Array) -> Lanes:
    """Diagonalise B as far as is needed, and find g. Returns ‖off(B)‖."""
    n, unfinished, off_diagonal = len(B), running, spread(0.0)
    for _ in range(_MOST_SWEEPS):
        off_diagonal = jacobi.sweep(B, Q, unfinished, rotations)
        # Adding a constant to y keeps the eigenvectors, so a Newton step for Σg = 0 is free.
        excess = positives = spread(0.0)
        for a in range(n):
            excess += maximum(B[a, a], 0.0) - b[a]
            positives += where(B[a, a] > 0.0, 1.0, 0.0)
        constant = where(unfinished, excess / maximum(positives, 1.0), 0.0)
        for a in range(n):
            B[a, a] -= constant
        squares = spread(0.0)
        for i in range(n):
            total = -b[i]
            for a in range(n):
                total += maximum(B[a, a], 0.0) * Q[a, i] * Q[a, i]
            g[i] = total
            squares += total * total
        unfinished = unfinished & (off_diagonal > maximum(_FORCING * minimum(squares, 1.0), 0.5 * goal))
        if not any_lane(unfinished):
            break
    return off_diagonal


@inner
def _estimate_error(J: Array, b: Array, g: Array, error_of_B: Lanes, size: Lanes, step: Array) -> Lanes:
    """The relative error, in three parts.

    The next step would move the answer by √(gᵀJ⁻¹g) at most; the last J serves for that. An error in the
    decomposition moves it by its own norm at most. And making the diagonal exact scales entries by about g/b.
    """
    n = len(J)
    for i in range(n):
        step[i] = g[i]
    substitute(J, n, step)
    decrement = rescaling = spread(0.0)
    for i in range(n):
        decrement += step[i] * g[i]
        rescaling = maximum(rescaling, abs(g[i]) / b[i])
    return (sqrt(abs(decrement)) + error_of_B) / size + rescaling


@inner
def factorise_jacobian(B: Array, Q: Array, J: Array, Z: Array) -> None:
    """J = Σ_ab Ω_ab z zᵀ for z = q_a ∘ q_b. The pairs are taken n at a time, as b = a + lag (mod n)."""
    n = len(B)
    for lag in range(n // 2 + 1):
        copies = 1.0 if lag == 0 or 2 * lag == n else 2.0  # a lag stands for n − lag too
        for a in range(n):
            b = a + lag if a + lag < n else a + lag - n
            omega = (maximum(B[a, a], 0.0) + maximum(B[b, b], 0.0)) / (abs(B[a, a]) + abs(B[b, b]) + _TINY)
            root = sqrt(copies * omega)
            for i in range(n):
                Z[i, a] = root * Q[a, i] * Q[b, i]
        multiply(Z, Z, J, ADD_TO_UPPER if lag else UPPER)
    for i in range(n):
        J[i, i] += _RIDGE
    factorise(J, n)


@inner
def _take_step(
    B: Array, Q: Array, J: Array, b: Array, g: Array, running: Mask, step: Array, scratch: Array
) -> None:
    """y ← y + step, which adds Q diag(step) Qᵀ to B.

    log(b + g) is nearer to linear in y than g is, so the step is Newton's for that:
    J·step = −(b + g) log(1 + g/b), with 2x/(2 + x) in place of log(1 + x).
    """
    n = len(B)
    for i in range(n):
        step[i] = -g[i] * (b[i] + g[i]) / (b[i] + 0.5 * g[i])
    substitute(J, n, step)
    for a in range(n):
        for i in range(n):
            scratch[a, i] = where(running, Q[a, i] * step[i], 0.0)
    multiply(scratch, Q, B, ADD_TO_UPPER)


@inner
def _unscale(Y: Array, S: Array, d: Array, b: Array, unit: Lanes, factors: Array) -> None:
    """Go back to the caller's units. Y is also scaled to the diagonal b, which keeps it semidefinite."""
    for i in range(len(Y)):
        factors[i] = sqrt(b[i] / Y[i, i]) / d[i]
        for j in range(i + 1):
            Y[j, i] *= factors[i] * factors[j]
            S[j, i] *= unit * unit * d[i] * d[j]


@inner
def _accept(
    problems: Problems, settings: Settings, answers: Answers, k: int, lane: int, parts: tuple, factors: Array
) -> bool:
    """Copy a lane of `parts` = (Y, S) out. Returns whether its matrix is valid, and its distance proven."""
    problem = _, _, lower, upper = problem_at(problems, k)
    (Y, S), X, dual = parts, answers.X[k], answers.S[k]
    for i in range(len(X)):
        for j in range(i + 1):
            X[i, j] = X[j, i] = min(max(Y[j, i][lane], lower[i, j]), upper[i, j])
            dual[i, j] = dual[j, i] = S[j, i][lane]
    answers.figures[k, MARGIN] = kept = heights_at(problems, k)[1]
    valid = is_above(X, settings.floor, kept, settings.least, factors)
    return valid and certify(problem, X, dual, settings.floor, settings.tol, answers.figures[k])
