"""Group ties, as a problem of the order of the number of groups.

A matrix with diagonal d_g, the value b_gg within a group of n_g, and b_gh between two, has the eigenvalues
d_g − b_gg, and those of M: M_gh = √(n_g n_h) b_gh, and M_gg = d_g + (n_g − 1) b_gg.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from lgadmm_kernels.jit import Array

from ...iteration.driver import Status
from ..errors import InfeasibleError
from ..problem.model import Problem
from ..validity.floor import Floor
from ..validity.room import greatest_span, room_for
from .engine import Reached


def applies(problem: Problem) -> bool:
    groups, diagonal = problem.ties.groups if problem.ties else None, problem.diagonal_upper
    if (
        groups is None
        or problem.max_cond
        or problem.unknown is not None
        or (problem.diagonal_lower < diagonal).any()
    ):
        return False
    return bool((diagonal == diagonal[np.unique(groups, return_index=True)[1]][groups]).all())


class _Blocks:
    def __init__(self, problem: Problem) -> None:
        assert problem.ties is not None and problem.ties.groups is not None
        self._problem, self._groups = problem, problem.ties.groups
        self._counts = counts = np.bincount(self._groups).astype(float)
        first = np.unique(self._groups, return_index=True)[1]
        last = problem.n - 1 - np.unique(self._groups[::-1], return_index=True)[1]
        self._sample, self._diagonal = np.ix_(first, last), problem.diagonal_upper[first]
        self._factors = np.sqrt(np.outer(counts, counts)) - np.diag(np.ones(len(counts)))  # of b, in M
        self._entries = np.outer(counts, counts) - np.diag(counts)

        squares = None if problem.weights is None else np.square(problem.H())
        self._weight = self._entries if squares is None else self._sums(squares)
        totals = self._sums(problem.target if squares is None else squares * problem.target)
        self.means, some = totals / self._weight.clip(1e-300), self._at(problem.target)
        close = (
            np.allclose(self.means, some, rtol=1e-9, atol=0)
            or not (self._weight > 0)[self._entries > 0].all()
        )
        if close and np.array_equal(self._spread(some, problem.target.diagonal()), problem.target):
            self.means = some  # so that valid input keeps every bit
        self._lower, self._upper = (
            self._at(np.broadcast_to(side, (problem.n,) * 2)) for side in (problem.lower, problem.upper)
        )

    def _at(self, A: Array) -> Array:
        """One entry of each block, from off the diagonal."""
        some = np.triu(A[self._sample])
        return np.where(self._entries > 0, some + np.triu(some, 1).T, 0.0)

    def _sums(self, A: Array) -> Array:
        members = (self._groups == np.arange(len(self._counts))[:, None]).astype(float)
        sums = members @ A @ members.T - np.diag(members @ A.diagonal())
        return np.where(self._entries > 0, (sums + sums.T) / 2, 0.0)

    def _spread(self, values: Array, diagonal: Array) -> Array:
        out = values[:, self._groups][self._groups]
        np.fill_diagonal(out, diagonal)
        return out

    def _small(self, b: Array) -> Array:
        return np.where(self._entries > 0, b, 0.0) * self._factors + np.diag(self._diagonal)

    def _ceiling(self, floor: float) -> Array:
        return np.where(
            np.eye(len(self._counts), dtype=bool),
            np.minimum(self._upper, self._diagonal - floor),
            self._upper,
        )

    def reduced(self, floor: float) -> Problem:
        lower, upper = self._small(self._lower), self._small(self._ceiling(floor))
        if (lower > upper).any():
            raise InfeasibleError("a group's own value cannot leave room above the floor")
        H = np.sqrt(self._weight) / np.where(self._entries > 0, self._factors, 1.0)
        H[self._entries == 0] = H.max()
        diagonals = lower.diagonal().copy(), upper.diagonal().copy()
        return Problem(self._small(self.means), *diagonals, lower, upper, H, min_eig=floor)

    def expanded(self, small: Problem, reached: Reached) -> tuple[Array, Array]:
        M, S, counts, ceiling = reached.X, reached.S, self._counts, self._ceiling(small.floor)
        moved = (M - np.diag(self._diagonal)) / np.where(self._entries > 0, self._factors, 1.0)
        b = np.where(small.target == M, self.means, moved).clip(self._lower, ceiling)
        # The multiplier of the eigenvalue d_g − b_gg, where that is what stops b_gg.
        pull = S.diagonal() - self._weight.diagonal() * (b - self.means).diagonal() / (counts - 1).clip(1)
        own = np.where((counts > 1) & (ceiling < self._upper).diagonal(), pull.clip(0), 0.0)
        dual = S / np.sqrt(np.outer(counts, counts)) - np.diag(own / counts)
        return self._spread(b, self._problem.diagonal_upper), self._spread(
            dual, (dual.diagonal() + own)[self._groups]
        )


def solve(problem: Problem, tol: float, solve_small: Callable[[Problem], Reached]) -> Reached | None:
    """None if the constraints leave no room above the floor, or conflict: the whole problem can say where."""
    blocks, floor = _Blocks(problem), Floor(problem)
    try:
        small = blocks.reduced(float(floor.accepted.max()))
        M = small.nearest()
        reached = Reached(M, np.zeros(M.shape), floor, Status.CONVERGED, "direct")
        at_the_ceiling = (M.diagonal() < small.target.diagonal()).any()
        if at_the_ceiling or not Floor(dataclasses.replace(small, min_eig=None)).admits(
            M - small.floor * np.eye(len(M))
        ):
            room = room_for(problem.n, greatest_span(problem.units()), tol)
            floor = Floor(problem, room=room * (problem.min_eig is None))
            reached = solve_small(small := blocks.reduced(float(floor.solving.max())))
    except InfeasibleError:
        return None
    return Reached(*blocks.expanded(small, reached), floor, reached.status, reached.method)
