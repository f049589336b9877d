"""One problem under the driver: which form of it is iterated, when that stops, and at which point."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lgadmm_kernels.updates import norm

from ..iteration.driver import Iteration, Method, Status
from .model.problem import Candidate, NumericalFailure, Point, Problem
from .prepare.scaling import Scaling
from .schemes.stepper import Settings, Stepper
from .schemes.switching import Switch
from .verdict.certificates import Certificates
from .verdict.residuals import Residuals, StepRatios

_REVIEW = 20  # iterations in which the least residual must halve, or certificates are tried


class Run(Method):
    """`best` is the point of least residual so far, and `failure` the cause of a numerical failure."""

    def __init__(
        self, problem: Problem, start: Point, settings: Settings, tol: float, present: Callable[[Point], Any]
    ) -> None:
        self._problem, self._settings, self._tol, self._present = problem, settings, tol, present
        scaling = Scaling(problem)
        self._certificates = Certificates(problem, scaling, settings.workers)
        self._residuals = Residuals(problem, scaling, tol, self._certificates)
        self._ratios = StepRatios(problem) if settings.stop == "paper" else None
        self._weights = 1.0 if settings.literal else scaling.penalties
        self._switch = None if settings.literal else Switch(problem, self._weights, tol)
        lifting = self._switch.at_once() if self._switch else None
        self._count = 0
        self.stepper = Stepper(problem, self._weights, start, settings, lifting)
        self.best = self._reviewed = start
        self._latest: Candidate | None = None
        self._least = self._least_reviewed = math.inf
        self.failure: str | None = None

    def step(self) -> Iteration:
        try:
            point = self._latest = self.stepper.step()
        except NumericalFailure as error:
            self.failure = str(error)
            return Iteration(residual=math.nan, rho=self.stepper.rho)
        self._count += 1
        record = (
            self._ratios.measure(*self.stepper.ends()) if self._ratios else self._residuals.measure(point)
        )
        self._record, record.rho, record.h_step = record, self.stepper.rho, self.stepper.h_step()
        record.objective = self._problem.objective(point.x) if self._settings.record else None
        if record.residual <= self._least:
            self.best, self._least = point, record.residual
        return record

    def verdict(self, record: Iteration) -> Status | None:
        if self.failure or self._latest is None:
            return Status.NUMERICAL_FAILURE
        if record.residual <= self._tol:
            return Status.CONVERGED
        if self._count % _REVIEW:
            return None
        point, before, slow = self._latest, self._reviewed, self._least > 0.5 * self._least_reviewed
        self._reviewed, self._least_reviewed = point, self._least
        if not slow and self._count > _REVIEW:
            return None
        if answer := self._vanishing_answer(point, before, record):
            self.best, record.residual, record.dual_residual = answer, record.primal_residual or 0.0, 0.0
            return Status.CONVERGED
        return self._divergence(point, before) if slow else None

    def _vanishing_answer(self, point: Candidate, before: Point, record: Iteration) -> Point | None:
        """Relative residuals cannot fall where all of y, or all of x, tends to zero. So try zero itself."""
        certificates, tol = self._certificates, self._tol
        feasible = self._residuals.infeasibility <= tol
        if (
            feasible
            and certificates.needs_no_multiplier(point, self._residuals.row_sizes(point.x), tol)
            and not self._residuals.blown_up(point.x)
        ):
            return Point(point.x, np.zeros(len(point.y)))
        shrinking = norm(point.x) <= norm(before.x)
        y = certificates.multiplier_of_origin(point, tol) if shrinking else None
        if y is not None:
            record.primal_residual = 0.0
            return Point(np.zeros(len(point.x)), y)
        return None

    def _divergence(self, point: Candidate, before: Point) -> Status | None:
        """If there is no solution, y or x grows along a ray that proves it. Try three estimates of it."""
        origin = Point(np.zeros(len(point.x)), np.zeros(len(point.y)))
        for old, new in self.stepper.ends(), (before, point), (origin, point):
            if self._certificates.refutes(point.x, new.y - old.y):
                return Status.INFEASIBLE
            if self._certificates.descends(point, new.x - old.x):
                return Status.UNBOUNDED
        return None

    def advance(self) -> None:
        if (
            self._switch
            and not self._count % _REVIEW
            and (lifting := self._switch.review(self._count, self._least))
        ):
            settings = dataclasses.replace(self._settings, rho=self.stepper.rho)
            self.stepper = Stepper(self._problem, self._weights, self._latest or self.best, settings, lifting)
        else:
            self.stepper.advance(self._record)

    def expose(self, record: Iteration) -> Iteration:
        x, y = self._present(self._latest or self.best)
        return dataclasses.replace(record, x=x, y=y)
