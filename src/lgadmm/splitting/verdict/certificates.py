"""Proofs that there is no solution, by Farkas' lemma (as in Banjac et al., J. Optim. Theory Appl. 183, 2019).

    infeasible   some w has wᵀA z < wᵀb for every z in the domains
    unbounded    some ray v has A v = 0, and the objective falls along it for ever

The iterates only suggest w and v, so neither is exact. What one misses by is charged at the worst that it
could do within `_RADIUS` times the size of the iterates. Larger iterates therefore make a proof harder.
"""

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import dot

from ..model.problem import ROUNDING, BlockProblem, Point
from ..prepare.probes import Probes

_RADIUS = 1e7
_SIGNIFICANT = 1e-9  # a share of the terms below which their sum may be what convergence or rounding has left
# How far out the functions are probed, as a multiple of the present size. The first is past any bound that is
# meant to be finite. The second is for a prox that mixes entries, whose rounding grows with the distance.
_FAR, _FAR_IF_MIXING = 1e30, 1e10


def proves_infeasible(problem: BlockProblem, probes: Probes, x: Array, w: Array) -> bool:
    """With u = Aᵀw: project a point far along u on the domains, and call that z.

    The projection's move is a normal n to the domains at z, so nᵀz is the most that nᵀ· reaches there. The
    proof holds if wᵀb − nᵀz exceeds the charge for u − n.
    """
    w = _normalised(w, probes.row_units)
    size, u = _size(problem, probes, x), problem.A.adjoint(w)
    if not (size and w.any()):
        return False
    far = problem.per_entry([_FAR if term.f._entrywise else _FAR_IF_MIXING for term in problem.terms])
    steps = probes.steps * far * size
    pushed = x + steps * u
    z = probes.project(pushed)
    normal = np.where(abs(pushed - z) > _SIGNIFICANT * abs(pushed), (pushed - z) / steps, 0.0)
    miss = np.where(normal != 0, (z - x) / steps, u)

    margin = dot(w, problem.b) - dot(normal, z)
    charge = _RADIUS * size * dot(abs(miss), probes.units)
    terms = dot(abs(w), abs(problem.b)) + dot(abs(normal), abs(x))
    rounding_of_z = ROUNDING * dot(abs(normal), np.where(far < _FAR, abs(pushed), 0.0))
    return margin > charge + _SIGNIFICANT * terms + rounding_of_z


def proves_unbounded(problem: BlockProblem, probes: Probes, point: Point, direction: Array) -> bool:
    """Project a point far along the direction on the domains, which gives a ray v within them.

    The proof holds if the objective's fall out to there, for each unit of v, exceeds the charge for A v, at
    the price that y or the linear terms put on the rows. It shows unboundedness only beside a feasible point.
    """
    x, units = point.x, probes.units
    direction = _normalised(direction, units)
    direction[abs(direction) < _SIGNIFICANT * units] = 0.0
    if np.abs(probes.row_units * problem.A.apply(direction)).max() > _RADIUS**-0.5:
        return False  # which spares the proxes
    size, linear = _size(problem, probes, x), problem.objective.linear
    price = max(np.abs(point.y / probes.row_units).max(), np.abs(linear * units).max())
    if not (size and price and direction.any()):
        return False
    reach = _FAR * size
    far = probes.project(x + reach * direction)
    ray = (far - x) / reach
    # A short prox gives the size of the terms of each slope, to which its rounding is relative.
    steps = probes.steps * (_SIGNIFICANT**0.5 * reach / price)
    gradient = (far - probes.prox(far, steps)) / steps - linear

    def slope(i: int) -> float:
        term, part = problem.terms[i], problem.parts[i]
        try:
            if not term.form:
                return term.value(far[part]) / reach
            is_flat = term.form.bend(ray[part]) <= ROUNDING * dot(term.form.diagonal, ray[part] ** 2)
        except (ArithmeticError, ValueError):
            return np.nan
        return -dot(term.form.linear, ray[part]) if is_flat else np.inf

    charge = _RADIUS * price * np.abs(probes.row_units * problem.A.apply(ray)).sum()
    terms = dot(abs(gradient), abs(ray)) + price * np.abs(direction / units).sum()
    return bool(-sum(problem.each(slope)) > charge + _SIGNIFICANT * terms)


def _size(problem: BlockProblem, probes: Probes, x: Array) -> float:
    """Of x and b together."""
    return max(np.abs(x / probes.units).max(), np.abs(problem.b * probes.row_units).max())


def _normalised(direction: Array, units: Array) -> Array:
    """With a largest entry of 1 in these units; or zero."""
    largest = np.abs(direction / units).max()
    return direction / largest if 0 < largest < np.inf else np.zeros(len(direction))
