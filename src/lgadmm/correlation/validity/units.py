"""What the units of a covariance matrix do to its repair, where the caller should know."""

import math

import numpy as np
import scipy.linalg

from ..notes import Note, UnitsFarApart, VariancesMoved
from ..problem.answer import Answer
from .room import SAMPLERS_LIMIT, is_beyond_room, span_of

_SEVERALFOLD = 3.0
_LARGEST_ADVISED = 0.01  # a floor, relative to the least variance; a higher one is a change of the data


def notes_on_units(answer: Answer, tol: float) -> list[Note]:
    problem, matrix, notes = answer.problem, answer.matrix, list[Note]()
    if not problem.holds_covariances or np.array_equal(answer.X, problem.target):
        return notes
    before, after = problem.nearest().diagonal().clip(problem.floor), answer.X.diagonal()
    factors = np.divide(after, before, out=np.ones(problem.n), where=problem.target.diagonal() > 0)
    if factors.max() > _SEVERALFOLD:
        moved = np.flatnonzero(factors > _SEVERALFOLD)
        notes.append(VariancesMoved(problem.names.listing(moved), float(factors.max())))
    is_meant_definite = problem.min_eig is None and not problem.rank and matrix.diagonal().all()
    if is_meant_definite and is_beyond_room(matrix, tol):
        values = scipy.linalg.eigvalsh(matrix / matrix.diagonal().max(), check_finite=False)
        if values[0] <= SAMPLERS_LIMIT * values[-1]:
            notes.append(UnitsFarApart(_floor_that_would_do(answer)))
    return notes


@np.errstate(all="ignore")
def _floor_that_would_do(answer: Answer) -> float | None:
    """A power of ten, in the units that `min_eig` has in this call."""
    relative = 2 * SAMPLERS_LIMIT * span_of(answer.matrix)
    if not relative <= _LARGEST_ADVISED:
        return None
    return 10.0 ** math.ceil(math.log10(relative * answer.X.diagonal().min()))
