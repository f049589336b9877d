"""The gradient of ⟨G, X⟩ by the input, for one answer: where there is one, and in the caller's units."""

from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...iteration.driver import Status
from ...runtime.threads import serial_blas
from ..problem import features
from ..problem.answer import Answer
from ..problem.arrays import read_aligned
from ..problem.covariance import products_of_deviations
from ..problem.model import Problem
from ..problem.structure import analyse
from . import plain
from .adjoint import linearized, solve_adjoint
from .prices import nearness

_REASONS = {
    features.L1: "the nearest matrix need not be unique",
    features.MAX: "the nearest matrix need not be unique",
    features.LOADINGS: "the problem is not convex, and its answer can jump",
    features.CAP: "only the floor on the eigenvalues is differentiated",
    features.TIES: "only bounds, fixed entries and linear constraints are differentiated",
    features.UNKNOWN: "their values come from a second problem, which is not differentiated",
}
_UNEVEN = {features.WEIGHT_MATRIX, features.ZERO_WEIGHTS}  # the weights that no scaling makes equal
_LARGEST_IN_LANES = 32  # as for the solve: a matrix alone pays for all the lanes
_SERIAL_BELOW = 384  # the order, as for the solve: BLAS's threads gain nothing below it
_STATIONARY = 1e-2  # relative. A dual that misses X by more cannot tell which constraints hold
_OF_THE_LIGHTEST = 0.1  # a height below this share of the least W leaves the gradient about two digits
_ROUNDING = 1e-9  # of the sum of an average's coefficients


def vjp(answer: Answer, G: Any) -> Array:
    """Raises a ValueError that says why, where the exact gradient is not to be had."""
    problem = answer.problem
    _refuse_unsupported(answer)
    G = read_aligned("G", G, problem.names, problem.n, (2,))
    if not problem.n:  # every variable was skipped
        return G
    if not np.isfinite(G).all():
        return np.full(G.shape, np.nan)
    G = G / 2 + G.T / 2
    if not answer.covariances:
        return _in_problem_units(answer, G)[0]
    scale = products_of_deviations(answer.matrix)
    G *= scale
    gradient, of_coefficients = _in_problem_units(answer, G)
    return plain.by_covariances(gradient, G * answer.X + of_coefficients, problem.target, scale)


def _refuse_unsupported(answer: Answer) -> None:
    problem = answer.problem
    if answer.alpha is not None:
        raise ValueError("vjp does not apply to shrink, whose result is not the nearest matrix")
    if problem.given and problem.given.request.decimals is not None:
        raise ValueError("vjp does not apply to decimals: a rounded result moves by jumps")
    for feature in sorted(problem.features & _REASONS.keys()):
        raise ValueError(f"vjp does not apply to {feature}: {_REASONS[feature]}")
    if answer.status != Status.CONVERGED:
        raise ValueError("vjp does not apply to a result that did not converge: it is not the nearest matrix")
    if features.ZERO_WEIGHTS in problem.features and np.any((problem.H() == 0) & np.less(*problem.box())):
        raise ValueError("vjp does not apply to zero weights: the nearest matrix need not be unique")
    if answer.covariances and not answer.matrix.diagonal().all():
        raise ValueError("vjp does not apply to a variance of zero, whose root has no derivative")
    if problem.n and analyse(problem).null is not None:
        raise ValueError(
            "vjp does not apply where the constraints force a singular result, or an eigenvalue of min_eig: "
            "the answer then has no multipliers to differentiate"
        )


def _in_problem_units(answer: Answer, G: Array) -> tuple[Array, Array | float]:
    """The gradient by the target; and Σ_k A_k ∘ (the gradient by A_k), for the linear constraints."""
    problem = answer.problem
    weights = problem.weights
    is_vector = weights is not None and weights.ndim == 1 and weights.all()
    d = np.sqrt(weights) if weights is not None and is_vector else np.ones(problem.n)
    if problem.n <= _LARGEST_IN_LANES and problem.features <= plain.FEATURES:
        stacks = answer.X[None], answer.S[None], G[None]
        gradient, is_done = plain.gradients(*stacks, d, problem.floor, problem.kept is not None)
        if is_done[0]:
            return gradient[0], 0.0
    with serial_blas(problem.n < _SERIAL_BELOW):
        return _by_adjoint(answer, G, d)


def _by_adjoint(answer: Answer, G: Array, d: Array) -> tuple[Array, Array | float]:
    """It works on diag(d) X diag(d), which has equal weights if H_ij = d_i d_j."""
    problem, X, n = answer.problem, answer.X, len(G)
    multipliers, is_active = _active_constraints(answer)
    linear = problem.linear if is_active.any() else None
    of_constraints = linear.combination(multipliers) if linear else 0.0
    is_held = _held_entries(problem, X, answer.S + of_constraints)

    scale, W = np.outer(d, d), np.ones((n, n))
    if not (problem.features.isdisjoint(_UNEVEN) or is_held.all()):
        H = problem.H() / scale
        typical = np.sqrt(np.square(H[~is_held]).mean())
        scale *= typical
        W = np.square(H / typical)
        _refuse_inexact(answer, W[~is_held].min())
    point = scale * (X - problem.floor * np.eye(n)) - answer.S / scale if answer.S.any() else None
    scaled = linear and linear.scaled(np.sqrt(scale.diagonal()))
    free_weights = (scale * np.sqrt(W))[~is_held]  # H
    spread = free_weights.max() / free_weights.min() if free_weights.size else 1.0
    U, N, mu = solve_adjoint(linearized(point, n), G / scale, W, is_held, scaled, is_active, spread)

    U[is_held] = 0.0
    gradient = W * U if problem.kept is None else np.where(problem.kept, N, W * U)
    return scale * gradient, (of_constraints * U / scale - linear.combination(mu) * X if linear else 0.0)


def _refuse_inexact(answer: Answer, lightest: float) -> None:
    """J tells the eigenvalues of S from those of X − min_eig·I by their sign in the difference.

    An entry of little weight gives S an eigenvalue of about its W, of which `lightest` is the least. An exact
    answer has X − min_eig·I zero on the range of S. A solve leaves it at a height of

        ⟨S, X − min_eig·I⟩ / Σ S_ii size_i,

    and an eigenvalue of S below that gets the wrong sign.
    """
    problem, S = answer.problem, answer.S
    height = (np.sum(S * answer.X) - problem.floor * S.trace()) / (S.diagonal() @ problem.sizes or np.inf)
    if height > _OF_THE_LIGHTEST * lightest:
        raise ValueError("vjp needs a more accurate result where the weights lie so far apart; lower tol")


def _held_entries(problem: Problem, X: Array, dual: Array) -> Array:
    """Those that are fixed, and those that a bound holds: the dual would take them beyond it."""
    if problem.features.isdisjoint({features.BOUNDS, features.FREE_DIAGONAL, features.LINEAR}):
        return np.eye(problem.n, dtype=bool)
    H = np.broadcast_to(problem.H(), X.shape)
    lower, upper = problem.binding_box()
    divisor = np.where(H > 0, H, 1.0)
    unbounded = problem.target + dual / divisor / divisor
    if problem.norm(unbounded.clip(lower, upper) - X) > _STATIONARY * problem.norm(X):
        raise ValueError("vjp cannot tell which constraints hold, as the dual is too inexact; lower tol")
    # At an entry of little weight the dual may say nothing, and then X alone decides.
    near = nearness(problem)
    is_pushed = (unbounded < lower) | (unbounded > upper)
    is_at_bound = (lower + near >= X) | (upper - near <= X)
    is_explained = np.abs(unbounded.clip(lower, upper) - X) <= near
    return (lower == upper) | np.where(is_explained, is_pushed, is_at_bound)


def _active_constraints(answer: Answer) -> tuple[Array, Array]:
    """The multipliers of the linear constraints, and which of them hold."""
    problem, linear = answer.problem, answer.problem.linear
    if not linear:
        return np.zeros(0), np.zeros(0, bool)
    multipliers = np.zeros(len(linear.names)) if answer.multipliers is None else answer.multipliers
    is_active = (multipliers != 0) | (linear.lower == linear.upper)
    if answer.covariances or (problem.kept is not None and problem.kept.diagonal().any()):
        # An average and a matrix depend differently on the variances, and only coefficients tell them apart.
        scale = products_of_deviations(answer.X)
        for k in np.flatnonzero(is_active):
            A = linear.combination(linear.units * (np.arange(len(is_active)) == k)) * scale
            if not A.diagonal().any() and abs(A.sum() - 1) < _ROUNDING:
                raise ValueError(
                    f"vjp does not apply to the constraint {linear.names[k]!r}: it is an average of "
                    "correlations that binds, and the variances are part of the input"
                )
    return multipliers, is_active
