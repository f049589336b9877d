"""The two methods that the paper compares itself with. `gamma` is their α."""

import numpy as np

from lgadmm_kernels.jit import Array

from ..model.problem import Candidate, Point
from .base import Scheme
from .updates import MARGIN, Iterated, Update


class AdmmG(Scheme):
    """ADMM with Gaussian back substitution (He, Tao and Yuan)."""

    gamma_default, gamma_limit = 0.9, 1.0

    def update_for(self, i: int) -> Update:
        term = self.problem.terms[i]
        if term.custom:
            raise ValueError(f'{term.name}: method="admm-g" has exact subproblems, and takes no P or tau')
        return Iterated(term, self.problem.A.height)

    def step(self, point: Point) -> tuple[Candidate, Point]:
        problem, rho, out = self.problem, self.penalty, self._blank()
        out.x[:] = point.x
        for i in range(len(self.updates)):
            p = point.y - rho * (problem.A.apply(out.x) - problem.b)
            self._update_blocks(range(i, i + 1), point.x, p, out, together=False)
        out.residual = problem.A.apply(out.x) - problem.b
        out.y = point.y - rho * out.residual

        corrected, later = out.x.copy(), np.zeros(len(problem.b))
        for update, part in zip(self.updates[:0:-1], problem.parts[:0:-1], strict=True):
            assert isinstance(update, Iterated)
            # With f = 0 and M = ρAᵀA, the subproblem applies (AᵀA)⁻¹Aᵀ.
            linear_map, back = update.term.map, np.empty(update.term.size)
            update.minimise(_identity, np.zeros(len(back)), rho * linear_map.adjoint(later), back)
            change = self.gamma * (out.x[part] - point.x[part]) - back
            corrected[part] = point.x[part] + change
            later += linear_map.apply(change, len(later))
        return out, Point(corrected, point.y - self.gamma * rho * out.residual)


def _identity(v: Array, step: float, out: Array) -> None:
    out[:] = v


class Tadmm(Scheme):
    """A reconstruction of Wang and Song's twisted ADMM."""

    gamma_default = 1.5

    def update_for(self, i: int) -> Update:
        term = self.problem.terms[i]
        return super().update_for(i) if i or term.tau else Iterated(term, self.problem.A.height)

    def damping(self, i: int) -> float:
        return MARGIN * (len(self.problem.terms) - 1)

    def broken_conditions(self) -> list[str]:
        m = len(self.updates)
        broken = any(self._indefinite(range(i, i + 1), m - 1) for i in range(1, m))
        return super().broken_conditions() + ["P_i exceeds (m − 2)ρA_iᵀA_i after the first block"] * broken

    def step(self, point: Point) -> tuple[Candidate, Point]:
        A, b, rho, out = self.problem.A, self.problem.b, self.penalty, self._blank()
        first, rest = range(1), range(1, len(self.updates))
        others = A.apply(point.x, rest) - b
        p = point.y - rho * (A.apply(point.x, first) + others)
        lead = self._update_blocks(first, point.x, p, out, together=False)
        pull = rho * (lead + others)
        out.residual = lead + self._update_blocks(rest, point.x, point.y - 2 * pull, out) - b
        out.y = point.y - pull
        relaxed = point.x + self.gamma * (out.x - point.x)
        relaxed[A.parts[0]] = out.x[A.parts[0]]
        return out, Point(relaxed, point.y - self.gamma * pull)
