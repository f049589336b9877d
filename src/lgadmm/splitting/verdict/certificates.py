"""Proofs that there is no solution (Banjac et al., J. Optim. Theory Appl. 183, 2019).

    infeasible   some w has Σ σ_i(A_iᵀw) < bᵀw, where σ_i is the support function of f_i's domain
    unbounded    some v has A v = 0 and Σ f_i∞(v_i) < 0, where f_i∞ is f_i's recession function

The functions state σ and f∞; see `functions/asymptotics.py`. The iterates only suggest w and v, so Aᵀw misses
the cone on which σ is finite, and A v misses zero. A proof must bear that miss in two ways.

1. The inequality holds with the miss charged at the worst that it could do, for any x (or y) up to `_RADIUS`
   times the present size. Larger iterates therefore make a proof harder.
2. Each entry of the miss is what is left of terms that cancel. Then a small relative change in the entries of
   A makes the proof exact (Oettli and Prager, Numer. Math. 6, 1964). Without this, a chain x_{k+1} ≥ 2 x_k
   would pass for a conflict, once it is long enough to lead beyond the radius.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import SQUARES
from lgadmm_kernels.splitting.sizes import EPS
from lgadmm_kernels.updates import dot

from ...functions.asymptotics import CANCELLED, Ray, Support
from ...functions.base import VANISHING
from ..model.problem import ROUNDING, BlockProblem, Point, largest
from ..prepare.probes import Probes

_RADIUS = 1e7  # rounding, charged at this radius, still leaves a proof nine digits to work with
# Entries that should be zero hold what convergence has left, and that cancels against nothing. So a direction
# is tried without those below each of these shares of its largest.
_CUTS = 1e-5, 1e-10
# How far out a point is projected on the domains, as a multiple of the present size. Its rounding stays below
# what the radius charges for.
_REACH = 1e5


def proves_infeasible(problem: BlockProblem, probes: Probes, x: Array, w: Array) -> bool:
    w, size = _normalised(w, probes.row_units), _size(problem, probes, x)
    if not (size and w.any()):
        return False
    # σ(u) ≥ uᵀz for any z of the domains. One that lies far along u refutes most w, in one compiled call.
    u, steps = problem.A.adjoint(w), _REACH * size * probes.steps
    z = probes.project(x + steps * u)
    if dot(u, z) >= dot(w, problem.b):
        return False
    z = np.where(np.isnan(z), x, z)
    return any(_separates(problem, probes, each, z, size) for each in _trimmed(w, probes.row_units))


def _separates(problem: BlockProblem, probes: Probes, w: Array, z: Array, size: float) -> bool:
    u, terms = problem.A.adjoint(w), np.sqrt(problem.A.adjoint(w**2, SQUARES))
    normal, point, rounding = _support(problem, probes, u, z, size)
    miss = abs(u - normal)
    # A projection spreads its rounding over the entries that it ties.
    noise = rounding * np.maximum(terms, largest(abs(normal), problem.ties))
    margin = dot(w, problem.b) - dot(normal, point) - ROUNDING * dot(abs(w), abs(problem.b))
    charge = dot(miss + noise, _RADIUS * size * probes.units + abs(point))
    return bool(margin > charge and (miss <= CANCELLED * terms + noise).all())


def _support(
    problem: BlockProblem, probes: Probes, u: Array, z: Array, size: float
) -> tuple[Array, Array, float]:
    """The normal and the point of `Support` for all the blocks, and the relative rounding of that normal.

    A function from outside states none. But if its domain's nearest point to p is z, then p − z is a normal
    there, whatever p is. That projection is the prox with a vanishing step. The step here is far shorter than
    the one that gave z, so a function that is merely steep moves on, and that counts as a miss.
    """
    terms, parts = problem.terms, problem.parts
    found = problem.each(lambda i: terms[i].f._support(u[parts[i]].reshape(terms[i].shape)))
    stated = [each or Support() for each in found]
    normal = _joined(problem, [each.normal for each in stated])
    point = _joined(problem, [each.point for each in stated])
    if all(found):
        return normal, point, EPS
    steps = _REACH * size * probes.steps
    pushed = z + steps * u
    nearest = probes.prox(pushed, VANISHING * probes.vanishing_steps)
    is_probed = problem.per_entry([each is None for each in found]) & np.isfinite(nearest)
    normal = np.where(is_probed, (pushed - nearest) / steps, normal)
    return normal, np.where(is_probed, nearest, point), ROUNDING


def proves_unbounded(problem: BlockProblem, probes: Probes, point: Point, v: Array) -> bool:
    """That is, if there is a feasible point."""
    v, reach = _normalised(v, probes.units), _REACH * _size(problem, probes, point.x)

    def leaves_the_rows(direction: Array) -> bool:
        return np.abs(probes.row_units * problem.A.apply(direction)).max() > _RADIUS**-0.5

    # Two compiled tests refute most v: as it is, and with the part that the domains stop taken out.
    if not (reach and v.any()) or leaves_the_rows(v):
        return False
    if leaves_the_rows((probes.project(point.x + reach * v) - point.x) / reach):
        return False
    return any(_descends(problem, probes, point.y, each) for each in _trimmed(v, probes.units))


def _descends(problem: BlockProblem, probes: Probes, y: Array, v: Array) -> bool:
    """The rows are charged at the price that y puts on them, or that the functions' slopes could."""
    terms, parts, units = problem.terms, problem.parts, probes.units
    rays: list[Ray] = problem.each(lambda i: terms[i].f._recession(v[parts[i]].reshape(terms[i].shape)))
    fall = -sum(each.slope for each in rays)
    if not fall > 0:
        return False
    ray = _joined(problem, [each.direction for each in rays])
    coefficients = _joined(problem, [each.coefficients for each in rays])
    error = _joined(problem, [each.error for each in rays]) + EPS * abs(v)
    miss = abs(problem.A.apply(ray))
    # A projection spreads its rounding over the entries that it ties.
    allowed = CANCELLED * abs(ray) + ROUNDING * np.where(ray == v, 0.0, largest(abs(v), problem.ties))
    price = max(np.abs(y / probes.row_units).max(), (coefficients * units).max())
    charge = _RADIUS * price * (dot(miss, probes.row_units) + dot(error, 1 / units))
    return bool(fall > charge and (miss**2 <= problem.A.apply(allowed**2, SQUARES)).all())


def _joined(problem: BlockProblem, arrays: list[Any]) -> Array:
    """One flat array, from one for each term that broadcasts to its shape."""
    out = np.empty(problem.width)
    for term, part, array in zip(problem.terms, problem.parts, arrays, strict=True):
        out[part].reshape(term.shape)[...] = array
    return out


def _size(problem: BlockProblem, probes: Probes, x: Array) -> float:
    """Of x and b together."""
    return max(np.abs(x / probes.units).max(), np.abs(problem.b * probes.row_units).max())


def _normalised(direction: Array, units: Array) -> Array:
    """With a largest entry of 1 in these units; or zero."""
    top = np.abs(direction / units).max()
    return direction / top if 0 < top < np.inf else np.zeros(len(direction))


def _trimmed(direction: Array, units: Array) -> Iterator[Array]:
    """A normalised direction without its entries below each of `_CUTS`, as far as those differ."""
    count = 0
    for cut in _CUTS:
        is_kept = abs(direction) >= cut * units
        if is_kept.sum() > count:
            count = is_kept.sum()
            yield np.where(is_kept, direction, 0.0)
