"""L-GADMM under linear constraints. Only the scheme's last block differs, and the duals gain multipliers."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from lgadmm_kernels.jit import Array

from ....iteration.driver import Iteration
from ...problem.features import LINEAR, SEPARABLE
from ...problem.model import Problem
from ...validity.conflicts import refute_linear
from ...validity.floor import Floor
from ..engine import Point, Reached, Task, directly
from .engine import Admm
from .general import GeneralProblem

_SHARE_OF_RESIDUAL = 1e-3  # by which a prox may err. The acceleration needs a map that hardly varies
_MOST_MISSES = 5  # points in a row that miss the constraints, as they do if two are almost the same


def nearest_within(problem: Problem, floor: Floor) -> Reached | None:
    """The nearest point of the box and the linear constraints, if that is valid. Raises if there is none."""
    packed = GeneralProblem(dataclasses.replace(problem, norm_name="frobenius"), np.zeros(problem.n))
    is_nearest = problem.norm_name == "frobenius" and bool(packed.weight.all())
    X = packed.exact_prox(packed.target, 0.0 if is_nearest else 1.0)
    for multipliers in [] if packed.is_solved else packed.contradictions():
        refute_linear(problem, np.zeros(X.shape), multipliers)
    if not (is_nearest and packed.is_solved and problem.is_met(X) and floor.admits(X)):
        return None
    reached = directly(X, floor)
    reached.multipliers = packed.multipliers()
    return reached


class Constrained(Admm):
    features = SEPARABLE | {LINEAR}
    packing = GeneralProblem
    memory = 10  # these solves are long, and it saves up to a quarter of their iterations
    _packed: GeneralProblem
    _misses = 0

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
        record = self._step(goal, exact)
        self.is_stuck |= self._misses >= _MOST_MISSES
        return record

    def _step(self, goal: float, exact: bool) -> Iteration:
        return super().step(goal, exact)

    def _point(self, affordable: float = math.inf) -> Point:
        X, linear = self._matrix(), self._task.problem.linear
        self._misses = self._misses + 1 if linear and not linear.is_met(X) else 0
        S = self._dual() * (self._packed.dual_unit(X) / self._packed.unit)
        return Point(X, S, affordable, multipliers=self._packed.multipliers_for(X, S, self._penalty.rho))

    def follow_aim(self) -> None:
        super().follow_aim()
        self._packed.follow_shift()

    def drifts(self) -> Iterable[tuple[Array, Array | None]]:
        return ((S, self._packed.multipliers_against(S)) for S, _ in super().drifts())
