"""Scheme (6) of He, Zhang and Li, their Algorithm 1.

    1. x_j⁺ = argmin f_j(x) + ρ/2 ‖A_j x + Σ_{i≠j} A_i x_i − b − y/ρ‖² + ½‖x − x_j‖²_{P_j},   for each j < m
    2. h    = γ Σ_{i<m} A_i x_i⁺ + (1 − γ)(b − A_m x_m)
    3. x_m⁺ = argmin f_m(x) + ρ/2 ‖h + A_m x − b − y/ρ‖² + ½‖x − x_m‖²_{P_m}
    4. y⁺   = y − ρ(h + A_m x_m⁺ − b)

Expanding the square about the old x_j turns each subproblem into the one that `updates` solves, against a
predicted multiplier p = y − ρ·(the constraint's residual so far).
"""

from lgadmm_kernels import scheme
from lgadmm_kernels.jit import Array

from ..model.problem import Candidate, Point
from .base import Scheme
from .updates import MARGIN


class LinearizedGadmm(Scheme):
    gamma_default = 1.6
    _known: tuple[Point, Array, Array] | None = None  # a point, with its `lead` and `last`

    def step(self, point: Point) -> tuple[Candidate, Point]:
        """`lead` is Σ_{i<m} A_i x_i, and `last` is A_m x_m."""
        problem, rho, new = self.problem, self.penalty, self._blank()
        A, b, p = problem.A, problem.b, new.y
        if self._known is None or self._known[0] is not point:
            self._known = point, A.apply(point.x, problem.leading), A.apply(point.x, problem.trailing)
        _, lead, last = self._known

        # Step 1: the leading blocks, all from the old iterate, against p = y − ρ(lead + last − b).
        scheme.predict(lead, last, b, point.y, rho, 1.0, p)
        lead = self._update_blocks(problem.leading, point.x, p, new)
        # Step 2: h + last − b = γ(lead⁺ + last − b), so the relaxation gives p = y − γρ(lead⁺ + last − b).
        scheme.predict(lead, last, b, point.y, rho, self.gamma, p)
        # Step 3: the last block, against that.
        new_last = self._update_blocks(problem.trailing, point.x, p, new, together=problem.last <= 1)
        # Step 4: y⁺ = p − ρ(last⁺ − last), in p's place. The residual takes that of `last`.
        scheme.update_multiplier(lead, last, new_last, b, rho, p)

        new.residual, self._known = last, (new, lead, new_last)
        return new, new

    def damping(self, i: int) -> float:
        """Just enough for the proof's conditions: G₁ ≻ 0, and P_m ⪰ 0."""
        if i in self.problem.leading:
            return MARGIN * self.formulation.coupling
        return 1.0 if self.formulation.linearizations[i].is_exact else MARGIN

    def broken_conditions(self) -> list[str]:
        conditions = {
            "G1 is positive definite (raise P or tau of the blocks before the last)": self.problem.leading,
            "P_m is positive semidefinite (raise P or tau of the last block)": self.problem.trailing,
        }
        return super().broken_conditions() + [
            text for text, part in conditions.items() if self._indefinite(part)
        ]
