"""Scheme (6) on either formulation. Its step is `lgadmm_kernels.splitting.scheme.take_step`."""

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting import scheme as kernels
from lgadmm_kernels.splitting.matrices import SQUARES

from ...linalg.cholesky import NO_FACTOR
from ..model.problem import BlockProblem, largest
from ..prepare.formulation import Formulation
from ..prepare.lifting import Lifting
from .base import Scheme
from .updates import MARGIN, Updates

_NONE = np.empty(0)


class LinearizedGadmm(Scheme):
    gamma_default = 1.6

    def __init__(self, formulation: Formulation, problem: BlockProblem, gamma: float | None) -> None:
        super().__init__(formulation, problem, gamma)
        self.is_compiled = not self.updates and not problem.A.opaque and problem.objective.is_compiled
        self.b = problem.b
        self.exact = kernels.Exact(np.empty(0, int), _NONE, _NONE, problem.objective.arrays, NO_FACTOR, _NONE)
        first = Updates(problem, formulation.first, self.updates, threads=True)
        second = Updates(problem, formulation.second, self.updates, threads=len(formulation.first) <= 1)
        self._maps = [A if A.opaque else A.table for A in (formulation.leading, formulation.trailing)]
        self._functions = [each.table if self.is_compiled else each for each in (first, second)]

    def for_kernels(self) -> kernels.SchemeArrays:
        (leading, trailing), (first, second) = self._maps, self._functions
        metrics = self.penalty, self.metric, self.steps
        blocks = leading, trailing, first, second
        return kernels.SchemeArrays(*blocks, self.exact, self.b, *metrics, self.gamma)

    def damping(self, i: int) -> float:
        """Just enough for the proof's conditions: G₁ ≻ 0, and P_m ⪰ 0."""
        if i in self.problem.leading:
            return MARGIN * self.formulation.coupling
        return 1.0 if self.formulation.is_certain[i] else MARGIN

    def broken_conditions(self) -> list[str]:
        conditions = {
            "G1 is positive definite (raise P or tau of the blocks before the last)": self.problem.leading,
            "P_m is positive semidefinite (raise P or tau of the last block)": self.problem.trailing,
        }
        return super().broken_conditions() + [
            text for text, part in conditions.items() if self._indefinite(part)
        ]


class ExactGadmm(LinearizedGadmm):
    """On the lifted problem, where P_1 = 0. `metric` is the second block's, and zero for the first."""

    formulation: Lifting

    def __init__(self, formulation: Lifting, problem: BlockProblem, gamma: float | None) -> None:
        super().__init__(formulation, problem, gamma)
        objective, columns = problem.objective, formulation.columns
        copies = np.zeros(formulation.width - problem.width)
        self.b = np.concatenate([problem.b, copies])
        curvature = np.concatenate([objective.entrywise_curvature, copies])[columns]
        linear, gradient = np.concatenate([objective.linear, copies])[columns], np.empty(len(columns))
        self.exact = kernels.Exact(columns, curvature, linear, objective.arrays, NO_FACTOR, gradient)

    def set_penalty(self, rho: float, factors: Array) -> None:
        """The best penalty for a quadratic is its curvature, which makes its reflection constant."""
        lifting, width = self.formulation, self.problem.width
        self.penalty = np.where(lifting.natural > 0, lifting.natural, rho * lifting.weights * factors)
        self.metric = largest(lifting.trailing.adjoint(self.penalty, SQUARES)[:width], self.problem.ties)
        self.steps, self.stiffness = 1 / self.metric, self.metric
        self.exact = self.exact._replace(factor=lifting.system.factorise(self.exact.curvature, self.penalty))
