"""How `solve` adapts its penalty: ρ for all rows and, where both updates are exact, a factor for each row.

The slowest part of the error dominates how far x and y move over a window of iterations. If it lies mostly in
y, a larger penalty speeds it up, and the other way round. Changes are damped and bounded, and the windows
keep growing, so that the penalty neither runs away nor keeps the iteration from settling.
"""

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import norm

from ...iteration.driver import Iteration
from ..model.problem import Candidate, Problem
from ..prepare.scaling import geometric_mean
from ..prepare.steps import Penalty
from .base import Scheme

_RANGE = 1e12  # how far ρ may get from its first value
_MOST_STEP = 10.0  # in one change
_LEAST_STEP = 2.0  # a smaller change does not repay the acceleration's restart
_LEANING = 10.0  # ρ never moves so as to raise a residual that is already this many times the other
_SPREAD = 1e3  # how far a row's factor may get from 1; its square is lost from the accuracy of a solve
_GROWTH = 1.1  # of the windows
_STILL = 1e-24  # a squared move this small beside the mean, or the point, is rounding
_FIRST_WINDOW = 5  # iterations


def first_rho(problem: Problem, weights: Penalty) -> float:
    """The curvature of the quadratic functions against the constraint's; else 1, in balanced units."""
    columns = problem.A.squared.adjoint(np.full(problem.A.height, weights))
    ratios = np.divide(problem.curvature, columns, out=np.zeros(len(columns)), where=columns > 0)
    return (
        geometric_mean(ratios[ratios > ratios.max() / _RANGE])
        if ratios.any()
        else 1 / geometric_mean(columns)
    )


def _step(dual: Array | float, primal: Array | float, damped: bool = True) -> Array:
    """The factor that would equal these squared moves of y and x; if `damped`, its square root."""
    return np.clip(
        ((dual + 1e-300) / (primal + 1e-300)) ** (0.25 if damped else 0.5), 1 / _MOST_STEP, _MOST_STEP
    )


class Adaptation:
    """Owns a scheme's penalty, ρ·weights·factors. Only a lifted problem's rows get factors."""

    def __init__(self, scheme: Scheme, rho: float) -> None:
        weights, by_row = scheme.formulation.weights, scheme.formulation.is_lifted
        self._scheme, self._weights, self.rho, self._by_row = scheme, weights, rho, by_row
        self._range = rho / _RANGE, rho * _RANGE
        # A window lasts as long as a factorisation, so that those take half of the time at most.
        self._window, self._wait = max(_FIRST_WINDOW, scheme.formulation.price), 1
        self._mark: Candidate | None = None
        self._factors: Penalty = 1.0
        if by_row:
            self._factors = factors = np.full(scheme.problem.A.height, _SPREAD)  # an equality always binds
            for term in scheme.problem.terms[1:]:
                factors[term.map.links[0]] = 1.0
        scheme.set_penalty(rho * weights * self._factors)

    def observe(self, point: Candidate, record: Iteration) -> bool:
        """Count an iteration. Returns whether the penalty has changed."""
        self._wait -= 1
        if self._wait > 0:
            return False
        self._wait, self._window = round(self._window), _GROWTH * self._window
        mark, self._mark = self._mark, point
        if mark is None:
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            changed = self._adapt_rho(point, point.x - mark.x, point.y - mark.y, record)
            if self._by_row:
                changed |= self._adapt_rows(point.x - mark.x, point.subgradient - mark.subgradient)
        if changed:
            self._scheme.set_penalty(self.rho * self._weights * self._factors)
        return changed

    def _adapt_rho(self, point: Candidate, dx: Array, dy: Array, record: Iteration) -> bool:
        scheme, penalty = self._scheme, self.rho * self._weights
        if self._by_row:
            primal = np.sum(penalty * scheme.problem.A.apply(dx, range(1, len(scheme.updates))) ** 2)
        else:
            moves = zip(scheme.updates, scheme.problem.parts, strict=True)
            primal = sum(np.sum(update.bound * dx[part] ** 2) / update.damping for update, part in moves)
        dual = np.sum(dy**2 / penalty)
        step = float(_step(dual, primal, damped=self._by_row))  # there the rows' factors do the rest
        if record.primal_residual is not None and record.dual_residual is not None:
            lean = (record.primal_residual + 1e-300) / (record.dual_residual + 1e-300)
            if dual <= _STILL * np.sum(point.y**2 / penalty) and norm(dx) ** 2 <= _STILL * norm(point.x) ** 2:
                step = float(_step(lean, 1.0))  # what is left is rounding, which ρ magnifies on one side
            elif (lean > _LEANING and step < 1) or (lean < 1 / _LEANING and step > 1):
                step = 1.0
        if 1 / _LEAST_STEP < step < _LEAST_STEP or not self._range[0] < step * self.rho < self._range[1]:
            return False
        self.rho *= step
        return True

    def _adapt_rows(self, dx: Array, dg: Array) -> bool:
        """Move each row's penalty towards the secant curvature of its function, as Newton's method would.

        That is large at a bound or a kink which holds, and small where the function is flat.
        """
        scheme, factors = self._scheme, np.array(self._factors)
        for term, part in zip(scheme.problem.terms[1:], scheme.problem.parts[1:], strict=True):
            metric, (rows, columns) = scheme.bounds[part], term.map.links
            primal, dual = term.pooled(metric * dx[part] ** 2), term.pooled(dg[part] ** 2 / metric)
            still = _STILL * (primal.mean() + dual.mean())
            steps = np.nan_to_num(_step(dual + still, primal + still), nan=1.0)
            factors[rows] = np.clip(factors[rows] * steps[columns], 1 / _SPREAD, _SPREAD)
        changed = bool(np.abs(np.log(factors / self._factors)).max() > np.log(_LEAST_STEP))
        if changed:
            self._factors = factors
        return changed
