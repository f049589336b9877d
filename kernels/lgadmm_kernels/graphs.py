"""Chordal patterns, and the search for cliques."""

from .jit import Array, kernel


@kernel
def eliminate(pattern: Array, order: Array, earlier: Array, counts: Array) -> int:
    """Order the variables by maximum cardinality search, and fill the pattern in until it is chordal.

    That is the method of Tarjan and Yannakakis (1984).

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
    # Each variable's earlier neighbours must be neighbours of the latest of them, its parent.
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
def next_block(edges: Array, uncovered: Array, first: int, candidates: Array, block: Array) -> int:
    """Grow a clique greedily from an uncovered edge of `first`, and cover it. Returns its size, or 0."""
    if not uncovered[first].any():
        return 0
    n, size, member = len(edges), 0, first
    for j in range(n):
        candidates[j] = True
    while member >= 0:
        block[size] = member
        size += 1
        # The next is joined to all so far; and to `first` by an uncovered edge, if any is.
        neighbours, member, preferred = edges[member], -1, -1
        for j in range(n - 1, -1, -1):
            candidates[j] &= neighbours[j]
            member = j if candidates[j] else member
            preferred = j if candidates[j] & uncovered[first, j] else preferred
        member = preferred if preferred >= 0 else member
    for i in block[:size]:
        for j in block[:size]:
            uncovered[i, j] = False
    return size


@kernel
def next_doubtful_block(
    edges: Array, uncovered: Array, dominance: Array, cursor: Array, candidates: Array, block: Array
) -> int:
    """The next clique of 3 or more in which some row of `dominance` sums to 1 or more. Returns its size.

    `cursor` holds the variable that the search has reached, and the steps that it has left.
    """
    while cursor[0] < len(edges) and cursor[1] > 0:
        size = next_block(edges, uncovered, cursor[0], candidates, block)
        cursor[0] += size == 0
        cursor[1] -= size
        for i in block[: size if size > 2 else 0]:
            total = 0.0
            for j in block[:size]:
                total += dominance[i, j]
            if total >= 1:
                return size
    return 0
