"""A scheme on its way: its point, its penalty and its acceleration."""

import dataclasses

import numpy as np

from lgadmm_kernels.scheme import join

from ...iteration.anderson import Anderson
from ...iteration.driver import Iteration
from ..model.problem import Candidate, Point
from ..prepare.formulation import Formulation
from .base import Scheme
from .lgadmm import LinearizedGadmm
from .penalties import Adaptation
from .theory import Theory


@dataclasses.dataclass(frozen=True)
class Settings:
    """How to iterate. If `adaptive`, `rho` is a first value or None."""

    method: type[Scheme]
    rho: float | None
    adaptive: bool
    gamma: float | None
    accelerate: bool
    record: bool
    stop: str
    tol: float


class Stepper:
    """Takes and gives points of the user's problem, while the scheme runs on a formulation of it."""

    def __init__(self, formulation: Formulation, start: Point, rho: float, settings: Settings) -> None:
        problem, self._formulation, self._point = formulation.problem, formulation, formulation.enter(start)
        self.scheme = scheme = settings.method(formulation, settings.gamma)
        self.rho = rho
        self._adaptation = Adaptation(scheme, self.rho) if settings.adaptive else None
        if not settings.adaptive:
            scheme.set_penalty(self.rho)
        self._theory = Theory(scheme) if settings.record and isinstance(scheme, LinearizedGadmm) else None
        # An exact first block follows from the rest, so it is no part of what is extrapolated.
        self._fixed = problem.parts[0].stop if formulation.is_lifted else 0
        size = problem.A.width - self._fixed + problem.A.height if settings.accelerate else 0
        self._anderson = Anderson(size) if settings.accelerate else None
        self._state, self._image = np.empty((2, size))
        self._restart()

    def _restart(self) -> None:
        if self._anderson:
            # In these units a move of any variable, or of y, changes the constraint about equally.
            rows = np.full(len(self._point.y), 1 / self.scheme.penalty)
            self._scales = np.sqrt(np.concatenate([self.scheme.bounds[self._fixed :], rows]))
            self._anderson.restart()

    def step(self) -> Candidate:
        self._reached, self._following = self.scheme.step(self._point)
        return self._formulation.candidate(self._reached)

    def ends(self) -> tuple[Point, Point]:
        """Where the last step began, and where it led."""
        return self._formulation.leave(self._point), self._formulation.leave(self._following)

    def h_step(self) -> float | None:
        return self._theory.observe(self._point, self._following) if self._theory else None

    def average(self) -> Point | None:
        return self._formulation.leave(self._theory.average()) if self._theory else None

    def advance(self, record: Iteration) -> None:
        if self._adaptation and self._adaptation.observe(self._reached, record):
            self.rho, self._point = self._adaptation.rho, self._following
            self._restart()
        elif self._anderson:
            self._point = self._extrapolated(self._anderson)
        else:
            self._point = self._following

    def _extrapolated(self, anderson: Anderson) -> Point:
        fixed, width = self._fixed, len(self._point.x)
        for point, out in (self._point, self._state), (self._following, self._image):
            join(point.x[fixed:], point.y, self._scales, out)
        anderson.advance(self._state, self._image)
        joined = np.empty(fixed + len(self._state))
        joined[:fixed] = self._following.x[:fixed]
        np.divide(self._state, self._scales, out=joined[fixed:])
        return Point(joined[:width], joined[width:])
