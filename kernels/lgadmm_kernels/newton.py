"""The dual semismooth Newton method of Qi and Sun: the nearest semidefinite matrix that keeps entries of G.

It keeps the diagonal, and the entries of a leading m×m block where `mask` is 1. It minimises
θ(Z) = ½‖(G + Z)₊‖² − ⟨G, Z⟩ over Z supported on those entries; the gradient is (G + Z)₊ − G there. Such a
matrix is held as a vector: its n diagonal entries, then the block, whose own diagonal is zero.

It also keeps `pairs` = (vectors, spans, goals): for each k, √2 aᵀX b = goals[0, k], where a and b are
vectors[:, k], which are zero outside spans[:, k]. These follow in the vector. goals[1] holds their sizes.
"""

import math

from .jit import Array, kernel
from .lapack import PLAIN, TRANSPOSED, gemm
from .packed import ROOT_TWO
from .spectral import count_nonpositive, decompose, mix

# Rows of the array `rows`, which holds every vector of the method.
DUAL, BASE, DIRECTION, GRADIENT, CURVATURE, RESIDUAL, SEARCH, PRODUCT = range(8)
ROWS = 8
# Entries of `marks`: θ and the relative gradient at BASE.
THETA, SLOPE = range(2)

_MOST_CG_STEPS = 200


@kernel
def start(rows: Array, marks: Array) -> None:
    for i in range(rows.shape[1]):
        rows[DUAL, i] = rows[BASE, i] = rows[DIRECTION, i] = 0.0
        rows[CURVATURE, i] = 1.0
    marks[THETA] = marks[SLOPE] = math.inf


@kernel
def _along(row: Array, vector: Array, span: Array) -> float:
    total = 0.0
    for i in range(span[0], span[1]):
        total += row[i] * vector[i]
    return total


@kernel
def _add_along(multiple: float, vector: Array, span: Array, row: Array) -> None:
    for i in range(span[0], span[1]):
        row[i] += multiple * vector[i]


@kernel
def _restrict_to_pairs(
    side: Array, panel: Array, count: int, factor: float, pairs: tuple, out: Array
) -> None:
    """Like `restrict`, for the end of `out`."""
    vectors, spans, goals = pairs
    for k in range(goals.shape[1]):
        a, b, in_a, in_b, total = vectors[0, k], vectors[1, k], spans[0, k], spans[1, k], 0.0
        for r in range(count):
            total += _along(side[r], a, in_a) * _along(panel[r], b, in_b)
            total += _along(side[r], b, in_b) * _along(panel[r], a, in_a)
        out[k - goals.shape[1]] = ROOT_TWO * factor * total


@kernel
def restrict(
    side: Array, panel: Array, count: int, factor: float, mask: Array, square: Array, out: Array
) -> None:
    """out = factor·(SᵀU + UᵀS) on the kept entries, for S and U `count` rows of `side` and `panel`."""
    n, m = len(square), len(mask)
    for i in range(n):
        out[i] = 0.0
    for a in range(count):
        for i in range(n):
            out[i] += 2.0 * factor * side[a, i] * panel[a, i]
    if m:
        gemm(PLAIN, TRANSPOSED, m, m, count, factor, side, n, panel, n, 0.0, square, n)
    for i in range(m):
        for j in range(m):
            out[n + i * m + j] = mask[i, j] * (square[i, j] + square[j, i])


@kernel
def evaluate(
    G: Array, mask: Array, pairs: tuple, rows: Array, vectors: Array, values: Array, work: Array, iwork: Array
) -> float:
    """Decompose G + Z, and return θ (NaN if LAPACK failed) with its gradient in `rows`.

    Adding a multiple of I to Z keeps the eigenvectors, so θ is first minimised along that line for free.
    """
    n, m, trace = len(G), len(mask), 0.0
    for i in range(n):
        for j in range(n):
            vectors[i, j] = G[i, j]
        for j in range(m if i < m else 0):
            vectors[i, j] = G[i, j] + rows[DUAL, n + i * m + j]
        vectors[i, i] = G[i, i] + rows[DUAL, i]
        trace += G[i, i]
    ends, spans, goals = pairs
    first_pair = n + m * m
    for k in range(goals.shape[1]):
        for end in range(2):
            for i in range(spans[end, k, 0], spans[end, k, 1]):
                multiple = rows[DUAL, first_pair + k] * ends[end, k, i] / ROOT_TWO
                _add_along(multiple, ends[1 - end, k], spans[1 - end, k], vectors[i])
    if not decompose(vectors, values, work, iwork):
        return math.nan
    total = shift = theta = 0.0
    count = 0
    while count < n and (count == 0 or values[n - 1 - count] + shift > 0):
        total += values[n - 1 - count]
        count += 1
        shift = (trace - total) / count
    for i in range(n):
        values[i] += shift
        rows[DUAL, i] += shift
    square, panel = work[: n * n].reshape(n, n), work[n * n : 2 * n * n].reshape(n, n)
    for a in range(count):
        value = values[n - count + a]
        theta += 0.5 * value * value
        for i in range(n):
            panel[a, i] = value * vectors[n - count + a, i]
    restrict(vectors[n - count :], panel, count, 0.5, mask, square, rows[GRADIENT])
    _restrict_to_pairs(vectors[n - count :], panel, count, 0.5, pairs, rows[GRADIENT])
    for k in range(goals.shape[1]):
        rows[GRADIENT, first_pair + k] -= goals[0, k]
        theta -= goals[0, k] * rows[DUAL, first_pair + k]
    for i in range(n):
        rows[GRADIENT, i] -= G[i, i]
        theta -= G[i, i] * rows[DUAL, i]
        for j in range(m if i < m else 0):
            rows[GRADIENT, n + i * m + j] -= mask[i, j] * G[i, j]
            theta -= G[i, j] * rows[DUAL, n + i * m + j]
    return theta


@kernel
def hessian_diagonal(
    basis: Array, panels: Array, square: Array, first: int, count: int, mask: Array, out: Array
) -> None:
    """The preconditioner: exact on the diagonal, its leading term in the block, and typical for pairs."""
    n = len(basis)
    for a in range(n):
        for i in range(n):
            square[a, i] = basis[a, i] * basis[a, i]
    gemm(PLAIN, PLAIN, n, count, n, 1.0, square, n, panels[0], n, 0.0, panels[1], n)
    for a in range(count):
        for i in range(n):
            panels[2, a, i] = square[first + a, i]
    restrict(panels[2], panels[1], count, 1.0 if first else -1.0, mask, square, out)
    kept, typical = n + mask.size, 0.0
    for i in range(kept):
        out[i] = max(out[i] + (first == 0), 1e-12)
        typical += out[i] / n if i < n else 0.0
    for i in range(kept, len(out)):
        out[i] = typical


@kernel
def hessian_product(
    basis: Array,
    panels: Array,
    square: Array,
    first: int,
    count: int,
    mask: Array,
    pairs: tuple,
    h: Array,
    out: Array,
) -> None:
    n, m, side, panel = len(basis), len(mask), basis[first:], panels[1]
    for a in range(count):
        for i in range(n):
            panel[a, i] = side[a, i] * h[i]
    for i in range(m):
        for j in range(m):
            square[i, j] = h[n + i * m + j]
    if m:
        gemm(PLAIN, PLAIN, m, count, m, 1.0, square, n, side, n, 1.0, panel, n)
    ends, spans, goals = pairs
    for k in range(goals.shape[1]):
        for end in range(2):
            vector, span, other, other_span = ends[end, k], spans[end, k], ends[1 - end, k], spans[1 - end, k]
            for a in range(count):
                _add_along(
                    h[n + m * m + k] / ROOT_TWO * _along(side[a], vector, span), other, other_span, panel[a]
                )
    mix(basis, panels[0], count, panel, panels[2])
    restrict(side, panel, count, 1.0 if first else -1.0, mask, square, out)
    _restrict_to_pairs(side, panel, count, 1.0 if first else -1.0, pairs, out)
    if first == 0:
        for i in range(len(out)):
            out[i] += h[i]


@kernel
def measure(G: Array, m: int, goals: Array, rows: Array) -> tuple[float, float]:
    """The gradient relative to the diagonal, and an estimate of the answer's relative error.

    The error has two parts: the rescaling that makes the diagonal exact, and what the next Newton step
    would change, which is at most √(gᵀ Hessian⁻¹ g).
    """
    n = len(G)
    squares = worst = step = 0.0
    for k in range(rows.shape[1]):
        if k < n + m * m:
            i, j = (k, k) if k < n else ((k - n) // m, (k - n) % m)
            relative = rows[GRADIENT, k] ** 2 / (G[i, i] * G[j, j])
        else:
            relative = (rows[GRADIENT, k] / goals[1, k - n - m * m]) ** 2
        squares += relative
        worst = max(worst, relative)
        step += relative / rows[CURVATURE, k]
    return (squares / n) ** 0.5, 0.5 * worst**0.5 + (step / n) ** 0.5


@kernel
def _aim(G: Array, rows: Array) -> None:
    """Put the Newton equation's right-hand side in RESIDUAL.

    A diagonal entry of (G + Z)₊ is convex in Z, and its logarithm is nearer to linear. Newton's method on
    the logarithm saves about one decomposition in five, but is trusted only within a factor of two.
    """
    moderate = rows.shape[1] == len(G)
    for i in range(len(G)):
        moderate &= -0.5 < rows[GRADIENT, i] / G[i, i] < 1.0
    for i in range(rows.shape[1]):
        gradient = rows[GRADIENT, i]
        rows[RESIDUAL, i] = -(G[i, i] + gradient) * math.log1p(gradient / G[i, i]) if moderate else -gradient


@kernel
def advance(
    G: Array,
    mask: Array,
    pairs: tuple,
    theta: float,
    slope: float,
    tol: float,
    rows: Array,
    marks: Array,
    side: tuple[int, int],
    basis: Array,
    panels: Array,
    square: Array,
) -> None:
    """Move Z on: by a Newton step if the point just evaluated is an improvement, else half way back.

    `side`, `basis` and `panels` are as `spectral.linearize` left them.
    """
    size = rows.shape[1]
    if not (theta < marks[THETA] or slope < 0.5 * marks[SLOPE]):  # near the end θ's change is below rounding
        for i in range(size):
            rows[DIRECTION, i] *= 0.5
            rows[DUAL, i] = rows[BASE, i] + rows[DIRECTION, i]
        return
    marks[THETA], marks[SLOPE] = theta, slope
    first, count = side
    hessian_diagonal(basis, panels, square, first, count, mask, rows[CURVATURE])
    _aim(G, rows)

    # Preconditioned conjugate gradients, to the accuracy that the step can use. Far from the answer the
    # Hessian can be singular, and the ridge keeps the step short.
    ridge, energy = 0.1 * min(slope, 1.0), 0.0
    for i in range(size):
        rows[DIRECTION, i] = 0.0
        rows[SEARCH, i] = rows[RESIDUAL, i] / rows[CURVATURE, i]
        energy += rows[RESIDUAL, i] * rows[SEARCH, i]
    forcing = min(0.1, max(slope**0.5 if size > len(G) else 0.1 * slope, 0.02 * tol / slope))
    goal = forcing * forcing * energy
    for _ in range(_MOST_CG_STEPS):
        hessian_product(basis, panels, square, first, count, mask, pairs, rows[SEARCH], rows[PRODUCT])
        bend = 0.0
        for i in range(size):
            rows[PRODUCT, i] += ridge * rows[CURVATURE, i] * rows[SEARCH, i]
            bend += rows[SEARCH, i] * rows[PRODUCT, i]
        if not bend > 0:
            break
        length, previous, energy = energy / bend, energy, 0.0
        for i in range(size):
            rows[DIRECTION, i] += length * rows[SEARCH, i]
            rows[RESIDUAL, i] -= length * rows[PRODUCT, i]
            energy += rows[RESIDUAL, i] ** 2 / rows[CURVATURE, i]
        if energy <= goal:
            break
        for i in range(size):
            rows[SEARCH, i] = rows[RESIDUAL, i] / rows[CURVATURE, i] + energy / previous * rows[SEARCH, i]
    for i in range(size):
        rows[BASE, i] = rows[DUAL, i]
        rows[DUAL, i] += rows[DIRECTION, i]


@kernel
def carry(G: Array, rows: Array, vectors: Array, values: Array, basis: Array, panels: Array) -> float:
    """In place of `evaluate` after a short step: turn the positive eigenvectors to first order.

    Needs the positive side to be the smaller, and no mask. The new factor's product is semidefinite by
    construction, and its gradient is exact. Returns an estimate of what the first order leaves out: that
    product's own second-order term, and any eigenvalue that the step could take across zero.
    """
    n, first = len(G), count_nonpositive(values)
    panel, second_order, crossing = panels[1], 0.0, 0.0
    for a in range(n):
        reach = 0.0
        for i in range(n):
            reach += (basis[a, i] * rows[DIRECTION, i]) ** 2
        crossing += max(reach**0.5 - abs(values[a]), 0.0) ** 2
    for a in range(n - first):
        for i in range(n):
            panel[a, i] = basis[first + a, i] * rows[DIRECTION, i]
    mix(basis, panels[0], n - first, panel, panels[2])
    for i in range(n):
        rows[GRADIENT, i] = -G[i, i]
    for a in range(first, n):
        value, vector, change = values[a], vectors[a], panel[a - first]
        for i in range(n):
            vector[i] += change[i] / value
            rows[GRADIENT, i] += value * vector[i] ** 2
            second_order += change[i] ** 2 / value
    return second_order + crossing**0.5
