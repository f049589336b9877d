"""Where all of y or all of x tends to zero, relative residuals cannot fall. So zero itself is tried."""

import numpy as np

from lgadmm_kernels.jit import Array

from ..model.problem import Candidate, Point, Term
from .probes import Probes, prox
from .residuals import Residuals


def without_multiplier(probes: Probes, residuals: Residuals, point: Candidate, tol: float) -> Point | None:
    """(x, 0), if x is feasible and minimises every f_i by itself."""
    problem, answer = probes.problem, Point(point.x, np.zeros(len(point.y)))
    infeasibility = residuals.infeasibility(point, point.residual)
    if all(term.f._constant for term in problem.terms):  # then any feasible point will do
        return answer if infeasibility <= tol else None
    if not infeasibility <= residuals.zero * tol:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        effect_on_rows = np.sqrt(problem.A.squared.apply(probes.towards_minimiser(point.x) ** 2))
    return answer if residuals.infeasibility(point, effect_on_rows) <= residuals.zero * tol else None


def at_origin(probes: Probes, residuals: Residuals, point: Point, tol: float) -> Point | None:
    """(0, y), if the origin is feasible and Aᵀy ∈ ∂f(0), for this point's y or for zero.

    The distance from u to ∂f(0) is the limit of ‖prox_{t f}(t u)‖/t as t falls to zero.
    """
    problem, origin = probes.problem, np.zeros(len(point.x))
    if problem.b.any() or probes.residual_at_origin:
        return None
    size = np.abs(point.x / probes.units).max()
    for y in point.y, np.zeros(len(point.y)):
        u, terms = problem.A.adjoint(y), np.sqrt(problem.A.squared.adjoint(y**2)) * probes.units
        steps = probes.steps * (residuals.zero * tol * size / terms.max() if terms.any() else 1.0)

        def miss(term: Term, part: slice, u: Array = u, steps: Array = steps) -> Array:
            if term.form:
                return u[part] - term.form.gradient(origin[part])
            return prox(term, steps[part] * u[part], steps[part]) / steps[part]

        allowed = tol * (terms + residuals.zero * terms.mean())
        if steps.all() and (abs(probes.each(miss)) * probes.units <= allowed).all():
            return Point(origin, y)
    return None
