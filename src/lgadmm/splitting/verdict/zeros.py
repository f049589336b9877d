"""Where all of y or all of x tends to zero, relative residuals cannot fall. So zero itself is tried.

These tests are relative to the data alone, and never to the size of the iterates.
"""

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import SQUARES
from lgadmm_kernels.splitting.sizes import EPS, MAX_GROWTH

from ...functions.base import VANISHING
from ..model.problem import BlockProblem, Point
from ..prepare.probes import Probes
from .residuals import Residuals


@np.errstate(all="ignore")
def without_multiplier(
    problem: BlockProblem, probes: Probes, residuals: Residuals, point: Point, tol: float
) -> Point | None:
    """(x, 0), if x is feasible and minimises every f_i by itself.

    The move to those minima must be negligible in each entry, and in what it would do to each row. The rows
    alone would not see a variable that is in none of them.
    """
    answer = Point(point.x, np.zeros(len(point.y)))
    infeasibility = residuals.infeasibility(point, problem.A.apply(point.x) - problem.b)
    if all(term.f._constant for term in problem.terms):  # then any feasible point will do
        return answer if infeasibility <= tol else None
    negligible = residuals.zero * tol
    if not infeasibility <= negligible:
        return None
    data = abs(probes.minimiser) + residuals.test.sizes["data"] * probes.units
    move = probes.towards_minimiser(point.x, problem.objective.gradient(point.x), _long_steps(problem, data))
    # Rounding can hide a move: that of a quadratic's gradient, and that of a prox which mixes its entries.
    rounding, is_quadratic = EPS * abs(point.x), problem.objective.curvature > 0
    if not (abs(move) + rounding * is_quadratic <= negligible * data).all():
        return None
    # As in the gap, a slope counts by the size of x. That of a logarithm fades only as fast as x grows.
    mixes = problem.per_entry([not (term.f._entrywise or term.f._constant) for term in problem.terms])
    hidden = rounding * (mixes & ~is_quadratic)
    if not ((abs(move) + hidden) * abs(point.x) <= negligible * data**2).all():
        return None
    effect_on_rows = np.sqrt(problem.A.apply(move**2, SQUARES))
    return answer if residuals.infeasibility(point, effect_on_rows) <= negligible else None


def _long_steps(problem: BlockProblem, data: Array) -> Array:
    """Endless, unless a prox mixes its entries and f has a slope. Such a step would then round x away.

    There the slope moves x by the size of the data instead, so a negligible move is a negligible subgradient.
    """

    def step(i: int) -> float:
        term = problem.terms[i]
        slope = 0.0 if term.f._entrywise else np.max(term.f._recession(np.zeros(term.shape)).coefficients)
        size = data[problem.parts[i]].max()
        return size / slope if slope and size else 1 / VANISHING

    return problem.per_entry(problem.each(step))


@np.errstate(all="ignore")
def at_origin(
    problem: BlockProblem, probes: Probes, residuals: Residuals, point: Point, tol: float
) -> Point | None:
    """(0, y), if the origin is feasible and Aᵀy ∈ ∂f(0), for this point's y or for zero.

    The distance from u to ∂f(0) is the limit of ‖prox_{t f}(t u)‖/t, which rises as t falls to zero. So a
    vanishing t is the strictest, unless the prox rounds its argument away. A t on the scale of x shows that.
    The distance is relative to the terms of Aᵀy. Redundant rows let those grow, so they are capped by the
    objective's own slope, which is the distance from zero.
    """
    if residuals.at_origin or problem.b.any():
        return None
    origin, size = np.zeros(len(point.x)), np.abs(point.x / probes.units).max()
    gradient = problem.objective.gradient(origin)

    def distances(u: Array, step: float) -> Array:
        steps = step * probes.steps
        return abs(probes.prox(steps * u, steps) / steps - gradient) * probes.units

    slope = distances(origin, VANISHING).max()
    if slope == 0 and not distances(origin, 1.0).any():
        return Point(origin, np.zeros(len(point.y)))
    u, terms = problem.A.adjoint(point.y), np.sqrt(problem.A.adjoint(point.y**2, SQUARES)) * probes.units
    capped = np.minimum(terms, MAX_GROWTH * slope)
    allowed = tol * (capped + residuals.zero * capped.mean()) - EPS * terms
    lengths = (VANISHING, residuals.zero * tol * size) if size else (VANISHING,)
    if all((distances(u, length / terms.max()) <= allowed).all() for length in lengths):
        return Point(origin, point.y)
    return None
