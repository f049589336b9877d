"""The projection on the positive semidefinite cone, and its derivative.

The projection of A = Qᵀ diag(λ) Q is A₊ = Qᵀ diag(max(λ, 0)) Q. Its derivative is (Qi and Sun, 2006)

    Δ → Qᵀ(Ω ∘ QΔQᵀ)Q,

where Ω_ab is 1 between two positive eigenvalues, 0 between two others, and λ_a/(λ_a − λ_b) across.

Only the rows of Ω on the smaller side of the spectrum are formed: `count` of them, from row `first`. If that
is the negative side, the result is the derivative of the negative part: Δ minus the above. `basis` is a copy
of Q, panels[0] is Ω, and the other two panels are workspace.
"""

import math

from . import lapack
from .jit import Array, kernel
from .lapack import IDENTITY, LEFT, LOWER, PLAIN, TRANSPOSED, VECTORS, succeeded

_FEW = 0.1  # the share of the spectrum up to which bisection beats divide and conquer


@kernel
def decompose(matrix: Array, values: Array, work: Array, iwork: Array) -> bool:
    """Overwrite `matrix` with its eigenvectors. False if LAPACK failed."""
    n = len(values)
    lapack.syevd(VECTORS, LOWER, n, matrix, n, values, work, len(work), iwork[1:], len(iwork) - 1, iwork)
    return succeeded(iwork)


@kernel
def count_nonpositive(values: Array) -> int:
    count = 0
    for a in range(len(values)):
        count += values[a] <= 0
    return count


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
def linearize(vectors: Array, values: Array, basis: Array, omega: Array) -> tuple[int, int]:
    """Copy the eigenvectors to `basis` and fill `omega`; return the smaller side's first row and count.

    Ω is halved within the side, because the products below add each term to its transpose.
    """
    n = len(values)
    split = count_nonpositive(values)
    first, count = (0, split) if 2 * split <= n else (split, n - split)
    for a in range(n):
        for i in range(n):
            basis[a, i] = vectors[a, i]
    for a in range(count):
        own = abs(values[first + a])
        for b in range(n):
            omega[a, b] = own / (own + abs(values[b]))
        for b in range(first, first + count):
            omega[a, b] = 0.5
    return first, count


@kernel
def mix(basis: Array, omega: Array, count: int, panel: Array, scratch: Array) -> None:
    """panel = (Ω ∘ panel Qᵀ) Q, on its first `count` rows."""
    n = len(basis)
    lapack.gemm(TRANSPOSED, PLAIN, n, count, n, 1.0, basis, n, panel, n, 0.0, scratch, n)
    for a in range(count):
        for b in range(n):
            scratch[a, b] *= omega[a, b]
    lapack.gemm(PLAIN, PLAIN, n, count, n, 1.0, basis, n, scratch, n, 0.0, panel, n)


@kernel
def differentiate(basis: Array, panels: Array, first: int, count: int, delta: Array) -> None:
    """Replace `delta` by the derivative along it."""
    n = len(basis)
    side, panel = basis[first:], panels[1]
    lapack.symm(LEFT, LOWER, n, count, 1.0, delta, n, side, n, 0.0, panel, n)
    mix(basis, panels[0], count, panel, panels[2])
    lapack.syr2k(LOWER, PLAIN, n, count, 1.0, side, n, panel, n, 0.0, delta, n)
