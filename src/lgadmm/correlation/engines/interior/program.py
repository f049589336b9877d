"""The program that the interior-point method solves, and its Newton equations.

Two variables meet in the equations only if they share a clique. So the equations are eliminated clique by
clique, from the leaves of their tree: the multifrontal method (Liu, 1992). Each dense part is a front.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dgemv, dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from lgadmm_kernels import graphs
from lgadmm_kernels.jit import Array
from lgadmm_kernels.lapack import RIDGES

from ....linalg.chordal import Clique
from ....linalg.krylov import conjugate_gradients
from ...problem.spectral import EPS

_NEGLIGIBLE = 1e-2  # rounding below this share of the least weight hides no direction
_ACCURACY, _MOST_REFINEMENTS = 1e-7, 25  # of a refined step; each refinement recovers about one direction


@dataclasses.dataclass(frozen=True)
class Front:
    """A clique's variables: first those it `owns`, then its parent's, among which they have `places`."""

    variables: Array
    rows: Array
    columns: Array
    owns: int
    places: Array
    parent: int


class Program:
    """Symmetric matrices whose cliques must be semidefinite.

    The `variable` entries are x; the rest `constant`. The cliques are held as one stack, padded with the
    identity to the size of the largest.
    """

    def __init__(self, cliques: list[Clique], variable: Array, constant: Array) -> None:
        self.n, self.cliques, size = len(variable), cliques, max(len(clique.members) for clique in cliques)
        covered = np.zeros(variable.shape, bool)
        for clique in cliques:
            covered[np.ix_(clique.members, clique.members)] = True
        self.rows, self.columns = np.nonzero(np.triu(variable & covered))
        self.count = len(self.rows)
        numbers = np.full(variable.shape, self.count)  # one past the last, for no variable
        numbers[self.rows, self.columns] = numbers[self.columns, self.rows] = np.arange(self.count)
        self._index = np.full((len(cliques), size, size), self.count)
        self.constant = np.tile(np.eye(size), (len(cliques), 1, 1))
        self._fronts: list[Front] = []
        for clique, index, block in zip(cliques, self._index, self.constant, strict=True):
            inside, k = np.ix_(clique.members, clique.members), len(clique.members)
            index[:k, :k], block[:k, :k] = numbers[inside], constant[inside]
            self._fronts.append(self._front(clique, index))

    def _front(self, clique: Clique, index: Array) -> Front:
        # In reverse, so that the entries among the shared members come last.
        columns, rows = (part[::-1].copy() for part in np.nonzero(np.tril(index < self.count)))
        variables, owns = index[rows, columns], int((columns >= clique.shared).sum())
        places = np.empty(0, np.int64)
        if owns < len(variables):
            above = self._fronts[clique.parent].variables
            by_size = np.argsort(above)
            places = by_size[np.searchsorted(above, variables[owns:], sorter=by_size)]
        return Front(variables, rows, columns, owns, places, clique.parent)

    def matrix(self, x: Array, rest: Array) -> Array:
        """Put x in its places in the n×n matrix `rest`."""
        rest[self.rows, self.columns] = rest[self.columns, self.rows] = x
        return rest

    def spread(self, x: Array) -> Array:
        """The stack that holds x, and zeros elsewhere."""
        return np.append(x, 0.0)[self._index]

    def gather(self, stack: Array) -> Array:
        """The adjoint of `spread`."""
        return np.bincount(self._index.ravel(), stack.ravel(), self.count + 1)[:-1]

    def total(self, stack: Array) -> Array:
        """The sum of the cliques, each in its place in an n×n matrix."""
        out = np.zeros((self.n, self.n))
        for clique, block in zip(self.cliques, stack, strict=True):
            out[np.ix_(clique.members, clique.members)] += block[: len(clique.members), : len(clique.members)]
        return (out + out.T) / 2

    def factorise(self, diagonal: Array, G: Array) -> Callable[[Array], Array]:
        """A solver of diagonal·Δ + gather(K spread(Δ) K) = r, for K = GᵀG.

        Near the end of the path the second term dwarfs the first, and the assembled matrix can lose its weak
        directions to rounding. A step would then be too short, and look like convergence. Products with G
        keep those directions, so there the factors only precondition a few steps of conjugate gradients.

        Raises LinAlgError if rounding has left the equations indefinite.
        """
        K = G.mT @ G
        for ridge in 0.0, *RIDGES[:-1]:  # the last would shorten a step beyond what refinement recovers
            if factors := self._eliminate(diagonal, K, ridge):
                break
        else:
            raise np.linalg.LinAlgError("the Newton equations are not definite")

        def apply(step: Array) -> Array:
            scaled = G @ self.spread(step) @ G.mT
            return diagonal * step + self.gather(G.mT @ scaled @ G)

        def substitute(r: Array) -> Array:
            return self._substitute(factors, r.copy())

        def refine(r: Array) -> Array:
            step, _ = conjugate_gradients(apply, substitute, r, _ACCURACY, _MOST_REFINEMENTS)
            return step if step.any() else substitute(r)  # if not even one product showed any curvature

        rounding = max(EPS, ridge) * K.max() ** 2
        return refine if rounding > _NEGLIGIBLE * diagonal[diagonal > 0].min(initial=np.inf) else substitute

    def _assemble(self, front: Front, K: Array) -> Array:
        """The upper triangle of a front's own part of the equations."""
        matrix = np.zeros((len(front.rows), len(front.rows)))
        graphs.congruence_matrix(K, front.rows, front.columns, matrix)
        return matrix

    def _eliminate(self, diagonal: Array, K: Array, ridge: float) -> list[tuple[Front, Array, Array]] | None:
        factors = []
        waiting: dict[int, list[tuple[Array, Array]]] = {}
        for k in reversed(range(len(self._fronts))):
            front = self._fronts[k]
            size, owns = len(front.variables), front.owns
            matrix = self._assemble(front, K[k])
            matrix.ravel()[:: size + 1] *= 1 + ridge
            matrix.ravel()[:: size + 1][:owns] += diagonal[front.variables[:owns]]
            for update, places in waiting.pop(k, ()):
                graphs.add_at(update, places, matrix)
            lower = matrix.T  # as Fortran sees it
            rest, below = lower[owns:, owns:], lower[owns:, :owns]
            if owns:
                factor, failed = dpotrf(lower[:owns, :owns], lower=1, overwrite_a=1, clean=0)
                if failed:
                    return None
                if owns < size:
                    below = dtrsm(1.0, factor, below, side=1, lower=1, trans_a=1)
                    rest = dsyrk(-1.0, below, 1.0, rest, lower=1)
                factors.append((front, factor, below))
            if owns < size:
                waiting.setdefault(front.parent, []).append((np.ascontiguousarray(rest.T), front.places))
        return factors

    @staticmethod
    def _substitute(factors: list[tuple[Front, Array, Array]], r: Array) -> Array:
        for front, factor, below in factors:
            own, shared = front.variables[: front.owns], front.variables[front.owns :]
            r[own] = solved = dtrsv(factor, r[own], lower=1)
            if len(shared):
                r[shared] -= dgemv(1.0, below, solved)
        for front, factor, below in reversed(factors):
            own, shared = front.variables[: front.owns], front.variables[front.owns :]
            rest = r[own] - dgemv(1.0, below, r[shared], trans=1) if len(shared) else r[own]
            r[own] = dtrsv(factor, rest, lower=1, trans=1)
        return r


class TiedProgram(Program):
    """One clique, with one variable for each class of tied entries; `rows` and `columns` give a member."""

    def __init__(self, cliques: list[Clique], variable: Array, constant: Array, ties: Array) -> None:
        super().__init__(cliques, variable, constant)
        self._entries, (front,) = (self.rows, self.columns), self._fronts
        numbers = np.where(ties[self._entries] > 0, ties[self._entries], -np.arange(self.count))
        _, members, self._classes = np.unique(numbers, return_index=True, return_inverse=True)
        places = self._classes[front.variables], range(self.count)
        self._sum = scipy.sparse.csr_array((np.ones(self.count), places))  # of the entries of each class
        self.rows, self.columns, self.count = self.rows[members], self.columns[members], len(members)
        self._index = np.append(self._classes, self.count)[self._index]
        self._fronts = [dataclasses.replace(front, variables=np.arange(self.count), owns=self.count)]

    def matrix(self, x: Array, rest: Array) -> Array:
        rest[self._entries] = rest[self._entries[::-1]] = x[self._classes]
        return rest

    def _assemble(self, front: Front, K: Array) -> Array:
        half = super()._assemble(front, K)
        half.ravel()[:: len(half) + 1] /= 2
        summed = self._sum @ (self._sum @ half).T
        return np.ascontiguousarray(summed + summed.T)
