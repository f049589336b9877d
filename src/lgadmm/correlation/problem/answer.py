"""The plain record of a finished calibration, which the inner code passes around."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence

from lgadmm_kernels.jit import Array

from ...iteration.driver import Iteration, Stall, Status
from ..notes import Note
from .model import Problem


@dataclasses.dataclass(slots=True)
class Answer:
    """`X` and its dual `S` are in the problem's terms.

    If those are correlations, `covariances` holds the caller's matrix, and X in its units.
    `source` is the problem; or, where building thousands would cost more than solving them, what builds it.
    """

    source: Problem | Callable[[], Problem]
    X: Array
    S: Array
    method: str
    status: Status | Stall = Status.CONVERGED
    iterations: int = 0
    history: Iterable[Iteration] = ()
    by_proof: bool = False  # whether it finished on the proof of its distance, and not on an estimated error
    covariances: tuple[Array, Array] | None = None
    loadings: Array | None = None
    bound: float | None = None  # on the distance, where it does not follow from S
    alpha: float | None = None
    distance: float | None = None  # where it is already known
    multipliers: Array | None = None  # of the linear constraints, which go with S
    limits: tuple[float, int, float | None] | None = None  # the caller's tol, max_iter and time_limit
    notes: Sequence[Note] = ()  # what the caller was warned of

    @property
    def problem(self) -> Problem:
        if not isinstance(self.source, Problem):
            self.source = self.source()
        return self.source

    @property
    def matrix(self) -> Array:
        """In the caller's units."""
        return self.covariances[1] if self.covariances else self.X
