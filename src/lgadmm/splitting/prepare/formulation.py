"""One way of stating a problem to a scheme."""

import functools

from ...linalg.systems import System, plan
from ..model.problem import Candidate, Point, Problem
from .steps import Linearization, Penalty, coupling


class Formulation:
    """The blocks as the user wrote them. `Lifting` is the other way.

    `weights` are the rows' shares of the penalty. `literal` asks for the paper's P = τI − ρAᵀA. Nothing here
    depends on ρ or on an iterate, and each costly part is worked out once, when a scheme first asks for it.
    """

    is_lifted = False
    price = 0.0  # of a change of penalty, in iterations

    def __init__(self, problem: Problem, weights: Penalty, literal: bool) -> None:
        self.problem, self.weights, self.literal = problem, weights, literal

    @functools.cached_property
    def linearizations(self) -> list[Linearization]:
        return self.problem.each(self._linearize)

    def _linearize(self, i: int) -> Linearization:
        return Linearization(self.problem.terms[i], self.problem.A.height, self.weights, self.literal)

    @functools.cached_property
    def coupling(self) -> float:
        return coupling(self.problem, self.linearizations[: self.problem.last], self.weights)

    @functools.cached_property
    def systems(self) -> dict[int, System]:
        """How to factorise the update of each local quadratic that couples its entries."""
        return {
            i: plan(term.size, term.form.matrix, term.form.root)
            for i, term in enumerate(self.problem.terms)
            if term.form and not term.form.entrywise and not term.remote
        }

    def enter(self, point: Point) -> Point:
        """From the user's problem to this one."""
        return point

    def leave(self, point: Point) -> Point:
        return point

    def candidate(self, point: Candidate) -> Candidate:
        """`leave`, with the residual and the subgradient."""
        return point
