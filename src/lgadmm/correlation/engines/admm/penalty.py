"""How ρ adapts.

Over a window of iterations, let Y move by ΔY and the scaled multiplier by Δ(y/ρ). Then

    ρ ← ρ·‖Δ(y/ρ)‖ / ‖ΔY‖.

The slowest part of the error dominates both moves. If it lies mostly in the multiplier, a larger ρ speeds it
up, and the other way round. Compare the residual balancing of Boyd et al. (2011).
"""

import math

import numpy as np

from lgadmm_kernels import updates

from ..packing import PackedProblem
from .scheme import TwoBlockScheme

# The first ρ, for weights of about 1. Entries with no weight call for less, and those at a bound for more.
_USUAL, _WITH_ZERO_WEIGHTS, _IF_ALL_CLIPPED = 2.0, 0.5, 4.5
_COLD_WINDOW, _WARM_WINDOW, _LONGEST_WINDOW = 2, 20, 100  # iterations; a given ρ is trusted for longer
_MOST_CHANGES = 200  # finitely many, so that the convergence proof applies from the last one on
# A change must repay the acceleration's restart within a window. So it must exceed 1 + this over √window.
_LEAST_STEP = 5.0
_MOST_STEP = 30.0
_STILL, _STILL_FOR = 0.05, 12  # a residual stands still if it stays within this share for these iterations
_RANGE = 1e12  # how far ρ may get from its first value


def first_rho(packed: PackedProblem) -> float:
    is_clipped = (packed.target <= packed.lower) | (packed.target >= packed.upper)
    share = np.count_nonzero(is_clipped) / len(is_clipped)
    return share * _IF_ALL_CLIPPED + (1 - share) * (_USUAL if packed.weight.all() else _WITH_ZERO_WEIGHTS)


class Penalty:
    def __init__(
        self, rho: float, size: int, is_trusted: bool, fall: float = _RANGE, most: float | None = None
    ) -> None:
        """ρ may `fall` by that factor in all, and does not rise beyond `most`."""
        self.rho, self._least, self._most = rho, rho / fall, max(rho, most or _RANGE * rho)
        self._window = _WARM_WINDOW if is_trusted else _COLD_WINDOW
        self._wait = 1
        self._changes, self._level, self._still = 0, math.inf, 0
        self._at_window_start = np.full((2, size), np.nan)  # Y, and Y − V = −y/ρ; none at first

    def watch(self, residual: float) -> None:
        """Start again with short windows, if the residual stands still.

        In a norm with kinks, the dual may have to creep far at a constant step. A much larger ρ ends that.
        """
        self._still += 1
        if abs(residual - self._level) > _STILL * residual:
            self._level, self._still = residual, 0
        elif self._still >= _STILL_FOR:
            self._window, self._wait, self._still = _COLD_WINDOW, 1, 0
            self._at_window_start[:] = np.nan

    def adapt(self, scheme: TwoBlockScheme) -> bool:
        """Count an iteration. If ρ then changes, take the plain step under the new ρ, and return true."""
        self._wait -= 1
        if self._wait > 0 or self._changes >= _MOST_CHANGES:
            return False
        self._wait = self._window
        self._window = min(max(self._window + 1, 2 * self._window - 2), _LONGEST_WINDOW)
        primal, dual = updates.moves_since(scheme.Y, scheme.V, self._at_window_start)
        ratio = dual / primal if primal else math.inf * dual  # NaN at first, or if neither has moved
        factor = min(max(ratio, 1 / _MOST_STEP), _MOST_STEP)
        is_worthwhile = max(factor, 1 / factor) >= 1 + _LEAST_STEP / math.sqrt(self._wait)
        if not (is_worthwhile and self._least < factor * self.rho < self._most):
            return False
        scheme.change_rho(self.rho, factor)
        self._at_window_start[1] /= factor
        self.rho *= factor
        self._changes += 1
        return True
