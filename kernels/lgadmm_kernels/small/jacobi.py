"""Jacobi's eigenvalue method, in the lanes (Golub and Van Loan, 2013).

A symmetric A is held as A = Qᵀ B Q. Q is orthogonal, and each sweep of rotations brings B nearer to diagonal,
quadratically in the end. No branch depends on the data, so eight matrices keep in step. When A changes a
little, its old Q is a good start, and one sweep is about enough.
"""

from ..jit import Array, inner
from .dense import UPPER, multiply
from .lanes import Lanes, Mask, maximum, spread, sqrt, where

# Beside entries of order 1, one this small is simply dropped. That avoids 0/0, and subnormal numbers.
_NEGLIGIBLE = 1e-20


@inner
def sweep(B: Array, Q: Array, moving: Mask, rotations: Array) -> Lanes:
    """Zero each entry of B above the diagonal in turn, in the `moving` lanes. Returns ‖off(B)‖_F.

    The order is odd-even (Luk and Park, 1989). A round rotates the neighbours (0, 1), (2, 3), … or
    (1, 2), (3, 4), …, and each pair also changes places, so that after n rounds every two have met.
    A round's rotations are independent, and act on B in 2×2 blocks. `rotations` is n×2 workspace.
    """
    n = len(B)
    for number in range(n):
        first = number & 1
        for p in range(first, n - 1, 2):
            rotations[p, 0], rotations[p, 1] = _diagonalise_block(B, p, moving)
        for p in range(first, n - 1, 2):
            c, s = rotations[p, 0], rotations[p, 1]
            for q in range(p + 2, n - 1, 2):
                top_left, bottom_left = _rotated(B[p, q], B[p + 1, q], c, s)
                top_right, bottom_right = _rotated(B[p, q + 1], B[p + 1, q + 1], c, s)
                cosine, sine = rotations[q, 0], rotations[q, 1]
                B[p, q], B[p, q + 1] = _rotated(top_left, top_right, cosine, sine)
                B[p + 1, q], B[p + 1, q + 1] = _rotated(bottom_left, bottom_right, cosine, sine)
            if first:  # the first variable has no partner in this round
                B[0, p], B[0, p + 1] = _rotated(B[0, p], B[0, p + 1], c, s)
            if (n - first) & 1:  # nor has the last
                B[p, n - 1], B[p + 1, n - 1] = _rotated(B[p, n - 1], B[p + 1, n - 1], c, s)
            for k in range(n):
                Q[p, k], Q[p + 1, k] = _rotated(Q[p, k], Q[p + 1, k], c, s)
    total = spread(0.0)
    for q in range(n):
        for p in range(q):
            total += B[p, q] * B[p, q]
    return sqrt(2.0 * total)


@inner
def _rotated(x: Lanes, y: Lanes, cosine: Lanes, sine: Lanes) -> tuple[Lanes, Lanes]:
    return cosine * x - sine * y, sine * x + cosine * y


@inner
def _diagonalise_block(B: Array, p: int, moving: Mask) -> tuple[Lanes, Lanes]:
    """The 2×2 block at (p, p), by the smaller angle and then a quarter turn. Returns the cosine and sine."""
    top, entry, bottom = B[p, p], B[p, p + 1], B[p + 1, p + 1]
    half_gap = 0.5 * (bottom - top)
    radius = sqrt(half_gap * half_gap + entry * entry)
    tangent = entry / (half_gap + where(half_gap < 0.0, -radius, radius))
    tangent = where(abs(entry) > _NEGLIGIBLE, tangent, 0.0)
    cosine = 1.0 / sqrt(1.0 + tangent * tangent)
    B[p, p] = where(moving, bottom + tangent * entry, top)
    B[p, p + 1] = where(moving, 0.0, entry)
    B[p + 1, p + 1] = where(moving, top - tangent * entry, bottom)
    return where(moving, -tangent * cosine, 1.0), where(moving, cosine, 0.0)


@inner
def signed_part(B: Array, Q: Array, sign: float, factor: Array, out: Array) -> None:
    """out = Σ |λ| qᵀq over the eigenvalues of one sign. As a product F Fᵀ, it is always semidefinite."""
    n = len(B)
    for a in range(n):
        root = sqrt(maximum(sign * B[a, a], 0.0))
        for i in range(n):
            factor[i, a] = root * Q[a, i]
    multiply(factor, factor, out, UPPER)
