"""The engine for a rank or factors: where the descent starts, how often, and what is proven of its answer.

The convex problem without the rank or the factors is solved first. Its leading eigenvectors are the first
start, and its bound holds for this problem too. Small problems get random starts too, until the bound is met.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array

from ....iteration.driver import Status
from ....linalg.products import gram
from ....linalg.spectrum import eigh
from ....runtime.memory import check_memory
from ...problem.features import LOADINGS, UNKNOWN, WEIGHTS
from ...problem.model import TINY, Problem
from ...problem.spectral import Spectral, zero_level
from ...validity.certificates import is_proven, lower_bound
from ...validity.floor import Floor
from ...validity.room import wanted_room
from ..engine import LOOSEST, Drive, Reached
from .descent import Descent

FEATURES = WEIGHTS | {UNKNOWN, LOADINGS}
_DOUBLES, _FOR_EACH_COLUMN = 10, 40  # of memory: for each entry, and for each loading
_RESTART_WORK, _MOST_RESTARTS = 2e5, 8  # in entries times columns; random starts are tried only where cheap
_FOR_EACH_FACTOR = 10  # with this many variables local optima are rare, and meeting one twice ends the search
_JITTER = 1e-3  # added to the first start, since a symmetric one can be a saddle


def solve(problem: Problem, drive: Drive, solve_convex: Callable[[Problem], Reached]) -> Reached | None:
    rank, factors = problem.spectral.rank, problem.spectral.factors
    if not (count := rank or factors):
        return None
    relaxed = dataclasses.replace(problem, spectral=Spectral(problem.floor))
    convex = solve_convex(relaxed)
    check_memory(problem.n, _DOUBLES + _FOR_EACH_COLUMN * count / problem.n)
    tol = min(drive.controls.tol, LOOSEST)
    bound = lower_bound(relaxed, convex.S)
    floor = Floor(problem, room=wanted_room(problem, tol))
    if rank or (problem.diagonal_upper <= floor.aimed).any():
        floor = Floor(problem, singular=True)
    H = problem.H()
    radii = np.sqrt((problem.diagonal_upper - floor.aimed).clip(0))
    values, vectors = eigh(convex.X)
    leading = (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :count].copy()
    if rank and values[:-count].max(initial=0) <= zero_level(problem.n) * values[-1]:
        # It has that rank, but for the height that its engine aimed at. Valid input keeps every bit.
        B = leading * (radii / np.linalg.norm(leading, axis=1).clip(TINY))[:, None]
        X = convex.X if convex.method == "direct" else _matrix(problem, B)
        B, method = _principal(B), convex.method
        return Reached(problem, X, convex.S, method, convex.status, floor=floor, loadings=B, bound=bound)

    weight = np.square(H / (H.max() or 1.0)) if isinstance(H, np.ndarray) else None
    well_determined = factors and problem.n >= _FOR_EACH_FACTOR * count
    best: Descent | None = None
    status = convex.status
    for start in _starts(leading, radii):
        descent = Descent(problem.target, weight, radii, bool(factors), start, tol)
        status = drive(descent) if status == Status.CONVERGED else status
        if well_determined and best and abs(descent.value - best.value) <= tol * best.value:
            break
        if best is None or descent.value < (1 - tol) * best.value:
            best, X = descent, _matrix(problem, descent.B)
            bound = max(bound, _rank_bound(problem, X) if rank else 0.0)
        if status != Status.CONVERGED or is_proven(problem, problem.distance(X), bound):
            break
    assert best is not None
    B = _principal(best.B)
    return Reached(problem, X, convex.S, "loadings", status, floor=floor, loadings=B, bound=bound)


def _starts(leading: Array, radii: Array) -> Iterator[Array]:
    rng, (n, count) = np.random.default_rng(0), leading.shape
    scale = radii[:, None] / math.sqrt(count)
    yield leading + _JITTER * scale * rng.standard_normal((n, count))
    for _ in range(min(int(_RESTART_WORK / (n * n * count)), _MOST_RESTARTS)):
        yield (leading + scale * rng.standard_normal((n, count))) / 2


def _matrix(problem: Problem, B: Array) -> Array:
    X = gram(B)
    np.fill_diagonal(X, problem.diagonal_upper)
    return X


def _principal(B: Array) -> Array:
    """The same product from orthogonal columns, the largest first, each with a sum that is not negative."""
    B = B @ eigh(B.T @ B)[1][:, ::-1]
    return B * np.where(B.sum(axis=0) < 0, -1.0, 1.0)


def _rank_bound(problem: Problem, X: Array) -> float:
    """A Lagrangian bound, exact if no matrix of its rank is nearer (Gao and Sun, 2010).

    For Y with X's diagonal, the squared distance is at least X's, plus 2⟨S, Y − X⟩ + ‖D(Y − X)D‖². Here S is
    the gradient with any diagonal, and D_i D_j ≤ H_ij. The nearest matrix of a rank minimises that.
    """
    H, roots = problem.H(), np.ones(problem.n)
    if problem.weights is not None and problem.weights.ndim == 1 and problem.unknown is None:
        roots = np.sqrt(problem.weights)
    elif isinstance(H, np.ndarray):
        roots *= H[~np.eye(problem.n, dtype=bool)].min(initial=np.inf) ** 0.5
    if not (0 < roots.min() <= roots.max() < np.inf and X.diagonal().all()):
        return 0.0
    S = np.square(H) * (X - problem.target)
    scale = np.outer(roots, roots)
    S[np.diag_indices(problem.n)] -= np.einsum("ij,ij->i", S, X) / X.diagonal()  # so that S X = 0
    S /= scale
    values = scipy.linalg.eigvalsh(X * scale - S, check_finite=False)[::-1]
    rank = problem.spectral.rank
    left = np.sum(values[rank:] ** 2) + np.sum(values[:rank].clip(max=0) ** 2)
    return math.sqrt(max(problem.distance(X) ** 2 - np.sum(S**2) + left, 0.0))
