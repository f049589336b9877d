"""Iterating on a prepared problem: which formulation runs, when that stops, and at which point."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lgadmm_kernels.splitting.loop import PROGRESS
from lgadmm_kernels.updates import norm

from ..iteration.driver import Iteration, Method, Stall, Status
from .model.problem import BlockProblem, Point
from .model.terms import NumericalFailure
from .prepare.formulation import Direct
from .prepare.lifting import Lifting
from .prepare.prepared import Prepared
from .prepare.probes import Probes
from .schemes.lgadmm import LinearizedGadmm
from .schemes.penalties import SUSPECT_DRIFT, Penalties, first_rho
from .schemes.stepper import Stepper, StepSettings
from .schemes.switching import Switch
from .schemes.theory import Theory
from .verdict import certificates, zeros
from .verdict.residuals import Residuals, StepRatios

# Between two reviews the least residual must halve, or other endings are tried.
_REVIEW = 20  # iterations, at least
_REVIEW_WORK = 2e5  # that of a review itself, which the iterations between two must equal
_FEWEST_REVIEWS = 16  # within `max_iter`, even so
_REVIEW_SHARE = 32  # later they lie one part in this many of the run apart
# A warm start can be far worse than none, if the problem has changed much. So once a slow run has taken this
# many times the iterations of the solves before it, it stalls.
_WARM_TRIAL = 2


class Run(Method):
    """`failure` is the cause of a numerical failure. `present` turns a point into what a callback sees."""

    def __init__(
        self,
        problem: BlockProblem,
        prepared: Prepared,
        probes: Probes,
        start: Point,
        penalties: Penalties | None,
        settings: StepSettings,
        present: Callable[[Point], Any],
    ) -> None:
        self._problem, self._probes, self._settings, self._present = problem, probes, settings, present
        self._residuals = Residuals(problem, probes, settings.tol)
        self._test = StepRatios(problem) if settings.stop == "paper" else self._residuals.test
        # One who asks for the paper's method, or for a record, gets no estimates in the history.
        self._tests_all = prepared.literal or settings.record or settings.stop == "paper"
        self._progress = np.zeros(1, PROGRESS)[0]
        self._progress["tol"], self._progress["least"] = settings.tol, math.inf
        self._reviewed, self._least_reviewed = start, math.inf
        self._switch = Switch(prepared, problem, settings.tol)
        self.failure: str | None = None

        self._effort = penalties.effort if penalties and not self._tests_all else 0.0
        if settings.rho or not penalties:
            weights = prepared.direct.weights if prepared.literal else prepared.scaling.penalties
            penalties = Penalties(settings.rho or first_rho(problem, weights))
        self._undrifted_rho = penalties.rho / penalties.drift
        self._begin(self._switch.at_once(len(penalties.factors) > 0) or prepared.direct, start, penalties)
        apart = min(int(_REVIEW_WORK / self.stepper.work), int(settings.max_iter) // _FEWEST_REVIEWS)
        self._first_review = self._next_review = max(_REVIEW, apart)

    def _begin(self, formulation: Direct | Lifting, start: Point, penalties: Penalties) -> None:
        self.stepper = Stepper(formulation, self._problem, start, penalties, self._settings, self._progress)
        scheme = self.stepper.scheme
        records = self._settings.record
        self.theory = Theory(scheme) if records and isinstance(scheme, LinearizedGadmm) else None

    def steps(self, most: int) -> list[Iteration]:
        progress, stepper, count = self._progress, self.stepper, int(self._progress["count"])
        last = min(count + most, self._next_review)
        progress["next_test"] = 0 if self._tests_all else last
        history = np.empty((1 if self._settings.record else min(last - count, stepper.batch), 3))
        try:
            stepper.run(self._test, history)
        except NumericalFailure as error:
            self.failure = str(error)
        rho, done = stepper.rho, history[: progress["count"] - count].tolist()
        if self._settings.stop == "paper":
            done = [[residual, None, None] for residual, _, _ in done]
        records = [Iteration(residual=r, primal_residual=p, dual_residual=d, rho=rho) for r, p, d in done]
        if self.failure:
            return [*records, Iteration(residual=math.nan, rho=rho)]
        if self._settings.record:
            records[0].objective = self._problem.objective.value(stepper.latest.x)
            records[0].h_step = self.theory.observe(stepper.vectors) if self.theory else None
        return records

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if self.failure:
            return Status.NUMERICAL_FAILURE
        if self._progress["residual"] <= self._settings.tol:
            return Status.CONVERGED
        count, least = self._progress["count"], self._progress["least"]
        if count < self._next_review:
            # Rounding soon spoils the proof that a runaway ρ points to, so it is sought at each change.
            is_suspect = self._progress["is_adapted"] and self.stepper.rho_excursion > SUSPECT_DRIFT
            return self._divergence(self.stepper.latest, self._reviewed) if is_suspect else None
        point, before = Point(*map(np.copy, self.stepper.latest)), self._reviewed
        slow, self._reviewed, self._least_reviewed = least > 0.5 * self._least_reviewed, point, least
        if (slow or count == self._first_review) and self._ends_at_zero(point, before, record):
            return Status.CONVERGED
        if slow and 0 < _WARM_TRIAL * self._effort <= count:
            return Stall.STALLED
        return self._divergence(point, before) if slow else None

    def penalties(self, has_converged: bool) -> Penalties:
        """For the next solve."""
        count = float(self._progress["count"]) if has_converged else math.inf
        earlier = self._effort if self._effort < math.inf else 0.0
        last = self.stepper.penalties
        drift = 1.0 if has_converged else last.rho / self._undrifted_rho
        return last._replace(effort=max(count, earlier), drift=drift)

    def _ends_at_zero(self, point: Point, before: Point, record: Iteration) -> bool:
        known, tol = (self._problem, self._probes, self._residuals), self._settings.tol
        primal = math.inf if record.primal_residual is None else record.primal_residual
        answer = zeros.without_multiplier(*known, point, tol) if primal <= tol else None
        if answer is None and norm(point.x) <= norm(before.x):
            answer, primal = zeros.at_origin(*known, point, tol), 0.0
        if answer is None:
            return False
        self.stepper.best = answer
        record.residual, record.primal_residual, record.dual_residual = primal, primal, 0.0
        return True

    @np.errstate(all="ignore")
    def _divergence(self, point: Point, before: Point) -> Status | None:
        """If there is no solution, y or x grows along a ray that proves it. Try three estimates of that."""
        origin = Point(np.zeros(len(point.x)), np.zeros(len(point.y)))
        for old, new in self.stepper.ends(), (before, point), (origin, point):
            if certificates.proves_infeasible(self._problem, self._probes, point.x, new.y - old.y):
                return Status.INFEASIBLE
            if certificates.proves_unbounded(self._problem, self._probes, point, new.x - old.x):
                return Status.UNBOUNDED
        return None

    def advance(self) -> None:
        count, earlier = int(self._progress["count"]), self.stepper
        if count < self._next_review:
            return
        self._next_review += max(self._first_review, count // _REVIEW_SHARE)
        if lifting := self._switch.review(count, float(self._progress["least"])):
            self._begin(lifting, earlier.latest, earlier.penalties)
            self.stepper.best = earlier.best

    def expose(self, record: Iteration) -> Iteration:
        x, y = self._present(self.stepper.best if self.failure else self.stepper.latest)
        return dataclasses.replace(record, x=x, y=y)
