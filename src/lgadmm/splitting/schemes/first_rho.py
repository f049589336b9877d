"""The first ρ. It follows a change of the units of x or of the objective, so the iterates do too.

ρ should equal the objective's curvature against the constraint's, which is the diagonal of AᵀW A. With no
quadratic term, the objective's slope over the size of the data stands in for a curvature. For a linear
program that is ‖c‖/‖b‖, as in PDLP (Applegate et al., NeurIPS 2021), but with medians in place of norms.

Sizes and slopes here are in the balanced units of `Scaling`.
"""

import math

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import SQUARES
from lgadmm_kernels.splitting.objective import probe
from lgadmm_kernels.splitting.penalties import RANGE
from lgadmm_kernels.splitting.sizes import scatter

from ..model.problem import Problem
from ..prepare.probes import EXTREME, Probes
from ..prepare.scaling import geometric_mean

_SHORT_MOVE = 1e-2  # of the data's size: a prox that moves a point so little seldom meets a kink on the way
_ROUNDING = 1e-14  # of the data's size: a shorter move shows no slope
# A tiny b may be the rounding of zero, in a problem whose functions give x its size. So it is trusted only
# this far. If the data really are smaller, ρ starts too low, which costs far less than too high.
_LEAST_SIZE = 1e-3


@np.errstate(all="ignore")
def first_rho(problem: Problem, probes: Probes, weights: Array) -> float:
    """`weights` is W's diagonal."""
    columns = problem.A.adjoint(weights, SQUARES)
    ratios = np.divide(problem.objective.curvature, columns, out=np.zeros(len(columns)), where=columns > 0)
    if ratios.any():
        return geometric_mean(ratios[ratios > ratios.max() / RANGE])
    size = max(_size_of_data(problem, probes), _LEAST_SIZE)
    return _slope(probes, size) / size / geometric_mean(columns * probes.steps)


def _size_of_data(problem: Problem, probes: Probes) -> float:
    """The median of the entries of b and of the bounds that are not zero; or 1, if there are none."""
    # The projection of a far point shows the bounds. Only the kernels are asked: a user's prox may not cope.
    far, projections = EXTREME**3 * probes.units, np.empty((2, problem.width))
    probe(problem.objective.arrays, far, probes.vanishing_steps, projections[0])
    probe(problem.objective.arrays, -far, probes.vanishing_steps, projections[1])
    bounds = abs(projections)
    sizes = bounds / probes.units
    is_bound = (sizes > 1 / EXTREME) & (sizes < EXTREME)
    of_b = (probes.row_units * abs(problem.b))[problem.b != 0]
    return _median(np.concatenate([of_b, sizes[is_bound][_distinct(bounds[is_bound])]]))


def _slope(probes: Probes, size: float) -> float:
    """A typical entry of a subgradient, at an arbitrary point of that size.

    A prox with the step t moves the point by t times a subgradient. A secant says which t is short.
    """
    move = np.empty(len(probes.units))
    scatter(2 * size, probes.units, move)  # so that its median is `size`
    point, secant = _secant(probes, move)
    if not secant:  # the domain may block that direction
        point, secant = _secant(probes, -move)
    if not secant:
        return 1.0  # for a constant objective, one ρ does as well as another

    step = _SHORT_MOVE * size / secant
    steps = step * probes.steps
    subgradient = abs((point - probes.prox(point, steps)) / steps + probes.objective.gradient(point))
    slopes = subgradient * probes.units
    is_sloped = step * slopes > _ROUNDING * size
    if not is_sloped.any():
        return secant
    # The entries with no slope lower the root mean square by the root of the others' share.
    return _median(slopes[is_sloped][_distinct(subgradient[is_sloped])]) * math.sqrt(is_sloped.mean())


def _secant(probes: Probes, move: Array) -> tuple[Array, float]:
    """The point of the domains to which a move leads, and the mean slope on the way; zero if not finite."""
    point, scratch = probes.project(probes.nearest + move), np.empty(len(move))
    change = probes.objective.evaluate(point, scratch) - probes.objective.evaluate(probes.nearest, scratch)
    secant = abs(change) / abs(move / probes.units).sum()
    return point, secant if secant < math.inf else 0.0


def _distinct(values: Array) -> Array:
    """The position of one of each value, to seven digits.

    A value that many entries share is often a token, such as 1e9 for no limit or for a forbidden route. It
    must not decide a median.
    """
    return np.unique(np.log(values).round(7), return_index=True)[1]


def _median(values: Array) -> float:
    """Of positive values, on a logarithmic scale. 1 if there are none."""
    return math.exp(np.median(np.log(values))) if len(values) else 1.0
