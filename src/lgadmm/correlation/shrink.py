"""`shrink`: the method of Higham, Strabić and Šego (2016). `validity.shrinking` has its formula."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array

from ..iteration.driver import Controls, Status
from ..runtime.forks import importing
from .engines.engine import Reached
from .notes import Note, warning_of
from .pipeline import MAX_ITER, TOL, concluded, notes_on
from .problem.answer import Answer
from .problem.arrays import read_aligned, reject
from .problem.checks import DIAGONAL_ROUNDING
from .problem.covariance import correlations_of, on_its_own_scale
from .problem.fixed import read_fixed
from .problem.model import Problem
from .problem.request import Request
from .problem.spectral import EPS
from .problem.structure import analyse
from .problem.symmetry import symmetrise
from .result import Calibration
from .validity.floor import Floor, is_valid, least_eigenvalue
from .validity.room import wanted_room
from .validity.shrinking import shrunk
from .validity.single import SURE, is_definite_in_single, level_for, wants_single_room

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
        fixed: A boolean mask, or a list of pairs, of entries that T takes from C, and which therefore stay.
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
        held = read_fixed(fixed, names, n)
        if held.values is not None:
            raise ValueError(
                "shrink keeps fixed entries as they are; put the values in C, and list the pairs"
            )
        np.copyto(T, X, where=held.mask)
    X, alpha, floor = _shrunk(problem, T)
    status = Status.CONVERGED if is_valid(problem, X, floor) else Status.NUMERICAL_FAILURE
    reached = Reached(problem, X, np.zeros((n, n)), "shrink", status, alpha=alpha, floor=floor)
    reached.notes = notes
    notes += notes_on(concluded(reached, given, Controls(TOL, MAX_ITER)))
    return reached


def _target(value: Any, problem: Problem, given: Array | None, notes: list[Note]) -> Array:
    names, n = problem.names, problem.n
    T = symmetrise("target", read_aligned("target", value, names, n, (2,)), names, value, notes)[0]
    variances = np.ones(n) if given is None else given.diagonal()
    differs = ~(np.abs(T.diagonal() - variances) <= DIAGONAL_ROUNDING * variances)
    reject("target", T.diagonal(), differs, names, "its diagonal must be C's")
    reject("target", T, np.isnan(T), names, "every entry must be known")
    np.fill_diagonal(T, variances)  # so that it is scaled as C was, and their common entries stay
    return correlations_of(T)


def _shrunk(problem: Problem, T: Array) -> tuple[Array, float, Floor]:
    """The mix, its α, and the floor that admitted it."""
    C, definite = problem.target, Floor(problem)
    if wants_single_room(problem):
        floor = Floor(problem, room=SURE * level_for(problem.n))
        if not is_definite_in_single(C) and floor.is_cleared_by(T):
            return *shrunk(C, T, floor), floor
    if definite.admits(X := C.copy()):
        return X, 0.0, definite
    for floor in Floor(problem, room=wanted_room(problem, TOL, C)), definite:
        if floor.is_cleared_by(T):
            return *shrunk(C, T, floor), floor
    # The least eigenvalue is concave in α. So if any α will do, the best one does.
    with importing:
        from scipy.optimize import minimize_scalar

    analyse(problem)  # names a fixed block that is invalid
    best = minimize_scalar(
        lambda a: -least_eigenvalue(C + a * (T - C)), bounds=(0, 1), options={"xatol": 1e-12}
    ).x
    for floor, high in itertools.product((definite, Floor(problem, singular=True)), (float(best), 1.0)):
        if floor.admits(C + high * (T - C)):
            low = 0.0
            while high - low > EPS:  # bisection
                middle = (low + high) / 2
                low, high = (low, middle) if floor.admits(C + middle * (T - C)) else (middle, high)
            return C + high * (T - C), high, floor
    culprits = np.abs(np.linalg.eigh(C + best * (T - C))[1][:, 0])
    reason = f"no mix of the matrix and the target has its eigenvalues above {problem.floor:g}"
    raise problem.names.conflict(np.flatnonzero(culprits > _INVOLVED * culprits.max()), reason)
