"""The dual function of Qi and Sun's Newton method, with its gradient and its generalised Hessian.

The problem is to find the semidefinite matrix Y nearest to G that meets linear constraints 𝒜(Y) = b:

    Y_ii = G_ii               on the diagonal
    Y_ij = G_ij               in a leading m×m block, where `mask` is 1
    √2 uᵀY v = value          for each of the active `bounds`

The dual variable z is a vector with an entry for each of these, in this order, and m² for the block.
With A₊ for the projection of A on the semidefinite cone,

    θ(z) = ½‖(G + 𝒜*z)₊‖² − bᵀz,        ∇θ(z) = 𝒜((G + 𝒜*z)₊) − b.

`bounds` is (vectors, spans, values, sizes). The k-th has u and v in vectors[:, k], which are zero outside
the ranges spans[:, k]. `basis`, `panels`, `first` and `count` are the derivative of the projection, as in
`spectral`, and `square` is workspace.
"""

import math

from .jit import Array, inner, kernel
from .lapack import PLAIN, TRANSPOSED, gemm
from .packed import ROOT_TWO
from .spectral import count_nonpositive, decompose, mix

_LEAST_CURVATURE = 1e-12  # keeps the preconditioner invertible where the Hessian has a row of zeros


@kernel
def _dot_within(row: Array, vector: Array, span: Array) -> float:
    total = 0.0
    for i in range(span[0], span[1]):
        total += row[i] * vector[i]
    return total


@kernel
def _add_within(multiple: float, vector: Array, span: Array, row: Array) -> None:
    for i in range(span[0], span[1]):
        row[i] += multiple * vector[i]


@kernel
def _at_entries(
    U: Array, V: Array, count: int, factor: float, mask: Array, square: Array, out: Array
) -> None:
    """out = 𝒜(factor·(UᵀV + VᵀU)) on the diagonal and the block, from the first `count` rows of U and V."""
    n, m = len(square), len(mask)
    for i in range(n):
        out[i] = 0.0
    for a in range(count):
        for i in range(n):
            out[i] += 2.0 * factor * U[a, i] * V[a, i]
    if m:
        gemm(PLAIN, TRANSPOSED, m, m, count, factor, U, n, V, n, 0.0, square, n)
    for i in range(m):
        for j in range(m):
            out[n + i * m + j] = mask[i, j] * (square[i, j] + square[j, i])


@kernel
def _at_bounds(U: Array, V: Array, count: int, factor: float, bounds: tuple, out: Array) -> None:
    """The same for the bounds, which end `out`."""
    vectors, spans, values, _ = bounds
    for k in range(len(values)):
        u, v, span_u, span_v = vectors[0, k], vectors[1, k], spans[0, k], spans[1, k]
        total = 0.0
        for a in range(count):
            total += _dot_within(U[a], u, span_u) * _dot_within(V[a], v, span_v)
            total += _dot_within(U[a], v, span_v) * _dot_within(V[a], u, span_u)
        out[k - len(values)] = ROOT_TWO * factor * total


@inner
def _assemble(G: Array, m: int, bounds: tuple, z: Array, out: Array) -> None:
    """out = G + 𝒜*z, in full."""
    n = len(G)
    for i in range(n):
        for j in range(n):
            out[i, j] = G[i, j]
        for j in range(m if i < m else 0):
            out[i, j] = G[i, j] + z[n + i * m + j]
        out[i, i] = G[i, i] + z[i]
    vectors, spans, values, _ = bounds
    for k in range(len(values)):
        for end in range(2):  # u vᵀ, and then v uᵀ
            for i in range(spans[end, k, 0], spans[end, k, 1]):
                multiple = z[n + m * m + k] * vectors[end, k, i] / ROOT_TWO
                _add_within(multiple, vectors[1 - end, k], spans[1 - end, k], out[i])


@inner
def _best_shift(eigenvalues: Array, trace: float) -> tuple[float, int]:
    """The t with Σ max(λ + t, 0) = trace, and how many of the λ + t are positive."""
    n, total, shift, count = len(eigenvalues), 0.0, 0.0, 0
    while count < n and (count == 0 or eigenvalues[n - 1 - count] + shift > 0):
        total += eigenvalues[n - 1 - count]
        count += 1
        shift = (trace - total) / count
    return shift, count


@kernel
def evaluate(G: Array, mask: Array, bounds: tuple, z: Array, gradient: Array, eigen: tuple) -> float:
    """Decompose G + 𝒜*z into the `eigen` workspace. Returns θ, or NaN if LAPACK failed.

    Adding t·I to that matrix keeps its eigenvectors. So z first moves to the minimum of θ along that line.
    """
    vectors, eigenvalues, work, iwork = eigen
    n, m, values = len(G), len(mask), bounds[2]
    _assemble(G, m, bounds, z, vectors)
    if not decompose(vectors, eigenvalues, work, iwork):
        return math.nan
    trace = 0.0
    for i in range(n):
        trace += G[i, i]
    shift, count = _best_shift(eigenvalues, trace)
    for i in range(n):
        eigenvalues[i] += shift
        z[i] += shift

    # The projection is Y = Qᵀ(ΛQ), over the positive eigenvalues.
    square, scaled = work[: n * n].reshape(n, n), work[n * n : 2 * n * n].reshape(n, n)
    positive, theta = vectors[n - count :], 0.0
    for a in range(count):
        eigenvalue = eigenvalues[n - count + a]
        theta += 0.5 * eigenvalue * eigenvalue
        for i in range(n):
            scaled[a, i] = eigenvalue * positive[a, i]
    _at_entries(positive, scaled, count, 0.5, mask, square, gradient)
    _at_bounds(positive, scaled, count, 0.5, bounds, gradient)

    # The terms in b.
    for i in range(n):
        gradient[i] -= G[i, i]
        theta -= G[i, i] * z[i]
        for j in range(m if i < m else 0):
            gradient[n + i * m + j] -= mask[i, j] * G[i, j]
            theta -= G[i, j] * z[n + i * m + j]
    for k in range(len(values)):
        gradient[n + m * m + k] -= values[k]
        theta -= values[k] * z[n + m * m + k]
    return theta


@kernel
def hessian_diagonal(
    basis: Array, panels: Array, square: Array, first: int, count: int, mask: Array, out: Array
) -> None:
    """The preconditioner, Σ_ab Ω_ab Q_ai² Q_bj² for the entry (i, j). That is exact if i = j.

    A bound gets the mean of those on the diagonal.
    """
    n, is_negative_side = len(basis), first == 0
    for a in range(n):
        for i in range(n):
            square[a, i] = basis[a, i] * basis[a, i]
    gemm(PLAIN, PLAIN, n, count, n, 1.0, square, n, panels[0], n, 0.0, panels[1], n)
    for a in range(count):
        for i in range(n):
            panels[2, a, i] = square[first + a, i]
    _at_entries(panels[2], panels[1], count, -1.0 if is_negative_side else 1.0, mask, square, out)
    mean = 0.0
    for i in range(n + mask.size):
        out[i] = max(out[i] + is_negative_side, _LEAST_CURVATURE)
        mean += out[i] / n if i < n else 0.0
    for i in range(n + mask.size, len(out)):
        out[i] = mean


@kernel
def hessian_product(
    derivative: tuple, first: int, count: int, mask: Array, bounds: tuple, ridge: Array, h: Array, out: Array
) -> None:
    """out = 𝒜(Qᵀ(Ω ∘ Q (𝒜*h) Qᵀ) Q) + ridge·h. `derivative` is (basis, panels, square)."""
    (basis, panels, square), (vectors, spans, values, _) = derivative, bounds
    n, m, side, panel = len(basis), len(mask), basis[first:], panels[1]

    # panel = side·𝒜*h, for the eigenvectors of the smaller side of the spectrum.
    for a in range(count):
        for i in range(n):
            panel[a, i] = side[a, i] * h[i]
    for i in range(m):
        for j in range(m):
            square[i, j] = h[n + i * m + j]
    if m:
        gemm(PLAIN, PLAIN, m, count, m, 1.0, square, n, side, n, 1.0, panel, n)
    for k in range(len(values)):
        for end in range(2):
            u, v, span_u, span_v = vectors[end, k], vectors[1 - end, k], spans[end, k], spans[1 - end, k]
            for a in range(count):
                multiple = h[n + m * m + k] / ROOT_TWO * _dot_within(side[a], u, span_u)
                _add_within(multiple, v, span_v, panel[a])

    mix(basis, panels[0], count, panel, panels[2])
    is_negative_side = first == 0  # whose derivative is the identity less the one that is wanted
    sign = -1.0 if is_negative_side else 1.0
    _at_entries(side, panel, count, sign, mask, square, out)
    _at_bounds(side, panel, count, sign, bounds, out)
    for i in range(len(out)):
        out[i] += (is_negative_side + ridge[i]) * h[i]


@kernel
def measure(G: Array, m: int, sizes: Array, gradient: Array, curvature: Array) -> tuple[float, float]:
    """‖g‖/√n, for the gradient g relative to the diagonal or a bound's size; and the answer's relative error.

    The error has two parts. Making the diagonal exact rescales entries by up to ½ max|g|. And the next Newton
    step would move the answer by at most √(gᵀ Hessian⁻¹ g), for which its diagonal `curvature` stands in.
    """
    n, squares, worst, step = len(G), 0.0, 0.0, 0.0
    for k in range(len(gradient)):
        if k < n + m * m:
            i, j = (k, k) if k < n else ((k - n) // m, (k - n) % m)
            square = gradient[k] ** 2 / (G[i, i] * G[j, j])
        else:
            square = (gradient[k] / sizes[k - n - m * m]) ** 2
        squares += square
        worst = max(worst, square)
        step += square / curvature[k]
    return (squares / n) ** 0.5, 0.5 * worst**0.5 + (step / n) ** 0.5


@kernel
def perturb(
    G: Array, step: Array, gradient: Array, vectors: Array, eigenvalues: Array, basis: Array, panels: Array
) -> float:
    """In place of `evaluate` after a short step: move the positive eigenvectors to first order.

    Each q_a gains c_a/λ_a, where c = (Ω ∘ Q diag(step) Qᵀ) Q. Then Y = Σ λ_a q_aᵀq_a is semidefinite by
    construction, and the gradient is exact for it. Returns an estimate of Y's error: its term of second
    order, and any eigenvalue that the step could take across zero. Only the diagonal may be constrained,
    and the positive side of the spectrum must be the smaller.
    """
    n, first = len(G), count_nonpositive(eigenvalues)
    changes, second_order, crossing = panels[1], 0.0, 0.0
    for a in range(n):
        squared_move = 0.0
        for i in range(n):
            squared_move += (basis[a, i] * step[i]) ** 2
        crossing += max(squared_move**0.5 - abs(eigenvalues[a]), 0.0) ** 2
    for a in range(n - first):
        for i in range(n):
            changes[a, i] = basis[first + a, i] * step[i]
    mix(basis, panels[0], n - first, changes, panels[2])
    for i in range(n):
        gradient[i] = -G[i, i]
    for a in range(first, n):
        eigenvalue, vector, change = eigenvalues[a], vectors[a], changes[a - first]
        for i in range(n):
            vector[i] += change[i] / eigenvalue
            gradient[i] += eigenvalue * vector[i] ** 2
            second_order += change[i] ** 2 / eigenvalue
    return second_order + crossing**0.5
