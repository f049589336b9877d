"""The updates of blocks that the kernels cannot do by themselves.

Every method's update minimises f(x) − ⟨linear, x⟩ + ½‖x − x_k‖²_M. Here linear = Aᵀp for a multiplier p, and
M = Aᵀ R A + P. R is the penalty: a diagonal matrix that gives each row its ρ.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting import factors, scheme
from lgadmm_kernels.splitting.scheme import DIVERGED, NO_BLOCK

from ...functions.form import Form
from ...linalg.lanczos import spectrum_ends
from ...linalg.systems import System
from ..model.problem import BlockProblem
from ..model.terms import NumericalFailure, Term
from ..prepare.formulation import ALL_EQUAL

Prox = Callable[[Array, Array, Array], None]

MARGIN = 1.01  # makes inequalities strict, and covers the error of estimated norms
_MOST_INNER_STEPS = 20_000


def divergence_of(term: Term) -> NumericalFailure:
    return NumericalFailure(f"the iterates of {term.name} diverged")


class Linearized:
    """A diagonal M, which makes the update one prox."""

    def __init__(self, term: Term) -> None:
        self.term = term

    def apply(self, x: Array, metric: Array, steps: Array, linear: Array, new: Array) -> None:
        """Write the minimiser to `new`, and turn `linear` into a subgradient there. `steps` is 1/`metric`."""
        self._descend(self.term.prox, x, linear, steps, new)
        scheme.to_subgradient(x, new, metric, linear)

    def _descend(self, prox: Prox, x: Array, linear: Array, steps: Array, out: Array) -> None:
        if not scheme.descend(x, linear, steps, out):
            raise divergence_of(self.term)
        prox(out, steps, out)


class LinearizedQuadratic(Linearized):
    """The same M for a quadratic that couples its entries, whose own prox could take one step only."""

    def __init__(self, term: Term, system: Any) -> None:
        super().__init__(term)
        here = functools.partial(quadratic_update, term.form, system)  # type: ignore[arg-type]
        self._update = functools.partial(term.remote, "quadratic_update") if term.remote else here

    def apply(self, x: Array, metric: Array, steps: Array, linear: Array, new: Array) -> None:
        new[:], linear[:] = self._update(x, linear, metric)
        if not updates.dot(new, new) < DIVERGED:
            raise divergence_of(self.term)


def quadratic_update(
    form: Form, system: System, x: Array, linear: Array, metric: Array
) -> tuple[Array, Array]:
    """The minimiser and its gradient. Solving for x's change lets later iterations correct the rounding."""
    change = linear - form.gradient(x)
    factors.solve(system.factorise(form.curvature + metric), change)
    return x + change, form.gradient(x + change)


class Iterated(Linearized):
    """The user's P, or none. Unless M is a multiple of I, accelerated proximal gradient steps minimise."""

    def __init__(self, term: Term, height: int) -> None:
        super().__init__(term)
        self.A = term.map(height)

    def bound(self, penalty: Array) -> float:
        """Take that penalty. Returns a number that is at least M, to stand for it in `metric`."""
        self._penalty = penalty
        least, largest = spectrum_ends(self.times_metric, self.term.size)
        if not least > -1e-10 * largest or largest <= 0:
            raise ValueError(f"{self.term.name}: ρAᵀA + P is not positive, so the subproblem has no minimum")
        self._is_scalar = least >= ALL_EQUAL * largest
        return largest if self._is_scalar else MARGIN * largest

    def times_metric(self, x: Array) -> Array:
        P = self.term.P
        proximal = 0.0 if P is None else P @ x if P.ndim else P * x
        return self.A.adjoint(self._penalty * self.A.apply(x)) + proximal

    def apply(self, x: Array, metric: Array, steps: Array, linear: Array, new: Array) -> None:
        if self._is_scalar:
            super().apply(x, metric, steps, linear, new)
        else:
            self.minimise(self.term.prox, x, steps, linear, new)
            linear -= self.times_metric(new - x)

    def minimise(self, prox: Prox, x: Array, steps: Array, linear: Array, new: Array) -> None:
        """Down to rounding error."""
        self._descend(prox, x, linear, steps, new)
        if self._is_scalar:
            return
        old, probe, run = x, x, 0
        scale = updates.norm(x) + steps[0] * updates.norm(linear)
        for _ in range(_MOST_INNER_STEPS):
            if updates.distance(new, probe) <= 1e-14 * (scale + updates.norm(new)):
                return
            run = 0 if updates.dot(probe - new, new - old) > 0 else run + 1  # restart when momentum misleads
            probe, old = new + run / (run + 3) * (new - old), new.copy()
            self._descend(prox, probe, linear - self.times_metric(probe - x), steps, new)
        raise NumericalFailure(
            f'the exact subproblem of {self.term.name} is too ill-conditioned; use method="lgadmm" with no P'
        )


class Updates:
    """Blocks that are updated independently: by their own object in `updates`, or else by the kernel.

    With `threads`, the former may run side by side.
    """

    def __init__(
        self, problem: BlockProblem, blocks: Iterable[int], updates: Mapping[int, Linearized], threads: bool
    ) -> None:
        self._problem, self._updates, self._threads = problem, updates, threads
        self.table = problem.objective.table(i for i in blocks if i not in updates)
        self._others = [i for i in blocks if i in updates]

    def update_blocks(self, x: Array, metric: Array, steps: Array, linear: Array, new: Array) -> int:
        def update(i: int) -> None:
            part = self._problem.parts[i]
            self._updates[i].apply(x[part], metric[part], steps[part], linear[part], new[part])

        if (block := scheme.update_blocks(self.table, x, metric, steps, linear, new)) != NO_BLOCK:
            raise divergence_of(self._problem.terms[block])
        list((self._problem.workers.map if self._threads else map)(update, self._others))
        return NO_BLOCK
