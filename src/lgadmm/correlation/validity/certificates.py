"""What a semidefinite matrix S proves: a bound on the distance, or that there is no answer."""

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array

from ..problem.model import EPS, Problem

_OF_DISTANCE, _OF_SIZE = 5.0, 0.5  # multiples of the tolerance that a duality gap may be


def lower_bound(problem: Problem, S: Array) -> float:
    """√(2g), for g the minimum over the box of ½‖H ∘ (X − C)‖² − ⟨S, X − min_eig·I⟩, taken entry by entry."""
    C, W = problem.target, np.square(problem.H())
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        X = np.clip(C + np.where(S == 0, 0.0, S / W), *problem.implied_box())
        least = np.sum(0.5 * W * (X - C) ** 2 - S * (X - problem.floor * np.eye(problem.n)))
    return float(np.sqrt(2 * least)) if least > 0 else 0.0


def is_tight(problem: Problem, X: Array, S: Array, tol: float) -> bool:
    """Whether S proves that X's distance is as near to the least as an error of `tol` could make it."""
    distance, size = problem.distance(X), problem.distance(X + problem.target)
    return distance - lower_bound(problem, S) <= tol * (_OF_DISTANCE * distance + _OF_SIZE * size)


def refute(problem: Problem, S: Array) -> None:
    """Raise InfeasibleError if ⟨S, X − min_eig·I⟩ < 0 throughout the box, by more than rounding.

    Any principal submatrix of S is semidefinite too. They are tried in order of S's diagonal, and the
    smallest that gives a proof names the conflict.
    """
    lower, upper = problem.implied_box()
    capped = np.flatnonzero(np.isfinite(problem.diagonal_upper))
    order = capped[np.argsort(-(S.diagonal() * problem.sizes())[capped], kind="stable")]
    best = np.where(S > 0, upper, lower) - problem.floor * np.eye(problem.n)
    block = np.ix_(order, order)
    terms = S[block] * best[block]
    totals = np.cumsum(2 * np.tril(terms).sum(axis=1) - terms.diagonal())
    rounding = 32 * problem.n * EPS * np.abs(S).max() * np.cumsum(problem.sizes()[order])
    for last in np.flatnonzero(totals < -rounding)[:1]:
        culprits = order[: last + 1]
        # The proof does not rest on how S was made: any negative eigenvalue counts against it.
        deficit = max(-scipy.linalg.eigvalsh(S[np.ix_(culprits, culprits)])[0], 0.0)
        if totals[last] + deficit * problem.diagonal_upper[culprits].sum() < -rounding[last]:
            reason = f"their bounds and fixed entries force an eigenvalue below {problem.floor:g}"
            raise problem.names.conflict(culprits, reason)
