"""`shrink`: the method of Higham, Strabić and Šego (2016). `validity.shrinking` has its formula."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array

from ..runtime.forks import importing
from .notes import Note, Semidefinite, warning_of
from .pipeline import TOL
from .problem.answer import Answer
from .problem.arrays import read_aligned, reject
from .problem.checks import DIAGONAL_ROUNDING, Request, fixed_mask, snap, symmetrise
from .problem.covariance import SCALING_ERROR, on_its_own_scale, products_of_deviations, to_covariance
from .problem.model import Problem
from .problem.structure import analyse
from .result import Calibration
from .validity.floor import Floor, is_definite, least_eigenvalue
from .validity.room import wanted_room
from .validity.shrinking import shrunk

_HALVINGS = 50  # of an interval in α, down to rounding
_INVOLVED = 0.1  # of the largest entry of an eigenvector: the variables above this are named in a conflict


def shrink(
    C: ArrayLike,
    target: ArrayLike | None = None,
    fixed: ArrayLike | None = None,
    min_eig: float | None = None,
) -> Calibration:
    """The valid matrix (1 − α) C + α T for the least α, which the result holds as `alpha`.

    Args:
        C: A correlation or covariance matrix, with no unknown entry.
        target: T, with C's diagonal. By default it is that diagonal alone: for correlations, the identity.
        fixed: A boolean mask of entries that T takes from C, and which therefore stay.
        min_eig: A floor on the eigenvalues of the correlations, as in `calibrate`.

    Raises:
        InfeasibleError: No α from 0 to 1 gives a valid matrix.
    """
    with warning_of() as notes:
        return Calibration(shrink_one(C, target, fixed, min_eig, notes))


def shrink_one(C: Any, target: Any, fixed: Any, min_eig: float | None, notes: list[Note]) -> Answer:
    problem, given = on_its_own_scale(C, Request(fixed=fixed, min_eig=min_eig), notes)
    names, n, X = problem.names, problem.n, problem.target
    if problem.unknown is not None:
        reject("C", np.full((n, n), np.nan), problem.unknown, names, "shrink takes no unknown entry")
    T = np.eye(n) if target is None else _target(target, problem, given, notes)
    if fixed is not None:
        np.copyto(T, X, where=fixed_mask(fixed, names, n))
    X, alpha = (X.copy(), 0.0) if Floor(problem).admits(X) else _shrunk(problem, T)
    answer = Answer(problem, X, np.zeros((n, n)), "shrink", alpha=alpha)
    answer.covariances = None if given is None else (given, to_covariance(problem.target, X, given))
    may_be_singular = fixed is not None or target is not None or given is not None
    if min_eig is None and may_be_singular and not is_definite(answer.matrix):
        notes.append(Semidefinite())
    return answer


def _target(value: Any, problem: Problem, given: Array | None, notes: list[Note]) -> Array:
    names, n = problem.names, problem.n
    T = symmetrise("target", read_aligned("target", value, names, n, (2,)), names, value, notes)[0]
    variances = np.ones(n) if given is None else given.diagonal()
    differs = ~(np.abs(T.diagonal() - variances) <= DIAGONAL_ROUNDING * variances)
    reject("target", T.diagonal(), differs, names, "its diagonal must be C's")
    reject("target", T, np.isnan(T), names, "every entry must be known")
    scale = products_of_deviations(np.diag(variances))  # as for C, so that their common entries stay
    T = np.divide(T, scale, out=np.zeros((n, n)), where=scale > 0)
    snap(T, -1.0, 1.0, SCALING_ERROR)
    np.fill_diagonal(T, 1.0)
    return T


def _shrunk(problem: Problem, T: Array) -> tuple[Array, float]:
    C = problem.target
    for floor in Floor(problem, room=wanted_room(problem, TOL, C)), Floor(problem):
        if floor.is_cleared_by(T):
            return shrunk(C, T, floor)
    # The least eigenvalue is concave in α. So if any α will do, the best one does.
    with importing:
        from scipy.optimize import minimize_scalar

    analyse(problem)  # names a fixed block that is invalid
    best = minimize_scalar(
        lambda a: -least_eigenvalue(C + a * (T - C)), bounds=(0, 1), options={"xatol": 1e-12}
    ).x
    for floor in Floor(problem), Floor(problem, singular=True):
        for high in best, 1.0:
            if floor.admits(C + high * (T - C)):
                return _bisected(C, T, floor, float(high))
    culprits = np.abs(np.linalg.eigh(C + best * (T - C))[1][:, 0])
    reason = f"no mix of the matrix and the target has its eigenvalues above {problem.floor:g}"
    raise problem.names.conflict(np.flatnonzero(culprits > _INVOLVED * culprits.max()), reason)


def _bisected(C: Array, T: Array, floor: Floor, high: float) -> tuple[Array, float]:
    low = 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if floor.admits(C + middle * (T - C)) else (middle, high)
    return C + high * (T - C), high
