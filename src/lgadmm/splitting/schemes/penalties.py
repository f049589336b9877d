"""Where the penalty starts. How it adapts is in `lgadmm_kernels.splitting.penalties`."""

import math
from typing import NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import SQUARES
from lgadmm_kernels.splitting.penalties import RANGE, SCHEDULE, SPREAD, Adaptation

from ..model.problem import BlockProblem
from ..prepare.formulation import Direct
from ..prepare.lifting import Lifting
from ..prepare.scaling import geometric_mean

_FIRST_WINDOW = 5  # iterations
# A finished solve's factors hold each row to its bound or its kink, and under other functions some must leave
# those. So stale factors are brought within this ratio of a cold start's.
_KEPT_SPREAD = 5.0
# Without a solution ρ runs away. That is suspected once it has grown, or shrunk, by this factor.
_AT_ONCE = 1.0  # an `effort` so small that the start is given up at the first slow review
SUSPECT_DRIFT = 1e3


class Penalties(NamedTuple):
    """ρ and, if the problem was lifted, each row's factor.

    `effort` is the most iterations that a solve which led to them took to converge. They `are_stale` if
    that solve has converged, and the functions may have changed since. `drift` is the factor by which ρ has
    changed in the unfinished solves since the last that converged.
    """

    rho: float
    factors: Array = np.empty(0)
    effort: float = math.inf
    are_stale: bool = False
    drift: float = 1.0

    def for_other_functions(self) -> "Penalties":
        return self._replace(are_stale=self.effort < math.inf)

    def for_another_problem(self) -> "Penalties":
        """If the last problem may have had no solution, its point has earned no patience."""
        has_run_away = max(self.drift, 1 / self.drift) >= SUSPECT_DRIFT
        return self._replace(effort=_AT_ONCE) if has_run_away else self


def first_rho(problem: BlockProblem, weights: Array) -> float:
    """The curvature of the quadratic functions against the constraint's; else 1, in balanced units."""
    columns = problem.A.adjoint(weights, SQUARES)
    ratios = np.divide(problem.objective.curvature, columns, out=np.zeros(len(columns)), where=columns > 0)
    return (
        geometric_mean(ratios[ratios > ratios.max() / RANGE]) if ratios.any() else 1 / geometric_mean(columns)
    )


def _first_factors(lifting: Lifting, problem: BlockProblem, earlier: Penalties) -> Array:
    """An equality always binds: a row with no entry of the second block, or with a fixed one."""
    is_fixed = [term.entry.is_fixed() if term.entry else np.zeros(term.size, bool) for term in problem.terms]
    fresh = np.where((lifting.owners < 0) | np.concatenate(is_fixed)[lifting.owners], SPREAD, 1.0)
    if len(earlier.factors) != len(fresh):
        return fresh
    kept = _KEPT_SPREAD if earlier.are_stale else math.inf
    return earlier.factors.clip(fresh / kept, fresh * kept)


def adaptation(
    formulation: Direct | Lifting, problem: BlockProblem, first: Penalties, begin: float, price: float
) -> Adaptation:
    """The first window begins at the iteration `begin`, which is inf if ρ is fixed.

    A window lasts as long as a factorisation, whose `price` is in iterations, so that those take half of the
    time at most.
    """
    width, height = formulation.width, formulation.height
    if isinstance(formulation, Direct):
        factors, owners, norms, moves = np.empty(0), np.empty(0, int), formulation.metric, np.empty((2, 0))
    else:
        factors = _first_factors(formulation, problem, first)
        owners, norms, moves = formulation.adapted, np.empty(0), np.empty((2, problem.width))
    schedule = np.array([(first.rho, first.rho, max(_FIRST_WINDOW, price), begin, 0)], SCHEDULE)[0]
    at_start = np.empty(width + height), np.empty(height)
    return Adaptation(formulation.weights, factors, owners, norms, *at_start, moves, schedule)
