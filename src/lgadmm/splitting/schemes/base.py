"""What the methods of `solve` share, and the paper's own. Each maps a point (x, y) to the next."""

import numpy as np

from lgadmm_kernels import scheme
from lgadmm_kernels.jit import Array

from ...linalg.lanczos import spectrum_ends
from ...runtime.workers import Workers
from ..model.problem import Candidate, Point, Problem, Term
from .updates import MARGIN, Iterated, Linearized, LinearizedQuadratic, Penalty, Update

_INDEFINITE = -1e-9  # an eigenvalue, relative to the metric, that rounding cannot explain


def default_update(term: Term, height: int, literal: bool) -> Update:
    """`literal` asks for the paper's P = τI − ρAᵀA, where the user gave no P."""
    if term.P is not None:
        return Iterated(term, height)
    if not literal and term.form and not term.form.entrywise:
        return LinearizedQuadratic(term, term.form, height)
    return Linearized(term, height, uniform=literal)


class Scheme:
    """`gamma` must lie in (0, `gamma_limit`) for the method's proof."""

    gamma_default: float
    gamma_limit = 2.0

    def __init__(
        self, problem: Problem, updates: list[Update], weights: Penalty, gamma: float | None, workers: Workers
    ) -> None:
        self.problem, self.updates, self.workers = problem, updates, workers
        self.gamma = self.gamma_default if gamma is None else float(gamma)
        self._open = {
            i: update
            for i, update in enumerate(updates)
            if isinstance(update, Linearized) and not update.term.tau
        }

        def calibrate(i: int) -> bool:
            self._open[i].set_penalty(weights)
            return self._open[i].calibrate()

        self._exact = dict(zip(self._open, workers.each(calibrate, list(self._open)), strict=True))
        self.choose_damping(weights)

    @staticmethod
    def update_for(index: int, term: Term, height: int, literal: bool) -> Update:
        return default_update(term, height, literal)

    def choose_damping(self, weights: Penalty) -> None:
        """Set the proximal terms that the user left open, for multiples of this penalty."""

    def set_penalty(self, penalty: Penalty) -> None:
        self.penalty = penalty
        self.workers.each(lambda i: self.updates[i].set_penalty(penalty), range(len(self.updates)))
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

    def _sweep(self, blocks: range, x: Array, p: Array, out: Candidate, together: bool = True) -> Array:
        """Update these blocks from x, independently, against the multiplier p. Returns their Σ A_i x_i⁺."""

        def update(i: int) -> None:
            part = self.problem.parts[i]
            self.updates[i].apply(x[part], p, out.x[part], out.subgradient[part])

        list((self.workers.map if together else map)(update, blocks))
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
            return (np.concatenate([self.updates[i].metric(x[parts[i]]) for i in blocks]) - coupled) / roots[
                span
            ]

        return spectrum_ends(apply, span.stop - span.start)[0] < _INDEFINITE


class LinearizedGadmm(Scheme):
    """Scheme (6), the paper's Algorithm 1."""

    gamma_default = 1.6
    _known: tuple[Point, Array, Array] | None = None  # a point, with Σ A_i x_i of its leading and last blocks

    @property
    def leading(self) -> range:
        return range(self.problem.last)

    @property
    def last(self) -> range:
        return range(self.problem.last, len(self.updates))

    def choose_damping(self, weights: Penalty) -> None:
        """With θM_j in place of M_j, G₁ ≻ 0 exactly when θ exceeds ‖Σ √R A_j M_j⁻¹ A_jᵀ √R‖."""
        A, roots = self.problem.A, np.sqrt(weights)
        theta = 1.0
        if len(self.leading) > 1:
            steps = np.zeros(A.width)
            for i in self.leading:
                steps[A.parts[i]] = 1 / (self._open.get(i) or self._stand_in(i, weights)).bound
            theta = spectrum_ends(lambda y: roots * A.apply(steps * A.adjoint(roots * y)), A.height)[1]
        for i, update in self._open.items():
            update.damping = MARGIN * theta if i in self.leading else 1.0 if self._exact[i] else MARGIN

    def _stand_in(self, i: int, weights: Penalty) -> Linearized:
        """The default update of a block that has the user's P or τ, to leave room for it."""
        term = self.problem.terms[i]
        update = Linearized(
            Term(term.name, term.f, term.map, term.shape), self.problem.A.height, uniform=True
        )
        update.set_penalty(weights)
        update.calibrate()
        return update

    def broken_conditions(self) -> list[str]:
        conditions = {
            "G1 is positive definite (raise P or tau of the blocks before the last)": self.leading,
            "P_m is positive semidefinite (raise P or tau of the last block)": self.last,
        }
        return super().broken_conditions() + [
            text for text, part in conditions.items() if self._indefinite(part)
        ]

    def step(self, point: Point) -> tuple[Candidate, Point]:
        A, b, out = self.problem.A, self.problem.b, self._blank()
        if self._known is None or self._known[0] is not point:
            self._known = point, A.apply(point.x, self.leading), A.apply(point.x, self.last)
        _, lead, last = self._known
        # Step 1: the leading blocks, all from the old iterate.
        scheme.predict(lead, last, b, point.y, self.penalty, 1.0, out.y)
        lead = self._sweep(self.leading, point.x, out.y, out)
        # Steps 2 and 3: the relaxation, under which h + A_m x_m − b = γ(lead + last − b); the last block.
        scheme.predict(lead, last, b, point.y, self.penalty, self.gamma, out.y)
        new_last = self._sweep(self.last, point.x, out.y, out, together=len(self.leading) <= 1)
        # Step 4: the multiplier.
        scheme.update_multiplier(lead, last, new_last, b, self.penalty, out.y)
        out.residual = last
        self._known = out, lead, new_last
        return out, out
