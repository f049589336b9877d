"""L-GADMM under linear constraints, and in the l1 and max norms. Only the scheme's last block differs.

In those norms the answer is seldom unique, so no estimate of its error means anything, and only a proof ends the
solve. The matrix is then the prox's X and not the projection's Y, since the prox leaves entries exactly unmoved.
"""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ....iteration.driver import Iteration
from ...problem.features import L1, LINEAR, MAX, SEPARABLE
from ...problem.model import TINY, Problem
from ...validity.certificates import refute
from ...validity.floor import Floor
from ..engine import Point, Reached, Task, directly
from .engine import Admm
from .general import GeneralProblem
from .penalty import Penalty
from .scheme import TwoBlockScheme

_SHARE_OF_RESIDUAL = 1e-3  # by which a prox may err. The acceleration needs a map that hardly varies
_HEIGHT = 0.4  # the share of `tol` that the height may add to the distance
_SETTLED = 1e-2  # the residual from which the dual is good enough to say what the height costs


def nearest_within(problem: Problem, floor: Floor) -> Reached | None:
    """The nearest point of the box and the linear constraints, if that is valid. Raises if there is none."""
    packed = GeneralProblem(dataclasses.replace(problem, norm_name="frobenius"), np.zeros(problem.n))
    is_nearest = problem.norm_name == "frobenius" and bool(packed.weight.all())
    X = packed.exact_prox(packed.target, 0.0 if is_nearest else 1.0)
    if not packed.is_solved:
        refute(problem, np.zeros(X.shape), packed.multipliers())
    if not (is_nearest and problem.is_met(X) and floor.admits(X)):
        return None
    reached = directly(X, floor)
    reached.multipliers = packed.multipliers()
    return reached


class Constrained(Admm):
    features = SEPARABLE | {LINEAR}
    packing = GeneralProblem
    _packed: GeneralProblem

    @staticmethod
    def suits(task: Task) -> bool:
        return task.problem.linear is not None

    @staticmethod
    def doubles(task: Task) -> float:
        linear = task.problem.linear
        return Admm.doubles(task) + 12 + (2 * linear.matrices.nnz / task.problem.n**2 if linear else 0)

    def step(self, goal: float, exact: bool) -> Iteration:
        is_first = self._residual == math.inf
        self._packed.allowance = 0.0 if is_first else _SHARE_OF_RESIDUAL * self._scheme.residual
        return self._step(goal, exact)

    def _step(self, goal: float, exact: bool) -> Iteration:
        return super().step(goal, exact)

    def _point(self, affordable: float = math.inf) -> Point:
        X = self._matrix()
        S = self._dual() * (self._packed.dual_unit(X) / self._packed.unit)
        return Point(X, S, affordable, multipliers=self._packed.multipliers_for(X, S, self._penalty.rho))

    def follow_aim(self) -> None:
        super().follow_aim()
        self._packed.follow_shift()

    def drifts(self) -> Iterable[tuple[Array, Array | None]]:
        return ((S, self._packed.multipliers_against(S)) for S, _ in super().drifts())


class Nonsmooth(Constrained):
    features = SEPARABLE | {LINEAR, L1, MAX}
    estimates_error = False
    is_last_resort = True
    margin = 3.0
    height_share = _HEIGHT

    @staticmethod
    def suits(task: Task) -> bool:
        return task.problem.norm_name != "frobenius"

    def _begin(self) -> None:
        packed, start, problem = self._packed, self._task.start, self._task.problem
        self._state = packed.target.clip(packed.lower, packed.upper)
        self._scheme = TwoBlockScheme(packed, self._cone, self._state)
        self._image = self._scheme.image
        inherited = start.rho if start else None
        self._penalty = Penalty(inherited or self._first_rho(), len(self._state), bool(inherited))
        if start:
            self._state[:] = packed.state_of(start, self._penalty.rho)

    def _first_rho(self) -> float:
        """‖S‖/‖X − C‖. S has entries of about 1 under l1, and they sum to about 1 under max."""
        packed, scheme, n = self._packed, self._scheme, self._packed.n
        packed.reflect(self._state, 1.0, scheme.V)
        self._cone.project(packed.x, scheme.Y, math.inf)
        move = max(updates.distance(scheme.Y, packed.target), _LEAST_MOVE * updates.norm(scheme.Y), TINY)
        return _RHO * (n if self._task.problem.norm_name == "l1" else 1 / n) / move

    def _step(self, goal: float, exact: bool) -> Iteration:
        scheme, rho = self._scheme, self._penalty.rho
        residual, size = scheme.step(rho, exact)
        self._map_has_changed |= scheme.projected.is_corrected
        self._residual = residual / (size or 1.0)
        self.is_stuck = not math.isfinite(self._residual)
        return Iteration(residual=self._residual, primal_residual=self._residual, rho=rho)

    def _matrix(self) -> Array:
        return self._packed.exact_prox(self._scheme.state, self._penalty.rho)

    def affordable_height(self) -> float:
        return math.inf


_RHO, _LEAST_MOVE = 0.35, 1e-6
