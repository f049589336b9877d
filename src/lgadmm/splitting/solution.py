"""The result of a solve."""

import dataclasses
from typing import Any

from lgadmm_kernels.jit import Array

from ..iteration.driver import Iteration, Status
from .schemes.penalties import Penalties


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """What `solve` reached.

    Attributes:
        x: One array for each block, each in its function's domain. Short of convergence, the best point seen.
        y: The multiplier, shaped or named like b, with A_iᵀy ∈ ∂f_i(x_i) at a solution.
        message: The status in words, with the block to blame for a numerical failure.
        ergodic: With `record=True` and L-GADMM, the average (x, y) of the paper's Theorem 4.1.
    """

    x: list[Array]
    y: Any
    objective: float
    status: Status
    message: str
    history: tuple[Iteration, ...]
    ergodic: tuple[list[Array], Any] | None
    _penalties: Penalties | None = None  # with which a warm start goes on

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history)

    def __repr__(self) -> str:
        return f"Solution: {self.message}; objective {self.objective:.8g} after {self.iterations} iterations"
