"""What the methods of `solve` share. Each maps a point (x, y) to the next."""

from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.lanczos import spectrum_ends
from ..model.problem import BlockProblem
from .updates import Iterated, Linearized, LinearizedQuadratic

_INDEFINITE = -1e-9  # an eigenvalue, relative to the metric, that rounding cannot explain


class Scheme:
    """On the blocks as they were written. `gamma` must lie in (0, `gamma_limit`) for the method's proof.

    `set_penalty` sets `penalty` for each row, and for each entry of x a `metric`, its reciprocal `steps`, and
    the `stiffness` by which the rounding of x is magnified in its subgradient.
    """

    gamma_default: float
    gamma_limit = 2.0
    is_compiled = False

    def __init__(self, formulation: Any, problem: BlockProblem, gamma: float | None) -> None:
        self.formulation, self.problem = formulation, problem
        self.gamma = self.gamma_default if gamma is None else float(gamma)
        blocks = *formulation.first, *formulation.second
        self.updates = {i: update for i in blocks if (update := self.update_for(i))}

    def update_for(self, i: int) -> Linearized | None:
        """None if the kernels do it."""
        term = self.problem.terms[i]
        if term.P is not None:
            return Iterated(term, self.problem.height)
        if term.is_coupled and not self.formulation.literal:
            return LinearizedQuadratic(term, self.formulation.systems.get(i))
        return None if term.is_plain else Linearized(term)

    def damping(self, i: int) -> float:
        """The multiple of its linearization that a block gets, if the user gave it no P or τ."""
        raise NotImplementedError

    def set_penalty(self, rho: float, factors: Array) -> None:
        """Only a lifted problem has `factors`."""
        self.penalty = rho * self.formulation.weights
        self.metric, self.stiffness = rho * self.formulation.metric, np.zeros(self.problem.width)

        def set_metric(i: int) -> None:
            term, part, update = self.problem.terms[i], self.problem.parts[i], self.updates.get(i)
            if isinstance(update, Iterated):
                self.metric[part] = update.bound(self.penalty)
            else:
                self.metric[part] = term.tau or self.damping(i) * self.metric[part]
            if not isinstance(update, LinearizedQuadratic):  # whose gradient is computed from x
                self.stiffness[part] = self.metric[part]

        self.problem.each(set_metric)
        self.steps = 1 / self.metric

    def for_kernels(self) -> Any:
        """What the kernel `scheme.take_step` takes. By default it is this, which has its own `take_step`."""
        return self

    def broken_conditions(self) -> list[str]:
        """The conditions of the convergence proof that the parameters break."""
        return [] if self.gamma < self.gamma_limit else [f"0 < gamma < {self.gamma_limit:g}"]

    def times_metric(self, x: Array) -> Array:
        """M_i x_i, for all the blocks."""
        out = self.metric * x
        for i, update in self.updates.items():
            if isinstance(update, Iterated):
                out[self.problem.parts[i]] = update.times_metric(x[self.problem.parts[i]])
        return out

    def _indefinite(self, blocks: range, multiple: float = 1.0) -> bool:
        """Whether diag(M_i) − multiple·ρĀᵀĀ has a negative eigenvalue, for Ā these blocks' maps."""
        if not any(self.problem.terms[i].custom for i in blocks):
            return False
        A, parts = self.problem.A.select(blocks), self.problem.parts
        span = slice(parts[blocks[0]].start, parts[blocks[-1]].stop)
        roots = np.sqrt(self.metric[span])

        def apply(vector: Array) -> Array:
            x = np.zeros(A.width)
            x[span] = vector / roots
            return (self.times_metric(x) - A.adjoint(multiple * self.penalty * A.apply(x)))[span] / roots

        return spectrum_ends(apply, len(roots))[0] < _INDEFINITE
