"""The optimality conditions of a calibration, differentiated, and the solution of their adjoint.

At the free entries W ∘ (X − C) = S + Σ λ_k A_k, for W = H². With J for the derivative of the projection on
the cone at X − min_eig·I − S (Qi and Sun, 2006), a change has dX = J(dX − dS). The conditions are
self-adjoint, so the gradient of ⟨G, X⟩ follows from the symmetric system

    U = J(G − N − Σ μ_k A_k),        ⟨A_k, U⟩ = 0,        U = R ∘ N.

R is 0 at the held entries and 1/(W − 1) at the free ones, so N is zero where W = 1. The gradient is W ∘ U by
a free entry of C, N by the value of a held one, and μ_k by a constraint's limit.

W and S may share any scale. With a least W of 1 the system would be semidefinite. With a mean W of 1 it is
not, but it takes a twentieth of the steps where the weights lie a hundred times apart.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from lgadmm_kernels import newton
from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import add_multiple, dot

from ...linalg.krylov import Operator
from ...linalg.spectrum import Derivative, Eigensolver
from ..problem.linear import Linear
from .orthonormal import Orthonormal

_ACCURACY = 1e-6  # of the residual, relative: the error that the default `tol` leaves in J itself
_ACCEPTED = 1e-5  # of the true residual, from which the recurrence's can drift
_ACCEPTED_SINGLE = 2 * _ACCURACY  # with products in float32, which must cost no digit
_ROUNDING = 1e-9  # relative to G: a residual that passes anyway, since J can leave nothing else of G
_USUAL_SPREAD = 100.0  # of H. Beyond it the above shrink in proportion, so the gradient keeps four digits
_MOST_STEPS = 5000  # about 10 are usual with equal weights, and 50 with bounds or other weights
_MOST_SINGLE_STEPS = 200  # a system that needs more is too ill-conditioned for float32
# A held R, relative to J's diagonal. Redundant constraints leave eigenvalues of about tol² in place of zero,
# which must not count as constraints of their own.
_RIDGE = 1e-10
_SAME_WEIGHT = 1e-12  # a W this near to 1 differs from it by rounding


class Adjoint(NamedTuple):
    U: Array
    N: Array
    mu: Array


class _Entries:
    """Symmetric matrices as the vectors of `lgadmm_kernels.newton`: the diagonal, then a leading block."""

    def __init__(self, n: int, order: int) -> None:
        self._n = n
        self.mask = 1.0 - np.eye(order)

    def of(self, matrix: Array) -> Array:
        order = len(self.mask)
        return np.append(matrix.diagonal(), matrix[:order, :order] * self.mask)

    def matrix(self, vector: Array) -> Array:
        n, order = self._n, len(self.mask)
        out = np.zeros((n, n))
        out[:order, :order] = vector[n:].reshape(order, order)
        np.fill_diagonal(out, vector[:n])
        return out

    def image(self, J: Derivative, vector: Array, ridge: Array) -> Array:
        """These entries of J(vector), plus ridge ∘ vector."""
        out = np.empty(len(vector))
        newton.hessian_product(J.arrays, *J.side, self.mask, None, ridge, vector, out)
        return out


def linearized(point: Array | None, n: int) -> Derivative:
    """J at the point; or for None, the identity."""
    eigen, J = Eigensolver(n), Derivative(n, np.float64)
    if point is None:
        eigen.vectors[:] = np.eye(n)
        eigen.values[:] = 1.0
    else:
        eigen.vectors[:] = point
        eigen.decompose()
    J.linearize(eigen)
    return J


def solve_adjoint(
    J: Derivative, G: Array, W: Array, is_held: Array, linear: Linear | None, is_active: Array, spread: float
) -> Adjoint:
    """Raises if the system cannot be solved.

    `is_active` marks the linear constraints that hold. `spread` is the largest H over the least. By that much
    the caller's units can magnify an error.
    """
    n, unit = len(G), np.abs(G).max() or 1.0
    G = G / unit
    is_unknown = is_held | (np.abs(W - 1) > _SAME_WEIGHT)
    coupled = np.flatnonzero(is_unknown.sum(axis=0) > is_unknown.diagonal())
    whole = _Entries(n, n)
    entries = whole if linear else _Entries(n, coupled.max(initial=-1) + 1)
    counted = entries.of(is_unknown)
    size = len(counted)

    curvature = np.empty(size)
    newton.hessian_diagonal(J.arrays, *J.side, entries.mask, curvature)
    R = entries.of(np.divide(1.0, W - 1, out=np.zeros((n, n)), where=is_unknown & ~is_held))
    R += _RIDGE * curvature * entries.of(is_held)
    scales, basis = counted / (curvature + R), None
    if linear:  # without the metric, a basis matrix's squared norm is about the harmonic mean of W
        inverse = np.divide(1.0, W, out=np.zeros((n, n)), where=~is_held)
        basis = Orthonormal(linear, is_active, np.sqrt(inverse))
        scales = np.append(scales, np.full(basis.size, inverse.sum() / max(np.count_nonzero(inverse), 1)))
    no_ridge = np.zeros(n + n * n)

    def image(J: Derivative, matrix: Array) -> Array:
        return whole.matrix(whole.image(J, whole.of(matrix), no_ridge))

    def observed(U: Array) -> Array:
        return np.append(entries.of(U), basis.values(U) if basis else [])

    def combined(unknowns: Array) -> Array:
        N = entries.matrix(unknowns[:size])
        return N + basis.combination(unknowns[size:]) if basis else N

    # The zeros in `scales` keep every iterate zero at the entries that are no unknowns.
    def apply(J: Derivative, unknowns: Array) -> Array:
        if not basis:
            return entries.image(J, unknowns, R)
        out = observed(image(J, combined(unknowns)))
        out[:size] += R * unknowns[:size]
        return out

    side, weights = observed(image(J, G)), np.abs(scales)
    tightening = min(_USUAL_SPREAD / spread, 1.0)
    rounding = (tightening * _ROUNDING) ** 2 * dot(G.ravel(), G.ravel())
    attempts = [(J, _MOST_STEPS, tightening * _ACCEPTED)]
    if tightening == 1:  # products in float32 take half the time, and nearly always suffice
        attempts.insert(0, (J.in_single(), _MOST_SINGLE_STEPS, _ACCEPTED_SINGLE))
    for rounded, most_steps, accepted in attempts:
        unknowns = _biconjugate_gradients(
            partial(apply, rounded), scales, side, tightening * _ACCURACY, most_steps
        )
        U = image(J, G - combined(unknowns))
        residual = observed(U)
        residual[:size] -= R * unknowns[:size]
        if dot(residual, weights * residual) <= accepted**2 * dot(side, weights * side) + rounding:
            break
    else:
        raise ValueError(
            "vjp could not solve its linear system: the weights lie too far apart, or the constraints "
            "leave only nearly singular matrices"
        )
    N, mu = entries.matrix(unknowns[:size]), unknowns[size:]
    if linear and basis:  # the basis left the constraints' held entries to N
        mu = basis.multipliers @ mu
        N -= linear.combination(mu) * is_held
    return Adjoint(unit * U, unit * N, unit * mu)


def _biconjugate_gradients(
    apply: Operator, scales: Array, b: Array, accuracy: float, most_steps: int
) -> Array:
    """A x = b, by the recurrences of conjugate gradients, with diag(scales) for the preconditioner's inverse.

    For symmetric matrices that are not definite they are those of biconjugate gradients (Fletcher, 1976).
    Those can break down, so the caller must check the residual.
    """
    x, residual, search, sizes = np.zeros(len(b)), b.copy(), scales * b, np.abs(scales)
    product, goal = dot(b, search), accuracy**2 * dot(b, sizes * b)
    for _ in range(most_steps):
        image = apply(search)
        if not (product and (curvature := dot(search, image))):
            break
        add_multiple(product / curvature, search, x)
        add_multiple(-product / curvature, image, residual)
        if not dot(residual, sizes * residual) > goal:
            break
        previous_search, search = search, scales * residual
        previous_product, product = product, dot(residual, search)
        add_multiple(product / previous_product, previous_search, search)
    return x
