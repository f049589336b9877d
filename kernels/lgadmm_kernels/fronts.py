"""The dense parts of Newton equations in a matrix's entries. Symmetric matrices hold their upper triangles.

A front is such a part of the multifrontal method. Its first variables are eliminated, which leaves their rows
of the Cholesky factor, and an update for the front of its parent.
"""

from .jit import Array, kernel
from .lapack import LOWER, PLAIN, RIGHT, TRANSPOSED, potrf, succeeded, syrk, trsm


@kernel
def symmetric_products(U: Array, V: Array, rows: Array, columns: Array, is_upper: bool, out: Array) -> None:
    """Column f of `out` gets the listed entries of u vᵀ + v uᵀ, halved on the diagonal, from U's and V's."""
    for e in range(len(rows)):
        i, j, start = rows[e], columns[e], e if is_upper else 0
        share, line = 0.5 if i == j else 1.0, out[e, start:]
        u_i, u_j, v_i, v_j = U[i, start:], U[j, start:], V[i, start:], V[j, start:]
        for f in range(len(line)):
            line[f] = share * (u_i[f] * v_j[f] + v_i[f] * u_j[f])


@kernel
def add_at(update: Array, positions: Array, front: Array) -> None:
    """Add a symmetric matrix to those rows and columns of a larger one."""
    for e in range(len(positions)):
        for f in range(e, len(positions)):
            front[min(positions[e], positions[f]), max(positions[e], positions[f])] += update[e, f]


@kernel
def eliminate_first(front: Array, count: int, info: Array) -> bool:
    """In place. False if the block of those `count` variables is not definite."""
    size, entries = len(front), front.ravel()
    potrf(LOWER, count, front, size, info)
    if count < size and succeeded(info):
        beside, rest = entries[count:], entries[count * (size + 1) :]
        trsm(RIGHT, LOWER, TRANSPOSED, PLAIN, size - count, count, 1.0, front, size, beside, size)
        syrk(LOWER, PLAIN, size - count, count, -1.0, beside, size, 1.0, rest, size)
    return succeeded(info)


@kernel
def substitute_forward(factor: Array, r: Array) -> None:
    """With a front's rows of the factor, on its variables' part of the right-hand side."""
    for e in range(len(factor)):
        r[e] = solved = r[e] / factor[e, e]
        row, rest = factor[e, e + 1 :], r[e + 1 :]
        for f in range(len(row)):
            rest[f] -= solved * row[f]


@kernel
def substitute_backward(factor: Array, r: Array) -> None:
    for e in range(len(factor) - 1, -1, -1):
        row, rest, total = factor[e, e + 1 :], r[e + 1 :], r[e]
        for f in range(len(row)):
            total -= row[f] * rest[f]
        r[e] = total / factor[e, e]
