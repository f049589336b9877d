"""What preparing hands over."""

import numpy as np

from ...runtime.lazy import lazy
from ..model.problem import BlockProblem
from ..model.terms import Term
from .formulation import Direct
from .lifting import Lifting
from .scaling import Scaling


class Prepared:
    """A problem's scaling and its formulations, each built when it is first wanted.

    `literal` asks for the blocks just as they were written, with no rescaling.
    """

    def __init__(self, problem: BlockProblem, literal: bool) -> None:
        self._problem, self.literal, self.scaling = problem, literal, Scaling(problem)

    @lazy
    def direct(self) -> Direct:
        weights = np.ones(self._problem.height) if self.literal else self.scaling.penalties
        return Direct(self._problem, weights, self.literal)

    @lazy
    def lifted(self) -> Lifting:
        return Lifting(self._problem, self.scaling)

    def serves(self, problem: BlockProblem) -> bool:
        """Whether it has the same matrix, Hessians and ties as the problem that was prepared."""
        old, new = self._problem.objective, problem.objective
        return new is old or (
            problem.A.equals(self._problem.A)
            and problem.last == self._problem.last
            and all(map(_are_alike, problem.terms, self._problem.terms))
            and np.array_equal(new.entrywise_curvature, old.entrywise_curvature)
            and new.matrix.equals(old.matrix)
            and new.root.equals(old.root)
        )


def _are_alike(new: Term, old: Term) -> bool:
    return new is old or (bool(new.form) == bool(old.form) and np.array_equal(new.ties, old.ties))  # type: ignore[arg-type]
