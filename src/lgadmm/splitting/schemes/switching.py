"""When to leave linearized updates for the exact ones of the lifted problem.

Linearized updates go first, and go on while their progress promises an end sooner than exact ones could bring
it. So an easy problem never pays for a factorisation. Prices are counted, never timed, so that runs repeat.
"""

import math

from ..model.pieces import Matrix, Operator
from ..prepare.lifting import Lifting, work_of_an_iteration
from ..prepare.prepared import Prepared

_BUILDING = 400  # products with A that take as long as converting, ordering and sizing up the first block
# What a lifted solve typically takes:
_FACTORISATIONS, _ITERATIONS = 10, 200  # the second in linearized iterations, which are half as dear
_PATIENCE = 0.15, 2.0  # the shares of that price to spend first: at least, and at most
_TINY = 1000, 2e4  # rows plus columns, and entries, up to which lifting costs too little to put off


class Switch:
    """`_price` is what a lifted solve should take, in linearized iterations; inf if there is to be none."""

    def __init__(self, prepared: Prepared, tol: float) -> None:
        self._prepared, self._tol, self._residuals = prepared, tol, list[float]()
        problem, A = prepared.problem, prepared.problem.A
        pieces = [piece for term in problem.terms for _, piece in term.map.pieces]
        # There must be a matrix to factorise, or a penalty to adapt in every row.
        gains = any(isinstance(p, Matrix) for p in pieces) or all(t.f._entrywise for t in problem.terms)
        # One system would gather every matrix in one place.
        apart = any(t.remote for t in problem.terms) or any(isinstance(p, Operator) for p in pieces)
        possible = gains and not apart and not prepared.literal
        self._price = (
            _ITERATIONS + _BUILDING * A.entries / work_of_an_iteration(problem) if possible else math.inf
        )
        self._tiny = possible and A.width + A.height <= _TINY[0] and A.entries <= _TINY[1]

    def at_once(self) -> Lifting | None:
        return self._take() if self._tiny else None

    def review(self, count: int, least_residual: float) -> Lifting | None:
        """The lifted problem, if its time has come. Call this at even intervals."""
        self._residuals.append(least_residual)
        if self._due(count):  # by the estimate; building it gives the true price
            self._price = _ITERATIONS + _FACTORISATIONS * self._prepared.lifted.price
        return self._take() if self._due(count) else None

    def _due(self, count: int) -> bool:
        if len(self._residuals) < 2 or count < _PATIENCE[0] * self._price:
            return False
        reviews, now = len(self._residuals), self._residuals[-1]
        # The rate over the latter half of the run, for each iteration.
        rate = math.log(self._residuals[(reviews - 1) // 2] / now) / (count / reviews * (reviews // 2))
        return count > _PATIENCE[1] * self._price or not math.log(now / self._tol) < rate * self._price

    def _take(self) -> Lifting:
        self._price = math.inf
        return self._prepared.lifted
