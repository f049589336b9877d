"""Orders of elimination for a sparse symmetric pattern, and the cliques that each would leave."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lgadmm_kernels.jit import Array
from lgadmm_kernels.sparse import fill, symbolic

HUB = 10  # times √n neighbours; such a node is ordered last, as in AMD
# The cliques of a band hold no more than its entries. Below this multiple of those, no other order is tried.
_LITTLE_FILL = 1.25


class Ordering(NamedTuple):
    """The variables in a postorder; and by position, each one's parent and its number of later neighbours."""

    order: Array
    parent: Array
    counts: Array

    @property
    def operations(self) -> float:
        """Of a Cholesky factorisation."""
        return float(np.square(self.counts, dtype=float).sum())


def inverse(order: Array) -> Array:
    position = np.empty(len(order), np.int64)
    position[order] = np.arange(len(order))
    return position


def graph_of(pattern: Any) -> tuple[Array, Array]:
    """Of a CSR matrix, in the one type that the kernels are compiled for."""
    return pattern.indptr.astype(np.int64, copy=False), pattern.indices.astype(np.int64, copy=False)


def minimum_degree(pattern: Any, hubs: int, most: float) -> tuple[float, float, Array]:
    """The factor's entries and operations, which are inf beyond `most` of those; and each node's turn.

    `pattern` is CSR with no diagonal, and lacks the edges of so many `hubs`.
    """
    n = pattern.shape[0]
    cliques, work = np.empty(2 * pattern.nnz + 2 * n + 2, int), np.full((fill.WORKSPACE, n), -1)
    neighbours, starts = pattern.indices.astype(int), pattern.indptr.astype(int)
    entries, operations = fill.eliminate(neighbours, starts, hubs, float(most), cliques, work)
    return entries, operations, np.where(work[fill.STEP] < 0, n, work[fill.STEP])


def analysed(graph: tuple[Array, Array], order: Array) -> Ordering:
    n = len(order)
    parent, numbers, counts = np.empty((3, n), np.int64)
    work = np.ones((2, n), np.int64)
    symbolic.elimination_tree(graph, order, inverse(order), parent, work[0])
    symbolic.postorder(parent, work[1], numbers)
    moved = inverse(numbers)
    order, parent = order[moved], np.where(parent < 0, -1, numbers[parent])[moved]
    symbolic.column_counts(graph, order, inverse(order), parent, work, counts)
    return Ordering(order, parent, counts)


def best_ordering(pattern: Any, most_operations: float) -> Ordering:
    """The cheapest of the given order, reverse Cuthill–McKee's, and minimum degree's.

    The second finds a shuffled band, and the third suits a mesh or a tree. It gives up at `most_operations`.
    """
    n, graph = pattern.shape[0], graph_of(pattern)
    best = analysed(graph, np.arange(n))
    if 2 * best.counts.sum() <= _LITTLE_FILL * pattern.nnz:
        return best
    is_hub = np.diff(pattern.indptr) > HUB * math.sqrt(n)
    hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
    if not len(others):
        return best
    rest = pattern[others][:, others] if len(hubs) else pattern

    def better(order: Array) -> Ordering:
        found = analysed(graph, np.concatenate([others[order], hubs]))
        return found if found.operations < best.operations else best

    best = better(reverse_cuthill_mckee(rest, symmetric_mode=True))
    if 2 * best.counts.sum() <= _LITTLE_FILL * pattern.nnz:
        return best
    edges = rest.astype(bool)
    edges.setdiag(False)
    edges.eliminate_zeros()
    _, operations, turns = minimum_degree(edges, len(hubs), min(best.operations, most_operations))
    return better(np.argsort(turns, kind="stable")) if operations < math.inf else best
