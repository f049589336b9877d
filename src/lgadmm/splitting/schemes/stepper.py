"""A scheme on its way: its point, its penalty and its acceleration."""

import dataclasses

import numpy as np

from lgadmm_kernels.scheme import join

from ...iteration.anderson import Anderson
from ...iteration.driver import Iteration
from ...runtime.workers import Workers
from ..model.problem import Candidate, Point, Problem
from ..prepare.lifting import Lifting
from .base import LinearizedGadmm, Scheme
from .penalties import FIRST_WINDOW, Adaptation, first_rho
from .theory import Theory
from .updates import Penalty


@dataclasses.dataclass(frozen=True)
class Settings:
    """How to iterate. If `adaptive`, `rho` is a first value or None. `literal` forbids any rescaling."""

    method: type[Scheme]
    rho: float | None
    adaptive: bool
    gamma: float | None
    accelerate: bool
    literal: bool
    record: bool
    stop: str
    workers: Workers


class Stepper:
    """Takes and gives points of the user's problem, while the scheme may run on a `lifting` of it."""

    def __init__(
        self,
        problem: Problem,
        weights: Penalty,
        start: Point,
        settings: Settings,
        lifting: Lifting | None = None,
    ) -> None:
        self._lifting, self.rho = lifting, settings.rho or first_rho(problem, weights)
        if lifting:
            problem, updates, weights = lifting.problem, lifting.updates, lifting.weights
        else:
            updates = problem.each(
                lambda i: settings.method.update_for(i, problem.terms[i], problem.A.height, settings.literal)
            )
        self.scheme = scheme = settings.method(problem, updates, weights, settings.gamma, settings.workers)
        self._point = lifting.enter(start) if lifting else start
        self._adaptation = None
        if settings.adaptive:
            # A window lasts as long as a factorisation, so that those take half of the time at most.
            window = max(FIRST_WINDOW, lifting.price if lifting else 0)
            self._adaptation = Adaptation(scheme, weights, self.rho, bool(lifting), window)
        else:
            scheme.set_penalty(self.rho)
        self._theory = Theory(scheme) if settings.record and isinstance(scheme, LinearizedGadmm) else None
        # An exact first block follows from the rest, so it is no part of what is extrapolated.
        self._fixed = problem.parts[0].stop if lifting else 0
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
        return self._lifting.candidate(self._reached) if self._lifting else self._reached

    def ends(self) -> tuple[Point, Point]:
        """Where the last step began, and where it led."""
        return self._original(self._point), self._original(self._following)

    def _original(self, point: Point) -> Point:
        return self._lifting.leave(point) if self._lifting else point

    def h_step(self) -> float | None:
        return self._theory.observe(self._point, self._following) if self._theory else None

    def average(self) -> Point | None:
        return self._original(self._theory.average()) if self._theory else None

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
