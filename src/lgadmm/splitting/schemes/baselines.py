"""The two methods that the paper compares itself with. `gamma` is their α."""

from collections.abc import Iterable

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.scheme import NO_BLOCK, Vectors

from ..model.problem import BlockProblem, Point
from ..prepare.formulation import Direct
from .base import Scheme
from .updates import MARGIN, Iterated, Linearized, Updates


class _Baseline(Scheme):
    """Its blocks are updated in stages, and independently within a stage."""

    def __init__(self, formulation: Direct, problem: BlockProblem, gamma: float | None) -> None:
        super().__init__(formulation, problem, gamma)
        self._stages = [
            (problem.A.select(blocks), Updates(problem, blocks, self.updates, threads=len(blocks) > 1))
            for blocks in self.stages(len(problem.terms))
        ]

    def stages(self, m: int) -> Iterable[range]:
        raise NotImplementedError

    def step(self, point: Point, out: Point, subgradient: Array) -> Point:
        """Write what may be returned to `out`. Returns where the iteration goes on from."""
        raise NotImplementedError

    def take_step(self, vectors: Vectors, extrapolated: bool) -> int:
        vectors.subgradient[:] = 0.0
        point, out = map(self.formulation.leave, (vectors.point, vectors.result))
        np.concatenate(self.step(point, out, vectors.subgradient), out=vectors.following)
        return NO_BLOCK

    def _update(self, stage: int, x: Array, p: Array, out: Point, subgradient: Array) -> Array:
        """Update its blocks from x, against the multiplier p. Returns their Σ A_i x_i⁺."""
        A, updates = self._stages[stage]
        subgradient += A.adjoint(p)
        updates.update_blocks(x, self.metric, self.steps, subgradient, out.x)
        return A.apply(out.x)


class AdmmG(_Baseline):
    """ADMM with Gaussian back substitution (He, Tao and Yuan)."""

    gamma_default, gamma_limit = 0.9, 1.0

    def stages(self, m: int) -> Iterable[range]:
        return [range(i, i + 1) for i in range(m)]

    def update_for(self, i: int) -> Iterated:
        term = self.problem.terms[i]
        if term.custom:
            raise ValueError(f'{term.name}: method="admm-g" has exact subproblems, and takes no P or tau')
        return Iterated(term, self.problem.height)

    def step(self, point: Point, out: Point, subgradient: Array) -> Point:
        problem, rho = self.problem, self.penalty
        out.x[:] = point.x
        for i in range(len(problem.terms)):
            self._update(i, point.x, point.y - rho * (problem.A.apply(out.x) - problem.b), out, subgradient)
        residual = problem.A.apply(out.x) - problem.b
        out.y[:] = point.y - rho * residual

        corrected, later = out.x.copy(), np.zeros(problem.height)
        for i in reversed(range(1, len(problem.terms))):
            update, part, back = self.updates[i], problem.parts[i], np.empty(problem.terms[i].size)
            assert isinstance(update, Iterated)
            # With f = 0 and M = ρAᵀA, the subproblem applies (AᵀA)⁻¹Aᵀ.
            linear = update.A.adjoint(rho * later)
            update.minimise(_identity, np.zeros(len(back)), self.steps[part], linear, back)
            change = self.gamma * (out.x[part] - point.x[part]) - back
            corrected[part] = point.x[part] + change
            later += update.A.apply(change)
        return Point(corrected, point.y - self.gamma * rho * residual)


def _identity(v: Array, steps: Array, out: Array) -> None:
    out[:] = v


class Tadmm(_Baseline):
    """A reconstruction of Wang and Song's twisted ADMM."""

    gamma_default = 1.5

    def stages(self, m: int) -> Iterable[range]:
        return range(1), range(1, m)

    def update_for(self, i: int) -> Linearized | None:
        term = self.problem.terms[i]
        return super().update_for(i) if i or term.tau else Iterated(term, self.problem.height)

    def damping(self, i: int) -> float:
        return MARGIN * (len(self.problem.terms) - 1)

    def broken_conditions(self) -> list[str]:
        m = len(self.problem.terms)
        broken = any(self._indefinite(range(i, i + 1), m - 1) for i in range(1, m))
        return super().broken_conditions() + ["P_i exceeds (m − 2)ρA_iᵀA_i after the first block"] * broken

    def step(self, point: Point, out: Point, subgradient: Array) -> Point:
        (first, _), (rest, _), rho = *self._stages, self.penalty
        others = rest.apply(point.x) - self.problem.b
        lead = self._update(0, point.x, point.y - rho * (first.apply(point.x) + others), out, subgradient)
        dual_step = rho * (lead + others)
        self._update(1, point.x, point.y - 2 * dual_step, out, subgradient)
        out.y[:] = point.y - dual_step
        relaxed, part = point.x + self.gamma * (out.x - point.x), self.problem.parts[0]
        relaxed[part] = out.x[part]
        return Point(relaxed, point.y - self.gamma * dual_step)
