"""Symmetric matrices as vectors: the upper triangle by rows, the diagonal divided by √2.

Dot products of packed vectors are then half the Frobenius products of the matrices.
"""

from .jit import Array, kernel

ROOT_TWO = 2.0**0.5
STRIP = 32  # columns of a matrix that stay in cache while it is read across its rows


@kernel
def pack(matrix: Array, out: Array) -> None:
    n, start = len(matrix), 0
    for i in range(n):
        source, row = matrix[i, i:], out[start:]
        for j in range(n - i):
            row[j] = source[j]
        row[0] /= ROOT_TWO
        start += n - i


@kernel
def unpack(packed: Array, out: Array) -> None:
    n, start = len(out), 0
    for i in range(n):
        source, row = packed[start:], out[i, i:]
        for j in range(n - i):
            row[j] = source[j]
        row[0] *= ROOT_TWO
        start += n - i


@kernel
def mirror(matrix: Array) -> None:
    """Copy the upper triangle to the lower."""
    n = len(matrix)
    for strip in range(0, n, STRIP):
        for i in range(strip + 1, n):
            for j in range(strip, min(strip + STRIP, i)):
                matrix[i, j] = matrix[j, i]
