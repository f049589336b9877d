"""Iterating on a prepared problem: which formulation runs, when that stops, and at which point."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lgadmm_kernels.updates import norm

from ..iteration.driver import Iteration, Method, Status
from .model.problem import Candidate, NumericalFailure, Point
from .prepare.prepared import Prepared
from .schemes.penalties import first_rho
from .schemes.stepper import Settings, Stepper
from .schemes.switching import Switch
from .verdict import certificates, zeros
from .verdict.probes import Probes
from .verdict.residuals import Residuals, StepRatios

_REVIEW = 20  # iterations in which the least residual must halve, or other endings are tried


class Run(Method):
    """`best` is the point of least residual so far, and `failure` the cause of a numerical failure.

    `present` turns a point into what a callback sees.
    """

    def __init__(
        self, prepared: Prepared, start: Point, settings: Settings, present: Callable[[Point], Any]
    ) -> None:
        problem, self._settings, self._present = prepared.problem, settings, present
        self._probes = Probes(problem, prepared.scaling)
        self._residuals = Residuals(problem, prepared.scaling, self._probes, settings.tol)
        self._ratios = StepRatios(problem) if settings.stop == "paper" else None
        self._switch = Switch(prepared, settings.tol)
        rho = settings.rho or first_rho(problem, prepared.direct.weights)
        self.stepper = Stepper(self._switch.at_once() or prepared.direct, start, rho, settings)
        self.best = self._reviewed = start
        self.failure: str | None = None
        self._latest: Candidate | None = None
        self._count, self._least, self._least_reviewed = 0, math.inf, math.inf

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
        record.objective = self._probes.problem.objective(point.x) if self._settings.record else None
        if record.residual <= self._least:
            self.best, self._least = point, record.residual
        return record

    def verdict(self, record: Iteration) -> Status | None:
        if self.failure or self._latest is None:
            return Status.NUMERICAL_FAILURE
        if record.residual <= self._settings.tol:
            return Status.CONVERGED
        if self._count % _REVIEW:
            return None
        point, before, slow = self._latest, self._reviewed, self._least > 0.5 * self._least_reviewed
        self._reviewed, self._least_reviewed = point, self._least
        if (slow or self._count == _REVIEW) and self._ends_at_zero(point, before, record):
            return Status.CONVERGED
        return self._divergence(point, before) if slow else None

    def _ends_at_zero(self, point: Candidate, before: Point, record: Iteration) -> bool:
        probes, residuals, tol = self._probes, self._residuals, self._settings.tol
        primal = math.inf if record.primal_residual is None else record.primal_residual
        answer = zeros.without_multiplier(probes, residuals, point, tol) if primal <= tol else None
        if answer is None and norm(point.x) <= norm(before.x):
            answer, primal = zeros.at_origin(probes, residuals, point, tol), 0.0
        if answer is None:
            return False
        self.best, record.residual, record.primal_residual, record.dual_residual = answer, primal, primal, 0.0
        return True

    def _divergence(self, point: Candidate, before: Point) -> Status | None:
        """If there is no solution, y or x grows along a ray that proves it. Try three estimates of that."""
        origin = Point(np.zeros(len(point.x)), np.zeros(len(point.y)))
        for old, new in self.stepper.ends(), (before, point), (origin, point):
            if certificates.proves_infeasible(self._probes, point.x, new.y - old.y):
                return Status.INFEASIBLE
            if certificates.proves_unbounded(self._probes, point, new.x - old.x):
                return Status.UNBOUNDED
        return None

    def advance(self) -> None:
        if not self._count % _REVIEW and (lifting := self._switch.review(self._count, self._least)):
            self.stepper = Stepper(lifting, self._latest or self.best, self.stepper.rho, self._settings)
        else:
            self.stepper.advance(self._record)

    def expose(self, record: Iteration) -> Iteration:
        x, y = self._present(self._latest or self.best)
        return dataclasses.replace(record, x=x, y=y)
