"""Proofs of what residuals cannot show: no feasible point, no least value, and answers that are zero.

They need nothing but the proxes. A vanishing step makes a prox the projection on the function's domain, and a
point far along a ray shows how the function ends.
"""

import functools
from collections.abc import Callable

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import dot, norm

from ...functions.base import VANISHING
from ...runtime.workers import Workers
from ..model.problem import ROUNDING, Candidate, Point, Problem, Term
from ..prepare.scaling import Scaling

_RADIUS = 1e7  # a proof covers all points, or multipliers, up to this multiple of the present ones' size
_FAR = 1e30  # a multiple of the present size that is past any bound which is meant to be finite
_FAR_DENSE = 1e10  # the same for a prox that mixes entries, whose rounding grows with the distance
_SIGNIFICANT = 1e-9  # the least margin of a proof, relative to the terms that it is the sum of
_NEGLIGIBLE = 1e-9  # entries of a direction this far below its largest are what convergence has left
_PROMISING = 1e-4  # a direction that changes A x faster than this is not worth the proxes
_EXACT = 1e-5  # the multiple of `tol` to which an answer with no multiplier must hold


class Certificates:
    def __init__(self, problem: Problem, scaling: Scaling, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        self._row_units = np.sqrt(scaling.weights)
        # The squared unit of each variable, equal where entries must share a step.
        self._steps = 1 / problem.pooled(scaling.columns)
        self._units = np.sqrt(self._steps)

    def _each(self, probe: Callable[[Term, slice], Array]) -> Array:
        """A probe of every term, side by side. NaN if a prox cannot take its extreme arguments."""
        terms, parts = self._problem.terms, self._problem.parts

        def run(i: int) -> Array:
            try:
                with np.errstate(all="ignore"):
                    return probe(terms[i], parts[i])
            except (ArithmeticError, ValueError, np.linalg.LinAlgError):
                return np.full(terms[i].size, np.nan)

        return np.concatenate(self._workers.once(run, range(len(terms))))

    def _project(self, x: Array) -> Array:
        steps = VANISHING * self._steps
        return self._each(lambda term, part: x[part] if term.form else _prox(term, x[part], steps[part]))

    def _size(self, x: Array) -> float:
        """Of x and b together, in the balanced units."""
        return max(np.abs(x / self._units).max(), np.abs(self._problem.b * self._row_units).max())

    @functools.cached_property
    def data_size(self) -> float:
        """The weighted residual at the point of the domains that is nearest to the origin."""
        problem = self._problem
        nearest = self._project(np.zeros(problem.A.width))
        nearest[abs(nearest) < VANISHING**0.4 * self._units] = 0.0  # the step's own trace, or its root
        size = norm(self._row_units * (problem.A.apply(nearest) - problem.b))
        return size if size < np.inf else norm(self._row_units * problem.b)

    @functools.cached_property
    def _minimiser(self) -> Array:
        """Roughly where each function is least by itself; zero where that is nowhere."""

        def probe(term: Term, part: slice) -> Array:
            if term.form:
                return -term.form.gradient(np.zeros(term.size)) / term.form.diagonal
            return _prox(term, np.zeros(term.size), 1 / VANISHING)

        x = self._each(probe)
        return np.where(abs(x) < _FAR**0.5 * self._units, x, 0.0)

    def natural_size(self, x: Array) -> float:
        """The weighted size that the functions give A x: by their minimisers, and by bounds near x."""
        bounds = self._project(2 * x)
        squares = self._minimiser**2 + np.where(abs(bounds) < 1.5 * abs(x), bounds, 0.0) ** 2
        return norm(self._row_units * np.sqrt(self._problem.A.squared.apply(squares)))

    def refutes(self, x: Array, w: Array) -> bool:
        """Whether wᵀA z < wᵀb for every z in the domains, out to `_RADIUS` times the size of x."""
        problem, w = self._problem, _normalised(w, self._row_units)
        size, u = self._size(x), problem.A.adjoint(w)
        if not (size and w.any()):
            return False
        far = np.concatenate([np.full(t.size, _FAR if t.f._entrywise else _FAR_DENSE) for t in problem.terms])
        steps = self._steps * far * size
        pushed = x + steps * u
        z = self._project(pushed)
        # `normal` is exactly normal to the domains at z, so normalᵀz bounds it there. The rest is charged.
        normal = np.where(abs(pushed - z) > _SIGNIFICANT * abs(pushed), (pushed - z) / steps, 0.0)
        rest = np.where(normal != 0, (z - x) / steps, u)
        margin = dot(w, problem.b) - dot(normal, z)
        terms = dot(abs(w), abs(problem.b)) + dot(abs(normal), abs(x))
        blur = ROUNDING * dot(abs(normal), np.where(far < _FAR, abs(pushed), 0.0))
        return margin > _RADIUS * size * dot(abs(rest), self._units) + _SIGNIFICANT * terms + blur

    def descends(self, point: Point, direction: Array) -> bool:
        """Whether the objective falls for ever along a ray near this direction, on which A x stays put."""
        problem, x, direction = self._problem, point.x, _normalised(direction, self._units)
        direction[abs(direction) < _NEGLIGIBLE * self._units] = 0.0
        size, price = self._size(x), np.abs(point.y / self._row_units).max()
        price = max(
            price, *(abs(t.form.pull * u).max() for t, u in problem.split(self._units) if t.form), 0.0
        )
        if not (size and price and direction.any()):
            return False
        if np.abs(self._row_units * problem.A.apply(direction)).max() > _PROMISING:
            return False
        reach = _FAR * size
        pushed, steps = x + reach * direction, self._steps * (_NEGLIGIBLE**0.5 * reach / price)
        projected = self._project(pushed)
        z = self._each(lambda t, part: pushed[part] if t.form else _prox(t, projected[part], steps[part]))
        ray, slopes = (projected - x) / reach, (projected - z) / steps
        for (term, along), part in zip(problem.split(ray), problem.parts, strict=True):
            if term.form:
                if term.form.bend(along) > ROUNDING * dot(term.form.diagonal, along**2):
                    return False
                slopes[part] = -term.form.pull
        fall = -dot(slopes, ray)
        drift = np.abs(self._row_units * problem.A.apply(ray)).sum()
        return fall > _RADIUS * price * drift + _SIGNIFICANT * dot(
            abs(slopes) + price / self._units, abs(ray)
        )

    def needs_no_multiplier(self, point: Candidate, sizes: Array, tol: float) -> bool:
        """Whether x, which is feasible to `tol`, minimises every f_i by itself, so that y = 0 proves it."""
        problem, x = self._problem, point.x
        if all(term.f._constant for term in problem.terms):
            return True
        allowed = max(_EXACT * tol, ROUNDING) * (sizes + (sizes * self._row_units).mean() / self._row_units)
        if not (abs(point.residual) <= allowed).all():
            return False

        def move(term: Term, part: slice) -> Array:
            if not term.form or term.form.entrywise:
                return _prox(term, x[part], 1 / VANISHING) - x[part]
            return np.where(
                term.form.gradient(x[part]) == 0, 0.0, term.form.gradient(x[part]) / term.form.diagonal
            )

        with np.errstate(over="ignore"):
            return bool((problem.A.squared.apply(self._each(move) ** 2) <= allowed**2).all())

    def multiplier_of_origin(self, point: Point, tol: float) -> Array | None:
        """A multiplier that proves x = 0 optimal, if this point's or zero does."""
        problem, zero = self._problem, np.zeros(len(point.x))
        if problem.b.any() or self.data_size:
            return None
        for y in point.y, np.zeros(len(point.y)):
            pull, terms = problem.A.adjoint(y), np.sqrt(problem.A.squared.adjoint(y**2)) * self._units
            # From so short a step, the prox's move is the step times the distance from Aᵀy to ∂f(0).
            steps = self._steps * (_NEGLIGIBLE * self._size(point.x) / terms.max() if terms.any() else 1.0)

            def miss(term: Term, part: slice, pull: Array = pull, steps: Array = steps) -> Array:
                if term.form:
                    return pull[part] - term.form.gradient(zero[part])
                return _prox(term, steps[part] * pull[part], steps[part]) / steps[part]

            if (
                steps.all()
                and (abs(self._each(miss)) * self._units <= tol * (terms + _EXACT * terms.mean())).all()
            ):
                return y
        return None


def _prox(term: Term, v: Array, step: Array | float) -> Array:
    if isinstance(step, np.ndarray) and term.ties is not None and not term.ties.ndim:
        step = float(step[0])
    out = np.empty(term.size)
    term.prox(v.copy(), step, out)
    return out


def _normalised(direction: Array, units: Array) -> Array:
    """With a largest entry of 1 in these units; or zero."""
    largest = np.abs(direction / units).max()
    return direction / largest if 0 < largest < np.inf else np.zeros(len(direction))
