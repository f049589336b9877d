"""The program that the interior-point method solves, and its Newton equations.

Two variables meet in the equations only if they share a clique. So the equations are eliminated clique by
clique, from the leaves of their tree: the multifrontal method (Liu, 1992). Each dense part is a front.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse

from lgadmm_kernels import fronts
from lgadmm_kernels.jit import Array
from lgadmm_kernels.lapack import RIDGES

from ....linalg.chordal import Clique
from ....linalg.krylov import conjugate_gradients
from ....linalg.products import congruence_matrix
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
        n = self.n = len(variable)
        size = max(len(clique.members) for clique in cliques)
        self._places = np.full((len(cliques), size, size), n * n)  # in the flat matrix; or past its end
        for (members, _, _), places in zip(cliques, self._places, strict=True):
            places[: len(members), : len(members)] = np.add.outer(n * members, members)
        self.rows, self.columns = np.nonzero(np.triu(variable * self.total(np.ones(self._places.shape))))
        self.count = len(self.rows)
        numbers = np.full((n, n), self.count)  # one past the last, for no variable
        numbers[self.rows, self.columns] = numbers[self.columns, self.rows] = np.arange(self.count)
        self._index = np.append(numbers, self.count)[self._places]
        self.constant = np.where(self._places < n * n, constant.take(self._places, mode="clip"), np.eye(size))
        self._fronts: list[Front] = []
        for clique, index in zip(cliques, self._index, strict=True):
            self._fronts.append(self._front(clique, index))

    def _front(self, clique: Clique, index: Array) -> Front:
        # In reverse, so that the entries among the shared members come last.
        columns, rows = (part[::-1].copy() for part in np.nonzero(np.tril(index < self.count)))
        variables = index[rows, columns]
        owns = int((columns >= clique.shared).sum())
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
        out = np.bincount(self._places.ravel(), stack.ravel(), self.n**2 + 1)[:-1].reshape(self.n, self.n)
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

        substitute = functools.partial(_substitute, factors)

        def refine(r: Array) -> Array:
            step, _ = conjugate_gradients(apply, substitute, r, _ACCURACY, _MOST_REFINEMENTS)
            return step if step.any() else substitute(r)  # if not even one product showed any curvature

        rounding = max(EPS, ridge) * K.max() ** 2
        return refine if rounding > _NEGLIGIBLE * diagonal[diagonal > 0].min(initial=np.inf) else substitute

    def _assemble(self, front: Front, K: Array) -> Array:
        """The upper triangle of a front's own part of the equations."""
        return congruence_matrix(K, front.rows, front.columns)

    def _eliminate(self, diagonal: Array, K: Array, ridge: float) -> list[tuple[Array, Array]] | None:
        """Each front's variables, and its rows of the Cholesky factor."""
        factors = []
        waiting: dict[int, list[tuple[Array, Array]]] = {}
        for k, front in reversed(list(enumerate(self._fronts))):
            matrix, owns = self._assemble(front, K[k]), front.owns
            pivots = matrix.ravel()[:: len(matrix) + 1]
            pivots *= 1 + ridge
            pivots[:owns] += diagonal[front.variables[:owns]]
            for update, places in waiting.pop(k, ()):
                fronts.add_at(update, places, matrix)
            if owns and not fronts.eliminate_first(matrix, owns, np.empty(1, np.int32)):
                return None
            factors.append((front.variables, matrix[:owns].copy() if len(front.places) else matrix))
            waiting.setdefault(front.parent, []).append((matrix[owns:, owns:].copy(), front.places))
        return factors


def _substitute(factors: list[tuple[Array, Array]], r: Array) -> Array:
    r = r.copy()
    for kernel, order in (fronts.substitute_forward, factors), (fronts.substitute_backward, factors[::-1]):
        for variables, factor in order:
            kernel(factor, part := r[variables])
            r[variables] = part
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
        self.rows, self.columns = self.rows[members], self.columns[members]
        self.count = len(members)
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
