"""Products and positive definite systems, in the lanes. `factorise` and `substitute` take numbers too."""

from ..jit import Array, inner

WHOLE, UPPER, ADD_TO_UPPER = range(3)


@inner
def multiply(A: Array, B: Array, out: Array, part: int) -> None:
    """A Bᵀ, for square matrices. `part` says what `out` gets of it.

    It takes two rows by two at a time, which halves the loads. An odd last row is simply done twice.
    """
    n = len(A)
    for i in range(0, n, 2):
        i2 = min(i + 1, n - 1)
        for j in range(0 if part == WHOLE else i, n, 2):
            j2 = min(j + 1, n - 1)
            top_left = top_right = bottom_left = bottom_right = 0.0
            if part == ADD_TO_UPPER:
                top_left, top_right = out[i, j], out[i, j2]
                bottom_left, bottom_right = out[i2, j], out[i2, j2]
            for k in range(n):
                top_left += A[i, k] * B[j, k]
                top_right += A[i, k] * B[j2, k]
                bottom_left += A[i2, k] * B[j, k]
                bottom_right += A[i2, k] * B[j2, k]
            out[i, j], out[i, j2] = top_left, top_right
            out[i2, j], out[i2, j2] = bottom_left, bottom_right


@inner
def factorise(A: Array, n: int) -> None:
    """A = L D Lᵀ for the leading n×n block, from its upper triangle, without pivoting.

    L goes below the diagonal, and 1/D on it. A is positive definite if and only if all of D is positive.
    """
    for i in range(n):
        pivot = A[i, i]
        for j in range(i):
            total = A[j, i]
            for k in range(j):
                total -= A[i, k] * A[j, k]
            A[i, j] = total  # L_ij D_j, until the row is complete
        for j in range(i):
            entry = A[i, j] * A[j, j]
            pivot -= entry * A[i, j]
            A[i, j] = entry
        A[i, i] = 1.0 / pivot


@inner
def substitute(factors: Array, n: int, x: Array) -> None:
    """x ← A⁻¹x, given what `factorise` left of A."""
    for i in range(n):
        total = x[i]
        for k in range(i):
            total -= factors[i, k] * x[k]
        x[i] = total
    for i in range(n):
        x[i] *= factors[i, i]
    for i in range(n - 1, 0, -1):
        known = x[i]
        for k in range(i):
            x[k] -= factors[i, k] * known
