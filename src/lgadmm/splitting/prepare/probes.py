"""What can be learnt of the functions from their values and proxes alone.

With a vanishing step, a prox is the projection on its function's domain. With a huge one, it finds a
minimiser. Sizes here are in the balanced units of `Scaling`.
"""

import numpy as np

from lgadmm_kernels.jit import Array

from ...functions.base import VANISHING
from ..model.objective import Objective
from .scaling import Scaling

# A probe's result beyond this, or below its reciprocal, is the trace of the extreme step and not of the data.
_EXTREME = VANISHING**-0.25


class Probes:
    """`nearest` is the point of the domains that is nearest to the origin, and `minimiser` each f_i's own.

    Where f_i has no minimiser, `nearest` stands for it. `slopes` are the sizes of the quadratics' gradients
    at the origin.
    """

    def __init__(self, objective: Objective, scaling: Scaling) -> None:
        self.objective, self.scaling = objective, scaling
        self.row_units, self.units, self.steps = scaling.row_units, scaling.units, scaling.steps
        self.vanishing_steps, origin = VANISHING * self.steps, np.zeros(len(self.steps))
        gradient = objective.gradient(origin)
        nearest, minimiser = self.project(origin), self.towards_minimiser(origin, gradient)
        self.nearest = np.where(_EXTREME * abs(nearest) > self.units, nearest, 0.0)
        sizes = abs(minimiser) / self.units
        self.minimiser = np.where((sizes < _EXTREME) & (sizes > 1 / _EXTREME), minimiser, self.nearest)
        self.slopes = abs(gradient)

    def prox(self, x: Array, steps: Array) -> Array:
        """Of the functions that are not quadratic; x elsewhere. NaN if one refuses extreme arguments."""
        self.objective.probe(x, steps, out := np.empty(len(x)))
        return np.where(self.objective.is_quadratic, x, out)

    def project(self, x: Array) -> Array:
        return self.prox(x, self.vanishing_steps)

    @np.errstate(all="ignore")
    def towards_minimiser(self, x: Array, gradient: Array, steps: Array | None = None) -> Array:
        """The move to each f_i's own minimum; for a quadratic, of each entry with the others held."""
        move = self.prox(x, np.full(len(x), 1 / VANISHING) if steps is None else steps) - x
        return np.where(gradient == 0, move, -gradient / self.objective.curvature)
