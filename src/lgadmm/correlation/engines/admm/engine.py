"""The L-GADMM engine, which solves every convex calibration.

The iteration is the paper's scheme (6), as `scheme` folds it into a map state → image. After each step either
ρ changes, or Anderson acceleration extrapolates that map.
"""

import math
from collections.abc import Iterable

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ....iteration.anderson import SHORT_MEMORY, Anderson
from ....iteration.driver import Iteration
from ....linalg.projection import Cone, Semidefinite, unpacked
from ...problem.features import CAP, SEPARABLE, TIES
from ...problem.spectral import EPS
from ...validity.aim import Aim, affordable_height
from ..engine import Engine, Point, Task
from ..packing import PackedProblem
from .capped import Capped
from .estimate import ErrorEstimate
from .face import Face
from .penalty import Penalty, first_rho
from .scheme import TwoBlockScheme, seconds_an_iteration

# Rounding allows no further progress below both this relative residual and this multiple of ‖V‖.
_ROUNDING_RESIDUAL, _ROUNDING_OF_V = 1e-11, 30 * EPS
_SETTLED = 1e-3  # the residual from which the dual is good enough to say what the height costs
_AMPLIFIED = 0.5  # the share of `tol` that the height may cost, if it did as much as a residual of its size


def cone_of(task: Task, packed: PackedProblem) -> Cone:
    if cap := task.problem.spectral.max_cond:
        return Capped(packed, cap, task.problem.floor)
    null, exempt = task.structure.null, sum(len(edge.null) for edge in task.structure.edges)
    return Semidefinite(packed.n) if null is None else Face(null / packed.scale[:, None], exempt)


class Admm(Engine):
    name = "lgadmm"
    features = SEPARABLE | {TIES, CAP}
    packing = PackedProblem
    memory = SHORT_MEMORY  # of the acceleration

    def __init__(self, task: Task, aim: Aim) -> None:
        super().__init__(task, aim)
        self.seconds_a_step = seconds_an_iteration(task.problem.n)
        self._packed = self.packing(task.problem, aim.shift())
        self._cone = cone_of(task, self._packed)
        self._begin()
        self._anderson = Anderson(self._state.size, self.memory)
        self._map_has_changed = False  # slightly, since the last step
        self._residual = math.inf  # ‖Y − X‖/‖X‖

    def _begin(self) -> None:
        packed, start, sizes = self._packed, self._task.start, self._task.problem.sizes
        inherited = start.rho if start else None
        self._penalty = Penalty(inherited or first_rho(packed), len(packed.target), bool(inherited))
        self._state = packed.target.clip(packed.lower, packed.upper)
        self._scheme = TwoBlockScheme(packed, self._cone, self._state)
        self._image = self._scheme.image
        if start:
            self._state[:] = packed.state_of(start, self._penalty.rho)
            self._scheme.residual = 0.0  # it is beyond float32's accuracy
        self._estimate = ErrorEstimate(packed, self._scheme)
        self._diagonal_size = math.sqrt(sizes.min() * sizes.sum())

    @staticmethod
    def doubles(task: Task) -> float:
        return 31 + 8 * (task.structure.null is not None) + 8 * bool(task.problem.ties)

    def step(self, goal: float, exact: bool) -> Iteration:
        scheme, rho = self._scheme, self._penalty.rho
        residual, size = scheme.step(rho, exact)
        self._map_has_changed |= scheme.projected.is_corrected
        size = math.hypot(size, updates.norm(self._packed.shift) / math.sqrt(2)) or 1.0
        self._residual = residual / size
        # Without coupling, the final rescaling spreads an error on the diagonal over its whole row.
        least_ratio = 0.0 if self._task.structure.coupled else size / self._diagonal_size
        error = self._estimate.update(residual, rho, least_ratio, goal * size) / size
        self.is_stuck = not math.isfinite(scheme.residual)
        self.is_settled = False
        is_tiny = self._residual < _ROUNDING_RESIDUAL
        if is_tiny or error <= goal:
            # Y is the projection of V, so it carries a relative rounding error of ε‖V‖/‖Y‖, which no residual
            # shows. The scaled diagonal is near 1, so ‖Y‖ counts as at least that.
            norm_of_V = updates.norm(scheme.V)
            rounding = EPS * norm_of_V / max(updates.norm(scheme.Y), 1.0)
            if rounding > max(self._task.tol, _ROUNDING_RESIDUAL):
                self.is_stuck = True
                error = rounding
            else:
                self.is_settled = is_tiny and scheme.residual <= _ROUNDING_OF_V * norm_of_V
        return Iteration(residual=error, primal_residual=self._residual, rho=rho)

    def advance(self, goal: float) -> None:
        if self._penalty.adapt(self._scheme):
            self._anderson.restart()
        else:
            self._anderson.advance(self._state.ravel(), self._image.ravel(), self._map_has_changed)
            self._map_has_changed = False

    def point(self) -> Point | None:
        return self._point(self.affordable_height()) if self._scheme.projected.is_exact else None

    def last_point(self) -> Point:
        self.step(0.0, exact=True)
        return self._point()

    def _point(self, affordable: float = math.inf) -> Point:
        return Point(self._matrix(), self._dual(), affordable)

    def _matrix(self) -> Array:
        return self._packed.matrix_of(self._scheme.Y, self._task.structure.coupled)

    def _dual(self) -> Array:
        return self._packed.dual_of(self._cone.dual(self._scheme.V, self._scheme.Y), self._penalty.rho)

    def follow_aim(self) -> None:
        self._packed.set_shift(self._shift())
        self._map_has_changed = True

    def _shift(self) -> Array:
        return self._aim.shift()

    def affordable_height(self) -> float:
        """The lesser of two estimates."""
        if not (self._aim.height and self._residual < _SETTLED):
            return math.inf
        packed, Y, tol, at = self._packed, self._scheme.Y, self._task.goal, self._packed.diagonal
        distance = updates.weighted_distance(Y, packed.target, packed.weight)
        if not distance > self._estimate.ratio * self._scheme.residual:  # it is still within the error
            return math.inf
        floor = self._aim.floor
        size = math.sqrt(updates.dot(packed.metric * Y, Y))
        # What each unit of height adds to the packed diagonal.
        raised = (packed.shift - floor.aimed + floor.room * self._task.problem.sizes) * packed.scale**2
        raised /= self._aim.height * math.sqrt(2)
        sensitivity = self._penalty.rho * updates.dot(Y[at] - self._scheme.V[at], raised)
        by_distance = affordable_height(tol, packed.light_weight * size, distance, sensitivity)
        # The height is a residual like any other, and the estimate has measured what those do to the answer.
        effect = self._estimate.ratio * math.sqrt(updates.dot(packed.metric[at], raised**2))
        return min(by_distance, _AMPLIFIED * tol * size / effect if effect else math.inf)

    def drifts(self) -> Iterable[tuple[Array, Array | None]]:
        """If the cone and the box do not meet, Y − X tends to the shortest step between them.

        The dual grows along that step. The step proves a wide separation sooner, and the dual a narrow one.
        """
        scheme, packed = self._scheme, self._packed
        for direction in scheme.image - scheme.state, scheme.Y - scheme.V:
            yield self._cone.nearest_dual(unpacked(direction)) * np.outer(packed.scale, packed.scale), None
