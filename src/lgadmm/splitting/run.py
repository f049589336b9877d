"""A scheme under the driver: with its stopping rule, its ρ and its acceleration."""

import dataclasses
import itertools
import math

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import distance

from ..iteration.anderson import Anderson
from ..iteration.driver import Iteration, Method, Status
from ..iteration.penalty import Penalty
from .schemes import LinearizedGadmm, Point, Scheme
from .stopping import Residuals, StepRatios, is_infeasible
from .subproblem import NumericalFailure
from .theory import Theory


class Run(Method):
    """`answer` is the last point that every prox produced, and `failure` the cause of a numerical failure."""

    def __init__(
        self,
        scheme: Scheme,
        start: Point,
        penalty: Penalty,
        tol: float,
        accelerate: bool,
        stop: str,
        record: bool,
    ) -> None:
        self.scheme, self._penalty, self._tol, self._record = scheme, penalty, tol, record
        self._point = self.answer = start
        self._rule = StepRatios(len(start.x)) if stop == "paper" else Residuals(scheme)
        self.theory = Theory(scheme) if record and isinstance(scheme, LinearizedGadmm) else None
        ends = np.cumsum([0, *(block.size for block in scheme.blocks), len(scheme.b)]).tolist()
        self._parts = [slice(*pair) for pair in itertools.pairwise(ends)]
        # In these units, with y/ρ, a move of any variable changes the constraint about equally.
        self._scales = [block.norm * (block.damping or 1.0) ** 0.5 for block in scheme.blocks]
        self._anderson = Anderson(ends[-1]) if accelerate else None
        self._state, self._image = np.empty((2, ends[-1] if accelerate else 0))
        self._mark: Point | None = None
        self._best = self._reviewed = math.inf
        self.failure: str | None = None

    def step(self) -> Iteration:
        try:
            step = self.scheme.step(self._point)
        except NumericalFailure as error:
            self.failure = str(error)
            return Iteration(residual=math.nan, rho=self.scheme.rho)
        self.answer, self._following = step.answer, step.following
        self._best = min(self._best, step.violation)
        record = self._rule.measure(self._point, step)
        record.rho = self.scheme.rho
        record.objective = self.objective() if self._record else None
        record.h_step = self.theory.observe(self._point, step.following) if self.theory else None
        return record

    def verdict(self, record: Iteration) -> Status | None:
        if self.failure:
            return Status.NUMERICAL_FAILURE
        if record.residual <= self._tol:
            return Status.CONVERGED
        if record.iteration % 25 == 0:
            stalled, self._reviewed = self._best > 0.99 * self._reviewed, self._best
            if stalled and (record.primal_residual or math.inf) > self._tol and self._infeasible():
                return Status.INFEASIBLE
        return None

    def _infeasible(self) -> bool:
        try:
            return is_infeasible(self.scheme, self.answer.x)
        except NumericalFailure:  # a prox that cannot take the test's extreme arguments proves nothing
            return False

    def advance(self) -> None:
        if (self._penalty.due() and self._rebalance()) or not self._anderson:
            self._point = self._following
            return
        scales, parts = [*self._scales, 1 / self.scheme.rho], self._parts
        for point, out in (self._point, self._state), (self._following, self._image):
            for variable, scale, part in zip([*point.x, point.y], scales, parts, strict=True):
                np.multiply(variable, scale, out=out[part])
        self._anderson.advance(self._state, self._image)
        *x, y = (self._state[part] / scale for scale, part in zip(scales, parts, strict=True))
        self._point = Point(x, y)

    def _rebalance(self) -> bool:
        mark, self._mark = self._mark, self.answer
        if mark is None:
            return False
        moves = zip(self.scheme.blocks, mark.x, self.answer.x, strict=True)
        primal = math.hypot(*(block.norm * distance(old, new) for block, old, new in moves))
        if self._penalty.rebalance(primal, distance(mark.y, self.answer.y) / self.scheme.rho) == 1.0:
            return False
        self.scheme.set_rho(self._penalty.rho)
        if self._anderson:
            self._anderson.restart()
        return True

    def objective(self) -> float:
        """Σ f_i(x_i). A prox lands in its own set, so an indicator that says False has met rounding error."""
        pairs = zip(self.scheme.blocks, self.shaped(self.answer)[0], strict=True)
        values = [block.f(x) for block, x in pairs]
        return float(sum(np.sum(value) for value in values if not isinstance(value, bool | np.bool_)))

    def shaped(self, point: Point) -> tuple[list[Array], Array]:
        """Copies in the user's shapes."""
        x = [x.reshape(block.shape).copy() for block, x in zip(self.scheme.blocks, point.x, strict=True)]
        return x, point.y.reshape(self.scheme.b_shape).copy()

    def expose(self, record: Iteration) -> Iteration:
        x, y = self.shaped(self.answer)
        return dataclasses.replace(record, x=x, y=y)
