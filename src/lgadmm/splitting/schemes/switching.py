"""When to take the exact updates of the lifted problem in place of linearized ones.

They are taken at once if their factorisation is cheap. Otherwise linearized updates go on while they promise
an end sooner than exact ones could bring it. Prices are counted, never timed, so that runs repeat.
"""

import math

from ...linalg.tiles import Matrix
from ..model.problem import BlockProblem
from ..prepare.formulation import work_of_an_iteration
from ..prepare.lifting import Lifting
from ..prepare.prepared import Prepared

# Prices, in linearized iterations.
_CHEAP = 30  # of a factorisation that is done at once
_FACTORISATIONS, _ITERATIONS = 10, 100  # what a lifted solve typically takes, of its own
_PATIENCE = 0.15, 2.0  # the shares of that price to spend first: at least, and at most
_NEGLIGIBLE = 1e6  # work: a millisecond, which is cheap however short the iterations are


class Switch:
    def __init__(self, prepared: Prepared, problem: BlockProblem, tol: float) -> None:
        self._prepared, self._tol, self._work = prepared, tol, work_of_an_iteration(problem)
        self._reviews: list[tuple[int, float]] = []
        # There must be a matrix to factorise, or a penalty to adapt in every row.
        gains = any(isinstance(each.piece, Matrix) for each in problem.A.pieces)
        gains = gains or all(term.f._entrywise or term.form for term in problem.terms)
        # One system would gather every matrix in one place.
        apart = problem.A.opaque or any(term.remote for term in problem.terms)
        self._is_open = gains and not apart and not prepared.literal

    def at_once(self, was_lifted: bool) -> Lifting | None:
        """A warm start that `was_lifted` is so again."""
        most = math.inf if was_lifted else max(_CHEAP * self._work, _NEGLIGIBLE)
        return self._take() if self._is_open and self._prepared.lifted.system.cost(most)[0] < most else None

    def review(self, count: int, least_residual: float) -> Lifting | None:
        """The lifted problem, if its time has come."""
        self._reviews.append((count, least_residual))
        if not self._is_open or len(self._reviews) < 2:
            return None
        # The rate over the latter half of the run, and the iterations that it would take to finish at that.
        earlier, residual = self._reviews[(len(self._reviews) - 1) // 2]
        rate = math.log(residual / least_residual) / (count - earlier)
        remaining = math.log(least_residual / self._tol) / rate if rate > 0 else math.inf
        budget = min(max(remaining, count / _PATIENCE[1]), count / _PATIENCE[0])
        if budget < _ITERATIONS:
            return None
        factorising, solving = self._prepared.lifted.system.cost(budget * self._work / _FACTORISATIONS)
        price = (_FACTORISATIONS * factorising + _ITERATIONS * (solving + self._work)) / self._work
        return self._take() if price <= budget else None

    def _take(self) -> Lifting:
        self._is_open = False
        return self._prepared.lifted
