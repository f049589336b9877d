"""When to leave linearized updates for the exact ones of the lifted problem.

Linearized updates go first, and go on while their progress promises an end sooner than exact ones could bring
it. So an easy problem never pays for a factorisation. Prices are counted, never timed, so that runs repeat.
"""

import math

from ..model.pieces import Matrix, Operator
from ..model.problem import Problem
from ..prepare.lifting import Lifting
from .updates import Penalty

# In the time that a matrix–vector product takes for one entry:
_PRODUCTS = 3  # with each entry of A, in an iteration
_PER_VARIABLE = 30  # the passes over x and y in an iteration, the acceleration's included
_OVERHEAD = 1.5e5  # Python's, in an iteration
_BUILDING = 400  # for each entry of A: converting, ordering and sizing up the first block's system
# What a lifted solve typically takes:
_FACTORISATIONS, _ITERATIONS = 10, 200  # the second in linearized iterations, which are half as dear
_PATIENCE = 0.15, 2.0  # the shares of that price to spend first: at least, and at most
_TINY = 1000, 2e4  # rows plus columns, and entries, up to which lifting costs too little to put off


class Switch:
    def __init__(self, problem: Problem, weights: Penalty, tol: float) -> None:
        self._problem, self._weights, self._tol = problem, weights, tol
        pieces = [piece for term in problem.terms for _, piece in term.map.pieces]
        entries, length = sum(piece.entries for piece in pieces), problem.A.width + problem.A.height
        self._iteration = _PRODUCTS * entries + _PER_VARIABLE * length + _OVERHEAD
        # There must be a matrix to factorise, or a penalty to adapt in every row.
        gains = any(isinstance(piece, Matrix) for piece in pieces) or all(
            t.f._entrywise for t in problem.terms
        )
        # One system would gather every matrix in one place.
        apart = any(term.remote for term in problem.terms) or any(
            isinstance(piece, Operator) for piece in pieces
        )
        possible = gains and not apart
        self._price = _ITERATIONS + _BUILDING * entries / self._iteration if possible else math.inf
        self._tiny = possible and length <= _TINY[0] and entries <= _TINY[1]
        self._lifting: Lifting | None = None
        self._residuals: list[float] = []

    def at_once(self) -> Lifting | None:
        return self._take() if self._tiny else None

    def review(self, count: int, least_residual: float) -> Lifting | None:
        """The lifted problem, if its time has come. Call this at even intervals."""
        self._residuals.append(least_residual)
        if self._due(count) and self._lifting is None:
            self._build()
        return self._take() if self._due(count) else None

    def _due(self, count: int) -> bool:
        if len(self._residuals) < 2 or count < _PATIENCE[0] * self._price:
            return False
        reviews, now = len(self._residuals), self._residuals[-1]
        # The rate over the latter half of the run, for each iteration.
        rate = math.log(self._residuals[(reviews - 1) // 2] / now) / (count / reviews * (reviews // 2))
        return count > _PATIENCE[1] * self._price or not math.log(now / self._tol) < rate * self._price

    def _build(self) -> Lifting:
        self._lifting = Lifting(self._problem, self._weights, self._iteration)
        self._price = _ITERATIONS + _FACTORISATIONS * self._lifting.price
        return self._lifting

    def _take(self) -> Lifting:
        lifting = self._lifting or self._build()
        self._price = math.inf
        return lifting
