"""Where all of y or all of x tends to zero, relative residuals cannot fall. So zero itself is tried."""

import numpy as np

from lgadmm_kernels.splitting.matrices import SQUARES

from ..model.problem import BlockProblem, Point
from ..prepare.probes import Probes
from .residuals import Residuals


@np.errstate(all="ignore")
def without_multiplier(
    problem: BlockProblem, probes: Probes, residuals: Residuals, point: Point, tol: float
) -> Point | None:
    """(x, 0), if x is feasible and minimises every f_i by itself."""
    answer = Point(point.x, np.zeros(len(point.y)))
    infeasibility = residuals.infeasibility(point, problem.A.apply(point.x) - problem.b)
    if all(term.f._constant for term in problem.terms):  # then any feasible point will do
        return answer if infeasibility <= tol else None
    if not infeasibility <= residuals.zero * tol:
        return None
    effect_on_rows = np.sqrt(problem.A.apply(probes.towards_minimiser(point.x) ** 2, SQUARES))
    return answer if residuals.infeasibility(point, effect_on_rows) <= residuals.zero * tol else None


@np.errstate(all="ignore")
def at_origin(
    problem: BlockProblem, probes: Probes, residuals: Residuals, point: Point, tol: float
) -> Point | None:
    """(0, y), if the origin is feasible and Aᵀy ∈ ∂f(0), for this point's y or for zero.

    The distance from u to ∂f(0) is the limit of ‖prox_{t f}(t u)‖/t as t falls to zero.
    """
    if residuals.at_origin or problem.b.any():
        return None
    origin, size = np.zeros(len(point.x)), np.abs(point.x / probes.units).max()
    for y in point.y, np.zeros(len(point.y)):
        u, terms = problem.A.adjoint(y), np.sqrt(problem.A.adjoint(y**2, SQUARES)) * probes.units
        steps = probes.steps * (residuals.zero * tol * size / terms.max() if terms.any() else 1.0)
        if not steps.all():
            continue
        miss = probes.prox(steps * u, steps) / steps - problem.objective.gradient(origin)
        if (abs(miss) * probes.units <= tol * (terms + residuals.zero * terms.mean())).all():
            return Point(origin, y)
    return None
