"""L-GADMM for fixed blocks that are nearly singular, on which it would otherwise crawl."""

import numpy as np

from lgadmm_kernels.jit import Array

from ..iteration.driver import Iteration, Status
from .admm import Admm
from .frame import Frame
from .problem import Problem
from .structure import Structure
from .validity import Floor, impose


class Rotated(Admm):
    """Solves in a `Frame`, where a block's eigenvalues are diagonal entries, which scaling can even out.

    That needs a problem that Newton's method could take, with all its fixed entries in whole blocks.
    """

    @classmethod
    def of(cls, problem: Problem, structure: Structure, tol: float) -> "Rotated | None":
        frame = Frame(problem, structure.pinned, Floor(problem).solving)
        return cls(problem, frame, tol) if frame.nearly_singular else None

    def __init__(self, problem: Problem, frame: Frame, tol: float) -> None:
        self._original, self._frame, G = problem, frame, frame.G
        fixed = np.pad(frame.mask, (0, problem.n - len(frame.mask))) > 0
        box = np.where(fixed, G, -np.inf), np.where(fixed, G, np.inf)
        super().__init__(
            Problem(G, G.diagonal(), G.diagonal(), *box, min_eig=0.0), Structure(True), tol, None
        )

    @property
    def floor(self) -> Floor:
        return Floor(self._original)

    def _restored(self, Y: Array) -> Array:
        return impose(self._original, self._frame.leave(Y.copy()), self.floor.solving, coupled=True)

    def verdict(self, record: Iteration) -> Status | None:
        status, Y = super().verdict(record), self._finisher.matrix
        return (
            Status.NUMERICAL_FAILURE if Y is not None and not self.floor.admits(self._restored(Y)) else status
        )

    def answer(self) -> tuple[Array, Array]:
        Y, S = super().answer()
        return self._restored(Y), self._frame.leave(S, dual=True)
