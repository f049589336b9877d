"""The workspace of Anderson acceleration."""

import numpy as np

from lgadmm_kernels import anderson
from lgadmm_kernels.jit import Array

# A long memory pays on ill-conditioned problems, and costs little while vectors of this size fit in cache.
_MEMORY, _LONG_MEMORY, _IN_CACHE = 10, 25, 4000
SHORT_MEMORY = 5  # on the entries of a large matrix, more saves no iterations


class Anderson:
    """Extrapolates a fixed-point iteration from its recent steps; see `lgadmm_kernels.anderson`."""

    def __init__(self, size: int, memory: int = _MEMORY) -> None:
        memory = max(1, min(size, _LONG_MEMORY if size <= _IN_CACHE else memory))
        self._status = np.empty(3)
        changes, last = np.empty((2, memory, size), np.float32), np.empty((2, size))
        self.arrays = changes, last, np.empty((2 * memory + 2, memory)), self._status, np.empty(1, np.int32)
        self.restart()

    def restart(self) -> None:
        """Forget the history, as is needed when the map changes."""
        anderson.restart(self._status)

    def advance(self, state: Array, image: Array, shifted: bool = False) -> None:
        anderson.advance(state, image, shifted, *self.arrays)
