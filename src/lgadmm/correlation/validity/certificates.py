"""What a semidefinite matrix S proves: a bound on the distance, or that there is no answer.

Every valid X has ⟨S, X − min_eig·I⟩ ≥ 0. So by weak duality (Boyd and Xiao, 2005),

    ½ distance² ≥ the minimum over the box of ½‖H ∘ (X − C)‖² − ⟨S, X − min_eig·I⟩,

of which each side of the problem states its share. No X is valid if that product is negative in all the box.

Linear constraints join S through their multipliers λ, since every valid X has λ_k ⟨A_k, X⟩ ≥ λ_k·limit too.
Where they force null vectors on X, S need be semidefinite only on what is orthogonal to those.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array
from lgadmm_kernels.small.problems import GAP_OF_DISTANCE, GAP_OF_SIZE

from ...linalg.projection import as_packed
from ..problem import norms
from ..problem.faces import Edge, edges
from ..problem.groups import restricted
from ..problem.model import Problem
from ..problem.spectral import EPS, rounding_level
from .floor import exceeds

_GLOBAL = 1e-6  # the gap, relative to the sizes involved, below which an optimum counts as global
_OF_A_PRODUCT = 4 * EPS  # the rounding of ⟨G, X⟩, relative to its terms
_OF_TOL = 0.1  # that slack may add to the distance, since the entries err by some ten times that
_MOSTLY_ZERO = 100  # a dual on one variable in this many, as of one bad family, is worked out on those alone
_TRIED = 2, 3, 4, 6, 10, 20  # numbers of variables to try as the conflict, where each needs its own test


def combined(problem: Problem, S: Array, multipliers: Array | None) -> tuple[Array, float]:
    """G = S + Σ λ_k A_k, and the least that ⟨G − S, X − min_eig·I⟩ can be within the linear constraints."""
    if multipliers is None or not (linear := problem.linear):
        return S, 0.0
    added, roots = linear.combination(multipliers), np.sqrt(problem.sizes)
    rounding = _OF_A_PRODUCT * float(
        np.abs(multipliers) @ linear.absolute.values(as_packed(np.outer(roots, roots)))
    )
    return S + added, linear.least(multipliers) - problem.floor * added.trace() - rounding


def lower_bound(problem: Problem, S: Array, multipliers: Array | None = None) -> float:
    """On the distance. It allows for rounding in the floor, which a huge dual would magnify."""
    involved = np.flatnonzero(S.diagonal())
    if problem.is_separable and _MOSTLY_ZERO * max(len(involved), 1) < problem.n:
        # Where S is zero, each entry only has to reach the box.
        moves = problem.nearest()
        moves -= problem.target
        moves[inside := np.ix_(involved, involved)] = 0.0
        of_part = lower_bound(restricted(problem, involved), S[inside]) if len(involved) else 0.0
        return math.hypot(of_part, problem.norm(moves))
    if problem.norm_name != "frobenius":
        return bound_in_norm(problem, S, multipliers).distance
    G, least = combined(problem, S, multipliers)
    least -= rounding_level(problem.n) * float(np.abs(S.diagonal()) @ problem.sizes)
    least += problem.least_lagrangian(G, problem.floor, problem.implied_box())
    least += problem.spectral.least_product(S, problem.diagonal_lower, problem.diagonal_upper)
    if problem.ties and not least > 0:  # ties cost something, whatever the dual
        return problem.distance(problem.evened().target)
    return math.sqrt(2 * least) if least > 0 else 0.0


def deficit_of(S: Array, roots: Array, found: Sequence[Edge]) -> float:
    """How far S is from semidefinite, relative to the sizes, off any null vectors that are forced."""
    S = S * np.outer(roots, roots)
    if found:
        basis = scipy.linalg.null_space(np.concatenate([edge.null for edge in found]) * roots)
        S = basis.T @ S @ basis
    if not S.any() or exceeds(np.ascontiguousarray(S), np.full(len(S), -EPS * len(S) * np.abs(S).max())):
        return 0.0  # to rounding, which a factorisation shows in a fifth of the time
    return max(-float(scipy.linalg.eigvalsh(S, check_finite=False)[0]), 0.0)


def bound_in_norm(problem: Problem, S: Array, multipliers: Array | None) -> norms.Bound:
    """In the l1 or the max norm. It would magnify a dual that is all rounding, so that is charged in full.

    Beside a free diagonal an entry with no weight has no limit, and would make the bound zero. But a matrix
    within a distance D has X_ii ≤ C_ii + D/H_ii. So a bound over those holds up to D, for any guess D.
    """
    G, least = combined(problem, S, multipliers)
    if not np.isfinite(G).all():
        return norms.Bound(0.0)
    roots = np.sqrt(problem.sizes)
    rounding = rounding_level(problem.n) * np.abs(S * np.outer(roots, roots)).max()
    least += problem.floor * G.trace() - problem.n * (rounding + deficit_of(S, roots, tuple(edges(problem))))
    C, H, box = problem.target, np.broadcast_to(problem.H(), G.shape), problem.implied_box()
    if not (is_open := (H == 0) & (np.isinf(box[0]) | np.isinf(box[1]))).any():
        return norms.bound(problem.norm_name, G, least, C, H, box)
    guess = 2 * norms.bound(problem.norm_name, G * ~is_open, least, C, H, box).distance
    growth = np.divide(guess, H.diagonal(), out=np.full(problem.n, np.inf), where=H.diagonal() > 0)
    highest = (C.diagonal() + growth).clip(problem.diagonal_lower, problem.diagonal_upper)
    found = norms.bound(
        problem.norm_name, G, least, C, H, dataclasses.replace(problem, diagonal_upper=highest).implied_box()
    )
    return found._replace(distance=min(found.distance, guess))


def is_proven(problem: Problem, distance: float, bound: float) -> bool:
    """Whether a bound shows that the answer to a problem that is not convex is the nearest of all."""
    return distance - bound <= _GLOBAL * (distance + problem.norm(problem.target))


def is_tight(problem: Problem, X: Array, S: Array, multipliers: Array | None, tol: float) -> bool:
    """Whether S proves that X's distance is as near to the least as an error of `tol` could make it."""
    distance, size = problem.distance(X), problem.norm(X)
    return distance - lower_bound(problem, S, multipliers) <= tol * (
        GAP_OF_DISTANCE * distance + GAP_OF_SIZE * size
    )


def is_complementary(problem: Problem, X: Array, multipliers: Array | None, tol: float) -> bool:
    """Whether Σ |λ_k|·slack_k, the linear constraints' part of the gap, is far within `tol`.

    Two nearly parallel ones have huge multipliers, and a tiny slack then stands for a large error in X.
    """
    if multipliers is None or not (linear := problem.linear):
        return True
    slack = np.abs(linear.values(as_packed(X)) - linear.limits(multipliers)) - linear.rounding(X)
    return np.abs(multipliers) @ slack.clip(0.0) <= _OF_TOL * tol * problem.distance(X) * problem.norm(X)


def refute(problem: Problem, S: Array) -> None:
    """Raise InfeasibleError if ⟨S, X − min_eig·I⟩ < 0 throughout the box, by more than rounding.

    Any principal submatrix of S is semidefinite too. They are tried in order of S's diagonal, and the
    smallest that gives a proof names the conflict.
    """
    capped = np.flatnonzero(np.isfinite(problem.diagonal_upper))
    order = capped[np.argsort(-(S.diagonal() * problem.sizes)[capped], kind="stable")]
    box, cap = problem.implied_box(), problem.spectral.max_cond
    # Of ⟨S, X⟩. It is generous, since a false proof is far worse than none.
    traces = np.cumsum(problem.sizes[order])
    rounding = 4 * rounding_level(problem.n) * np.abs(S).max() * (cap or 1.0) * traces

    def proves(count: int) -> bool:
        part = np.zeros(S.shape)
        block = np.ix_(order[:count], order[:count])
        part[block] = S[block]
        most = problem.products(part, problem.floor, box).sum()
        most += rounding[count - 1 if problem.is_separable else -1]
        if cap:
            return most < problem.spectral.least_product(part, problem.diagonal_lower, problem.diagonal_upper)
        # The proof does not rest on how S was made: any negative eigenvalue counts against it.
        deficit = max(-scipy.linalg.eigvalsh(S[block])[0], 0.0)
        return most + deficit * problem.diagonal_upper[order[:count]].sum() < 0

    if problem.is_separable:  # the terms add up, so one pass finds the first leading block that may do
        terms = problem.products(S, problem.floor, box)[np.ix_(order, order)]
        totals = np.cumsum(2 * np.tril(terms).sum(axis=1) - terms.diagonal())
        counts = list(np.flatnonzero(totals < -rounding)[:1] + 1)
    elif len(order) and proves(len(order)):
        counts = [*(count for count in _TRIED if count < len(order)), len(order)]
    else:
        counts = []
    for count in filter(proves, counts):
        fault = f"an eigenvalue below {problem.floor:g}" + (f" or a condition above {cap:g}" if cap else "")
        reason = f"their {'ties, ' * bool(problem.ties)}bounds and fixed entries force {fault}"
        raise problem.names.conflict(order[:count], reason)
