"""A problem as scheme (6) takes it: leading blocks, a last block, and the metric of each one's update."""

import math

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import SQUARES

from ...linalg.lanczos import spectrum_ends
from ...linalg.systems import System, system_of
from ...linalg.tiles import Tiles
from ...runtime.lazy import lazy
from ..model.problem import BlockProblem, Point, largest
from .scaling import filled

ALL_EQUAL = 1 - 1e-12  # eigenvalues whose least is this share of their largest differ only by rounding

# The work of a linearized iteration, in the time that a matrix–vector product takes for one entry:
_PRODUCTS = 3  # with each entry of A
_PER_VARIABLE = 30  # the passes over x and y, the acceleration's included
_OVERHEAD = 2e3


def work_of_an_iteration(problem: BlockProblem) -> float:
    return _PRODUCTS * problem.A.entries + _PER_VARIABLE * (problem.width + problem.height) + _OVERHEAD


class Formulation:
    """A scheme's point is one array: `width` variables, then the multipliers. The user's lead in each.

    `first` and `second` number the terms that are updated by a prox, before the relaxation and after it.
    `weights` are the rows' shares of the penalty. Nothing here depends on b, on ρ or on an iterate, and of
    the functions only their ties and Hessians matter.
    """

    leading: Tiles
    trailing: Tiles
    first: list[int]
    second: list[int]

    def __init__(self, problem: BlockProblem, width: int, weights: Array) -> None:
        self._problem, self.width, self.height, self.weights = problem, width, len(weights), weights

    def enter(self, point: Point) -> Array:
        return np.concatenate(point)

    def leave(self, point: Array) -> Point:
        """Views of the user's variables and multipliers."""
        return Point(point[: self._problem.width], point[self.width : self.width + self._problem.height])


class Direct(Formulation):
    """The blocks as the user wrote them, with linearized updates. `Lifting` is the other way.

    `literal` asks for the paper's P = τI − ρAᵀA.
    """

    def __init__(self, problem: BlockProblem, weights: Array, literal: bool) -> None:
        super().__init__(problem, problem.width, weights)
        self.literal, self.first, self.second = literal, list(problem.leading), list(problem.trailing)
        self.leading, self.trailing = problem.A.select(self.first), problem.A.select(self.second)

        # `metric` is M_i/ρ = ‖D^(−½) A_iᵀW A_i D^(−½)‖·D, where D holds the squared norms of the columns of
        # √W A_i. Entries that must share a step get the largest of theirs.
        ties = problem.per_entry([part.start for part in problem.parts]) if literal else problem.ties
        diagonal = filled(largest(problem.A.adjoint(weights, SQUARES), ties))
        least, norms = zip(*problem.each(lambda i: self._spectrum(i, diagonal)), strict=True)
        self.metric = diagonal * problem.per_entry(list(norms))
        # Whether M_i ⪰ A_iᵀW A_i is certain, and does not rest on an estimate.
        self.is_certain = [a >= ALL_EQUAL * b for a, b in zip(least, norms, strict=True)]

    def _spectrum(self, i: int, diagonal: Array) -> tuple[float, float]:
        term = self._problem.terms[i]
        if term.selects:  # then AᵀW A is diagonal, and at most D
            return 1.0, 1.0
        A, rows = term.own_rows()
        weights, roots = self.weights[rows], np.sqrt(diagonal[self._problem.parts[i]])
        ends = spectrum_ends(lambda x: A.adjoint(weights * A.apply(x / roots)) / roots, term.size)
        if not 0 < ends[1] < math.inf:
            raise ValueError(f"{term.name}: A is zero, or its products are not finite")
        return ends

    @lazy
    def coupling(self) -> float:
        """θ = ‖Σ √W A_j M_j⁻¹ A_jᵀ √W‖ over the leading blocks. Multiples of M_j beyond θ make G₁ ≻ 0."""
        if len(self.first) <= 1:
            return 1.0
        A, roots = self.leading, np.sqrt(self.weights)
        return spectrum_ends(lambda y: roots * A.apply(A.adjoint(roots * y) / self.metric), self.height)[1]

    @lazy
    def systems(self) -> dict[int, System]:
        """For the update of each local quadratic that couples its entries."""
        return {
            i: system_of(term.form.matrix, term.form.root)
            for i, term in enumerate(self._problem.terms)
            if term.form and term.is_coupled and not term.remote
        }
