"""The same problem as two blocks whose updates are both exact.

The first block holds every variable that meets a matrix, with the quadratic functions: its update is one
linear system. The second holds the other functions, each on rows of its own: its update is their proxes. A
variable that needs both stays in the second block and has a copy in the first. New rows make them equal.
"""

import itertools

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import PATTERN, SQUARES

from ...linalg.systems import System
from ...linalg.tiles import Identities, Placed, Tiles
from ..model.problem import BlockProblem, Point, pooled
from .formulation import Formulation
from .scaling import Scaling, filled


class Lifting(Formulation):
    """`columns` are the first block's, and `system` its linear system. Copies follow the user's variables.

    `owners` gives each row the second block's entry in it, or −1. `natural` is the penalty that equals that
    entry's curvature, where it is quadratic and in no other row. It is zero in the other rows, and
    `adapted` is `owners` in those.
    """

    def __init__(self, problem: BlockProblem, scaling: Scaling) -> None:
        terms, slacks = problem.terms, _slacks(problem, scaling.column_counts)
        has_copy = [not term.form and i not in slacks for i, term in enumerate(terms)]
        copied = list(itertools.compress(range(len(terms)), has_copy))
        self.first, self.second = [], sorted([*slacks, *copied])
        leading, trailing, width, height = list[Placed](), list[Placed](), problem.width, problem.height
        for i, (term, part, is_copied) in enumerate(zip(terms, problem.parts, has_copy, strict=True)):
            pieces = [Placed(i, row, width if is_copied else part.start, piece) for row, piece in term.pieces]
            (trailing if i in slacks else leading).extend(pieces)
            if is_copied:
                leading.append(Placed(i, height, width, Identities(np.array([1.0]), term.shape)))
                trailing.append(Placed(i, height, part.start, Identities(np.array([-1.0]), term.shape)))
                width, height = width + term.size, height + term.size
        self.leading, self.trailing = Tiles(leading, height, width), Tiles(trailing, height, width)
        self._copied = problem.per_entry(has_copy).nonzero()[0]
        is_exact = problem.per_entry([bool(t.form) and i not in slacks for i, t in enumerate(terms)])
        self.columns = np.concatenate([is_exact.nonzero()[0], np.arange(problem.width, width)])

        weights = scaling.penalties
        if copied:
            norms = filled(pooled(problem.A.adjoint(weights, SQUARES), problem.ties))
            weights = np.concatenate([weights, norms[self._copied]])
        super().__init__(problem, width, weights)
        self.system = System(problem.objective.matrix, problem.objective.root, self.leading, self.columns)

        labels = np.arange(problem.width) if problem.ties is None else problem.ties
        self.owners = self.trailing.apply(labels + 1.0, PATTERN).astype(int) - 1
        squares = self.trailing.adjoint(np.ones(height), SQUARES)[: problem.width]
        curvature = problem.objective.curvature * (scaling.column_counts == 1)
        self.natural = self.trailing.apply(curvature / filled(squares), PATTERN)
        self.adapted = np.where(self.natural > 0, -1, self.owners)

    def enter(self, point: Point) -> Array:
        x, y = point
        if not len(self._copied):
            return np.concatenate(point)
        return np.concatenate([x, x[self._copied], y, -self._problem.A.adjoint(y)[self._copied]])


def _slacks(problem: BlockProblem, column_counts: Array) -> set[int]:
    """Terms that need no copy, since they select and share no row with one another; never all."""
    taken, terms, chosen = np.zeros(problem.height, bool), problem.terms, set[int]()
    # A quadratic needs no copy anyway, so it comes last; and an exact update suits the last block.
    for i in sorted(reversed(range(len(terms))), key=lambda i: terms[i].form is not None):
        if terms[i].selects and not terms[i].is_coupled and len(chosen) < len(terms) - 1:
            rows = terms[i].touched()
            if not taken[rows].any() and column_counts[problem.parts[i]].all():
                taken[rows] = True
                chosen.add(i)
    return chosen
