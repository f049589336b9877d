"""The engine for a free diagonal and no other constraint: set the negative eigenvalues to zero.

With D = diag(√w) for vector weights and F the floor, X = F + D⁻¹ [D (C − F) D]₊ D⁻¹ (Higham, 1988).
If rounding leaves that below the floor, the last check passes the problem on.
"""

import numpy as np
import scipy.linalg

from ...linalg.products import gram
from ...linalg.spectrum import eigh
from ..problem.features import FREE_DIAGONAL, WEIGHT_VECTOR
from ..problem.spectral import EPS
from .engine import Reached, Task

FEATURES = frozenset({FREE_DIAGONAL, WEIGHT_VECTOR})


def solve(task: Task) -> Reached | None:
    problem, floor = task.problem, task.floor
    if not np.isinf(problem.diagonal_upper).all():
        return None
    weights = np.ones(problem.n) if problem.weights is None else problem.weights
    roots, sizes = np.sqrt(weights)[:, None], weights * problem.sizes
    # Divide and conquer errs by ε times the largest size in every entry. The slower QR algorithm keeps each
    # variable's own digits, if the matrix is graded from large to small.
    order = np.argsort(-sizes)
    G = (roots * (problem.target - np.diag(floor.aimed)) * roots.T)[np.ix_(order, order)]
    needs_qr = problem.n * EPS * sizes.max() > task.tol * sizes.min()
    values, vectors = scipy.linalg.eigh(G, driver="ev", check_finite=False) if needs_qr else eigh(G)
    vectors = vectors[np.argsort(order)]
    X = gram(vectors * np.sqrt(values.clip(0)) / roots) + np.diag(floor.aimed)
    S = gram(vectors * np.sqrt((-values).clip(0)) * roots)
    return Reached(problem, X, S, "direct", floor=floor)
