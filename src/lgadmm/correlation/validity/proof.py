"""Finishing on the proof: a valid matrix whose distance is within `tol`, relatively, of a lower bound.

An iterate that is nearly valid is moved along the line to a point strictly within the constraints, as far as
validity needs (Higham, Strabić and Šego, 2016). Its dual gives the bound.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import norm

from ...runtime.lazy import lazy
from ..problem.model import Problem
from ..problem.projection import project
from ..problem.spectral import EPS, zero_level
from .certificates import lower_bound
from .floor import Floor
from .shrinking import inner_point, moved_towards


class Attempt(NamedTuple):
    """X is at `distance`, and S proves `bound`. Their `relative_gap` is inf unless `floor` admits X."""

    X: Array
    S: Array
    floor: Floor
    method: str  # that found X
    distance: float
    bound: float
    gap: float
    multipliers: Array | None = None


def with_known_entries(problem: Problem, X: Array) -> tuple[Array, float]:
    """X with its weighted entries as near to the target as the box allows; and that change, relative to X.

    The other entries make up for it in any linear constraints. If they cannot, the change counts as infinite.
    """
    is_weighted = np.greater(problem.H(), 0)
    unmoved = np.where(is_weighted, problem.nearest(), X)
    if problem.linear and not problem.linear.is_met(unmoved):
        if not np.all(is_weighted):
            lower, upper = (np.where(is_weighted, unmoved, bound) for bound in problem.box())
            unmoved = project(unmoved, (lower, upper), problem.linear)
        if not problem.linear.is_met(unmoved):
            return unmoved, math.inf
    return unmoved, norm((unmoved - X).ravel()) / (norm(X.ravel()) or 1.0)


def relative_gap(problem: Problem, X: Array, bound: float) -> float:
    """1 − bound/distance.

    By strong convexity, ‖H ∘ (X − X*)‖ ≤ distance·√(2·gap). That says little of a target that is very far
    away, so there the gap is scaled up until it holds with ‖H ∘ X‖ in place of the distance.
    """
    distance, size = problem.distance(X), problem.norm(X)
    if not distance:
        return 0.0
    gap = max(1 - bound / distance, EPS)
    if problem.norm_name != "frobenius":
        return gap
    return gap * max(distance / size, 1.0) ** 2 if size else math.inf


class Prover:
    """Keeps the nearest valid matrix and the best dual, which need not come from one iterate.

    A large ρ favours the first, and a small one the second.
    """

    def __init__(self, problem: Problem, floor: Floor, tol: float) -> None:
        self._problem, self._floor = problem, floor
        # No bound comes relatively near a distance of zero. But a move of tol² leaves an error of about tol.
        self._no_move = max(tol**2, zero_level(problem.n))
        self._best: Attempt | None = None

    @lazy
    def inner(self) -> Array | None:
        """The point to move towards, if one is at hand."""
        return inner_point(self._problem, self._floor)

    def _is_unmoved(self, X: Array) -> bool:
        """Whether the entries with weight have next to no change, both with their weights and without."""
        unmoved, moved = with_known_entries(self._problem, X)
        weighted = self._problem.norm(X - unmoved) / (self._problem.norm(X) or 1.0)
        return max(moved, weighted) <= self._no_move

    def attempt(
        self,
        X: Array,
        S: Array,
        floor: Floor,
        method: str = "",
        multipliers: Array | None = None,
        is_last: bool = False,
    ) -> Attempt:
        """The best so far, after this X, which is in the box.

        A move towards the inner point changes every entry, so under l1 it only serves a solve that failed.
        """
        problem, best = self._problem, self._best
        is_l1 = problem.norm_name == "l1"
        is_moved = not floor.admits(X) and (is_last or not is_l1) and self.inner is not None
        if is_moved:
            X = moved_towards(problem, X, cast(Array, self.inner), floor)
        is_valid, distance = floor.admits(X) and problem.is_met(X), problem.distance(X)
        if is_valid and self._is_unmoved(X):
            return Attempt(X, np.zeros(X.shape), floor, method, distance, distance, 0.0)
        if not is_valid and not best:
            return Attempt(X, S, floor, method, distance, 0.0, math.inf, multipliers)
        bound = lower_bound(problem, S, multipliers)
        if best and not (is_valid and distance < best.distance):
            (X, _, floor, method, distance, *_), is_moved = best, False
        if best and bound < best.bound:
            S, multipliers, bound = best.S, best.multipliers, best.bound
        if is_moved and is_l1:
            return Attempt(X, S, floor, method, distance, bound, math.inf, multipliers)
        self._best = Attempt(
            X, S, floor, method, distance, bound, relative_gap(problem, X, bound), multipliers
        )
        return self._best
