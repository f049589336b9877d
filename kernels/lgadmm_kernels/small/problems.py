"""What the kernels are given and hand back, and the checks on each matrix coming in and going out."""

import math
from typing import NamedTuple

from ..jit import Array, borrowed, inner, kernel
from .dense import factorise

# What solves a matrix. The first needs no iteration, and the last is for the general path.
DIRECT, NEWTON, LGADMM, DEFERRED = range(4)
# Columns of `Answers.figures`.
DISTANCE, BOUND, MARGIN = range(3)

_FARTHEST = 1e6  # entries beyond this multiple of the diagonal leave too few digits for the answer
_SMALLEST, _LARGEST = 1e-40, 1e40  # diagonal entries and weights whose products stay in range
_LEAST_ABOVE = 1.001  # a diagonal entry within this factor of the floor forces a nearly singular matrix
GAP_OF_DISTANCE, GAP_OF_SIZE = 5.0, 0.5  # what an error of `tol` may add to a distance, in multiples of `tol`


class Problems(NamedTuple):
    """Minimise ‖weights ∘ (X − target)‖ within lower ≤ X ≤ upper, above an eigenvalue floor.

    Each is a stack of symmetric matrices; but for the target, a stack of one serves for all. The bounds meet
    on the diagonal, and at fixed entries. Unknown entries have a target and a weight of zero. `aimed` and
    `kept` have a number in place of each matrix: those of `lgadmm.correlation.validity.floor.Heights`.
    """

    target: Array
    weights: Array
    lower: Array
    upper: Array
    aimed: Array
    kept: Array


class Settings(NamedTuple):
    """The last two are fields of `lgadmm.correlation.validity.floor.Heights`."""

    tol: float
    max_iter: int
    floor: float
    rounding: float
    least: float


class Answers(NamedTuple):
    """For each matrix: the answer X, its dual S, its method, its count of iterations, and its figures.

    Going in, X and S are a warm start, or zero. MARGIN is how far above the floor X is known to lie, relative
    to its diagonal. `trace` receives the first matrix's residual at each iteration, as far as it has room.
    """

    X: Array
    S: Array
    methods: Array
    iterations: Array
    figures: Array
    trace: Array


@inner
def problem_at(problems: Problems, k: int) -> tuple[Array, Array, Array, Array]:
    C, H, lower, upper, _, _ = problems
    return C[k], H[min(k, len(H) - 1)], lower[min(k, len(lower) - 1)], upper[min(k, len(upper) - 1)]


@inner
def heights_at(problems: Problems, k: int) -> tuple[float, float]:
    """(aimed, kept)"""
    k = min(k, len(problems.aimed) - 1)
    return problems.aimed[k], problems.kept[k]


@inner
def is_above(X: Array, floor: float, margin: float, least: float, factors: Array) -> bool:
    """Whether X − diag(shift) ≻ 0, by factorising it. shift_i = max(floor + margin·X_ii, least·X_ii)."""
    n = len(X)
    for i in range(n):
        for j in range(i):
            factors[j, i] = X[i, j]
        factors[i, i] = X[i, i] - max(floor + margin * X[i, i], least * X[i, i])
    factorise(factors, n)
    definite = True
    for i in range(n):
        definite &= 0.0 < factors[i, i] < math.inf
    return definite


@inner
def certify(problem: tuple, X: Array, S: Array, floor: float, tol: float, figures: Array) -> bool:
    """Record the distance of X, and the bound on it that S ⪰ 0 proves. Returns whether they are close.

    The bound is √(2g), for g the minimum over the box of ½‖H ∘ (Z − C)‖² − ⟨S, Z − floor·I⟩.
    """
    C, H, lower, upper = problem
    squares = size = dual_value = 0.0
    for i in range(len(X)):
        for j in range(i + 1):
            weight, copies = H[i, j] * H[i, j], 1.0 if i == j else 2.0
            largest = math.sqrt((X[i, i] - floor) * (X[j, j] - floor))  # of any valid entry
            z = C[i, j] + S[i, j] / weight if S[i, j] != 0.0 else C[i, j]
            z = min(max(min(max(z, -largest), largest), lower[i, j]), upper[i, j])
            product = S[i, j] * (z - floor if i == j else z)
            dual_value += copies * (0.5 * weight * (z - C[i, j]) * (z - C[i, j]) - product)
            squares += copies * weight * (X[i, j] - C[i, j]) * (X[i, j] - C[i, j])
            size += copies * weight * X[i, j] * X[i, j]
    distance, bound = math.sqrt(squares), math.sqrt(max(2.0 * dual_value, 0.0))
    figures[DISTANCE], figures[BOUND] = distance, min(bound, distance)
    return abs(distance - bound) <= tol * (GAP_OF_DISTANCE * distance + GAP_OF_SIZE * math.sqrt(size))


@inner
def take_if_valid(
    problem: tuple, nearest: Array, settings: Settings, answers: Answers, k: int, factors: Array
) -> bool:
    """`nearest` is a point of the box that is nearest to the target. If it is valid, it is the answer."""
    if not is_above(nearest, settings.floor, -settings.rounding, settings.least, factors):
        return False
    X, S = answers.X[k], answers.S[k]
    for i in range(len(X)):
        for j in range(i + 1):
            X[i, j] = X[j, i] = nearest[i, j]
            S[i, j] = S[j, i] = 0.0
    certify(problem, X, S, settings.floor, settings.tol, answers.figures[k])
    answers.figures[k, MARGIN] = 0.0
    return True


@kernel
def screen(problems: Problems, settings: Settings, newton: bool, answers: Answers, work: Array) -> None:
    """Choose each matrix's method, and answer those that need none.

    `newton` says that H_ij = d_i d_j for some d, but for unknown entries. `work` holds two n×n matrices.
    """
    problems, answers, work = borrowed((problems, answers, work))
    nearest, factors = work[0], work[1]
    for k in range(len(answers.X)):
        problem = C, H, lower, upper = problem_at(problems, k)
        ordinary, plain = True, newton
        for i in range(len(C)):
            ordinary &= lower[i, i] == upper[i, i]
            ordinary &= max(_SMALLEST, _LEAST_ABOVE * settings.floor) < upper[i, i] < _LARGEST
            for j in range(i + 1):
                nearest[i, j] = min(max(C[i, j], lower[i, j]), upper[i, j])
                largest = math.sqrt(upper[i, i] * upper[j, j])
                ordinary &= abs(C[i, j]) < _FARTHEST * largest
                ordinary &= H[i, j] == 0.0 or _SMALLEST < H[i, j] < _LARGEST
                ordinary &= lower[i, j] <= upper[i, j]
                if i != j:  # it must be possible to come within that
                    ordinary &= lower[i, j] < largest and -largest < upper[i, j]
                    plain &= lower[i, j] <= -largest and largest <= upper[i, j]
                plain &= H[i, j] > 0.0
        if not ordinary:
            answers.methods[k] = DEFERRED
        elif take_if_valid(problem, nearest, settings, answers, k, factors):
            answers.methods[k] = DIRECT
        else:
            answers.methods[k] = NEWTON if plain else LGADMM
