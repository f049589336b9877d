"""The scheme's last block for any norm, under linear constraints.

Its prox is no longer a formula for each entry. `problem/minimisers.py` has it for each norm, and
`problem/multipliers.py` adds the constraints. So every X of the iteration meets them.

Whatever the norm, the duals are reported as those of ½ distance². They are the norm's own times the distance.
"""

import copy
import math

import numpy as np

from lgadmm_kernels import packed, updates
from lgadmm_kernels.jit import Array

from ....linalg.projection import unpacked
from ...problem.minimisers import Absolute, Largest, Minimiser, Squares
from ...problem.model import TINY, Problem
from ...problem.multipliers import Multipliers
from ...problem.projection import SHARE_OF_ROUNDING, project
from ...problem.start import Start
from ..packing import PackedProblem


class GeneralProblem(PackedProblem):
    """A prox may miss the constraints by as much as a move of x by `allowance` would mend.

    `x` is that of the last `reflect`, and `is_solved` says whether the last prox met the constraints.
    """

    def __init__(self, problem: Problem, shift: Array, scale: Array | None = None) -> None:
        super().__init__(problem, shift, scale)
        self.allowance, self.is_solved = 0.0, True
        self._outer = np.outer(self.scale, self.scale)
        self._minimiser = self._new_minimiser()
        self._multipliers = None
        if linear := problem.linear:
            self._linear = linear.scaled(self.scale)
            self._multipliers = Multipliers(self._linear)
            self.follow_shift()

    def _new_minimiser(self) -> Minimiser:
        """Packed, each objective is half of the whole matrix's, and the diagonal is divided by √2."""
        norm = self._problem.norm_name
        if norm == "frobenius":
            return Squares(self.target, self.weight, self.lower, self.upper)
        H = np.sqrt(self.weight) / (1 if norm == "l1" else 2)
        H[self.diagonal] *= 1 / packed.ROOT_TWO if norm == "l1" else packed.ROOT_TWO
        return (Absolute if norm == "l1" else Largest)(self.target, H, self.lower, self.upper)

    def follow_shift(self) -> None:
        if self._multipliers:
            linear, taken = self._linear, self._linear.values(self.pack(np.diag(self.shift) * self._outer))
            self._multipliers.set_limits(linear.lower - taken, linear.upper - taken)
            self._rounding = linear.rounding(unpacked(self.target.clip(self.lower, self.upper)), reach=1.0)

    def _prox(
        self, minimiser: Minimiser, multipliers: Multipliers | None, p: Array, allowed: Array | None = None
    ) -> Array:
        x = np.empty(len(p))
        if multipliers is None:
            minimiser(p, x)
            return x
        if allowed is None:
            allowed = self._rounding + self.allowance * np.sqrt(self._linear.squares)
        self.is_solved = multipliers.solve(minimiser, p, x, allowed)
        return x

    def reflect(self, state: Array, rho: float, out: Array) -> None:
        self._minimiser.rho = rho
        self.x = self._prox(self._minimiser, self._multipliers, rho * state)
        np.subtract(2 * self.x, state, out=out)

    def exact_prox(self, state: Array, rho: float) -> Array:
        """In the caller's units, and meeting the constraints to rounding. Unmoved entries keep every bit."""
        problem, minimiser = self._problem, self._minimiser
        minimiser.rho = rho
        X = self._matrix(self._prox(minimiser, self._multipliers, rho * state))
        if not problem.linear or problem.linear.is_met(X):
            return X
        allowed = SHARE_OF_ROUNDING * problem.linear.rounding(X)
        X = self._matrix(self._prox(minimiser, self._multipliers, rho * state, allowed))
        if problem.linear.is_met(X):
            return X
        # Large multipliers leave x fewer digits. A projection from here has small ones.
        stays = (problem.target == X) & (problem.norm_name == "l1")
        lower, upper = (np.where(stays, X, bound) for bound in problem.box())
        return project(X, (lower, upper), problem.linear)

    def _matrix(self, x: Array) -> Array:
        X = unpacked(x) / self._outer + np.diag(self.shift)
        lower, upper = self._problem.box()
        for ours, theirs in (self.target, self._problem.target), (self.lower, lower), (self.upper, upper):
            np.copyto(X, theirs, where=unpacked(1.0 * (x == ours)) != 0)
        return X.clip(lower, upper, out=X)

    def objective(self, x: Array) -> float:
        """In the l1 or the max norm."""
        moves = self._minimiser.data[1] * np.abs(x - self.target)
        return float(moves.sum() if self._problem.norm_name == "l1" else moves.max())

    def dual_unit(self, X: Array) -> float:
        """What turns the packed problem's duals into the caller's."""
        if self._problem.norm_name == "frobenius":
            return self.unit
        return math.sqrt(self.unit) * max(self._problem.distance(X), TINY)

    def state_of(self, start: Start, rho: float) -> Array:
        dual = start.dual * (self.unit / self.dual_unit(start.matrix))
        return super().state_of(Start(start.matrix, dual), rho)

    def multipliers(self) -> Array | None:
        """Those of the last prox, for the Frobenius norm."""
        return None if self._multipliers is None else 2 * self.unit * self._multipliers.values

    def contradictions(self) -> list[Array]:
        """Multipliers that may prove that the last prox had no solution."""
        assert self._multipliers is not None
        step = self._multipliers.last_step
        return [self._multipliers.values, np.where(np.isinf(self._linear.limits(step)), 0.0, step)]

    def multipliers_for(self, X: Array, S: Array, rho: float) -> Array | None:
        """Those that suit a dual S: the ones of the prox at X + S/ρ."""
        if self._multipliers is None:
            return None
        own, state = copy.copy(self._multipliers), self.state_of(Start(X, S), rho)
        self._prox(self._minimiser, own, rho * state)
        return 2 * self.dual_unit(X) * own.values

    def multipliers_against(self, S: Array) -> Array | None:
        """Those that suit a proof of infeasibility by S: the ones of the projection of the last X + S."""
        if self._multipliers is None:
            return None
        own, nothing = Multipliers(self._multipliers.linear), np.zeros(len(self.x))
        direction = self.pack(S / self._outer)
        length = updates.norm(self.x) / (updates.norm(direction) or 1.0) or 1.0
        self._prox(Squares(nothing, nothing, self.lower, self.upper), own, self.x + length * direction)
        return 2 * own.values / length
