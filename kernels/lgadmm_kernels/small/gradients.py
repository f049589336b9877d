"""The gradient of ⟨G, X⟩ by the input, in the lanes, where only the diagonal is constrained.

The weights are H_ij = d_i d_j. With D = diag(d), let J be the derivative of the projection on the cone at
D (X − floor·I) D − D⁻¹ S D⁻¹, and G' = D⁻¹ G D⁻¹. Then y solves

    diag J(diag y) = diag J(G'),

whose matrix is the Jacobian of `newton` (Qi and Sun, 2006). Off the diagonal the gradient is
D J(G' − diag y) D. The gradient by the value at which X_ii is held is d_i² y_i.
"""

from ..jit import Array, borrowed, inner, kernel
from . import jacobi
from .dense import ADD_TO_UPPER, UPPER, WHOLE, multiply, substitute
from .lanes import WIDTH, any_lane, maximum, spread, with_lane, zeros
from .newton import factorise_jacobian

_MOST_SWEEPS = 20  # about 7 are needed
_DIAGONAL = 1e-10  # the norm that may stay off the diagonal of a matrix whose eigenvalues are about 1
_LEAST_PIVOT = 1e-3  # the Jacobian has a ridge of 1e-8, which must not show beside this
_TINY = 1e-300  # keeps 0/0 out of Ω


@kernel
def gradients(X: Array, S: Array, G: Array, d: Array, floor: float, out: Array, is_done: Array) -> None:
    """For stacks. G need not be symmetric. `is_done` is false where the Jacobian is nearly singular."""
    X, S, G, d, out, is_done = borrowed((X, S, G, d, out, is_done))
    n = len(d)
    B, Q, J, scratch = zeros((n, n)), zeros((n, n)), zeros((n, n)), zeros((n, n))
    Z, transposed, y, rotations = zeros((n, n)), zeros((n, n)), zeros((n,)), zeros((n, 2))
    for first in range(0, len(X), WIDTH):
        for i in range(n):
            for j in range(n):
                B[i, j] = Q[i, j] = 1.0 if i == j else 0.0
        count = min(WIDTH, len(X) - first)
        for lane in range(count):
            _load(X[first + lane], S[first + lane], G[first + lane], d, floor, lane, B, Z)
        unfinished = spread(1.0) > 0.0
        for _ in range(_MOST_SWEEPS):
            unfinished = unfinished & (jacobi.sweep(B, Q, unfinished, rotations) > _DIAGONAL)
            if not any_lane(unfinished):
                break
        factorise_jacobian(B, Q, J, scratch)
        _solve(B, Q, J, Z, y, transposed, scratch)

        is_sound = ~unfinished
        for i in range(n):  # J holds the pivots' reciprocals
            is_sound = is_sound & (J[i, i] > 0.0) & (J[i, i] < 1.0 / _LEAST_PIVOT)
            Z[i, i] = y[i]
        for lane in range(count):
            is_done[first + lane] = is_sound[lane]
            for i in range(n):
                for j in range(i + 1):
                    out[first + lane, i, j] = out[first + lane, j, i] = d[i] * d[j] * Z[j, i][lane]


@inner
def _load(X: Array, S: Array, G: Array, d: Array, floor: float, lane: int, B: Array, Z: Array) -> None:
    """Put the point in a lane of B, and G' in one of Z. If S is zero, B stays the identity, and so is J."""
    n, of_X, of_S = len(d), 0.0, 0.0
    for i in range(n):
        of_X += X[i, i] * (d[i] * d[i])
        of_S += S[i, i] / (d[i] * d[i])
    for i in range(n):
        for j in range(i + 1):
            H = d[i] * d[j]
            Z[j, i] = Z[i, j] = with_lane(Z[j, i], lane, 0.5 * (G[i, j] + G[j, i]) / H)
            if of_S > 0.0:
                above = X[i, j] - floor if i == j else X[i, j]
                B[j, i] = with_lane(B[j, i], lane, (H * above - S[i, j] / H) * (n / (of_X + of_S)))


@inner
def _solve(B: Array, Q: Array, J: Array, Z: Array, y: Array, transposed: Array, scratch: Array) -> None:
    """Find y, and turn the upper triangle of Z from G' into J(G' − diag y). Ω takes the place of B."""
    n = len(B)
    for a in range(n):
        y[a] = B[a, a]
    for a in range(n):
        for b in range(n):
            B[a, b] = (maximum(y[a], 0.0) + maximum(y[b], 0.0)) / (abs(y[a]) + abs(y[b]) + _TINY)
            transposed[a, b] = Q[b, a]

    multiply(Q, Z, scratch, WHOLE)
    multiply(scratch, Q, Z, UPPER)
    _weigh(B, Z, scratch)
    for i in range(n):
        y[i] = 0.0
    for a in range(n):
        for i in range(n):
            total = spread(0.0)
            for b in range(n):
                total += scratch[a, b] * transposed[i, b]
            y[i] += Q[a, i] * total
    substitute(J, n, y)

    for a in range(n):
        for i in range(n):
            scratch[a, i] = -Q[a, i] * y[i]
    multiply(scratch, Q, Z, ADD_TO_UPPER)
    _weigh(B, Z, Q)
    multiply(transposed, Q, scratch, WHOLE)
    multiply(scratch, transposed, Z, UPPER)


@inner
def _weigh(omega: Array, upper: Array, out: Array) -> None:
    """out = Ω ∘ a symmetric matrix, given by its upper triangle."""
    for a in range(len(out)):
        for b in range(a + 1):
            out[a, b] = out[b, a] = omega[b, a] * upper[b, a]
