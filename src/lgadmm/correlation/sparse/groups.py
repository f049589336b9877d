"""Taking a sparse matrix apart into unconnected groups, and sorting those into batches."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from lgadmm_kernels.jit import Array

from ...linalg.clique_tree import Outline
from ...linalg.ordering import best_ordering, inverse
from ...runtime.machine import FREE_MEMORY_VARIABLE, core_count, free_memory
from ...runtime.memory import LARGEST_ORDER
from ..problem.labels import Names
from .records import Batch

_SMALL = 32  # a group up to this order is held dense, whatever its zeros
_DENSE = 0.5  # and so is one with this share of its entries stored; its cliques would be little smaller
_ENTRIES_A_BATCH = 2**17  # of its dense matrices: some hundredths of a second
_DOUBLES_A_COPY = 32  # a bound on the memory of a solve, for each entry of each clique's upper triangle
_MOST_OPERATIONS = 3e11  # of a factorisation, as on a clique of 10,000; no better order is sought beyond
_UNNOTICED = 2e8  # bytes that are not worth a look at the free memory


class Groups:
    """Of a CSR matrix with a stored diagonal, renumbered so that groups are consecutive, by ascending order.

    The v-th variable here is the given `variables[v]`, and the p-th stored entry the given `places[p]`.
    """

    def __init__(self, matrix: Any) -> None:
        # On a symmetric pattern the strong components are the groups, and are found without a transpose.
        count, labels = connected_components(matrix, connection="strong")
        orders, stored = np.bincount(labels), np.bincount(labels, np.diff(matrix.indptr))
        is_dense = (orders <= _SMALL) | (stored >= _DENSE * np.square(orders, dtype=float))
        ranked = np.lexsort((orders, ~is_dense))
        self._orders, self._is_dense = orders[ranked], is_dense[ranked]
        self._firsts = np.concatenate(([0], np.cumsum(self._orders)))
        self.variables = np.argsort(inverse(ranked)[labels], kind="stable")
        self.places: Array | slice = slice(None)
        self.matrix = matrix
        if count > 1:
            numbered = scipy.sparse.csr_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr))
            moved = numbered[self.variables]
            self.places, columns = moved.data, inverse(self.variables)[moved.indices]
            self.matrix = scipy.sparse.csr_array((matrix.data[self.places], columns, moved.indptr))

    def _spans(self) -> Iterator[tuple[int, int]]:
        """The first group of each batch, and the one after its last."""
        first, orders, dense_count = 0, self._orders, np.count_nonzero(self._is_dense)
        while first < len(orders):
            alike = np.searchsorted(orders[:dense_count], orders[first], side="right")
            stop = max(min(alike, first + _ENTRIES_A_BATCH // orders[first] ** 2), first + 1)
            yield first, stop
            first = stop

    def batches(self, names: Names, is_over: Callable[[], bool] = lambda: False) -> list[Batch]:
        """The dearest first. Raises MemoryError if a group's cliques would not fit."""
        batches = []
        for first, stop in self._spans():
            start, end = self._firsts[[first, stop]].tolist()
            batch = Batch(block(self.matrix, start, end), int(self._orders[first]), first=start)
            if not (self._is_dense[first] or is_over()):
                batch = dataclasses.replace(batch, outline=outline_of(batch.matrix))
            _check_fit(batch, names.label(self.variables[start]))
            batches.append(batch)
        work = np.array([np.sum(batch.orders**3) for batch in batches])
        for k in np.flatnonzero(work * max(core_count(), 2) > work.sum()):
            batches[k] = dataclasses.replace(batches[k], is_dominant=True)
        return [batches[k] for k in np.argsort(-work, kind="stable")]


def block(matrix: Any, start: int, end: int) -> Any:
    """Of a CSR matrix that has nothing else in those rows."""
    rows = matrix.indptr[start : end + 1]
    inside = slice(rows[0], rows[-1])
    parts = matrix.data[inside], matrix.indices[inside] - start, rows - rows[0]
    return scipy.sparse.csr_array(parts, (end - start,) * 2)


def outline_of(matrix: Any) -> Outline:
    return Outline.of(best_ordering(matrix, _MOST_OPERATIONS))


def _check_fit(batch: Batch, member: Any) -> None:
    orders = batch.orders
    widest, needed = int(orders.max()), 8 * _DOUBLES_A_COPY * np.sum(orders * (orders + 1) / 2)
    if needed < _UNNOTICED or (needed <= (free := free_memory()) and widest <= LARGEST_ORDER):
        return
    limit = f"{free / 2**30:.1f} GiB is free; to try regardless, set {FREE_MEMORY_VARIABLE}=inf"
    raise MemoryError(
        f"the pattern is too wide. Variable {member!r} is in a connected group of {batch.order}, whose "
        f"widest clique has {widest} variables. It needs about {needed / 2**30:.1f} GiB of memory, and "
        + (limit if widest <= LARGEST_ORDER else f"no clique may be wider than {LARGEST_ORDER}")
        + ". Dropping the weakest entries between distant variables narrows the cliques"
    )
