"""How ρ adapts.

Over a window of iterations, let Y move by ΔY and the scaled multiplier by Δ(y/ρ). Then

    ρ ← ρ·‖Δ(y/ρ)‖ / ‖ΔY‖.

The slowest part of the error dominates both moves. If it lies mostly in the multiplier, a larger ρ speeds it
up, and the other way round. Compare the residual balancing of Boyd et al. (2011), section 3.4.1.
"""

import math

import numpy as np

from lgadmm_kernels import updates

from .packing import PackedProblem
from .scheme import TwoBlockScheme

_CLIPPED = 3.0  # an entry at its bound acts as if heavy, so the first ρ is 1 + this times the share of those
_COLD_WINDOW, _WARM_WINDOW, _LONGEST_WINDOW = 2, 20, 100  # iterations; a given ρ is trusted for longer
_MOST_CHANGES = 200  # finitely many, so that the convergence proof applies from the last one on
_LEAST_STEP, _MOST_STEP = 2.0, 30.0  # a smaller change does not repay the acceleration's restart
_RANGE = 1e12  # how far ρ may get from its first value


def first_rho(packed: PackedProblem) -> float:
    is_clipped = (packed.target < packed.lower) | (packed.target > packed.upper)
    return 1.0 + _CLIPPED * np.count_nonzero(is_clipped) / len(is_clipped)


class Penalty:
    def __init__(self, rho: float, size: int, is_trusted: bool) -> None:
        self.rho = self._first_rho = rho
        self._window, self._wait = _WARM_WINDOW if is_trusted else _COLD_WINDOW, 1
        self._changes = 0
        self._has_begun = False  # the first call only begins a window
        self._at_window_start = np.zeros((2, size))  # Y, and Y − V = −y/ρ

    def adapt(self, scheme: TwoBlockScheme) -> bool:
        """Count an iteration. If ρ then changes, take the plain step under the new ρ, and return true."""
        self._wait -= 1
        if self._wait > 0 or self._changes >= _MOST_CHANGES:
            return False
        self._wait = self._window
        self._window = min(max(self._window + 1, 2 * self._window - 2), _LONGEST_WINDOW)
        is_first, self._has_begun = not self._has_begun, True
        primal, dual = updates.moves_since(scheme.Y, scheme.V, self._at_window_start)
        ratio = dual / primal if primal else math.inf * dual  # NaN if neither has moved
        factor = min(max(ratio, 1 / _MOST_STEP), _MOST_STEP)
        is_worthwhile = factor <= 1 / _LEAST_STEP or factor >= _LEAST_STEP
        if is_first or not (is_worthwhile and 1 / _RANGE < factor * self.rho / self._first_rho < _RANGE):
            return False
        scheme.change_rho(self.rho, factor)
        self._at_window_start[1] /= factor
        self.rho *= factor
        self._changes += 1
        return True
