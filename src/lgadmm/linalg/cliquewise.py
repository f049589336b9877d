"""Projections and Cholesky factorisations on a tree of cliques, on threads and within a time limit."""

import itertools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.sparse import cliques

from ..runtime.workers import Workers
from .clique_tree import CliqueTree
from .projection import Cone, Projected
from .spectrum import workspace

T = TypeVar("T")

_RUN = 2e4  # copies in a run: about a millisecond, which is long beside Python's share
# A projection may err by this share of the last residual. All of it costs a quarter more iterations.
SHARE_OF_RESIDUAL = 0.3


class OutOfTime(Exception):
    """Raised between two runs of cliques."""


class Cliquewise:
    """Works through a tree by runs of cliques, and asks `is_over` before each."""

    def __init__(
        self, tree: CliqueTree, workers: Workers, is_over: Callable[[], bool] = lambda: False
    ) -> None:
        self.tree, self.is_over, self._workers = tree, is_over, workers
        self.arrays = tuple(tree.arrays)
        firsts = np.unique(tree.arrays.offsets[:-1] // _RUN, return_index=True)[1]
        self._runs = list(itertools.pairwise([*firsts.tolist(), len(tree.orders)]))
        self._widest = np.maximum.reduceat(tree.orders, firsts).tolist()

    def _do(self, task: Callable[[tuple[int, int], int], T], k: int) -> T:
        if self.is_over():
            raise OutOfTime
        return task(self._runs[k], self._widest[k])

    def each_run(self, task: Callable[[tuple[int, int], int], T]) -> list[T]:
        """`task(run, the order of its widest clique)`, on the workers."""
        return self._workers.once(lambda k: self._do(task, k), range(len(self._runs)))

    def exceeds(self, x: Array, shift: float) -> bool:
        """Whether X − shift·I has a Cholesky factor."""
        rest, work = x.copy(), workspace(max(self._widest))

        def eliminate(run: tuple[int, int], _: int) -> bool:
            return cliques.eliminate(self.arrays, run, rest, shift, *work)

        return all(self._do(eliminate, k) for k in range(len(self._runs)))

    def are_definite(self, x: Array) -> bool:
        """Whether every clique's block of X is."""
        return all(self.each_run(lambda run, n: cliques.are_definite(self.arrays, run, x, *workspace(n))))

    def negative_parts(self, x: Array) -> Array:
        """(−X)₊ for each clique's block of X, as copies."""
        out = np.empty(len(self.tree.arrays.entry))

        def task(run: tuple[int, int], n: int) -> None:
            work, iwork = workspace(n)
            cliques.negative_parts(self.arrays, run, x, out, np.empty(len(work) + n * n), iwork)

        self.each_run(task)
        return out


class CliqueCone(Cone):
    """The copies in which every clique is semidefinite."""

    def __init__(self, cliquewise: Cliquewise) -> None:
        self._cliquewise, tree = cliquewise, cliquewise.tree
        vectors: Any = np.empty(np.square(tree.orders).sum(), np.float32)
        self._figures = np.zeros((len(tree.orders), 3))
        bases, values = np.empty(2 * len(tree.arrays.entry)), np.empty(tree.orders.sum())
        self._memory = bases, vectors, values, self._figures
        self.forget()

    def forget(self) -> None:
        """So that the next projection decomposes every clique."""
        self._figures[:, cliques.NOISE] = math.inf

    def project(self, V: Array, out: Array, allowance: float) -> Projected:
        error = SHARE_OF_RESIDUAL * allowance / math.sqrt(len(V))

        def task(run: tuple[int, int], n: int) -> None:
            double, iwork = workspace(n)
            work = double.view(np.float32), double, iwork
            cliques.project(self._cliquewise.arrays, run, V, out, error, self._memory, work)

        self._cliquewise.each_run(task)
        return Projected(is_exact=not allowance)
