"""What a semidefinite matrix S proves: a bound on the distance, or that there is no answer.

Every valid X has ⟨S, X − min_eig·I⟩ ≥ 0. So by weak duality (Boyd and Xiao, 2005),

    ½ distance² ≥ the minimum over the box of ½‖H ∘ (X − C)‖² − ⟨S, X − min_eig·I⟩,

which can be taken entry by entry. And if ⟨S, X − min_eig·I⟩ < 0 throughout the box, no X there is valid.
"""

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array
from lgadmm_kernels.small.problems import GAP_OF_DISTANCE, GAP_OF_SIZE

from ..problem.model import Problem, rounding_level

_GLOBAL = 1e-6  # the gap, relative to the sizes involved, below which an optimum counts as global
_TRIED = 2, 3, 4, 6, 10, 20  # numbers of variables to try as the conflict, where each needs its own test


def lower_bound(problem: Problem, S: Array) -> float:
    """On the distance."""
    even, product = problem.evened(), _least_product(problem, S)
    C, W, S = even.target, np.square(even.H()), problem.ties.mean(S) if problem.ties else S
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        X = np.clip(C + np.where(S == 0, 0.0, S / W), *problem.implied_box())
        least = np.sum(0.5 * W * (X - C) ** 2 - S * (X - problem.floor * np.eye(problem.n))) + product
    within_ties = problem.distance(C) ** 2 if problem.ties else 0.0
    return float(np.sqrt(within_ties + (2 * least if least > 0 else 0.0)))


def _least_product(problem: Problem, S: Array) -> float:
    """The least ⟨S, X − min_eig·I⟩. Under a cap S is indefinite, and u·I ⪯ X ⪯ cap·u·I for some u."""
    if not problem.max_cond or not np.isfinite(S).all():
        return 0.0
    values = scipy.linalg.eigvalsh(S, check_finite=False)
    slope = values.clip(0).sum() + problem.max_cond * values.clip(max=0).sum()
    least = max(problem.floor, problem.diagonal_lower.max() / problem.max_cond)
    u = least if slope >= 0 else problem.diagonal_upper.min()
    return float(slope * u - problem.floor * values.sum())


def is_proven(problem: Problem, distance: float, bound: float) -> bool:
    """Whether a bound shows that the answer to a problem that is not convex is the nearest of all."""
    return distance - bound <= _GLOBAL * (distance + problem.norm(problem.target))


def is_tight(problem: Problem, X: Array, S: Array, tol: float) -> bool:
    """Whether S proves that X's distance is as near to the least as an error of `tol` could make it."""
    distance, size = problem.distance(X), problem.norm(X)
    return distance - lower_bound(problem, S) <= tol * (GAP_OF_DISTANCE * distance + GAP_OF_SIZE * size)


def _rounding(problem: Problem, S: Array) -> float:
    """Of ⟨S, X⟩, for each unit of X's trace. It is generous, since a false proof is far worse than none."""
    return 4 * rounding_level(problem.n) * np.abs(S).max()


def refute(problem: Problem, S: Array) -> None:
    """Raise InfeasibleError if ⟨S, X − min_eig·I⟩ < 0 throughout the box, by more than rounding.

    Any principal submatrix of S is semidefinite too. They are tried in order of S's diagonal, and the
    smallest that gives a proof names the conflict.
    """
    lower, upper = problem.implied_box()
    capped = np.flatnonzero(np.isfinite(problem.diagonal_upper))
    order = capped[np.argsort(-(S.diagonal() * problem.sizes())[capped], kind="stable")]
    if problem.ties or problem.max_cond:
        return _refute_structured(problem, S, order)
    maximiser = np.where(S > 0, upper, lower) - problem.floor * np.eye(problem.n)
    block = np.ix_(order, order)
    terms = S[block] * maximiser[block]
    totals = np.cumsum(2 * np.tril(terms).sum(axis=1) - terms.diagonal())  # over each leading block
    rounding = _rounding(problem, S) * np.cumsum(problem.sizes()[order])
    for last in np.flatnonzero(totals < -rounding)[:1]:
        culprits = order[: last + 1]
        # The proof does not rest on how S was made: any negative eigenvalue counts against it.
        deficit = max(-scipy.linalg.eigvalsh(S[np.ix_(culprits, culprits)])[0], 0.0)
        if totals[last] + deficit * problem.diagonal_upper[culprits].sum() < -rounding[last]:
            reason = f"their bounds and fixed entries force an eigenvalue below {problem.floor:g}"
            raise problem.names.conflict(culprits, reason)


def _refute_structured(problem: Problem, S: Array, order: Array) -> None:
    """Ties and a cap keep the terms from adding up, so each submatrix is a test of its own."""
    (lower, upper), cap = problem.implied_box(), problem.max_cond

    def proves(count: int) -> bool:
        part, block = np.zeros(S.shape), np.ix_(order[:count], order[:count])
        part[block] = S[block]
        mean = problem.ties.mean(part) if problem.ties else part
        best = np.where(mean > 0, upper, lower) - problem.floor * np.eye(problem.n)
        most = np.sum(mean[mean != 0] * best[mean != 0])
        most += _rounding(problem, S) * problem.sizes().sum() * (cap or 1.0)
        if cap:
            return bool(most < _least_product(problem, part))
        deficit = max(-scipy.linalg.eigvalsh(S[block])[0], 0.0)
        return bool(most + deficit * problem.diagonal_upper[order[:count]].sum() < 0)

    if len(order) and proves(len(order)):
        counts = [count for count in _TRIED if count < len(order)]
        fault = f"an eigenvalue below {problem.floor:g}" + (f" or a condition above {cap:g}" if cap else "")
        reason = f"their {'ties, ' * bool(problem.ties)}bounds and fixed entries force {fault}"
        raise problem.names.conflict(order[: next(filter(proves, counts), len(order))], reason)
