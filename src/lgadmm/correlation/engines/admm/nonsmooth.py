"""L-GADMM in the l1 and max norms.

The answer is seldom unique, so no estimate of its error means anything, and only a proof ends the solve. The
matrix is the prox's X and not the projection's Y, since the prox leaves entries exactly unmoved. It is valid
once the residual is below the margin.

A few variables often decide the answer, and then the dual's diagonal spans many orders of magnitude. Let s_i
be a variable's share of it. Two things follow those shares:

    the scale, as s_i^(1/4), which gives X and S the same diagonal, so that one ρ suits every variable;
    the margin, which costs Σ S_ii margin_i, and so can be far larger where s_i is small.

Under l1 the residual can stand still. Long steps along it only magnify the rest of it; a larger ρ, and a
large first margin, end such a stall.
"""

import math

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ....iteration.driver import Iteration
from ....linalg.projection import unpacked
from ...problem.features import L1, LINEAR, MAX, SEPARABLE
from ...problem.model import TINY
from ...problem.start import Start
from ..engine import Task
from .constrained import Constrained
from .engine import cone_of
from .general import GeneralProblem
from .penalty import Penalty
from .scheme import TwoBlockScheme

# ρ is about ‖S‖/‖X − C‖. S has entries of about 1 under l1, and under max they sum to about 1.
_FIRST_RHO, _RESCALED_RHO = 0.5, 5.0  # the multiples of that which measure best
_LEAST_MOVE = 1e-6  # of ‖X‖, for a target that is valid or nearly
_MOST_FALL = 1e3  # of ρ. Where the cone does not bind, its rule would send it to zero
# A dual that creeps can need a huge ρ, but rounding may then swamp it for good. So a solve whose ρ is still
# above this multiple of the first after so many iterations starts again, and keeps below it.
_MOST_RISE, _RESTART_AFTER = 1e4, 1000
_FIRST_SCALING = 15  # iterations; and again at each doubling
_LEAST_SHARE = 1e-3  # relative to the mean. A smaller one is mostly the iteration's error
_WORTH_RESCALING = 0.2  # the deviation of the logarithms of the factors, which must repay a restart
_MARGIN_POWER, _MOST_MARGIN = 0.75, 0.01  # a power of 1 would spend as much on every variable, and is slower
_TOO_COSTLY = 1.4  # times the cost of an even margin, at which the margins are set anew
_BETWEEN_SPREADS = 10  # iterations, since the acceleration cannot check a step on which the map changes
_RIPE = 5.0  # a residual's Frobenius norm may be this many margins, as the eigenvalues feel only part of it
_HEIGHT = 0.4  # the share of `tol` that the height may add to the distance
# Under l1 the first, large margin stays until the residual is this share of it. An entry of ±1 must move by
# the margin, and its multiplier creeps up at a step of that size. So it is found while the step is long.
_TAKEN_UP = 0.3
_SETTLED = 1e-2  # the residual from which the dual is good enough to say what the height costs


class Nonsmooth(Constrained):
    features = SEPARABLE | {LINEAR, L1, MAX}
    estimates_error, paces_itself = False, True
    margin = 30.0  # it starts far too high, and falls once its cost is known
    _most_rho: float | None = None  # set by a restart

    @staticmethod
    def suits(task: Task) -> bool:
        return task.problem.norm_name != "frobenius"

    def _begin(self) -> None:
        packed, start = self._packed, self._task.start
        self._state = packed.target.clip(packed.lower, packed.upper)
        self._scheme = scheme = TwoBlockScheme(packed, self._cone, self._state)
        self._image = scheme.image
        packed.reflect(self._state, 1.0, scheme.V)
        self._cone.project(packed.x, scheme.Y, math.inf)
        move = max(updates.distance(scheme.Y, packed.target), _LEAST_MOVE * updates.norm(scheme.Y), TINY)
        dual = packed.n if self._task.problem.norm_name == "l1" else 2 / packed.n
        rho = _FIRST_RHO * dual / move
        self._first_rho = rho
        self._penalty = Penalty(rho, len(self._state), False, _MOST_FALL, self._most_rho)
        if start:
            self._state[:] = packed.state_of(start, rho)
        self._is_taken_up = self._task.problem.norm_name != "l1"
        self._next_spread = 0 if self._aim.margin else math.inf
        self._profile = np.ones(packed.n)  # each variable's margin, over the aim's
        self._count, self._next_scaling, self._next_try = 0, _FIRST_SCALING, math.inf

    def _step(self, goal: float, exact: bool) -> Iteration:
        scheme, rho = self._scheme, self._penalty.rho
        self._count += 1
        residual, size = scheme.step(rho, exact or self._count == self._next_scaling)
        self._map_has_changed |= scheme.projected.is_corrected
        self._residual = residual / (size or 1.0)
        self.is_stuck = not math.isfinite(self._residual)
        height = max(self._aim.height, self._aim.negligible)
        self._is_taken_up |= scheme.residual <= _TAKEN_UP * height
        is_waiting = exact and self.is_ripe  # a proof was called for at an inexact step
        self.is_ripe = is_waiting or (
            self._is_taken_up and scheme.residual <= min(_RIPE * height, self._next_try)
        )
        if self.is_ripe:
            self._next_try = scheme.residual / 2
        return Iteration(residual=self._residual, primal_residual=self._residual, rho=rho)

    def advance(self, goal: float) -> None:
        if self._restart_if_rho_is_huge():
            return
        if is_due := self._count == self._next_scaling:
            self._next_scaling *= 2
        if self._scheme.projected.is_exact and (shares := self._shares()) is not None:
            if is_due and self._rescale(shares):
                return
            if self._count >= self._next_spread and shares @ self._profile > _TOO_COSTLY * len(shares):
                self._next_spread = self._count + _BETWEEN_SPREADS
                self._spread_margin(shares)
                self.follow_aim()
        self._penalty.watch(self._scheme.residual)
        super().advance(goal)

    def _restart_if_rho_is_huge(self) -> bool:
        """At most once in a solve."""
        most = _MOST_RISE * self._first_rho
        if not (self._most_rho is None and self._count >= _RESTART_AFTER and self._penalty.rho > most):
            return False
        self._most_rho = most
        self._begin()
        self.follow_aim()
        self._anderson.restart()
        return True

    def _costs(self) -> Array:
        """What a unit of each variable's height adds to the packed objective."""
        packed, scheme, at = self._packed, self._scheme, self._packed.diagonal
        raised = self._task.problem.sizes * packed.scale**2 / math.sqrt(2)
        return self._penalty.rho * (scheme.Y[at] - scheme.V[at]) * raised

    def _shares(self) -> Array | None:
        """Their mean is 1. None while the cone hardly binds."""
        costs = np.abs(self._costs())  # on a face they can have either sign
        binds = costs.sum() > _LEAST_MOVE * self._packed.objective(self._packed.x) > 0
        return costs / costs.mean() if binds else None

    def _spread_margin(self, shares: Array) -> None:
        """At the cost of an even one."""
        profile = (shares + _LEAST_SHARE) ** -_MARGIN_POWER
        self._profile = profile / np.mean(profile * shares)

    def _shift(self) -> Array:
        aimed, most = self._aim.floor.aimed, max(_MOST_MARGIN / (self._aim.margin or 1.0), 1.0)
        return aimed + (self._aim.shift() - aimed) * np.minimum(self._profile, most)

    def _rescale(self, shares: Array) -> bool:
        """Go on from the same X and S in new coordinates, if those differ enough."""
        problem, old = self._task.problem, self._packed
        scale = (shares + _LEAST_SHARE) ** 0.25
        scale /= np.sqrt(problem.sizes) * np.exp(np.log(scale).mean())
        if np.log(scale / old.scale).std() < _WORTH_RESCALING:
            return False
        X, outer = self._matrix(), np.outer(scale, scale)
        S = old.dual_of(unpacked(self._scheme.Y - self._scheme.V), self._penalty.rho)
        S *= old.dual_unit(X) / old.unit
        if not (move := np.linalg.norm((X - problem.target) * outer)):
            return False
        self._spread_margin(shares)
        self._packed = packed = GeneralProblem(problem, self._shift(), scale)
        self._cone, residual = cone_of(self._task, packed), self._scheme.residual
        self._scheme = TwoBlockScheme(packed, self._cone, self._state)
        self._image, self._scheme.residual = self._scheme.image, residual
        rho = _RESCALED_RHO * float(np.linalg.norm(S / outer) / packed.dual_unit(X) / move)
        self._penalty = Penalty(rho, len(self._state), False, _MOST_FALL, self._most_rho)
        self._state[:] = packed.state_of(Start(X, S), rho)
        self._anderson.restart()
        self._next_try = math.inf
        return True

    def _matrix(self) -> Array:
        return self._packed.exact_prox(self._scheme.state, self._penalty.rho)

    def affordable_height(self) -> float:
        if not (self._aim.height and self._is_taken_up and self._residual < _SETTLED):
            return math.inf
        distance, cost = self._packed.objective(self._packed.x), float(self._costs().sum())
        return _HEIGHT * self._task.tol * distance / cost if cost > 0 and distance else math.inf
