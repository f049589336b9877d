"""Warnings for numbers that are probably not what the command takes them for."""

import numpy as np

from lgadmm_kernels.jit import Array

from ..correlation.problem.labels import Names
from ..files.table import Table

ROUNDED_ONE = 1e-3  # a diagonal this near 1 was only rounded
_BROKEN_CORRELATION = 1.5  # even a broken matrix has most of its correlations below this

# Von Neumann's ratio, the mean squared step over the variance, is 2 ± 2/√m for m independent observations,
# and about 6/m for a random walk. From 15 steps on, this value lies three deviations below the former.
_LEAST_RATIO, _LEAST_STEPS = 0.5, 15


def advice_on_diagonal(A: Array) -> str | None:
    """For a matrix whose diagonal is about to be set to 1."""
    diagonal = A.diagonal()
    if not (np.abs(diagonal - 1) > ROUNDED_ONE).any():
        return None
    warning = "the diagonal is not 1, and will be set to 1"
    i, j = np.nonzero((np.abs(A) > 0) & ~np.eye(len(A), dtype=bool))
    entries, roots = np.abs(A[i, j]), np.sqrt(np.abs(diagonal))
    # Covariances have |A_ij| ≤ √(A_ii A_jj). At least half of the non-zero entries must roughly obey that.
    could_be_covariance = entries / _BROKEN_CORRELATION <= roots[i] * roots[j]
    are_in_proportion = 2 * np.count_nonzero(could_be_covariance) >= len(entries)
    if are_in_proportion and (diagonal >= 0).all():
        return f"{warning}; for covariances pass --covariance"
    if are_in_proportion:
        return f"{warning}; for covariances whose variances may move, pass --diagonal free"
    if (entries <= 1).all():
        return f"{warning}. The other entries look like correlations, and are taken as such"
    return f"{warning}. The other entries look like neither correlations nor covariances"


def advice_on_size(table: Table) -> str:
    """For a matrix that may prove too large."""
    may_be_sparse = table.dialect.layout == "pairs" or table.dialect.suffix == ".mtx"
    return "If the matrix is mostly zeros that should stay so, pass --sparse" * may_be_sparse


def advice_on_levels(X: Array, names: Names) -> str | None:
    """For observations, if they wander as prices do. One such column among many may be the key of a sort."""
    levels = []
    for j, column in enumerate(X.T):
        x = column[~np.isnan(column)].astype(float)
        if len(x) > _LEAST_STEPS and np.mean(np.diff(x) ** 2) < _LEAST_RATIO * x.var() and np.ptp(x):
            levels.append(j)
    if len(levels) < min(2, X.shape[1] / 2):
        return None
    return (
        f"these columns look like prices rather than returns: {names.listing(levels, most=5)}. "
        "Series that wander seem correlated when they are not; give their changes instead"
    )
