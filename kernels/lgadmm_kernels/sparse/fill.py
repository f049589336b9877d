"""What a sparse factorisation would cost, found without doing it.

`qdldl` reports its fill only after paying for it, which on the wrong matrix takes hours. So the elimination
is first played through on the graph alone, in the same kind of order, and abandoned once it costs too much.
"""

import math

from ..jit import Array, inner, kernel

# The rows of the workspace, with an entry for each node.
_LENGTH, _DEGREE, _NEXT, _PREVIOUS, _HEAD, _SEEN, _OUTSIDE, _FIRST, _SIZE, STEP = range(10)
WORKSPACE = 10

_ELIMINATED, _ABSORBED = -1, -2  # in place of a degree


@inner
def _file(work: Array, node: int, degree: int) -> None:
    """Put it first in the list of the nodes with that degree."""
    following = work[_HEAD, degree]
    work[_DEGREE, node], work[_HEAD, degree] = degree, node
    work[_PREVIOUS, node], work[_NEXT, node] = -1, following
    if following >= 0:
        work[_PREVIOUS, following] = node


@inner
def _unfile(work: Array, node: int) -> None:
    before, following = work[_PREVIOUS, node], work[_NEXT, node]
    if before >= 0:
        work[_NEXT, before] = following
    else:
        work[_HEAD, work[_DEGREE, node]] = following
    if following >= 0:
        work[_PREVIOUS, following] = before


@kernel
def eliminate(
    neighbours: Array, starts: Array, hubs: int, most: float, cliques: Array, work: Array
) -> tuple[float, float]:
    """The factor's entries Σ c_j and its operations Σ c_j², for its column counts c_j; inf beyond `most`.

    This is approximate minimum degree on the quotient graph, without supervariables (Amestoy, Davis and Duff,
    SIAM J. Matrix Anal. Appl. 17, 1996). An eliminated node stands for the clique that it leaves.

    `neighbours` is spent, `cliques` has room for twice as many and a node, and `work` starts as −1. `hubs`
    counts the nodes that were left out of the graph, to be eliminated last. work[STEP] receives each node's
    turn, and stays −1 for those of the dense rest.
    """
    n, used, least = len(starts) - 1, 0, 0
    degree, seen, outside, first, size = work[_DEGREE], work[_SEEN], work[_OUTSIDE], work[_FIRST], work[_SIZE]
    for node in range(n):
        work[_LENGTH, node] = starts[node + 1] - starts[node]
        _file(work, node, min(starts[node + 1] - starts[node], n - 1))
    entries = operations = 0.0
    for left in range(n - 1, -1, -1):
        while work[_HEAD, least] < 0:
            least += 1
        pivot = work[_HEAD, least]
        _unfile(work, pivot)
        degree[pivot], work[STEP, pivot] = _ELIMINATED, n - 1 - left
        if used + left + 1 > len(cliques):
            used = _compact(cliques, used, work)

        # The new clique: the pivot's neighbours, and the members of its cliques, which it absorbs.
        cliques[used] = pivot
        first[pivot] = used = used + 1
        for other in neighbours[starts[pivot] : starts[pivot] + work[_LENGTH, pivot]]:
            is_clique = degree[other] == _ELIMINATED
            for k in range(size[other] if is_clique else 1):
                member = cliques[first[other] + k] if is_clique else other
                if degree[member] >= 0 and seen[member] != pivot:
                    seen[member], cliques[used] = pivot, member
                    used += 1
            if is_clique:
                degree[other] = _ABSORBED
        clique = cliques[first[pivot] : used]
        size[pivot] = len(clique)

        count = float(len(clique) + hubs)
        entries, operations = entries + count, operations + count**2
        if operations + count**3 / 3 > most:  # a clique costs that, whatever follows
            return math.inf, math.inf
        if len(clique) == left:  # the rest is dense
            return entries + count**2 / 2, operations + count**3 / 3

        # A member's degree is at most the sizes of its cliques, less what they share with the new one.
        for member in clique:
            for other in neighbours[starts[member] : starts[member] + work[_LENGTH, member]]:
                if degree[other] == _ELIMINATED:
                    outside[other] = (outside[other] if seen[other] == pivot else size[other]) - 1
                    seen[other] = pivot
        for member in clique:
            own, kept, bound = neighbours[starts[member] :], 0, len(clique) - 1
            for k in range(work[_LENGTH, member]):
                other = own[k]
                is_clique = degree[other] == _ELIMINATED and other != pivot
                if is_clique and not outside[other]:
                    degree[other] = _ABSORBED
                elif is_clique or (degree[other] >= 0 and seen[other] != pivot):
                    own[kept], kept = other, kept + 1
                    bound += outside[other] if is_clique else 1
            own[kept], work[_LENGTH, member] = pivot, kept + 1
            _unfile(work, member)
            _file(work, member, min(bound, left - 1))
            least = min(least, degree[member])
    return entries, operations


@inner
def _compact(cliques: Array, used: int, work: Array) -> int:
    """Close the gaps that absorbed cliques have left. Each clique is its node, and then its members."""
    source = target = 0
    while source < used:
        node = cliques[source]
        length = work[_SIZE, node] + 1
        if work[_DEGREE, node] == _ELIMINATED:
            for k in range(length):
                cliques[target + k] = cliques[source + k]
            work[_FIRST, node], target = target + 1, target + length
        source += length
    return target
