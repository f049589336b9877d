"""Tied groups, as a problem of the order of the number of groups.

Let group g have n_g variables and the diagonal d_g. Let b_gg be the value within it, and b_gh that between
two groups. Then the eigenvalues of the whole matrix are the d_g − b_gg, and those of M (Archakov and Hansen,
2024):

    M_gh = √(n_g n_h) b_gh,        M_gg = d_g + (n_g − 1) b_gg.

So M is calibrated, by any engine, with d_g − b_gg ≥ min_eig as a bound on its diagonal. Each b has the mean
of its entries for a target, and the sum of their squared weights. If that problem is infeasible, the whole
one is solved instead, since it can name the variables in conflict.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array

from ..errors import InfeasibleError
from ..problem.features import BOUNDS, TIES, WEIGHTS
from ..problem.model import TINY, Problem
from ..problem.spectral import Spectral
from ..validity.floor import Floor, exceeds
from ..validity.room import wanted_room
from .engine import Reached, directly

FEATURES = WEIGHTS | {BOUNDS, TIES}


class _Blocks:
    """The small matrices have an entry for each block. That of a group of one is empty, and holds zero."""

    def __init__(self, problem: Problem, groups: Array, sample: tuple[Array, ...]) -> None:
        self._problem, self._groups, self._sample = problem, groups, sample
        self._counts = counts = np.bincount(groups).astype(float)
        self._diagonal = problem.diagonal_upper[sample[0].ravel()]
        entries = np.outer(counts, counts) - np.diag(counts)
        self._is_filled = entries > 0
        factors = np.sqrt(np.outer(counts, counts)) - np.eye(len(counts))  # of b, in M
        self._factors = np.where(self._is_filled, factors, 1.0)
        self._lower, self._upper = self._one_of_each(problem.lower), self._one_of_each(problem.upper)

        squares = None if problem.weights is None else np.square(problem.H())
        self._weight = entries if squares is None else self._sums(squares)
        totals = self._sums(problem.target if squares is None else squares * problem.target)
        self._means = totals / self._weight.clip(TINY)
        some = self._one_of_each(problem.target)
        if validity.has_blocks(problem.target, groups, some):
            self._means = some  # so that valid input keeps every bit

    def _one_of_each(self, A: Array | float) -> Array:
        """An entry of each block, from off the diagonal."""
        some = np.triu(np.broadcast_to(A, self._problem.target.shape)[self._sample])
        return np.where(self._is_filled, some + np.triu(some, 1).T, 0.0)

    def _sums(self, A: Array) -> Array:
        members = (self._groups == np.arange(len(self._counts))[:, None]).astype(float)
        sums = members @ A @ members.T - np.diag(members @ A.diagonal())
        return np.where(self._is_filled, (sums + sums.T) / 2, 0.0)

    def _spread(self, b: Array, diagonal: Array) -> Array:
        """The whole matrix."""
        out = b.take(self._groups, 1).take(self._groups, 0)
        np.fill_diagonal(out, diagonal)
        return out

    def _M(self, b: Array) -> Array:
        return np.where(self._is_filled, b, 0.0) * self._factors + np.diag(self._diagonal)

    def _ceiling(self, floor: float) -> Array:
        """The upper bounds on b, with b_gg ≤ d_g − floor."""
        ceiling = self._upper.copy()
        np.fill_diagonal(ceiling, np.minimum(ceiling.diagonal(), self._diagonal - floor))
        return ceiling

    def reduced(self, floor: float) -> Problem:
        lower, upper = self._M(self._lower), self._M(self._ceiling(floor))
        if (lower > upper).any():
            raise InfeasibleError("a group's own value cannot leave room above the floor")
        H = np.sqrt(self._weight) / self._factors
        H[~self._is_filled] = H.max()
        diagonals = lower.diagonal().copy(), upper.diagonal().copy()
        return Problem(self._M(self._means), *diagonals, lower, upper, H, spectral=Spectral(floor))

    def expanded(self, small: Problem, reached: Reached) -> tuple[Array, Array]:
        """The whole matrix and its dual."""
        M, S, counts = reached.X, reached.S, self._counts
        ceiling = self._ceiling(small.floor)
        moved = (M - np.diag(self._diagonal)) / self._factors
        b = np.where(small.target == M, self._means, moved).clip(self._lower, ceiling)
        # Where the eigenvalue d_g − b_gg is what stops b_gg, its multiplier is what S leaves of the gradient.
        gradient = self._weight.diagonal() * (b - self._means).diagonal() / (counts - 1).clip(1)
        is_stopped = (counts > 1) & (ceiling < self._upper).diagonal()
        own = np.where(is_stopped, (S.diagonal() - gradient).clip(0), 0.0)
        dual = S / np.sqrt(np.outer(counts, counts)) - np.diag(own / counts)
        X = self._spread(b, self._problem.diagonal_upper)
        return X, self._spread(dual, (dual.diagonal() + own)[self._groups])

    def exceeds(self, X: Array, shift: Array) -> bool:
        """Whether X − diag(shift) is definite, for an X that meets the ties, by factorising its M."""
        b, shift = self._one_of_each(X), shift[self._sample[0].ravel()]
        return bool((self._diagonal - b.diagonal() > shift).all()) and exceeds(self._M(b), shift)


def solve(problem: Problem, tol: float, solve_small: Callable[[Problem], Reached]) -> Reached | None:
    """None unless the ties are groups, each with one diagonal, and the constraints leave some room."""
    ties, diagonal = problem.ties, problem.diagonal_upper
    if not ties or ties.groups is None or (diagonal != diagonal[ties.sample[0].ravel()][ties.groups]).any():
        return None
    blocks = _Blocks(problem, ties.groups, ties.sample)
    floor = Floor(problem)
    try:
        small = blocks.reduced(float(floor.accepted.max()))
        M = small.nearest()
        is_at_ceiling = (M.diagonal() < small.target.diagonal()).any()
        definite = Floor(dataclasses.replace(small, spectral=Spectral()))
        if not is_at_ceiling and definite.admits(M - small.floor * np.eye(len(M))):
            reached = directly(M, floor)
        else:
            floor = Floor(problem, room=wanted_room(problem, tol))
            reached = solve_small(small := blocks.reduced(float(floor.aimed.max())))
    except InfeasibleError:
        return None
    X, S = blocks.expanded(small, reached)
    if blocks.exceeds(X, floor.accepted):
        floor.note_factorised(X)
    return Reached(problem, X, S, reached.method, reached.status, by_proof=reached.by_proof, floor=floor)
