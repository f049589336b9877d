"""The workspace of Anderson acceleration."""

import numpy as np

from lgadmm_kernels import anderson
from lgadmm_kernels.jit import Array


class Anderson:
    """Extrapolates a fixed-point iteration from its recent steps; see `lgadmm_kernels.anderson`."""

    def __init__(self, size: int) -> None:
        # A long memory pays on ill-conditioned problems, and costs little while the history fits in cache.
        memory = max(1, min(size, 25 if size <= 4000 else 10))
        self._marks = np.empty(3)
        self.arrays = (
            np.empty((2, memory, size), np.float32),
            np.empty((2, size)),
            np.empty((2 * memory + 2, memory)),
            self._marks,
            np.empty(1, np.int32),
        )
        self.restart()

    def restart(self) -> None:
        """Forget the history, as is needed when the map changes."""
        anderson.restart(self._marks)

    def advance(self, state: Array, image: Array, shifted: bool = False) -> None:
        anderson.advance(state, image, shifted, *self.arrays)
