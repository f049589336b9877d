"""What can be learnt of the functions from their values and proxes alone.

With a vanishing step, a prox is the projection on its function's domain. With a huge one, it finds a
minimiser. Sizes here are in the balanced units of `Scaling`.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import norm

from ...functions.base import VANISHING
from ..model.problem import Problem, Term
from ..prepare.scaling import Scaling

# A probe's result beyond this, or below its reciprocal, is the trace of the extreme step and not of the data.
_EXTREME = VANISHING**-0.25


class Probes:
    """`units` is each variable's unit, equal where entries must share a step, and `steps` its square."""

    def __init__(self, problem: Problem, scaling: Scaling) -> None:
        self.problem, self.row_units = problem, np.sqrt(scaling.weights)
        self.steps = 1 / problem.pooled(scaling.columns)
        self.units = np.sqrt(self.steps)

    def each(self, probe: Callable[[Term, slice], Array]) -> Array:
        """A probe of every term, side by side. NaN if a prox cannot take its extreme arguments."""
        terms, parts = self.problem.terms, self.problem.parts

        def run(i: int) -> Array:
            try:
                with np.errstate(all="ignore"):
                    return probe(terms[i], parts[i])
            except (ArithmeticError, ValueError):
                return np.full(terms[i].size, np.nan)

        return np.concatenate(self.problem.workers.once(run, range(len(terms))))

    def project(self, x: Array) -> Array:
        steps = VANISHING * self.steps
        return self.each(lambda term, part: x[part] if term.form else prox(term, x[part], steps[part]))

    def towards_minimiser(self, x: Array) -> Array:
        """The move to each f_i's own minimum; for a quadratic, of each entry with the others held."""

        def probe(term: Term, part: slice) -> Array:
            if not term.form:
                return prox(term, x[part], 1 / VANISHING) - x[part]
            gradient = term.form.gradient(x[part])
            return np.where(gradient == 0, 0.0, -gradient / term.form.diagonal)

        return self.each(probe)

    def _ordinary(self, x: Array) -> Array:
        return np.where((abs(x) < _EXTREME * self.units) & (_EXTREME * abs(x) > self.units), x, 0.0)

    @functools.cached_property
    def residual_at_origin(self) -> float:
        """‖A x − b‖ at the point of the domains that is nearest to the origin."""
        problem = self.problem
        nearest = self.project(np.zeros(problem.A.width))
        nearest = np.where(_EXTREME * abs(nearest) > self.units, nearest, 0.0)
        return norm(self.row_units * (problem.A.apply(nearest) - problem.b))

    @functools.cached_property
    def _minimiser(self) -> Array:
        return self._ordinary(self.towards_minimiser(np.zeros(self.problem.A.width)))

    def data_size(self, x: Array) -> float:
        """The size that the data give A x: by b, the functions' minimisers, and the bounds that x is near.

        A bound counts if it stops 2x well short, so that a huge idle one does not. Zero if nothing gives a
        size.
        """
        bounds = self.project(2 * x)
        squares = self._minimiser**2 + np.where(abs(bounds) < 1.5 * abs(x), bounds, 0.0) ** 2
        return max(
            self.residual_at_origin, norm(self.row_units * np.sqrt(self.problem.A.squared.apply(squares)))
        )

    def objective_size(self, size: float) -> float:
        """|Σ f_i| at an arbitrary point of the domains whose entries have about this size."""
        entries = np.random.default_rng(0).uniform(-size, size, self.problem.A.width)
        try:
            value = abs(self.problem.objective(self.project(entries * self.units)))
        except (ArithmeticError, ValueError):
            return 0.0
        return value if value < math.inf else 0.0


def prox(term: Term, v: Array, step: Array | float) -> Array:
    if isinstance(step, np.ndarray) and term.ties is not None and not term.ties.ndim:
        step = float(step[0])
    out = np.empty(term.size)
    term.prox(v.copy(), step, out)
    return out
