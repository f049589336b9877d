"""What the units of a covariance matrix do to its repair, where the caller should know."""

import math

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array

from ..notes import Note, RoomDominates, UnitsFarApart
from ..problem.answer import Answer
from ..problem.covariance import correlations_of
from ..problem.groups import diagonal_blocks
from ..problem.spectral import EPS
from .certificates import lower_bound

_SAMPLERS_LIMIT = 1e6 * EPS  # the least eigenvalue that SciPy's takes, relative to the largest
_SEVERALFOLD = 3.0  # a variance that grows by more is no longer the caller's estimate
_FAR = 100.0  # variances this many times apart are a cause of a refusal, even if not the only one
_LARGEST_ADVISED = 0.01  # a floor, relative to the least variance; a higher one is a change of the data
_REAL_CHANGE = 1e-3  # relative to the least variance: a move that would show in its third digit

ROOM_DOMINATES = RoomDominates(
    "most of the change is not the repair, but the room that keeps the result above zero, since the "
    "variances are far apart. For the exact repair, which is singular, pass min_eig=0"
)


def units_far_apart(min_eig: float | None = None) -> UnitsFarApart:
    """`min_eig` is a floor that would do, if a small one would."""
    floor = f"Pass min_eig={min_eig:g}, or give" if min_eig else "Give"
    return UnitsFarApart(
        "the variances are so far apart that scipy.stats.multivariate_normal may take the result for "
        f"singular. {floor} it the result's Cholesky factor, as scipy.stats.Covariance.from_cholesky(L)"
    )


def could_be_room(X: Array, target: Array) -> Array:
    """Of a matrix or a stack: whether the largest move m, at (i, j), has δ·min X_kk < m ≤ δ·√(X_ii X_jj).

    δ is `_REAL_CHANGE`. So the move shows beside the least variance, but not beside those of i and j. If the
    distance is then over twice its proven bound, the room makes most of it.
    """
    moves, roots = np.abs(X - target), np.sqrt(X.diagonal(0, -2, -1))
    is_slight = moves <= _REAL_CHANGE * roots[..., None] * roots[..., None, :]
    largest = moves.max(axis=(-2, -1))
    is_real = largest > _REAL_CHANGE * roots.min(axis=-1) ** 2
    return is_real & ((moves * is_slight).max(axis=(-2, -1)) == largest)


def are_too_far_apart(stack: Array, is_repaired: Array) -> Array:
    """Which of the repaired covariance matrices the sampler refuses, with their units as a cause."""
    n = stack.shape[1]
    perhaps = is_repaired.copy()
    surely = np.empty(len(stack), bool)
    work = np.empty(n), np.empty((n, n)), np.empty(1, np.int32)
    validity.bracket_condition(np.ascontiguousarray(stack), _SAMPLERS_LIMIT, _FAR, perhaps, surely, work)
    if len(doubtful := (perhaps != surely).nonzero()[0]):
        surely[doubtful] = _by_their_spectra([stack[doubtful]])
    return surely


def _by_their_spectra(blocks: list[Array]) -> Array:
    """The same, with a stack for each of the matrices' diagonal blocks."""
    values = np.concatenate([np.linalg.eigvalsh([each, correlations_of(each)]) for each in blocks], axis=-1)
    is_refused, even_without_units = values.min(axis=-1) <= _SAMPLERS_LIMIT * values.max(axis=-1)
    variances = np.concatenate([each.diagonal(0, 1, 2) for each in blocks], axis=-1)
    are_far = variances.max(axis=1) >= _FAR * variances.min(axis=1)
    return is_refused & (are_far | ~even_without_units)


def _is_too_far_apart(matrix: Array) -> bool:
    blocks = [block[None] for block, _ in diagonal_blocks(matrix)]
    if len(blocks) > 1 and matrix.diagonal().all():
        return bool(_by_their_spectra(blocks))
    return bool(are_too_far_apart(matrix[None], np.ones(1, bool)))


def notes_on_units(answer: Answer) -> list[Note]:
    problem = answer.problem
    if not problem.holds_covariances or np.array_equal(answer.X, problem.target):
        return []
    notes = [] if answer.covariances else _notes_on_variances(answer)
    if problem.spectral.wants_room and _is_too_far_apart(answer.matrix):
        notes.append(units_far_apart(_floor_that_would_do(answer)))
    if problem.spectral.wants_room and not answer.covariances and _does_room_dominate(answer):
        notes.append(ROOM_DOMINATES)
    return notes


def _does_room_dominate(answer: Answer) -> bool:
    problem, X = answer.problem, answer.X
    target = problem.target if problem.unknown is None else np.where(problem.unknown, X, problem.target)
    if not (X.diagonal().min() > 0 and could_be_room(X, target)):
        return False
    bound = lower_bound(problem, answer.S, answer.multipliers) if answer.bound is None else answer.bound
    return problem.distance(X) > 2 * bound


def _notes_on_variances(answer: Answer) -> list[Note]:
    problem = answer.problem
    before, after = problem.nearest().diagonal().clip(problem.floor), answer.X.diagonal()
    factors = np.divide(after, before, out=np.ones(problem.n), where=problem.target.diagonal() > 0)
    if not (moved := problem.names.listing(np.flatnonzero(factors > _SEVERALFOLD))):
        return []
    return [
        f"the repair multiplied the variance of {moved} by up to {factors.max():.2g}, since small entries "
        "count for little in the distance. calibrate_covariance keeps the variances, whatever the units"
    ]


def _floor_that_would_do(answer: Answer) -> float | None:
    """A power of ten, in the units that `min_eig` has in this call."""
    relative = 2 * _SAMPLERS_LIMIT * validity.span(np.ascontiguousarray(answer.matrix))
    if not relative <= _LARGEST_ADVISED:
        return None
    return 10.0 ** math.ceil(math.log10(relative * answer.X.diagonal().min()))
