"""What the units of a covariance matrix do to its repair, where the caller should know."""

import math

import numpy as np

from lgadmm_kernels.jit import Array

from ..notes import Note, UnitsFarApart, VariancesMoved
from ..problem.answer import Answer
from ..problem.covariance import correlations_of
from ..problem.model import EPS
from .floor import exceeds

SAMPLERS_LIMIT = 1e6 * EPS  # the least eigenvalue that SciPy's takes, relative to the largest
_SEVERALFOLD = 3.0
_FAR_WORSE = 100.0  # units that multiply the condition number by this are a cause, even if not the only one
_LARGEST_ADVISED = 0.01  # a floor, relative to the least variance; a higher one is a change of the data


@np.errstate(all="ignore")
def span_of(covariances: Array) -> Array:
    """The Frobenius norm over the least variance. Of a matrix, or of each of a stack."""
    in_least = covariances / covariances.diagonal(0, -2, -1).min(axis=-1)[..., None, None]
    return np.sqrt(np.einsum("...ij,...ij", in_least, in_least))


def are_too_far_apart(covariances: Array) -> Array:
    """Whether the sampler refuses a matrix, or each of a stack, and its units are a cause."""
    values = np.linalg.eigvalsh([covariances, correlations_of(covariances)])
    ratio, without_units = values[..., 0] / values[..., -1]
    return (ratio <= SAMPLERS_LIMIT) & (without_units > np.minimum(SAMPLERS_LIMIT, _FAR_WORSE * ratio))


def notes_on_units(answer: Answer) -> list[Note]:
    problem, matrix, notes = answer.problem, answer.matrix, list[Note]()
    if not problem.holds_covariances or np.array_equal(answer.X, problem.target):
        return notes
    before, after = problem.nearest().diagonal().clip(problem.floor), answer.X.diagonal()
    factors = np.divide(after, before, out=np.ones(problem.n), where=problem.target.diagonal() > 0)
    if factors.max() > _SEVERALFOLD:
        moved = np.flatnonzero(factors > _SEVERALFOLD)
        notes.append(VariancesMoved(problem.names.listing(moved), float(factors.max())))
    if problem.min_eig is None and not problem.rank and (least := matrix.diagonal().min()) > 0:
        is_plainly_taken = exceeds(matrix, np.full(problem.n, SAMPLERS_LIMIT * span_of(matrix) * least))
        if not is_plainly_taken and are_too_far_apart(matrix):
            notes.append(UnitsFarApart(_floor_that_would_do(answer)))
    return notes


@np.errstate(all="ignore")
def _floor_that_would_do(answer: Answer) -> float | None:
    """A power of ten, in the units that `min_eig` has in this call."""
    relative = 2 * SAMPLERS_LIMIT * span_of(answer.matrix)
    if not relative <= _LARGEST_ADVISED:
        return None
    return 10.0 ** math.ceil(math.log10(relative * answer.X.diagonal().min()))
