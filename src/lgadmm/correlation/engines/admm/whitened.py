"""Scheme (6) in coordinates that suit nearly singular fixed blocks, for any weights and bounds.

Beside a block Q Λ Qᵀ with small eigenvalues, the cone is thin and the plain iteration crawls. Let T be the
identity but for Λ^(−3/8) Qᵀ on each block. Then T X Tᵀ is semidefinite exactly when X is, and better scaled.
But weights and bounds are entrywise in X alone, so X gets two copies:

    minimise f₁(Y) + f₂(U)   subject to   Y = T X Tᵀ,  U = X,  X fixed on the blocks and the diagonal

with f₁ and f₂ as in `scheme`. The first block is (Y, U): a projection and an entrywise prox. The second is X:
a least squares that is entrywise in Z = T X Tᵀ, since Q is orthogonal. So Y and Z iterate as in `scheme`,
with U's state for a target.
It runs only where the plain scheme was slow, and ends only by proof. It gives way if the gap stops falling.
"""

import math

import numpy as np
from scipy.linalg.blas import dgemm

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ....iteration.anderson import Anderson
from ....iteration.driver import Iteration, Stall, Status, Stepwise
from ....linalg.spectrum import eigh
from ...problem.model import EPS
from ...problem.start import Start
from ...validity.proof import Prover, next_attempt
from ..engine import QUICK_SECONDS, Drive, Engine, Reached, Task
from .engine import first_aim
from .packing import PackedProblem
from .penalty import Penalty
from .projection import Projection
from .scheme import GAMMA, TwoBlockScheme, iterations_to_fall, seconds_an_iteration

_POWER = 3 / 8  # a half would leave all of the ill-conditioning to the copy U, and measures no faster
_COPY_PENALTY = 1.0  # the weights' geometric mean; from 0.3 to 10 the iterations are the same
_FIRST_RHO = 1.0  # the same
_ITERATIONS = 200  # of the plain scheme: about what a solve costs
_FIRST_ATTEMPT = 60  # at a proof: an iteration by which the easiest are done
_PATIENCE = 15  # attempts in which the gap must halve


class Whitening:
    """T, and the prox of the second block in Z: the `target`, `box` and `metric` that the scheme takes."""

    def __init__(self, packed: PackedProblem, blocks: tuple[Array, ...]) -> None:
        self._packed, n = packed, packed.n
        self._forward, self._backward = list[tuple[Array, Array]](), list[tuple[Array, Array]]()
        fixed, scales, is_fixed = self._fixed_entries(), np.ones(n), np.eye(n)
        for block in blocks:
            values, Q = eigh(fixed[np.ix_(block, block)])
            scales[block], is_fixed[np.ix_(block, block)] = values.clip(EPS) ** -_POWER, 1.0
            self._forward.append((block, (Q * scales[block]).T))
            self._backward.append((block, Q / scales[block]))
        self._is_fixed = (packed.pack(is_fixed) > 0) & (packed.lower == packed.upper)
        self.metric = packed.squares(1 / np.outer(scales, scales))
        self.target, self._lower, self._upper = np.empty((3, len(self.metric)))
        self.box = _COPY_PENALTY * self.metric, self._lower, self._upper, np.empty(0, np.int64)
        self.fix_blocks()

    def _fixed_entries(self) -> Array:
        packed = self._packed
        return packed.unpack(np.where(packed.lower == packed.upper, packed.lower, 0.0))

    def fix_blocks(self) -> None:
        """At the present shift."""
        values = self._packed.pack(_congruence(self._fixed_entries(), self._forward))
        self._lower[:] = np.where(self._is_fixed, values, -np.inf)
        self._upper[:] = np.where(self._is_fixed, values, np.inf)

    def enter(self, X: Array) -> Array:
        """T X Tᵀ. This and the next take and give packed matrices."""
        return self._packed.pack(_congruence(self._packed.unpack(X), self._forward))

    def leave(self, Z: Array) -> Array:
        return self._packed.pack(_congruence(self._packed.unpack(Z), self._backward))

    def dual(self, S: Array) -> Array:
        """Tᵀ S T, for a square S."""
        S = _congruence(S, [(block, T.T) for block, T in self._forward])
        return (S + S.T) / 2


def _congruence(matrix: Array, factors: list[tuple[Array, Array]]) -> Array:
    """T matrix Tᵀ in place, for T the identity but for these blocks."""
    for block, T in factors:
        rows = dgemm(1.0, matrix[block].T, T, trans_b=1).T
        rows[:, block] = dgemm(1.0, rows[:, block], T, trans_b=1)
        matrix[block], matrix[:, block] = rows, rows.T
    return matrix


class Whitened(Stepwise):
    """`states` holds that of the scheme and then U's, and `images` the plain step from them."""

    def __init__(self, task: Task, prover: Prover) -> None:
        assert prover.inner is not None
        problem, self._task, self._prover = task.problem, task, prover
        self.aim = first_aim(task, task.tol)
        while not self.aim.floor.singular and self.aim.retreat_from_stall(task.structure.least_eigenvalue):
            pass  # until the blocks stay definite under the shift
        self._packed = packed = PackedProblem(problem, self.aim.shift())
        self._whitening = Whitening(packed, task.structure.thin_blocks)
        # The target itself would be huge in Z, and would lead ρ astray.
        start = packed.state_of(Start(prover.inner, np.zeros((problem.n, problem.n))), _FIRST_RHO)
        self._states = np.array([self._whitening.enter(start), start])
        self._images = np.zeros(self._states.shape)
        self._projection = Projection(problem.n, None, approximate=True)
        self._scheme = TwoBlockScheme(self._whitening, self._projection, self._states[0])
        self._anderson, self._map_has_changed = Anderson(self._states.size), False
        self._penalty = Penalty(_FIRST_RHO, len(start), is_trusted=True)
        self._count, self._next_attempt, self._residual = 0, _FIRST_ATTEMPT, math.inf
        self._gaps: list[tuple[int, float]] = []  # the count and the gap at each attempt

    def step(self) -> Iteration:
        packed, scheme, copy, rho = self._packed, self._scheme, self._states[1], self._penalty.rho
        self._count += 1
        self._projection.must_be_exact = self._count >= self._next_attempt
        self._whitening.target[:] = self._whitening.enter(copy)
        self._projection.allowance, residual, size = scheme.step(rho)
        self._map_has_changed |= self._projection.was_corrected

        # U's step is Y's, with the prox in place of the projection. Each `reflect` gives 2·prox − argument.
        X = self._whitening.leave((scheme.V + scheme.state) / 2)
        argument, reflected = 2 * X - copy, np.empty(len(X))
        updates.reflect(argument, packed.target, packed.box, _COPY_PENALTY, reflected)
        self._images[0], self._images[1] = scheme.image, copy + GAMMA * (reflected - copy) / 2
        self._residual = residual / size
        return Iteration(residual=self._residual, primal_residual=self._residual, rho=rho)

    def advance(self) -> None:
        if self._penalty.adapt(self._scheme, self._residual):
            self._anderson.restart()
        else:
            self._anderson.advance(self._states.ravel(), self._images.ravel(), self._map_has_changed)
            self._map_has_changed = False

    def verdict(self, record: Iteration) -> Status | Stall | None:
        if not math.isfinite(self._residual):
            return Stall.STALLED
        if self._count < self._next_attempt:
            return None
        self._next_attempt = next_attempt(self._count)
        X = self._packed.matrix_of(self._whitening.leave(self._scheme.Y), coupled=True)
        S = self._whitening.dual(self._projection.dual(self._scheme.V, self._scheme.Y))
        attempt = self._prover.attempt(X, self._packed.dual_of(S, self._penalty.rho), self.aim.floor)
        if attempt.gap <= self._task.tol:
            return Status.CONVERGED
        if self.aim.lower_for_proof(attempt, self._task.tol):
            self._packed.set_shift(self.aim.shift())
            self._whitening.fix_blocks()
            self._map_has_changed = True
        self._gaps.append((self._count, attempt.gap))
        return Stall.STALLED if len(self._gaps) > _PATIENCE and self._gives_way() else None

    def _gives_way(self) -> bool:
        earlier, latest = self._gaps[-1 - _PATIENCE], self._gaps[-1]
        if not latest[1] < earlier[1] / 2:
            return True
        left = iterations_to_fall(latest[1] / self._task.tol, earlier, latest)
        return left * seconds_an_iteration(self._packed.n) > self._task.alternative_seconds()


def _solve(task: Task, drive: Drive) -> Reached | None:
    prover = Prover(task.problem, task.floor)
    if prover.inner is None or task.alternative_seconds() < _seconds(task):
        return None
    whitened = Whitened(task, prover)
    status = drive(whitened)
    X, S = prover.best[:2] if prover.best else (prover.inner, np.zeros(prover.inner.shape))
    return Reached(X, S, whitened.aim.floor, status, "lgadmm", by_proof=True)


def _seconds(task: Task) -> float:
    problem, structure = task.problem, task.structure
    suits = structure.thin_blocks and structure.null is None and not (problem.ties or problem.max_cond)
    return max(_ITERATIONS * seconds_an_iteration(problem.n), QUICK_SECONDS) if suits else math.inf


ENGINE = Engine(lambda task: _seconds(task) < math.inf, _solve, lambda task: 46, _seconds)
