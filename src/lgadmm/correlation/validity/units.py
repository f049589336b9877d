"""What the units of a covariance matrix do to its repair, where the caller should know."""

import math

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array

from ..notes import Note, UnitsFarApart, VariancesMoved
from ..problem.answer import Answer
from ..problem.covariance import correlations_of
from ..problem.groups import diagonal_blocks
from ..problem.spectral import EPS

_SAMPLERS_LIMIT = 1e6 * EPS  # the least eigenvalue that SciPy's takes, relative to the largest
_SEVERALFOLD = 3.0  # a variance that grows by more is no longer the caller's estimate
_FAR = 100.0  # variances this many times apart are a cause of a refusal, even if not the only one
_LARGEST_ADVISED = 0.01  # a floor, relative to the least variance; a higher one is a change of the data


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
        notes.append(UnitsFarApart(_floor_that_would_do(answer)))
    return notes


def _notes_on_variances(answer: Answer) -> list[Note]:
    problem = answer.problem
    before, after = problem.nearest().diagonal().clip(problem.floor), answer.X.diagonal()
    factors = np.divide(after, before, out=np.ones(problem.n), where=problem.target.diagonal() > 0)
    moved = np.flatnonzero(factors > _SEVERALFOLD)
    return [VariancesMoved(problem.names.listing(moved), float(factors.max()))] if len(moved) else []


def _floor_that_would_do(answer: Answer) -> float | None:
    """A power of ten, in the units that `min_eig` has in this call."""
    relative = 2 * _SAMPLERS_LIMIT * validity.span(np.ascontiguousarray(answer.matrix))
    if not relative <= _LARGEST_ADVISED:
        return None
    return 10.0 ** math.ceil(math.log10(relative * answer.X.diagonal().min()))
