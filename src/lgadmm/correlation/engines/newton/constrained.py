"""The Newton engine for linear constraints.

It solves them with any box, and a weight for each variable, which a scaling removes (Higham, 2002). The
iteration is in `projected_dual`. Its first decompositions are in float32, and so are the Hessian's products.

Where there is no answer θ has no minimum, and the dual drifts along the proof of that. If the engine is
stuck for any other reason, L-GADMM starts anew.

It is not used for bounds alone. It is 2.8 times as fast as L-GADMM on a table of sectors, but up to as much
slower where many entries are fixed.
"""

import math
from collections.abc import Iterable

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array
from lgadmm_kernels.packed import ROOT_TWO

from ....iteration.driver import Iteration
from ....linalg.spectrum import Derivative
from ...problem.features import BOUNDS, FREE_DIAGONAL, LINEAR, WEIGHT_VECTOR
from ...validity.aim import Aim, affordable_height
from ..engine import LOOSEST, PATIENCE, Engine, Point, Progress, Task
from ..packing import PackedProblem
from .engine import COUPLED_GOAL
from .projected_dual import ProjectedDual

_PAST_SINGLE = 3e-3  # the error from which the next one would be within ten times float32's noise
_USUAL = 12  # decompositions. A solve that needs more is ill conditioned, so float32 no longer serves at all
_MOST_PRODUCTS = 2000  # they then cost as much as a slow solve by L-GADMM
# Decompositions in which neither the error nor the gradient halves. After the first number the problem may be
# infeasible. Far from the answer, weights that lie 1e6 apart need up to the second before the rate picks up.
_SUSPECT, _FAR_PATIENCE = 5, 60
# In a thin feasible set the height moves the entries up to twenty times as far as the distance shows. With
# this share of what the distance could afford, they still move by less than `tol`.
_SAFE_SHARE = 0.25


class ConstrainedNewton(Engine):
    """`_dtype` is that of the decompositions."""

    name = "newton"
    features = frozenset({BOUNDS, FREE_DIAGONAL, LINEAR, WEIGHT_VECTOR})

    def __init__(self, task: Task, aim: Aim) -> None:
        super().__init__(task, aim)
        problem, start = task.problem, task.start
        weights = np.ones(problem.n) if problem.weights is None else problem.weights
        scale = np.sqrt(weights / np.mean(weights * problem.sizes))
        self._packed = packed = PackedProblem(problem, aim.shift(), scale)
        self._dual = ProjectedDual(problem, packed, task.structure.thin_blocks)
        S = start.dual / np.outer(scale, scale) / packed.unit if start else np.zeros(problem.target.shape)
        self._dual.start_from(packed.pack(S))
        self._dtype: type = np.float64 if start else np.float32
        self._progress, self._count = Progress(2), 0

    @staticmethod
    def suits(task: Task) -> bool:
        return task.problem.linear is not None and task.structure.null is None

    @staticmethod
    def doubles(task: Task) -> float:
        linear = task.problem.linear
        return 36 + (6 * linear.matrices.nnz / task.problem.n**2 if linear else 0)

    def step(self, goal: float, exact: bool) -> Iteration:
        dual, progress = self._dual, self._progress
        self._count += 1
        if self._count == _USUAL:
            dual.derivative = Derivative(self._packed.n, np.float64)
        if exact or dual.error < _PAST_SINGLE or self._count == _USUAL:
            self._dtype = np.float64
        dual.decompose(self._dtype)
        progress.note(dual.error, dual.gradient_norm)
        is_finite = math.isfinite(dual.theta)
        self.is_rough = not dual.error < LOOSEST
        self.is_drifting = is_finite and progress.idle_steps >= _SUSPECT
        is_idle = progress.idle_steps >= (_FAR_PATIENCE if self.is_rough else PATIENCE)
        self.is_stuck = not is_finite or is_idle or dual.products > _MOST_PRODUCTS
        return Iteration(residual=dual.error / COUPLED_GOAL, primal_residual=dual.error)

    def advance(self, goal: float) -> None:
        self._dual.advance(COUPLED_GOAL * goal)

    def point(self) -> Point | None:
        return self._recover() if self._dtype is np.float64 else None

    def last_point(self) -> Point:
        self._dual.decompose(np.float64)
        return self._recover()

    def _recover(self) -> Point:
        packed, y, (S, multipliers) = self._packed, self._dual.y, self._duals()
        size, distance = ROOT_TWO * updates.norm(y), ROOT_TWO * updates.distance(y, packed.target)
        sensitivity = float(S.diagonal() @ self._task.problem.sizes) / packed.unit
        affordable = _SAFE_SHARE * affordable_height(self._task.tol, size, distance, sensitivity)
        return Point(packed.matrix_of(y, coupled=True), S, affordable, multipliers=multipliers)

    def _duals(self) -> tuple[Array, Array]:
        """In the caller's units."""
        packed, dual = self._packed, self._dual
        return packed.dual_of(dual.negative_part(), 1.0), 2 * packed.unit * dual.multipliers

    def drifts(self) -> Iterable[tuple[Array, Array | None]]:
        return [self._duals()]

    def follow_aim(self) -> None:
        self._packed.set_shift(self._aim.shift())
        self._dual.follow_shift()
        self._progress, self.is_stuck = Progress(2), False
