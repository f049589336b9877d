"""The dual function of Qi and Sun's Newton method, with its gradient and its generalised Hessian.

The problem is to find the semidefinite matrix Y nearest to G that meets linear constraints 𝒜(Y) = b:

    Y_ii = G_ii               on the diagonal
    Y_ij = G_ij               in a leading m×m block, where `mask` is 1
    √2 uᵀY v = value          for each of the active `bounds`

The dual variable z is a vector with an entry for each of these, in this order, and m² for the block.
With A₊ for the projection of A on the semidefinite cone,

    θ(z) = ½‖(G + 𝒜*z)₊‖² − bᵀz,        ∇θ(z) = 𝒜((G + 𝒜*z)₊) − b.

`bounds` is None, or (vectors, spans, values, sizes). The k-th has u and v in vectors[:, k], which are zero
outside the ranges spans[:, k]. The `derivative` of the projection, with its smaller side's `first` row and
`count`, is as in `spectral`.
"""

from .jit import Array, inner, kernel
from .lapack import PLAIN, TRANSPOSED, gemm
from .packed import ROOT_TWO
from .spectral import mix

Bounds = tuple[Array, Array, Array, Array] | None

_LEAST_CURVATURE = 1e-12  # keeps the preconditioner invertible where the Hessian has a row of zeros


@inner
def _dot_within(row: Array, vector: Array, span: Array) -> float:
    total = 0.0
    for i in range(span[0], span[1]):
        total += row[i] * vector[i]
    return total


@inner
def _add_within(multiple: float, vector: Array, span: Array, row: Array) -> None:
    for i in range(span[0], span[1]):
        row[i] += multiple * vector[i]


@inner
def _apply(
    U: Array, V: Array, count: int, factor: float, mask: Array, bounds: Bounds, square: Array, out: Array
) -> None:
    """out = 𝒜(factor·(UᵀV + VᵀU)), from the first `count` rows of U and V."""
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
    if bounds is not None:
        vectors, spans, values, _ = bounds
        for k in range(len(values)):
            u, v, span_u, span_v = vectors[0, k], vectors[1, k], spans[0, k], spans[1, k]
            total = 0.0
            for a in range(count):
                total += _dot_within(U[a], u, span_u) * _dot_within(V[a], v, span_v)
                total += _dot_within(U[a], v, span_v) * _dot_within(V[a], u, span_u)
            out[n + m * m + k] = ROOT_TWO * factor * total


@inner
def _times_adjoint(rows: Array, m: int, bounds: Bounds, h: Array, square: Array, out: Array) -> None:
    """out = rows·𝒜*h."""
    count, n = rows.shape
    for a in range(count):
        for i in range(n):
            out[a, i] = rows[a, i] * h[i]
    for i in range(m):
        for j in range(m):
            square[i, j] = h[n + i * m + j]
    if m:
        gemm(PLAIN, PLAIN, m, count, m, 1.0, square, n, rows, n, 1.0, out, n)
    if bounds is not None:
        vectors, spans, values, _ = bounds
        for k in range(len(values)):
            for end in range(2):  # u vᵀ, and then v uᵀ
                u, v, span_u, span_v = vectors[end, k], vectors[1 - end, k], spans[end, k], spans[1 - end, k]
                for a in range(count):
                    multiple = h[n + m * m + k] / ROOT_TWO * _dot_within(rows[a], u, span_u)
                    _add_within(multiple, v, span_v, out[a])


@kernel
def assemble(G: Array, m: int, bounds: Bounds, z: Array, out: Array) -> None:
    """out = G + 𝒜*z, in full."""
    n = len(G)
    for i in range(n):
        for j in range(n):
            out[i, j] = G[i, j]
        for j in range(m if i < m else 0):
            out[i, j] = G[i, j] + z[n + i * m + j]
        out[i, i] = G[i, i] + z[i]
    if bounds is not None:
        vectors, spans, values, _ = bounds
        for k in range(len(values)):
            for end in range(2):
                for i in range(spans[end, k, 0], spans[end, k, 1]):
                    multiple = z[n + m * m + k] * vectors[end, k, i] / ROOT_TWO
                    _add_within(multiple, vectors[1 - end, k], spans[1 - end, k], out[i])


@kernel
def centre(G: Array, eigenvalues: Array, z: Array) -> None:
    """Adding t·I keeps the eigenvectors. So move z to the least θ on that line, where Σ (λ + t)₊ = tr G."""
    n, count, shift, lacking = len(G), 0, 0.0, 0.0
    for i in range(n):
        lacking += G[i, i]
    while count < n and (count == 0 or eigenvalues[n - 1 - count] + shift > 0):
        lacking -= eigenvalues[n - 1 - count]
        count += 1
        shift = lacking / count
    for i in range(n):
        eigenvalues[i] += shift
        z[i] += shift


@kernel
def evaluate(
    G: Array, mask: Array, bounds: Bounds, z: Array, vectors: Array, values: Array, work: Array, out: Array
) -> float:
    """Returns θ, and puts its gradient in `out`, given the positive eigenpairs. `work` is two squares."""
    n, m, theta = len(G), len(mask), 0.0
    for a in range(len(values)):
        theta += 0.5 * values[a] * values[a]
        for i in range(n):
            work[0, a, i] = values[a] * vectors[a, i]
    _apply(vectors, work[0], len(values), 0.5, mask, bounds, work[1], out)

    # The terms in b.
    for i in range(n):
        out[i] -= G[i, i]
        theta -= G[i, i] * z[i]
        for j in range(m if i < m else 0):
            out[n + i * m + j] -= mask[i, j] * G[i, j]
            theta -= G[i, j] * z[n + i * m + j]
    if bounds is not None:
        for k in range(len(bounds[2])):
            out[n + m * m + k] -= bounds[2][k]
            theta -= bounds[2][k] * z[n + m * m + k]
    return theta


@kernel
def hessian_diagonal(derivative: tuple, first: int, count: int, mask: Array, out: Array) -> None:
    """The preconditioner, Σ_ab Ω_ab Q_ai² Q_bj² for the entry (i, j). That is exact if i = j.

    A bound gets the mean of those on the diagonal.
    """
    basis, values, panels, squares = derivative
    n, is_negative_side, omega, product = len(basis), first == 0, panels[0], panels[1]
    for a in range(n):
        for i in range(n):
            squares[a, i] = basis[a, i] * basis[a, i]
    for a in range(count):
        own = abs(values[first + a])
        for b in range(n):
            omega[a, b] = own / (own + abs(values[b]))
        for b in range(first, first + count):
            omega[a, b] = 0.5  # since `_apply` adds each term to its transpose
    gemm(PLAIN, PLAIN, n, count, n, 1.0, squares, n, omega, n, 0.0, product, n)
    _apply(squares[first:], product, count, -1.0 if is_negative_side else 1.0, mask, None, omega, out)
    mean = 0.0
    for i in range(n + mask.size):
        out[i] = max(out[i] + is_negative_side, _LEAST_CURVATURE)
        mean += out[i] / n if i < n else 0.0
    for i in range(n + mask.size, len(out)):
        out[i] = mean


@kernel
def hessian_product(
    derivative: tuple, first: int, count: int, mask: Array, bounds: Bounds, ridge: Array, h: Array, out: Array
) -> None:
    """out = 𝒜(Qᵀ(Ω ∘ Q (𝒜*h) Qᵀ) Q) + ridge·h."""
    basis, values, panels, square = derivative
    side, panel = basis[first : first + count], panels[0]
    _times_adjoint(side, len(mask), bounds, h, square, panel)
    mix(basis, values, first, count, panel, panels[1])
    is_negative_side = first == 0  # whose derivative is the identity less the one that is wanted
    _apply(side, panel, count, -1.0 if is_negative_side else 1.0, mask, bounds, square, out)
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
def perturb(derivative: tuple, m: int, bounds: Bounds, step: Array, vectors: Array, split: int) -> float:
    """In place of a decomposition after a short step: move the eigenvectors to first order.

    Each q_a gains w_a/λ_a, for its side's W of `spectral` along 𝒜*step. The positive side starts at `split`.
    Then Y = Σ λ_a q_aᵀq_a over it is semidefinite by construction, and so is the dual. Returns an estimate of
    Y's error: its term of second order, and any eigenvalue that the step could take across zero.
    """
    basis, values, panels, square = derivative
    n, changes = len(basis), panels[0]
    second_order = crossing = 0.0
    _times_adjoint(basis, m, bounds, step, square, changes)
    for a in range(n):
        squared_move = 0.0
        for i in range(n):
            squared_move += changes[a, i] ** 2
        crossing += max(squared_move**0.5 - abs(values[a]), 0.0) ** 2
    mix(basis, values, 0, split, changes, panels[1])
    mix(basis, values, split, n - split, changes[split:], panels[1])
    for a in range(n):
        inverse, squared_change = 1.0 / values[a] if values[a] else 0.0, 0.0
        for i in range(n):
            vectors[a, i] += inverse * changes[a, i]
            squared_change += changes[a, i] ** 2
        second_order += max(inverse, 0.0) * squared_change
    return second_order + crossing**0.5
