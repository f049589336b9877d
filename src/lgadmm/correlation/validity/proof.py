"""Finishing on the proof: a valid matrix whose distance is within `tol`, relatively, of a lower bound.

An iterate that is nearly valid is moved along the line to a point strictly within the constraints, as far as
validity needs (Higham, Strabić and Šego, 2016). Its dual gives the bound.
"""

import math
from typing import NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from ...runtime.lazy import lazy
from ..problem.model import EPS, Problem
from .certificates import lower_bound
from .floor import Floor
from .shrinking import inner_point, shrunk

_FEWEST_BETWEEN, _SHARE_BETWEEN = 20, 1 / 8  # iterations, and of those so far; an attempt costs about ten


def next_attempt(count: int) -> int:
    """The iteration at which to try again."""
    return count + max(_FEWEST_BETWEEN, int(_SHARE_BETWEEN * count))


class Attempt(NamedTuple):
    """X is at `distance`, and the dual S proves `bound`. Their `relative_gap` is inf if X is not valid."""

    X: Array
    S: Array
    distance: float
    bound: float
    gap: float


def relative_gap(problem: Problem, X: Array, bound: float) -> float:
    """1 − bound/distance.

    By strong convexity, ‖H ∘ (X − X*)‖ ≤ distance·√(2·gap). That says little of a target that is very far
    away, so there the gap is scaled up until it holds with ‖H ∘ X‖ in place of the distance.
    """
    distance, size = problem.distance(X), problem.norm(X)
    if not distance:
        return 0.0
    gap = max(1 - bound / distance, EPS)
    return gap * max(distance / size, 1.0) ** 2 if size else math.inf


class Prover:
    """Keeps the nearest valid matrix and the best dual, which need not come from one iterate.

    A large ρ favours the first, and a small one the second.
    """

    def __init__(self, problem: Problem, floor: Floor) -> None:
        self._problem, self._first_floor = problem, floor
        self.best: Attempt | None = None

    @lazy
    def inner(self) -> Array | None:
        return inner_point(self._problem, self._first_floor)

    def attempt(self, X: Array, S: Array, floor: Floor) -> Attempt:
        """The best so far. X is in the box, and `floor` is no higher than any before it."""
        problem, best, is_valid = self._problem, self.best, floor.admits(X)
        if not is_valid and self.inner is not None and np.isfinite(X).all():
            X = problem.clip(shrunk(X, self.inner, floor)[0])
            is_valid = floor.admits(X)
        distance = problem.distance(X)
        if not is_valid and not best:
            return Attempt(X, S, distance, 0.0, math.inf)
        bound = lower_bound(problem, S)
        if best and not (is_valid and distance < best.distance):
            X, distance = best.X, best.distance
        if best and bound < best.bound:
            S, bound = best.S, best.bound
        self.best = Attempt(X, S, distance, bound, relative_gap(problem, X, bound))
        return self.best
