"""What the units of a covariance matrix do to its repair, where the caller should know."""

import math

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array

from ..notes import Note, UnitsFarApart, VariancesMoved
from ..problem.answer import Answer
from ..problem.model import EPS

_SAMPLERS_LIMIT = 1e6 * EPS  # the least eigenvalue that SciPy's takes, relative to the largest
_SEVERALFOLD = 3.0
_FAR = 100.0  # variances this many times apart are a cause of a refusal, even if not the only one
_LARGEST_ADVISED = 0.01  # a floor, relative to the least variance; a higher one is a change of the data


def are_too_far_apart(stack: Array, is_repaired: Array) -> Array:
    """Which of the repaired covariance matrices the sampler may refuse, because of their units."""
    n, marks = stack.shape[1], is_repaired.copy()
    work = np.empty(n), np.empty((n, n)), np.empty(1, np.int32)
    validity.keep_far_apart(np.ascontiguousarray(stack), _SAMPLERS_LIMIT, _FAR, marks, work)
    return marks


def notes_on_units(answer: Answer) -> list[Note]:
    problem = answer.problem
    if not problem.holds_covariances or np.array_equal(answer.X, problem.target):
        return []
    notes = [] if answer.covariances else _notes_on_variances(answer)
    if (
        problem.min_eig is None
        and not problem.rank
        and are_too_far_apart(answer.matrix[None], np.ones(1, bool))
    ):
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
