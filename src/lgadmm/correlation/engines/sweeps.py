"""The completion of largest determinant by coordinate ascent, where each variable has few known entries.

`lgadmm_kernels.neighbourhoods` has the sweep, and Anderson acceleration extrapolates it. Its rate is linear.
So it stalls where the dependence reaches far, as it does if there is no completion.
"""

import math

import numpy as np

from lgadmm_kernels import neighbourhoods, updates
from lgadmm_kernels.jit import Array

from ...iteration.anderson import SHORT_MEMORY, Anderson
from ...iteration.driver import Iteration, Stall, Status, Stepwise
from ..problem.spectral import rounding_level
from .engine import PATIENCE, SAFETY, Progress


class Sweeps(Stepwise):
    """C should have a diagonal of about 1. `excess` is how far that of `matrix` lies above it, in all."""

    def __init__(self, C: Array, is_unknown: Array, tol: float) -> None:
        self._C, self._is_unknown, self._tol = C, is_unknown, tol
        self._state = 2 * np.eye(n := len(C))
        self.matrix = self._state.copy()
        self._work = np.empty((n, n)), np.empty(n), np.empty(n), np.empty(n, np.uint64), np.empty(1, np.int32)
        self._anderson = Anderson(n * n, SHORT_MEMORY)
        self._progress = Progress()
        self._least, self._count = 0.5, 0

    def step(self) -> Iteration:
        """If the change falls by e in τ sweeps, the error is about τ² times it. That is how τ accelerates."""
        self.matrix[:] = self._state
        self.excess = neighbourhoods.sweep(self.matrix, self._C, self._is_unknown, self._least, self._work)
        change = updates.distance(image := self.matrix.ravel(), self._state.ravel()) / updates.norm(image)
        change = max(change - rounding_level(1), 0.0)
        self._progress.note(self.excess or change)
        self._count += 1
        sweeps_a_fall = self._count / -math.log(change) if 0 < change < 1 else 1.0
        return Iteration(residual=SAFETY * max(sweeps_a_fall, 1.0) ** 2 * change / self._least + self.excess)

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if record.residual <= self._tol and not self.excess:
            return Status.CONVERGED
        return Stall.STALLED if self._progress.idle_steps >= PATIENCE / (4 if self.excess else 1) else None

    def advance(self) -> None:
        if self.excess > 0:
            self._least /= 2
            self._anderson.restart()
        self._anderson.advance(self._state.ravel(), self.matrix.ravel())
