"""The ways to update one block.

Every method's update minimises f(x) − ⟨Aᵀp, x⟩ + ½‖x − x_k‖²_M, for a multiplier p and M = Aᵀ R A + P. R is
the penalty: ρ, or a diagonal matrix that gives each row its own.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lgadmm_kernels import scheme, updates
from lgadmm_kernels.jit import Array

from ...functions.form import Form
from ...linalg.lanczos import spectrum_ends
from ...linalg.systems import System
from ..model.problem import NumericalFailure, Term
from ..prepare.steps import ALL_EQUAL, Linearization, Penalty

Prox = Callable[[Array, Any, Array], None]

MARGIN = 1.01  # makes inequalities strict, and covers the error of estimated norms
_DIVERGED = 1e300  # a squared norm
_MOST_INNER_STEPS = 20_000


class Update:
    """`bound` is a diagonal matrix, or a number, that is at least M. `damping` multiplies a default M."""

    bound: Any
    damping = 1.0
    exact_gradient = False  # whether the subgradient is computed from x, and so free of M's rounding

    def __init__(self, term: Term, height: int) -> None:
        self.term, self._height = term, height

    def set_penalty(self, penalty: Penalty) -> None:
        self._penalty = penalty

    def gram(self, x: Array) -> Array:
        """Aᵀ R A x."""
        return self.term.map.adjoint(self._penalty * self.term.map.apply(x, self._height))

    def metric(self, x: Array) -> Array:
        """M x."""
        return self.bound * x

    def apply(self, x: Array, p: Array, new: Array, subgradient: Array) -> None:
        """Write the minimiser to `new`, and a subgradient of f there to the zeroed `subgradient`."""
        raise NotImplementedError

    def _descend(self, prox: Prox, x: Array, pull: Array, step: Any, out: Array) -> None:
        if not scheme.linearize(x, pull, step, out) < _DIVERGED:
            raise NumericalFailure(f"the iterates of {self.term.name} diverged")
        prox(out, step, out)


class Linearized(Update):
    """A diagonal M, which makes the update one prox: `damping` times the linearization, or else τI."""

    def __init__(self, term: Term, height: int, linearization: Linearization | None, damping: float) -> None:
        super().__init__(term, height)
        self._linearization, self.damping = linearization, damping

    def set_penalty(self, penalty: Penalty) -> None:
        super().set_penalty(penalty)
        self.bound = (
            self.damping * self._linearization.metric(penalty) if self._linearization else self.term.tau
        )
        self._step = 1 / self.bound

    def apply(self, x: Array, p: Array, new: Array, subgradient: Array) -> None:
        self.term.map.add_adjoint(p, subgradient)
        self._descend(self.term.prox, x, subgradient, self._step, new)
        scheme.subgradient(x, new, self.bound, subgradient)


class LinearizedQuadratic(Linearized):
    """The same M for a quadratic that couples its entries, whose own prox could take one step only."""

    exact_gradient = True

    def __init__(
        self, term: Term, height: int, linearization: Linearization, damping: float, system: Any
    ) -> None:
        super().__init__(term, height, linearization, damping)
        assert term.form is not None
        self._prox = (
            functools.partial(term.remote, "quadratic_prox")
            if term.remote
            else QuadraticProx(term.form, system)
        )

    def apply(self, x: Array, p: Array, new: Array, subgradient: Array) -> None:
        new[:], subgradient[:] = self._prox(x, self.term.map.adjoint(p), self.bound)
        _check_size(self.term, new)


class QuadraticProx:
    """Minimises form − ⟨pull, ·⟩ + ½ Σ bound·(· − x)², and factorises again only if `bound` has changed."""

    def __init__(self, form: Form, system: System) -> None:
        self._form, self._system = form, system
        self._bound: Any = None

    def __call__(self, x: Array, pull: Array, bound: Any) -> tuple[Array, Array]:
        form = self._form
        if bound is not self._bound and not np.array_equal(bound, self._bound):
            rows = 0 if form.root is None else len(form.target)
            self._solve = self._system.factorise(form.curvature + bound, np.ones(rows))
        self._bound = bound
        return _newton_step(form, self._solve, x, pull)


class Factorised(Update):
    """P = 0 for a quadratic f: one linear system. The map's first piece is a matrix, and the rest select."""

    exact_gradient = True

    def __init__(self, term: Term, height: int, system: System) -> None:
        super().__init__(term, height)
        assert term.form is not None
        self._form, self._system, self._rows = term.form, system, term.map.pieces[0][0]
        self._unit_rows = np.ones(0 if term.form.root is None else len(term.form.target))
        self.bound = np.zeros(term.size)

    def set_penalty(self, penalty: Penalty) -> None:
        super().set_penalty(penalty)
        others = np.full(self._height, penalty)
        weights = np.concatenate([self._unit_rows, others[self._rows]])
        others[self._rows] = 0.0
        self._solve = self._system.factorise(
            self._form.curvature + self.term.map.squared.adjoint(others), weights
        )

    def metric(self, x: Array) -> Array:
        return self.gram(x)

    def apply(self, x: Array, p: Array, new: Array, subgradient: Array) -> None:
        new[:], subgradient[:] = _newton_step(self._form, self._solve, x, self.term.map.adjoint(p))
        _check_size(self.term, new)


def _newton_step(form: Form, solve: Any, x: Array, pull: Array) -> tuple[Array, Array]:
    """The minimiser and its gradient. Solving for x's change lets later iterations correct the rounding."""
    new = x + solve(pull - form.gradient(x))
    return new, form.gradient(new) if updates.dot(new, new) < _DIVERGED else new


def _check_size(term: Term, x: Array) -> None:
    if not updates.dot(x, x) < _DIVERGED:
        raise NumericalFailure(f"the iterates of {term.name} diverged")


class Iterated(Update):
    """The user's P, or none. Unless M is a multiple of I, accelerated proximal gradient steps minimise."""

    def set_penalty(self, penalty: Penalty) -> None:
        super().set_penalty(penalty)
        self._scalar = False
        least, largest = spectrum_ends(self.metric, self.term.size)
        if not least > -1e-10 * largest or largest <= 0:
            raise ValueError(f"{self.term.name}: ρAᵀA + P is not positive, so the subproblem has no minimum")
        self._scalar = least >= ALL_EQUAL * largest
        self.bound = largest if self._scalar else MARGIN * largest

    def metric(self, x: Array) -> Array:
        if self._scalar:
            return self.bound * x
        P = self.term.P
        return self.gram(x) + (0.0 if P is None else P @ x if P.ndim else P * x)

    def apply(self, x: Array, p: Array, new: Array, subgradient: Array) -> None:
        self.term.map.add_adjoint(p, subgradient)
        self.minimise(self.term.prox, x, subgradient, new)
        if self._scalar:
            scheme.subgradient(x, new, self.bound, subgradient)
        else:
            subgradient -= self.metric(new - x)

    def minimise(self, prox: Prox, x: Array, pull: Array, new: Array) -> None:
        """Down to rounding error."""
        step = 1 / self.bound
        self._descend(prox, x, pull, step, new)
        if self._scalar:
            return
        old, probe, run = x, x, 0
        scale = updates.norm(x) + step * updates.norm(pull)
        for _ in range(_MOST_INNER_STEPS):
            if updates.distance(new, probe) <= 1e-14 * (scale + updates.norm(new)):
                return
            run = 0 if updates.dot(probe - new, new - old) > 0 else run + 1  # restart when momentum misleads
            probe, old = new + run / (run + 3) * (new - old), new.copy()
            self._descend(prox, probe, pull - self.metric(probe - x), step, new)
        raise NumericalFailure(
            f"the exact subproblem of {self.term.name} is too ill-conditioned; leave its P unset"
        )
