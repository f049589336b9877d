"""LAPACK on each of a run of cliques: projections, and Cholesky factorisations.

A `run` is a first clique and the one after its last. Runs that differ touch different copies, so threads can
share them out. Workspaces must suit the largest clique of the run.
"""

import math

import numpy as np

from .. import packed, spectral, updates, validity
from ..fronts import eliminate_first
from ..jit import Array, borrowed, inner, kernel
from ..packed import ROOT_TWO

# The figures of a clique's last decomposition: its error, √n times its mean |λ|, and the expansions since.
NOISE, SPREAD, EXPANSIONS = range(3)

# Times a block's order and its trace: above the rounding of its eigenvalues, here and in a user's own check.
_RIDGE, _LEAST_RIDGE = 2e-15, 1e-100


@kernel
def project(tree: tuple, run: tuple, V: Array, Y: Array, error: float, memory: tuple, work: tuple) -> None:
    """Y = V₊ in each clique, to a root mean square `error`, as `lgadmm.linalg.projection` describes.

    `memory` keeps, for each clique, the matrix B that was last decomposed and B₊; B's eigenvectors and
    eigenvalues; and its figures. A matrix on which LAPACK fails comes out as NaN.
    """
    tree, memory, work, V, Y = borrowed((tree, memory, work, V, Y))
    starts, offsets = tree[0], tree[3]
    bases, vectors, eigenvalues, figures = memory
    single, double, iwork = work
    for k in range(run[0], run[1]):
        first, stop, n = offsets[k], offsets[k + 1], starts[k + 1] - starts[k]
        given, out, own = V[first:stop], Y[first:stop], figures[k]
        base = bases[2 * first : 2 * stop].reshape(2, stop - first)
        basis = vectors[2 * first - starts[k] : 2 * stop - starts[k + 1]].reshape(n, n)
        values, allowance = eigenvalues[starts[k] : starts[k + 1]], error * math.sqrt(stop - first)

        if allowance > own[NOISE] and own[EXPANSIONS] < spectral.MOST_EXPANSIONS:
            radius = math.sqrt((allowance - own[NOISE]) * own[SPREAD] / spectral.CURVATURE)
            panels, square = single[: 2 * n * n].reshape(2, n, n), single[2 * n * n : 3 * n * n].reshape(n, n)
            side = spectral.smaller_side(values)
            if spectral.expand(given, base, (basis, values, panels, square), side, radius, out):
                own[EXPANSIONS] += 1
                continue

        size = updates.norm(given)
        is_single = spectral.single_will_do(size, allowance)
        if is_single:
            _project_in_single(given, out, basis, values, single, iwork)
        else:
            _project_in_double(given, out, basis, values, double, iwork)
        updates.copy(given, base[0])
        updates.copy(out, base[1])
        own[NOISE], own[SPREAD], own[EXPANSIONS] = is_single * spectral.SINGLE_NOISE * size, 0.0, 0.0
        for a in range(n):
            own[SPREAD] += abs(values[a]) / math.sqrt(n)


@inner
def _project_in_single(V: Array, out: Array, basis: Array, values: Array, work: Array, iwork: Array) -> None:
    n = len(values)
    matrix, found, rest = work[: n * n].reshape(n, n), work[n * n : n * n + n], work[n * n + n :]
    packed.unpack(V, matrix)
    _rebuild(
        spectral.decompose_in_stages(matrix, found, rest, iwork), matrix, found, rest, basis, values, out
    )


@inner
def _project_in_double(V: Array, out: Array, basis: Array, values: Array, work: Array, iwork: Array) -> None:
    n = len(values)
    matrix, found, rest = work[: n * n].reshape(n, n), work[n * n : n * n + n], work[n * n + n :]
    packed.unpack(V, matrix)
    _rebuild(spectral.decompose(matrix, found, rest, iwork), matrix, found, rest, basis, values, out)


@inner
def _rebuild(
    is_found: bool, vectors: Array, found: Array, work: Array, basis: Array, values: Array, out: Array
) -> None:
    """Keep the eigenpairs, and pack their positive part."""
    n = len(values)
    for a in range(n):
        values[a] = found[a]
        for i in range(n):
            basis[a, i] = vectors[a, i]
    product = work[: n * n].reshape(n, n)
    spectral.signed_part(vectors, found, 1.0, product)
    packed.pack(product, out)
    if not is_found:
        out[0] = math.nan


@inner
def _gather(x: Array, entry: Array, sign: float, out: Array) -> None:
    """The upper triangle of one clique's block of sign·X, for that clique's part of `entry`."""
    n, start = len(out), 0
    for a in range(n):
        row, source = out[a, a:], entry[start:]
        for b in range(n - a):
            row[b] = sign * x[source[b]]
        row[0] *= ROOT_TWO
        start += n - a


@kernel
def negative_parts(tree: tuple, run: tuple, x: Array, out: Array, work: Array, iwork: Array) -> None:
    """The copies `out` receive what makes each clique's block of X definite: (−X)₊, and a small ridge."""
    tree, x, out, work = borrowed((tree, x, out, work))
    starts, offsets, entry = tree[0], tree[3], tree[6]
    for k in range(run[0], run[1]):
        n = starts[k + 1] - starts[k]
        block, vectors = work[: n * n].reshape(n, n), work[n * n : 2 * n * n].reshape(n, n)
        values, rest = work[2 * n * n : 2 * n * n + n], work[2 * n * n + n :]
        _gather(x, entry[offsets[k] :], -1.0, block)
        ridge = _LEAST_RIDGE
        for a in range(n):
            ridge += _RIDGE * n * abs(block[a, a])
        is_found = spectral.decompose_positive(block, vectors, values, rest, iwork)
        spectral.signed_part(vectors, values, 1.0, block)
        for a in range(n):
            block[a, a] += ridge
        packed.pack(block, out[offsets[k] :])
        if not is_found:
            out[offsets[k]] = math.nan


@kernel
def are_definite(tree: tuple, run: tuple, x: Array, work: Array, info: Array) -> bool:
    """Whether each clique's block of X has a Cholesky factor."""
    tree, x, work = borrowed((tree, x, work))
    starts, offsets, entry = tree[0], tree[3], tree[6]
    for k in range(run[0], run[1]):
        n = starts[k + 1] - starts[k]
        block = work[: n * n].reshape(n, n)
        _gather(x, entry[offsets[k] :], 1.0, block)
        if not (eliminate_first(block, n, info) and math.isfinite(block[n - 1, n - 1])):
            return False
    return True


@kernel
def eliminate(tree: tuple, run: tuple, x: Array, shift: float, work: Array, info: Array) -> bool:
    """A stretch of the Cholesky factorisation of X − shift·I. False if a pivot is not positive.

    Each clique eliminates its own variables, and leaves the Schur complement on its separator in x. So the
    runs must be taken in order. The factor is not kept.
    """
    tree, x, work = borrowed((tree, x, work))
    starts, owned, offsets, entry = tree[0], tree[2], tree[3], tree[6]
    for k in range(run[0], run[1]):
        n, own = starts[k + 1] - starts[k], owned[k + 1] - owned[k]
        front = work[: n * n].reshape(n, n)
        _gather(x, entry[offsets[k] :], 1.0, front)
        for a in range(own):
            front[a, a] -= shift
        if not (eliminate_first(front, own, info) and math.isfinite(front[own - 1, own - 1])):
            return False
        start = offsets[k + 1] - (n - own) * (n - own + 1) // 2
        for a in range(own, n):
            row, places = front[a, a:], entry[start:]
            row[0] /= ROOT_TWO
            for b in range(n - a):
                x[places[b]] = row[b]
            start += n - a
    return True


@kernel
def exceed(stack: Array, shift: float, out: Array) -> None:
    """Whether each matrix of a stack, less shift·I, has a Cholesky factor."""
    n = stack.shape[1]
    shifts, scratch, info = np.full(n, shift), np.empty((n, n)), np.empty(1, np.int32)
    for k in range(len(stack)):
        out[k] = validity.exceeds(stack[k], shifts, scratch, info)
