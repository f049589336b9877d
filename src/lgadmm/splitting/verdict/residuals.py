"""The measures that end a `solve`. docs/solver.md states them."""

import dataclasses
import math

import numpy as np

from lgadmm_kernels import scheme
from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import distance, dot, norm

from ...iteration.driver import Iteration
from ..model.problem import EPS, ROUNDING, Candidate, Point, Problem
from ..prepare.scaling import Scaling
from .certificates import Certificates

_ONE_ENTRY = 10.0, 100.0  # the worst of N entries may miss by √N/2 times `tol`, within these limits
_TYPICAL = 0.1  # the share of its part's typical size that every entry counts as having
_NOTHING = 1e-6  # a part of the problem this small beside the whole is tending to zero, and has no size
_CANCELLED = 0.1  # a block's share of the rows counts as at least this much of the products that form it
_WORST_CASE = 10.0  # the residuals' effects on the objective are summed as if none cancelled; so allow this
_OF_THE_DATA = 100.0  # however large the terms, a residual is held to this multiple of `tol` times the data
_RESOLVED = 1e-6  # a smaller `tol` does not tighten that, nor what rounding may do to the objective
_ZERO_OBJECTIVE = 1e-5  # an objective below this multiple of `tol`, relative to its terms, counts as zero
_NEAR = 1e3  # the objective, which may be dear, is looked at from this multiple of `tol` on
_DRIFT, _LONGEST_WAIT = 1.5, 100  # sizes are found anew when x or y changes by this factor, or this often


def ratio(error: float, size: float) -> float:
    return error / size if size > 0 else (1.0 if error else 0.0)


@dataclasses.dataclass
class _Yardstick:
    """What a residual is relative to: its norm to `size`, its weighted norm to `data`, and each entry."""

    size: float
    data: float
    strictness: Array


class Residuals:
    """The optimality conditions of the user's problem, relative to the terms in each row and each column.

    Nothing here depends on ρ or on earlier iterates. The sizes of the terms cost more than the residuals do,
    so they are reused while the point changes little, but never for a point that passes.
    """

    def __init__(self, problem: Problem, scaling: Scaling, tol: float, probes: Certificates) -> None:
        self._problem, self._tol, self._probes = problem, tol, probes
        self._row_units, self._column_units = np.sqrt(scaling.weights), 1 / np.sqrt(scaling.columns)
        self._groups = scaling.groups()
        self._pulls = np.concatenate(
            [abs(t.form.pull) if t.form else np.zeros(t.size) for t in problem.terms]
        )
        self._curved = np.concatenate(
            [t.form.curvature if t.form else np.zeros(t.size) for t in problem.terms]
        )
        self._norms, self._wait = (0.0, 0.0), 0
        self._worth, self._blur = math.inf, 0.0
        self.infeasibility = math.inf  # the primal part of the last measure

    def measure(self, point: Candidate) -> Iteration:
        error = self._problem.A.adjoint(point.y)
        scheme.dual_error(point.subgradient, point.x, point.stiffness, EPS, error)
        self._wait -= 1
        if self._wait > 0:
            record, norms = self._relative(point, error)
            pairs = zip(norms, self._norms, strict=True)
            if record.residual > self._tol and all(was / _DRIFT <= new <= was * _DRIFT for new, was in pairs):
                return record
        with np.errstate(over="ignore", invalid="ignore"):
            self._find_sizes(point)
            (record, self._norms), self._wait = self._relative(point, error), _LONGEST_WAIT
            if record.residual > _NEAR * self._tol:
                return record
            self._find_worth(point)
            return self._relative(point, error)[0]

    def _relative(self, point: Candidate, error: Array) -> tuple[Iteration, tuple[float, float]]:
        rows, columns = self._rows, self._columns
        plain, weighted, worst, y = scheme.assess(point.residual, self._row_units, rows.strictness, point.y)
        primal = max(ratio(plain, rows.size), worst)
        self.infeasibility = max(primal, weighted / rows.data)
        _, weighted, worst, x = scheme.assess(error, self._column_units, columns.strictness, point.x)
        dual = max(ratio(weighted, columns.size), worst)
        gap = 0.0
        if self._worth < math.inf:
            effect = scheme.gap(point.residual, point.y, error, point.x, self._curved)
            gap = ratio(effect + self._blur, self._worth)
        residual = (
            max(self.infeasibility, dual, weighted / columns.data, gap)
            if primal + dual + gap < math.inf
            else math.inf
        )
        return Iteration(residual=residual, primal_residual=primal, dual_residual=dual), (y, x)

    def row_sizes(self, x: Array) -> Array:
        """The norm of the terms that are summed in each row of A x − b."""
        return np.sqrt(self._problem.A.squared.apply(x**2) + self._problem.b**2)

    def _find_sizes(self, point: Candidate) -> None:
        problem, x, y, A = self._problem, point.x, point.y, self._problem.A
        margin = _OF_THE_DATA * max(_RESOLVED / self._tol, 1.0)
        groups = self._groups or (None, None)

        rows = self.row_sizes(x)
        shares = problem.each(lambda i: norm(A.apply(x, range(i, i + 1))))
        data = self._probes.data_size  # at zero the problem is feasible, so that no conflict can be hiding
        if 0 < margin * data < norm(self._row_units * rows):
            data = max(data, self._probes.natural_size(x))
        self._rows = _Yardstick(
            max(*shares, norm(problem.b), _CANCELLED * norm(rows)),
            margin * data or math.inf,
            self._strictness(rows, self._row_units, y, groups[0]),
        )

        gradients = problem.curvature * np.abs(x) + self._pulls
        columns = np.sqrt(A.squared.adjoint(y**2)) + gradients
        gradients += np.abs(point.subgradient)
        self._columns = _Yardstick(
            norm(self._column_units * columns),
            margin * norm(self._column_units * gradients) or math.inf,
            self._strictness(columns, self._column_units, x, groups[1]),
        )
        self._energies, self._worth = (dot(np.abs(y), rows), dot(np.abs(x), gradients)), math.inf

    def _strictness(self, sizes: Array, units: Array, partner: Array, groups: Array | None) -> Array:
        """The reciprocal of what each entry's residual is relative to.

        An entry whose terms all tend to zero is held to the size that is typical of its part of the problem.
        Entries count in that by their multipliers, so that a huge idle bound or cost does not.
        """
        sizes, influence = sizes * units, np.abs(partner) / units
        if groups is None:
            typical = min(sizes.mean(), dot(influence, sizes) / (influence.sum() + 1e-300))
        else:
            weighted = np.bincount(groups, influence * sizes) / (np.bincount(groups, influence) + 1e-300)
            typical = np.minimum(np.bincount(groups, sizes) / np.bincount(groups).clip(1), weighted)[groups]
        typical += max(_NOTHING, ROUNDING / self._tol) * sizes.mean()
        allowance = np.clip(math.sqrt(len(sizes)) / 2, *_ONE_ENTRY)
        return units / np.maximum(allowance * (sizes + _TYPICAL * typical), 1e-150)

    def _find_worth(self, point: Candidate) -> None:
        """What the residuals' effect on the objective is relative to, and what rounding adds to it."""
        objective, tol, (by_rows, by_columns) = (
            abs(self._problem.objective(point.x)),
            self._tol,
            self._energies,
        )
        rounding = min(ROUNDING * by_rows, _WORST_CASE * _RESOLVED * objective)
        self._worth, self._blur = _WORST_CASE * objective + rounding / tol, EPS * by_rows
        share = max(_ZERO_OBJECTIVE, ROUNDING / tol)
        if not share * tol * by_columns < objective < math.inf and not self.blown_up(point.x):
            self._worth = share * by_columns
        elif not objective < math.inf:
            self._worth = 0.0

    def blown_up(self, x: Array) -> bool:
        """Whether the terms so far exceed the data that anything would pass for zero beside them."""
        data = max(self._probes.data_size, self._probes.natural_size(x))
        return 0 < _OF_THE_DATA**2 * data < norm(self._row_units * self.row_sizes(x))


class StepRatios:
    """The paper's rule: the largest ratio of a variable's step to its first. A zero first step is skipped."""

    def __init__(self, problem: Problem) -> None:
        self._parts, self._first = problem.parts, [0.0] * (len(problem.parts) + 1)

    def measure(self, old: Point, following: Point) -> Iteration:
        steps = [distance(old.x[part], following.x[part]) for part in self._parts]
        steps.append(distance(old.y, following.y))
        self._first = [first or latest for first, latest in zip(self._first, steps, strict=True)]
        return Iteration(residual=max(map(ratio, steps, self._first)))
