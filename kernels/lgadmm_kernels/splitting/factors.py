"""The factors of a positive definite matrix, and the solves with them."""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Array, inner, kernel, overridable
from ..lapack import LOWER, PLAIN, RIDGES, TRANSPOSED, gemv, potrf, succeeded, trsv

DENSE, WOODBURY, SPARSE = range(3)


class Factor(NamedTuple):
    """One of three kinds, each of which leaves some arrays empty.

    DENSE      `values` holds the Cholesky factors of diagonal blocks, which begin at `starts`.
    WOODBURY   Of diag(`pivots`) + Bᵀ W B: `values` holds the factor of W⁻¹ + B diag(`pivots`)⁻¹ Bᵀ.
    SPARSE     (I + L) diag(`pivots`) (I + L)ᵀ, of the unknowns in that `order`, with L in compressed columns.
               Unknowns past the right-hand side's length border the system, and their side is zero.
    """

    kind: int
    values: Array
    starts: Array
    rows: Array
    order: Array
    pivots: Array
    B: Array
    work: Array


@kernel
def factorise_blocks(matrix: Array, diagonal: Array, starts: Array, out: Array, info: Array) -> None:
    """The Cholesky factors, end to end, of the blocks of matrix + diag(diagonal). NaN where one fails."""
    place = 0
    for block in range(len(starts) - 1):
        n = starts[block + 1] - starts[block]
        source, factor, added = matrix[place:], out[place : place + n * n], diagonal[starts[block] :]
        place += n * n
        for ridge in RIDGES:
            for k in range(n * n):
                factor[k] = source[k]
            for i in range(n):
                entry = factor[i * n + i] + added[i]
                factor[i * n + i] = (1 + ridge) * entry if entry > 0 else 1.0
            if n == 1:
                factor[0] = math.sqrt(factor[0])
                break
            potrf(LOWER, n, factor, n, info)
            if succeeded(info):
                break
            factor[0] = math.nan


@inner
def _solve_blocks(factors: Array, starts: Array, r: Array) -> None:
    place = 0
    for block in range(len(starts) - 1):
        n = starts[block + 1] - starts[block]
        if n == 1:
            r[starts[block]] /= factors[place] ** 2
        else:
            trsv(LOWER, PLAIN, PLAIN, n, factors[place:], n, r[starts[block] :], 1)
            trsv(LOWER, TRANSPOSED, PLAIN, n, factors[place:], n, r[starts[block] :], 1)
        place += n * n


@inner
def _solve_sparse(factor: Factor, r: Array) -> None:
    values, rows, order, z = factor.values, factor.rows, factor.order, factor.work
    starts = factor.starts.view(np.uint64)
    for j in range(len(z)):
        z[j] = r[order[j]] if order[j] < len(r) else 0.0
    for j in range(len(z)):
        known = z[j]
        for k in range(starts[j], starts[j + 1]):
            z[rows[k]] -= values[k] * known
    for j in range(len(z) - 1, -1, -1):
        total = z[j] / factor.pivots[j]
        for k in range(starts[j], starts[j + 1]):
            total -= values[k] * z[rows[k]]
        z[j] = total
        if order[j] < len(r):
            r[order[j]] = total


@overridable
@kernel
def solve(factor: Factor, r: Array) -> None:
    """Replace r by the solution."""
    if factor.kind == DENSE:
        _solve_blocks(factor.values, factor.starts, r)
    elif factor.kind == SPARSE:
        _solve_sparse(factor, r)
    else:  # D⁻¹(r − Bᵀ(W⁻¹ + B D⁻¹Bᵀ)⁻¹ B D⁻¹r)
        n, scaled, middle = len(r), factor.work, factor.work[len(r) :]
        for j in range(n):
            scaled[j] = r[j] / factor.pivots[j]
        gemv(TRANSPOSED, n, len(middle), 1.0, factor.B, n, scaled, 1, 0.0, middle, 1)
        _solve_blocks(factor.values, factor.starts, middle)
        gemv(PLAIN, n, len(middle), -1.0, factor.B, n, middle, 1, 1.0, r, 1)
        for j in range(n):
            r[j] /= factor.pivots[j]


@kernel
def add_gram(B: tuple, transpose: tuple, w: Array, upper: tuple, work: Array) -> None:
    """upper += the upper triangle of Bᵀ diag(w) B, for which it has room. `work` is zero before and after.

    Each matrix is (values, sorted indices, starts): B by rows, and the other two by columns.
    """
    values, columns, starts = B
    entries, rows, firsts = transpose
    out, places, tops = upper
    for j in range(len(firsts) - 1):
        for a in range(firsts[j], firsts[j + 1]):
            k = rows[a]
            factor = w[k] * entries[a]
            for b in range(starts[k], starts[k + 1]):
                if columns[b] > j:
                    break
                work[columns[b]] += factor * values[b]
        for a in range(tops[j], tops[j + 1]):
            out[a] += work[places[a]]
            work[places[a]] = 0.0
