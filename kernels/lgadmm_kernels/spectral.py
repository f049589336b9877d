"""The projection on the positive semidefinite cone, and its derivative.

The projection of A = Qᵀ diag(λ) Q is A₊ = Qᵀ diag(max(λ, 0)) Q. Its derivative is (Qi and Sun, 2006)

    Δ → Qᵀ(Ω ∘ QΔQᵀ)Q,

where Ω_ab is 1 between two positive eigenvalues, 0 between two others, and λ_a/(λ_a − λ_b) across.

Only the smaller side of the spectrum, the rows P of Q, needs work. With R for the other rows, the derivative
of that side's part is PᵀW + WᵀP, where

    W = ½ (PΔ + (M ∘ PΔRᵀ) R),        M_ab = (|λ_a| − |λ_b|) / (|λ_a| + |λ_b|).

If that is the negative side, the projection's derivative is Δ minus this. A `derivative` is (basis, values,
panels, square): copies of Q and of λ, and workspace.
"""

import math

from . import lapack, tridiagonal
from .jit import Array, inner, kernel, outer
from .lapack import IDENTITY, LEFT, LOWER, PLAIN, TRANSPOSED, VECTORS, succeeded
from .packed import ROOT_TWO
from .updates import copy

_FEW = 0.1  # the share of the spectrum up to which bisection beats divide and conquer
_PANEL = 16  # columns that the reduction takes at once. LAPACK's own 32 measure a tenth slower

# An expansion's error is at most about this multiple of the squared distance from its base, over √n times the
# mean |λ|. That is near ‖V‖, but for the few large eigenvalues of a market, which do not bend the projection.
CURVATURE = 1.5
MOST_EXPANSIONS = 50  # from one base: they are blind to an eigenvalue that changes sign
SINGLE_NOISE = 1e-6  # the error of a projection in float32, relative to ‖V‖
_SINGLE_CLEARANCE = 20  # float32 serves while the allowance is this many times its noise,
_SINGLE_RANGE = 1e10  # and ‖V‖ is within this factor of 1


@inner
def single_will_do(size: float, allowance: float) -> bool:
    """For a projection of a matrix with this norm, to this error."""
    return allowance > _SINGLE_CLEARANCE * SINGLE_NOISE * size and 1 / _SINGLE_RANGE < size < _SINGLE_RANGE


@kernel
def decompose(matrix: Array, values: Array, work: Array, iwork: Array) -> bool:
    """Overwrite `matrix` with its eigenvectors. False if LAPACK failed."""
    n = len(values)
    lapack.syevd(VECTORS, LOWER, n, matrix, n, values, work, len(work), iwork[1:], len(iwork) - 1, iwork)
    return succeeded(iwork)


@kernel
def tridiagonalise(A: Array, diagonal: Array, beside: Array, tau: Array, work: Array, info: Array) -> None:
    """The first stage of `decompose`. A and `tau` receive the reflectors."""
    n = len(diagonal)
    lapack.sytrd(LOWER, n, A, n, diagonal, beside, tau, work, _PANEL * n, info)


@kernel
def divide_and_conquer(diagonal: Array, beside: Array, vectors: Array, work: Array, iwork: Array) -> bool:
    """The second: as `tridiagonal.eigenpairs`, for any spectrum."""
    n = len(diagonal)
    lapack.stedc(IDENTITY, n, diagonal, beside, vectors, n, work, len(work), iwork[1:], len(iwork) - 1, iwork)
    return succeeded(iwork)


@kernel
def back_transform(reflectors: Array, tau: Array, vectors: Array, work: Array, info: Array) -> None:
    """The third, which turns the tridiagonal matrix's eigenvectors into the first one's."""
    n = len(reflectors)
    lapack.ormtr(LEFT, LOWER, PLAIN, n, len(vectors), reflectors, n, tau, vectors, n, work, len(work), info)


@outer
def decompose_in_stages(matrix: Array, values: Array, work: Array, iwork: Array) -> bool:
    """As `decompose`, in float32, with the vectorised tridiagonal stage where that passes its own check."""
    n = len(values)
    reflectors, beside = work[: n * n].reshape(n, n), work[n * n : n * n + n]
    tau, rest = work[n * n + n : n * n + 2 * n], work[n * n + 2 * n :]
    copy(matrix.reshape(n * n), work[: n * n])
    tridiagonalise(reflectors, values, beside, tau, rest, iwork)
    is_found = tridiagonal.eigenpairs(values, beside, matrix)
    is_found = is_found or divide_and_conquer(values, beside, matrix, rest, iwork)
    back_transform(reflectors, tau, matrix, rest, iwork)
    return is_found


@kernel
def count_nonpositive(values: Array) -> int:
    count = 0
    for a in range(len(values)):
        count += values[a] <= 0
    return count


@inner
def smaller_side(values: Array) -> tuple[int, int]:
    """Of an ascending spectrum, about zero: its first place and its count."""
    n, split = len(values), count_nonpositive(values)
    return (0, split) if 2 * split <= n else (split, n - split)


@kernel
def _count_positive(values: Array, subdiag: Array) -> int:
    """Of a tridiagonal matrix's eigenvalues, by the signs of its pivots. −1 if those overflow."""
    count, pivot = 0, 1.0
    for i in range(len(values)):
        pivot = values[i] - (subdiag[i - 1] * (subdiag[i - 1] / pivot) if i else 0.0)
        pivot = pivot if pivot else -1e-300  # a zero counts as negative
        count += pivot > 0
    return -1 if math.isnan(pivot) else count


@kernel
def _few_positive(values: Array, subdiag: Array, vectors: Array, work: Array, iwork: Array) -> bool:
    """The positive eigenpairs of a tridiagonal matrix, if they are few enough to find one by one.

    `values` is its diagonal, and on success holds zeros and then those eigenvalues, in any order.
    """
    n, count = len(values), _count_positive(values, subdiag)
    if not 0 <= count <= _FEW * n:
        return False
    found, rest, first = work[:n], work[n:], n - count
    counts, blocks, splits, spare = iwork[1:], iwork[3:], iwork[3 + n :], iwork[3 + 2 * n :]
    if count:  # by bisection, and then inverse iteration
        lapack.stebz(
            lapack.BY_INDEX, lapack.BY_BLOCK, n, 0.0, 0.0, first + 1, n, 0.0, values, subdiag,
            counts, counts[1:], found, blocks, splits, rest, spare, iwork,
        )  # fmt: skip
        if not succeeded(iwork) or counts[0] != count or not found[:count].min() > 0:
            return False
        out, failures = vectors[first:], spare[n:]
        lapack.stein(n, values, subdiag, count, found, blocks, splits, out, n, rest, spare, failures, iwork)
        if not succeeded(iwork):
            return False
    for a in range(n):
        values[a] = found[a - first] if a >= first else 0.0
    return True


@kernel
def decompose_positive(matrix: Array, vectors: Array, values: Array, work: Array, iwork: Array) -> bool:
    """Like `decompose`, but valid for the positive eigenvalues only, which saves transforming the others."""
    n, info, spare = len(values), iwork, iwork[1:]
    subdiag, tau, rest = work[:n], work[n : 2 * n], work[2 * n :]
    lapack.sytrd(LOWER, n, matrix, n, values, subdiag, tau, rest, len(rest), info)
    if succeeded(info) and not _few_positive(values, subdiag, vectors, rest, iwork):
        lapack.stedc(IDENTITY, n, values, subdiag, vectors, n, rest, len(rest), spare, len(spare), info)
        if not succeeded(info):
            return False
    positive = vectors[count_nonpositive(values) :]
    lapack.ormtr(LEFT, LOWER, PLAIN, n, len(positive), matrix, n, tau, positive, n, rest, len(rest), info)
    return succeeded(info)


@kernel
def signed_part(vectors: Array, values: Array, sign: float, out: Array) -> None:
    """out = Σ |λ| qᵀq over one sign's eigenvalues: semidefinite by construction. Spends their vectors."""
    n, split = len(values), count_nonpositive(values)
    first, count = (split, n - split) if sign > 0 else (0, split)
    for a in range(first, first + count):
        root = abs(values[a]) ** 0.5
        for i in range(n):
            vectors[a, i] *= root
    lapack.syrk(LOWER, PLAIN, n, count, 1.0, vectors[first:], n, 0.0, out, n)


@kernel
def mix(basis: Array, values: Array, first: int, count: int, panel: Array, scratch: Array) -> None:
    """Turn PΔ, in the first rows of `panel`, into W. P is the side of `count` rows that starts at `first`."""
    n = len(basis)
    start, others = 0 if first else count, n - count
    lapack.gemm(TRANSPOSED, PLAIN, others, count, n, 1.0, basis[start:], n, panel, n, 0.0, scratch, n)
    for a in range(count):
        own, theirs = values[first + a], values[start:]
        for b in range(others):
            scratch[a, b] *= (own + theirs[b]) / (own - theirs[b])
    lapack.gemm(PLAIN, PLAIN, n, count, others, 0.5, basis[start:], n, scratch, n, 0.5, panel, n)


@kernel
def expand(V: Array, base: Array, derivative: tuple, side: tuple, radius: float, out: Array) -> bool:
    """out = V₊ to first order about B, if V is within `radius` of it. All are packed; base is (B, B₊)."""
    (basis, values, panels, square), (first, count) = derivative, side
    n, start, distance = len(basis), 0, 0.0
    for i in range(n):
        new, old, row = V[start:], base[0, start:], square[i, i:]
        for j in range(n - i):
            row[j] = change = new[j] - old[j]
            distance += change * change
        row[0] *= ROOT_TWO
        start += n - i
    if not distance < radius * radius:
        return False

    P, panel = basis[first:], panels[0]
    lapack.symm(LEFT, LOWER, n, count, 1.0, square, n, P, n, 0.0, panel, n)
    mix(basis, values, first, count, panel, panels[1])
    lapack.syr2k(LOWER, PLAIN, n, count, 1.0, P, n, panel, n, 0.0, square, n)

    start = 0
    for i in range(n):
        new, old, row = V[start:], base[0, start:], square[i, i:]
        projected, result = base[1, start:], out[start:]
        row[0] /= ROOT_TWO
        for j in range(n - i):
            result[j] = projected[j] + (row[j] if first else new[j] - old[j] - row[j])
        start += n - i
    return True
