"""Scheme (6) in coordinates that suit nearly singular fixed blocks, for any weights and bounds.

Beside a block Q Λ Qᵀ with small eigenvalues, the cone is thin and the plain iteration crawls. Let T be the
identity but for Λ^(−3/8) Qᵀ on each block. Then T X Tᵀ is semidefinite exactly when X is, and better scaled.
But weights and bounds are entrywise in X alone, so X gets two copies:

    minimise f₁(Y) + f₂(U)   subject to   Y = T X Tᵀ,  U = X,  X fixed on the blocks and the diagonal

with f₁ and f₂ as in `scheme`. The first block is (Y, U): a projection and an entrywise prox. The second is X:
a least squares that is entrywise in Z = T X Tᵀ, since Q is orthogonal. So Y and Z iterate as in `scheme`,
with U's state for a target. It has no estimate of its error, so only a proof ends its solve.
"""

import math

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ....iteration.driver import Iteration
from ....linalg.products import congruence
from ....linalg.projection import unpacked
from ....linalg.spectrum import eigh
from ...problem.features import SEPARABLE
from ...problem.spectral import EPS
from ...problem.start import Start
from ..engine import QUICK_SECONDS, Engine, Task
from ..packing import PackedProblem
from .engine import Admm
from .penalty import Penalty
from .scheme import GAMMA, TwoBlockScheme, seconds_an_iteration

_POWER = 3 / 8  # a half would leave all of the ill-conditioning to the copy U, and measures no faster
_ITERATIONS = 200  # of the plain scheme: about what a solve costs


class Whitening:
    """T, and the prox of the second block in Z."""

    def __init__(self, packed: PackedProblem, blocks: tuple[Array, ...]) -> None:
        self._packed, n = packed, packed.n
        self._forward, self._backward = list[tuple[Array, Array]](), list[tuple[Array, Array]]()
        fixed = self._fixed_entries()
        scales = np.ones(n)
        is_fixed = np.eye(n)
        for block in blocks:
            values, Q = eigh(fixed[np.ix_(block, block)])
            scales[block] = values.clip(EPS) ** -_POWER
            is_fixed[np.ix_(block, block)] = 1.0
            self._forward.append((block, Q * scales[block]))
            self._backward.append((block, (Q / scales[block]).T))
        self._is_fixed = (packed.pack(is_fixed) > 0) & (packed.lower == packed.upper)
        self.metric = packed.squares(1 / np.outer(scales, scales))
        self.target, self._lower, self._upper = np.empty((3, len(self.metric)))
        self._box = self.metric, self._lower, self._upper, np.empty(0, np.int64)
        self.fix_blocks()

    def reflect(self, state: Array, rho: float, out: Array) -> None:
        updates.reflect(state, self.target, self._box, rho, out)

    def _fixed_entries(self) -> Array:
        packed = self._packed
        return unpacked(np.where(packed.lower == packed.upper, packed.lower, 0.0))

    def fix_blocks(self) -> None:
        """At the present shift."""
        values = self._packed.pack(congruence(self._fixed_entries(), self._forward))
        self._lower[:] = np.where(self._is_fixed, values, -np.inf)
        self._upper[:] = np.where(self._is_fixed, values, np.inf)

    def enter(self, X: Array) -> Array:
        """T X Tᵀ. This and the next take and give packed matrices."""
        return self._packed.pack(congruence(unpacked(X), self._forward))

    def leave(self, Z: Array) -> Array:
        return self._packed.pack(congruence(unpacked(Z), self._backward))

    def dual(self, S: Array) -> Array:
        """Tᵀ S T, for a square S."""
        S = congruence(S, [(block, T.T) for block, T in self._forward])
        return (S + S.T) / 2


class Whitened(Admm):
    """`_state` holds that of the scheme and then U's, and `_image` the plain step from them.

    U's penalty is 1, the weights' geometric mean, and so is the first ρ. Any from 0.3 to 10 does as well.
    """

    features = SEPARABLE
    estimates_error = False
    affordable_height, drifts = Engine.affordable_height, Engine.drifts  # it is feasible, and has no estimate

    def _begin(self) -> None:
        packed, inner = self._packed, self._task.prover.inner
        assert inner is not None
        self._whitening = Whitening(packed, self._task.structure.thin_blocks)
        self._penalty = Penalty(1.0, len(packed.target), is_trusted=True)
        # The target itself would be huge in Z, and would lead ρ astray.
        start = packed.state_of(Start(inner, np.zeros(inner.shape)), self._penalty.rho)
        self._state = np.array([self._whitening.enter(start), start])
        self._image = np.zeros((2, len(start)))
        self._scheme = TwoBlockScheme(self._whitening, self._cone, self._state[0])

    @staticmethod
    def suits(task: Task) -> bool:
        return Whitened.seconds(task) < math.inf and task.prover.inner is not None

    @staticmethod
    def doubles(task: Task) -> float:
        return 46

    @staticmethod
    def seconds(task: Task) -> float:
        if not task.structure.thin_blocks or task.structure.null is not None:
            return math.inf
        return max(_ITERATIONS * seconds_an_iteration(task.problem.n), QUICK_SECONDS)

    def step(self, goal: float, exact: bool) -> Iteration:
        packed, scheme = self._packed, self._scheme
        copy = self._state[1]
        rho = self._penalty.rho
        self._whitening.target[:] = self._whitening.enter(copy)
        residual, size = scheme.step(rho, exact)
        self._map_has_changed |= scheme.projected.is_corrected

        # U's step is Y's, with the prox in place of the projection. Each `reflect` gives 2·prox − argument.
        X = self._whitening.leave((scheme.V + scheme.state) / 2)
        argument, reflected = 2 * X - copy, np.empty(len(X))
        packed.reflect(argument, 1.0, reflected)
        self._image[0] = scheme.image
        self._image[1] = copy + GAMMA * (reflected - copy) / 2
        self._residual = residual / size
        self.is_stuck = not math.isfinite(self._residual)
        return Iteration(residual=self._residual, primal_residual=self._residual, rho=rho)

    def _matrix(self) -> Array:
        return self._packed.matrix_of(self._whitening.leave(self._scheme.Y), coupled=True)

    def _dual(self) -> Array:
        S = self._whitening.dual(self._cone.dual(self._scheme.V, self._scheme.Y))
        return self._packed.dual_of(S, self._penalty.rho)

    def follow_aim(self) -> None:
        super().follow_aim()
        self._whitening.fix_blocks()
