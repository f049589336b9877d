"""The projection on the positive semidefinite cone, and its derivative.

The derivative at Qᵀ diag(λ) Q maps Δ to Qᵀ(Ω ∘ QΔQᵀ)Q, where Ω is 1 between two positive eigenvalues, 0
between two others, and λa / (λa − λb) across. Only the rows of Ω on the smaller side of the spectrum are
formed. If that is the negative side, the result is the derivative of the negative part: Δ minus the above.
"""

import math

from .jit import Array, kernel
from .lapack import (
    BY_BLOCK,
    BY_INDEX,
    IDENTITY,
    LEFT,
    LOWER,
    PLAIN,
    TRANSPOSED,
    VECTORS,
    gemm,
    ormtr,
    stebz,
    stedc,
    stein,
    succeeded,
    syevd,
    symm,
    syr2k,
    syrk,
    sytrd,
)

_FEW = 0.1  # the share of the spectrum up to which bisection beats divide and conquer


@kernel
def decompose(matrix: Array, values: Array, work: Array, iwork: Array) -> bool:
    """Overwrite `matrix` with its eigenvectors. False if LAPACK failed."""
    n = len(values)
    syevd(VECTORS, LOWER, n, matrix, n, values, work, len(work), iwork[1:], len(iwork) - 1, iwork)
    return succeeded(iwork)


@kernel
def count_nonpositive(values: Array) -> int:
    count = 0
    for a in range(len(values)):
        count += values[a] <= 0
    return count


@kernel
def _count_positive(values: Array, beside: Array) -> int:
    """Of a tridiagonal matrix's eigenvalues, by the signs of its pivots. −1 if those overflow."""
    count, pivot = 0, 1.0
    for i in range(len(values)):
        pivot = values[i] - (beside[i - 1] * (beside[i - 1] / pivot) if i else 0.0)
        pivot = pivot if pivot else -1e-300
        count += pivot > 0
    return -1 if math.isnan(pivot) else count


@kernel
def _few_positive(values: Array, beside: Array, vectors: Array, work: Array, iwork: Array) -> bool:
    """The positive eigenpairs of a tridiagonal matrix, if they are few enough to find one by one.

    `values` is its diagonal, and on success holds zeros and then those eigenvalues, in any order.
    """
    n, count = len(values), _count_positive(values, beside)
    if not 0 <= count <= _FEW * n:
        return False
    found, rest, blocks, splits, spare = work[:n], work[n:], iwork[3:], iwork[3 + n :], iwork[3 + 2 * n :]
    if count:
        stebz(
            BY_INDEX, BY_BLOCK, n, 0.0, 0.0, n - count + 1, n, 0.0, values, beside, iwork[1:], iwork[2:],
            found, blocks, splits, rest, spare, iwork,
        )  # fmt: skip
        if not succeeded(iwork) or iwork[1] != count or not found[:count].min() > 0:
            return False
        stein(
            n,
            values,
            beside,
            count,
            found,
            blocks,
            splits,
            vectors[n - count :],
            n,
            rest,
            spare,
            spare[n:],
            iwork,
        )
        if not succeeded(iwork):
            return False
    for a in range(n):
        values[a] = found[a - n + count] if a >= n - count else 0.0
    return True


@kernel
def decompose_side(
    matrix: Array, either: bool, vectors: Array, values: Array, work: Array, iwork: Array
) -> float:
    """Like `decompose` of sign·matrix, but valid for its positive eigenvalues only. Spends `matrix`.

    Returns the sign, or NaN if LAPACK failed. It is 1, unless `either` will do and the negative eigenvalues
    are both the fewer and the smaller in sum. So the positive part can be had from them without cancellation.
    """
    n, sign = len(values), 1.0
    beside, reflectors, rest = work[:n], work[n : 2 * n], work[2 * n :]
    sytrd(LOWER, n, matrix, n, values, beside, reflectors, rest, len(rest), iwork)
    if either and 2 * _count_positive(values, beside) > n and values.sum() > 0:
        sign = -1.0
        for i in range(n):
            values[i], beside[i] = -values[i], -beside[i]
    if succeeded(iwork) and not _few_positive(values, beside, vectors, rest, iwork):
        stedc(IDENTITY, n, values, beside, vectors, n, rest, len(rest), iwork[1:], len(iwork) - 1, iwork)
        if not succeeded(iwork):
            return math.nan
    first = count_nonpositive(values)
    ormtr(LEFT, LOWER, PLAIN, n, n - first, matrix, n, reflectors, vectors[first:], n, rest, len(rest), iwork)
    return sign if succeeded(iwork) else math.nan


@kernel
def signed_part(vectors: Array, values: Array, sign: float, out: Array) -> None:
    """out = Σ |λ| qᵀq over one sign's eigenvalues: semidefinite by construction. Spends their vectors."""
    n, split = len(values), count_nonpositive(values)
    first, count = (split, n - split) if sign > 0 else (0, split)
    for a in range(first, first + count):
        root = abs(values[a]) ** 0.5
        for i in range(n):
            vectors[a, i] *= root
    syrk(LOWER, PLAIN, n, count, 1.0, vectors[first:], n, 0.0, out, n)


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
    gemm(TRANSPOSED, PLAIN, n, count, n, 1.0, basis, n, panel, n, 0.0, scratch, n)
    for a in range(count):
        for b in range(n):
            scratch[a, b] *= omega[a, b]
    gemm(PLAIN, PLAIN, n, count, n, 1.0, basis, n, scratch, n, 0.0, panel, n)


@kernel
def differentiate(basis: Array, panels: Array, first: int, count: int, delta: Array) -> None:
    """Replace `delta` by the derivative along it. panels[0] is Ω; the other two are scratch."""
    n = len(basis)
    side, panel = basis[first:], panels[1]
    symm(LEFT, LOWER, n, count, 1.0, delta, n, side, n, 0.0, panel, n)
    mix(basis, panels[0], count, panel, panels[2])
    syr2k(LOWER, PLAIN, n, count, 1.0, side, n, panel, n, 0.0, delta, n)
