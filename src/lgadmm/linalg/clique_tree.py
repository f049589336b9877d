"""A sparse symmetric pattern, extended to a chordal one and laid out as a tree of dense cliques.

The variables are renumbered so that each clique *owns* a run of them. Its other members, the separator, come
later, and all belong to its parent. So children come before their parents. See Vandenberghe and Andersen
(2015).

A matrix on the extended pattern is a vector of *entries*: its upper triangle by rows, as in CSR. One matrix
for each clique is a vector of *copies*: their upper triangles by rows, one after another. In both, the
diagonal is divided by √2, as in `lgadmm_kernels.packed`.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.sparse import symbolic

from .ordering import Ordering, graph_of, inverse

# Neighbouring cliques are merged. A band of half-width w becomes windows of order 2w that overlap by half.
GROWTH = 2.0
SMALL = 16  # a decomposition of a lower order is mostly overhead


class Tree(NamedTuple):
    """As the kernels take it. `starts`, `owned`, `offsets` and `rows` each end with their total."""

    starts: Array  # of each clique, in `members`
    members: Array  # ascending in each clique, so that its own come first
    owned: Array  # each clique's first own variable
    offsets: Array  # of each clique, among the copies
    rows: Array  # each variable's first entry, which is its diagonal
    columns: Array  # of each entry
    entry: Array  # of each copy


@dataclasses.dataclass(frozen=True)
class Outline:
    """The cliques before they are laid out, when their memory can still be refused. Orders are bounds."""

    order: Array
    own: Array
    orders: Array
    parent: Array

    @classmethod
    def of(cls, ordering: Ordering) -> "Outline":
        n = len(ordering.order)
        work, last = np.empty((4, n), np.int64), np.empty(n, np.int64)
        symbolic.amalgamate(ordering.parent, ordering.counts, SMALL, GROWTH, work, last)
        is_last = last == np.arange(n)
        home, above = (np.cumsum(is_last) - 1)[last], ordering.parent[is_last]
        order = ordering.order[np.argsort(home, kind="stable")]
        return cls(order, work[0, is_last], work[1, is_last], np.where(above < 0, -1, home[above]))


def _totals(counts: Array) -> Array:
    return np.concatenate(([0], np.cumsum(counts)))


class CliqueTree:
    """Of a CSR pattern that has both triangles and the diagonal.

    The v-th variable here is the pattern's `order[v]`. `slots` has the entry of each of the pattern's stored
    values.
    """

    def __init__(self, pattern: Any, outline: Outline) -> None:
        n, count = len(outline.order), len(outline.own)
        self.order, self.parent = outline.order, outline.parent
        graph, position = graph_of(pattern), inverse(self.order)
        home = np.repeat(np.arange(count), outline.own)
        pairs, seen = np.empty((2, outline.orders.sum()), np.int64), np.full(count, -1)
        listed = symbolic.list_members(graph, self.order, position, home, self.parent, seen, pairs)
        cliques, members = pairs[:, :listed]
        members = members[np.argsort(cliques, kind="stable")]
        self.orders = orders = np.bincount(cliques)

        owned, offsets = _totals(outline.own), _totals(orders * (orders + 1) // 2)
        rows = _totals(orders[home] - (np.arange(n) - owned[home]))
        columns, entry = np.empty(rows[-1], np.int64), np.empty(offsets[-1], np.int64)
        self.arrays = Tree(_totals(orders), members, owned, offsets, rows, columns, entry)
        self.diagonal = rows[:-1]
        place, self.slots = np.empty((2, n), np.int64), np.empty(pattern.nnz, np.int64)
        symbolic.number_entries(tuple(self.arrays), self.parent, place[0])
        symbolic.locate(graph, self.order, position, tuple(self.arrays), place, self.slots)

    def entries_of(self, values: Array) -> Array:
        """From the pattern's stored values. Zero on the fill."""
        out = np.zeros(len(self.arrays.columns))
        out[self.slots] = values
        out[self.diagonal] /= np.sqrt(2)
        return out
