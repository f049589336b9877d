"""When a point is the answer: the three tests of SCS and Clarabel, on the user's own problem.

With r = A x − b, and d = g − Aᵀy for a subgradient g of the objective at x:

    primal   r is within `tol` of the terms that it is the sum of
    dual     so is d
    gap      Σ|y·r| + Σ|x·d|, the most that r and d can do to the objective, is within `tol` of the objective

The first two hold in norm, and more loosely for each entry, so that large rows cannot hide small ones. Terms
grow with the iterates, and that must not make a test easier. So their size is capped by one that the iterates
cannot inflate: for r, that of the data; for d, the objective's value per unit of x. What rounding could hide
counts against the point, and nothing depends on ρ.
"""

import dataclasses
import math

import numpy as np

from lgadmm_kernels import scheme
from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import distance, dot, norm

from ...iteration.driver import Iteration
from ..model.problem import EPS, ROUNDING, Candidate, Point, Problem
from ..prepare.scaling import Scaling
from .probes import Probes

# The factor by which a worst case may exceed `tol`: the largest of many entries, or a sum with no
# cancellation.
WORST_CASE = 10.0
# A size can cancel, or vanish, while those around it stay large. It is never less than this share of theirs.
MIN_SCALE_SHARE = 0.1
# Terms this many times the data are ordinary. Beyond that, they count as no larger.
MAX_GROWTH = 10.0
# What tends to zero has no size of its own to be relative to. It must reach this multiple of `tol` instead,
# relative to the whole problem.
ZERO_SHARE = 1e-5

_TINY = 1e-150  # keeps a size of zero out of a denominator
_LONGEST_REUSE = 100  # of sizes, in iterations. Early ones change quickly, and are found anew sooner


def ratio(error: float, size: float) -> float:
    return error / size if size > 0 else (1.0 if error else 0.0)


@dataclasses.dataclass
class _Scale:
    """What r or d is relative to, in balanced units. `inverses` has the reciprocal for each entry."""

    norm: float
    inverses: Array
    typical: float


class Residuals:
    """Sizes cost more than residuals, so they are reused for a while, but never for a point that passes."""

    def __init__(self, problem: Problem, scaling: Scaling, probes: Probes, tol: float) -> None:
        self._problem, self._probes, self._tol = problem, probes, tol
        self._row_units, self._column_units = probes.row_units, 1 / np.sqrt(scaling.columns)
        self._groups: tuple[Array | None, Array | None] = scaling.groups or (None, None)
        self.zero = max(ZERO_SHARE, ROUNDING / tol)
        self._count, self._next_sizing, self._sized_length = 0, 0, 0.0
        self._objective: float | None = None  # what the gap is relative to, once the other tests have passed

    def measure(self, point: Candidate) -> Iteration:
        d = self._problem.A.adjoint(point.y)
        scheme.dual_error(point.subgradient, point.x, point.stiffness, EPS, d)
        self._count += 1
        # Sizes from a much larger point would flatter this one, and it could be kept as the best.
        length = norm(point.x)
        if self._count >= self._next_sizing or length < self._sized_length / 2:
            self._sized_length = length
            self._next_sizing = min(3 * self._count + 1, self._count + _LONGEST_REUSE)
            # The objective may be dear, so it waits until a point has passed without it.
            self._find_sizes(point, with_objective=self._objective is not None)
        record = self._compare(point, d)
        if record.residual > self._tol:
            return record
        self._find_sizes(point, with_objective=True)
        return self._compare(point, d)

    def _compare(self, point: Candidate, d: Array) -> Iteration:
        primal, against_data = self._primal(point.residual)
        _, balanced, worst = scheme.assess(d, self._column_units, self._columns.inverses)
        dual = max(ratio(balanced, self._columns.norm), worst)
        gap = 0.0
        if self._objective is not None:
            effect = scheme.gap(point.residual, point.y, d, point.x, self._problem.entrywise_curvature)
            gap = ratio(effect + self._rounding_of_gap, WORST_CASE * self._objective)
        residual = (
            max(primal, against_data, dual, gap)
            if primal + against_data + dual + gap < math.inf
            else math.inf
        )
        return Iteration(residual=residual, primal_residual=primal, dual_residual=dual)

    def _primal(self, r: Array) -> tuple[float, float]:
        """Relative to its terms, which is what the penalty should respond to; and relative to the cap."""
        plain, balanced, worst = scheme.assess(r, self._row_units, self._rows.inverses)
        return max(ratio(plain, self._blocks_norm), worst), (balanced + self._rounding_of_r) / self._row_cap

    @np.errstate(over="ignore", invalid="ignore")
    def infeasibility(self, point: Point, r: Array) -> float:
        """The primal measure, of any residual at this point."""
        self._find_row_sizes(point)
        return max(self._primal(r))

    def _find_row_sizes(self, point: Point) -> None:
        """The terms of row k are b_k and each A_kj x_j."""
        problem, A, x = self._problem, self._problem.A, point.x
        terms = np.sqrt(A.squared.apply(x**2) + problem.b**2)
        size, data = norm(self._row_units * terms), self._probes.residual_at_origin
        if size > MAX_GROWTH * data:  # only then is the dearer estimate needed
            data = self._probes.data_size(x)
        self._row_cap = MAX_GROWTH * data or math.inf
        self._rows = self._scale(terms, self._row_units, point.y, self._groups[0], self._row_cap)
        blocks = problem.each(lambda i: norm(A.apply(x, range(i, i + 1))))
        self._blocks_norm = max(*blocks, norm(problem.b), MIN_SCALE_SHARE * norm(terms))
        self._rounding_of_r, self._rounding_of_gap = EPS * size, EPS * dot(np.abs(point.y), terms)

    @np.errstate(over="ignore", invalid="ignore")
    def _find_sizes(self, point: Candidate, with_objective: bool) -> None:
        """The terms of column j are each A_kj y_k, and those of a quadratic's gradient."""
        self._find_row_sizes(point)
        problem, x, cap = self._problem, point.x, math.inf
        gradients = problem.curvature * np.abs(x) + problem.slopes
        if with_objective:
            self._objective = self._objective_size(x, dot(np.abs(x), gradients + np.abs(point.subgradient)))
            cap = MAX_GROWTH * self._objective / self._rows.typical if self._rows.typical else math.inf
        terms = np.sqrt(problem.A.squared.adjoint(point.y**2)) + gradients
        self._columns = self._scale(terms, self._column_units, x, self._groups[1], cap)

    def _objective_size(self, x: Array, terms: float) -> float:
        """|f(x)|, unless that is zero beside both its `terms`, Σ|x·g|, and its value at other points."""
        value = abs(self._problem.objective(x))
        if value <= self.zero * self._tol * terms:
            elsewhere = min(terms, self._probes.objective_size(self._rows.typical))
            if value <= self.zero * self._tol * elsewhere:
                return self.zero * elsewhere / WORST_CASE
        return value if value < math.inf else 0.0

    def _scale(self, terms: Array, units: Array, partner: Array, groups: Array | None, cap: float) -> _Scale:
        """Each entry is relative to its own terms, plus a share of what is typical of those connected to it.

        In the typical size, entries count by their `partner` in the gap, so that a huge idle bound does not.
        """
        sizes, influence = np.minimum(terms * units, cap), np.abs(partner) / units
        overall = min(sizes.mean(), dot(influence, sizes) / (influence.sum() or 1.0))
        floor: Array | float = overall + self.zero * sizes.mean()
        if groups is not None:
            # Independent problems may differ in size by any factor, so the whole counts for less.
            means = np.bincount(groups, sizes) / np.bincount(groups).clip(1)
            weighted = np.bincount(groups, influence * sizes) / np.bincount(groups, influence).clip(_TINY)
            floor = (np.minimum(means, weighted) + self.zero * (means + self.zero * sizes.mean()))[groups]
        sizes_with_floor = sizes + MIN_SCALE_SHARE * floor
        # The worst of N entries is about √N/2 times their mean; allow that, within WORST_CASE and its square.
        allowance = min(max(math.sqrt(len(sizes)) / 2, WORST_CASE), WORST_CASE**2)
        inverses = units / np.maximum(allowance * sizes_with_floor, _TINY)
        return _Scale(min(norm(sizes), cap), inverses, overall)


class StepRatios:
    """The paper's rule: the largest ratio of a variable's step to its first. A zero first step is skipped."""

    def __init__(self, problem: Problem) -> None:
        self._parts, self._first = problem.parts, [0.0] * (len(problem.parts) + 1)

    def measure(self, old: Point, following: Point) -> Iteration:
        steps = [distance(old.x[part], following.x[part]) for part in self._parts]
        steps.append(distance(old.y, following.y))
        self._first = [first or latest for first, latest in zip(self._first, steps, strict=True)]
        return Iteration(residual=max(map(ratio, steps, self._first)))
