"""Warnings for numbers that are probably not what they are taken for."""

import numpy as np

from lgadmm_kernels.jit import Array

from ..notes import DiagonalReset, EmptyVariables, Note
from .labels import Names
from .model import Problem
from .request import Default, Request

ROUNDED_ONE = 1e-3  # a diagonal this near 1 was only rounded
RESET = "the diagonal is not 1, and will be set to 1"
_BROKEN_CORRELATION = 1.5  # even a broken matrix has most of its correlations below this
_ROWS = 64  # that suffice to tell covariances from correlations

# Von Neumann's ratio, the mean squared step over the variance, is 2 ± 2/√m for m independent observations,
# and about 6/m for a random walk. From 15 steps on, this value lies three deviations below the former.
_LEAST_RATIO, _LEAST_STEPS = 0.5, 15


def resets_diagonal(request: Request) -> bool:
    """Whether it does so unasked."""
    return isinstance(request.diagonal, Default) and not request.covariance


def doubts_about(problem: Problem) -> list[Note]:
    assert problem.given is not None
    matrix, request, _ = problem.given
    notes: list[Note] = []
    # As a list, since NumPy's reductions would show in the time of a small call.
    if resets_diagonal(request) and [x for x in matrix.diagonal().tolist() if abs(x - 1.0) > ROUNDED_ONE]:
        notes.append(DiagonalReset(RESET + _advice_on_diagonal(matrix)))
    if problem.unknown is not None and (is_empty := problem.unknown.all(axis=1)).any():
        which = "any variable" if is_empty.all() else problem.names.listing(np.flatnonzero(is_empty), most=5)
        outcome = "Such variables come out uncorrelated, unless constraints say otherwise"
        notes.append(
            EmptyVariables(f"nothing is known of {which}. {outcome}; to leave them NaN, pass skip_empty=True")
        )
    return notes


def _advice_on_diagonal(A: Array) -> str:
    diagonal, step = A.diagonal(), -(-len(A) // _ROWS)
    rows, columns = np.nonzero(np.abs(A[::step]) > 0)
    i, j = np.compress(step * rows != columns, [step * rows, columns], axis=1)
    entries, roots = np.abs(A[i, j]), np.sqrt(np.abs(diagonal))
    # Covariances have |A_ij| ≤ √(A_ii A_jj). At least half of the non-zero entries must roughly obey that.
    could_be_covariance = entries / _BROKEN_CORRELATION <= roots[i] * roots[j]
    are_in_proportion = 2 * np.count_nonzero(could_be_covariance) >= len(entries)
    if are_in_proportion and not (diagonal < 0).any():
        return "; for covariances use calibrate_covariance"
    if are_in_proportion:
        return "; for covariances whose variances may move, pass diagonal=None"
    if (entries <= 1).all():
        return ". The other entries look like correlations, and are taken as such"
    return ". The other entries look like neither correlations nor covariances"


def doubts_about_levels(X: Array, names: Names) -> list[Note]:
    """Of observations, if they wander as prices do. One such column among many may be the key of a sort."""
    levels = []
    for j, column in enumerate(X.T):
        x = column[column == column]
        if len(x) > _LEAST_STEPS:
            x -= x[0]  # which leaves a constant exactly zero
            steps, spread = np.diff(x), x - x.mean()
            if np.square(steps).mean() < _LEAST_RATIO * np.square(spread).mean():
                levels.append(j)
    if len(levels) < min(2, X.shape[1] / 2):
        return []
    return [
        f"these columns look like prices rather than returns: {names.listing(levels, most=5)}. "
        "Series that wander seem correlated when they are not; give their changes instead"
    ]
