"""How far L-GADMM's iterate is from the optimum.

Under linear convergence the error is about κ times the residual r = ‖Y − X‖, for a κ that depends on the
problem, and can be in the thousands. So κ is measured. Keep a checkpoint Y₀, with its residual r₀. Once the
residual has fallen tenfold, Y has removed most of the error that Y₀ had:

    κ ≈ ‖Y − Y₀‖ / r₀.

Y is then the next checkpoint. The estimate is r times the worse of the last two κ, with a safety factor.
"""

import math

import numpy as np

from lgadmm_kernels import updates

from ..engine import SAFETY
from ..packing import PackedProblem
from .scheme import GAMMA, TwoBlockScheme

_UNMEASURED = 10.0  # the κ that is assumed until one has been measured
_FALL = 0.1  # of the residual, from one checkpoint to the next
_CAUTION = 0.6  # the share of a worst case, the light entries' remaining move, that counts as error


class ErrorEstimate:
    def __init__(self, packed: PackedProblem, scheme: TwoBlockScheme) -> None:
        self._packed, self._scheme = packed, scheme
        self._checkpoint = np.zeros(len(scheme.Y))
        self._residual_there = math.inf
        self.ratio = self._last_ratio = _UNMEASURED  # κ

    def _ratio_so_far(self) -> float:
        travelled = updates.weighted_distance(self._scheme.Y, self._checkpoint, self._packed.metric)
        return travelled / self._residual_there

    def update(self, residual: float, rho: float, least_ratio: float, goal: float) -> float:
        """After a step. Returns the error, in the caller's units. Above `goal` a cheap estimate will do."""
        scheme, packed = self._scheme, self._packed
        if 0 < residual <= _FALL * self._residual_there:
            if self._residual_there < math.inf:
                earlier, self._last_ratio = self._last_ratio, self._ratio_so_far()
                self.ratio = max(earlier, self._last_ratio)
            self._checkpoint[:], self._residual_there = scheme.Y, residual
        error = SAFETY * max(self.ratio, least_ratio, 1.0) * residual
        if not 0 < error <= goal:
            return error
        # An iterate that drifts along a flat valley goes far before its residual falls tenfold.
        of_drift = SAFETY * self._ratio_so_far() * residual
        # An entry of small weight w moves too slowly for κ to show it. It has about ρ(Y − X)/w still to go.
        steps = updates.step_over_weight(scheme.state, scheme.image, scheme.V, packed.box, packed.metric)
        return max(error, of_drift, _CAUTION * rho / GAMMA * steps)
