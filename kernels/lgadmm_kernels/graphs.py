"""Chordal patterns, and the Newton matrices of their cliques."""

from .jit import Array, kernel


@kernel
def eliminate(pattern: Array, order: Array, earlier: Array, counts: Array) -> int:
    """Order the variables by maximum cardinality search, and fill the pattern in until it is chordal.

    `earlier` and `counts` start as zeros. Row v of `earlier` receives the neighbours of the v-th variable
    that come before it. Returns the number of entries added, which is zero just if the pattern was chordal.
    """
    n = len(pattern)
    for v in range(n):
        best = 0
        for i in range(n):
            if counts[i] > counts[best]:
                best = i
        order[v], counts[best] = best, -2 * n
        for i in range(n):
            counts[i] += pattern[best, i]
        for u in range(v):
            earlier[v, u] = pattern[best, order[u]]
    added = 0
    for v in range(n - 1, 0, -1):
        parent = v - 1
        while parent > 0 and not earlier[v, parent]:
            parent -= 1
        for u in range(parent):
            added += earlier[v, u] & ~earlier[parent, u]
            earlier[parent, u] |= earlier[v, u]
    return added


@kernel
def congruence_matrix(K: Array, rows: Array, columns: Array, out: Array) -> None:
    """The upper triangle of the matrix of Δ → K Δ K, between the listed entries of a symmetric Δ.

    An entry off the diagonal stands for itself and its mirror image.
    """
    for e in range(len(rows)):
        first, second, line = K[rows[e]], K[columns[e]], out[e]
        share = 0.5 if rows[e] == columns[e] else 1.0
        for f in range(e, len(rows)):
            c, d = rows[f], columns[f]
            line[f] = (share if c == d else 2 * share) * (first[c] * second[d] + first[d] * second[c])


@kernel
def add_at(update: Array, positions: Array, front: Array) -> None:
    """Add a symmetric matrix to those rows and columns of a larger one; upper triangles only."""
    for e in range(len(positions)):
        for f in range(e, len(positions)):
            front[min(positions[e], positions[f]), max(positions[e], positions[f])] += update[e, f]
