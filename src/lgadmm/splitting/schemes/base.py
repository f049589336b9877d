"""What the methods of `solve` share. Each maps a point (x, y) to the next."""

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.lanczos import spectrum_ends
from ..model.problem import Candidate, Point
from ..prepare.formulation import Formulation
from ..prepare.steps import Penalty
from .updates import Factorised, Iterated, Linearized, LinearizedQuadratic, Update

_INDEFINITE = -1e-9  # an eigenvalue, relative to the metric, that rounding cannot explain


class Scheme:
    """`gamma` must lie in (0, `gamma_limit`) for the method's proof."""

    gamma_default: float
    gamma_limit = 2.0

    def __init__(self, formulation: Formulation, gamma: float | None) -> None:
        self.formulation, self.problem = formulation, formulation.problem
        self.gamma = self.gamma_default if gamma is None else float(gamma)
        self.updates = [self.update_for(i) for i in range(len(self.problem.terms))]

    def update_for(self, i: int) -> Update:
        formulation, term, height = self.formulation, self.problem.terms[i], self.problem.A.height
        if formulation.is_lifted and i == 0:
            return Factorised(term, height, formulation.systems[0])
        if term.P is not None:
            return Iterated(term, height)
        if term.tau:
            return Linearized(term, height, None, 1.0)
        linearization, damping = formulation.linearizations[i], self.damping(i)
        if term.form and not term.form.entrywise and not formulation.literal:
            return LinearizedQuadratic(term, height, linearization, damping, formulation.systems.get(i))
        return Linearized(term, height, linearization, damping)

    def damping(self, i: int) -> float:
        """The multiple of its linearization that a block gets, if the user gave it no P or τ."""
        raise NotImplementedError

    def set_penalty(self, penalty: Penalty) -> None:
        self.penalty = penalty
        self.problem.each(lambda i: self.updates[i].set_penalty(penalty))
        self.bounds = np.concatenate([np.full(update.term.size, update.bound) for update in self.updates])
        exact = np.concatenate([np.full(update.term.size, update.exact_gradient) for update in self.updates])
        self._stiffness = np.where(exact, 0.0, self.bounds)

    def broken_conditions(self) -> list[str]:
        """The conditions of the convergence proof that the parameters break."""
        return [] if self.gamma < self.gamma_limit else [f"0 < gamma < {self.gamma_limit:g}"]

    def step(self, point: Point) -> tuple[Candidate, Point]:
        """What may be returned, and where the iteration goes on from."""
        raise NotImplementedError

    def _blank(self) -> Candidate:
        width, height = self.problem.A.width, self.problem.A.height
        return Candidate(np.empty(width), np.empty(height), np.empty(0), np.zeros(width), self._stiffness)

    def _update_blocks(
        self, blocks: range, x: Array, p: Array, out: Candidate, together: bool = True
    ) -> Array:
        """Update these blocks from x, independently, against the multiplier p. Returns their Σ A_i x_i⁺."""

        def update(i: int) -> None:
            part = self.problem.parts[i]
            self.updates[i].apply(x[part], p, out.x[part], out.subgradient[part])

        list((self.problem.workers.map if together else map)(update, blocks))
        return self.problem.A.apply(out.x, blocks)

    def _indefinite(self, blocks: range, multiple: float = 1.0) -> bool:
        """Whether diag(M_i) − multiple·ρĀᵀĀ has a negative eigenvalue, for Ā these blocks' maps."""
        if not any(self.updates[i].term.custom for i in blocks):
            return False
        A, parts = self.problem.A, self.problem.parts
        span, roots = slice(parts[blocks[0]].start, parts[blocks[-1]].stop), np.sqrt(self.bounds)

        def apply(vector: Array) -> Array:
            x = np.zeros(A.width)
            x[span] = vector / roots[span]
            coupled = A.adjoint(multiple * self.penalty * A.apply(x, blocks))[span]
            own = np.concatenate([self.updates[i].metric(x[parts[i]]) for i in blocks])
            return (own - coupled) / roots[span]

        return spectrum_ends(apply, span.stop - span.start)[0] < _INDEFINITE
