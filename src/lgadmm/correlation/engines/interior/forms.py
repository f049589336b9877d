"""A calibration as an interior-point program: in its own entries, or in those of its dual.

Neither needs the whole matrix to be one cone, but only the cliques of a chordal pattern (Fukuda et al.,
2001). Both work on Y = D (X − diag(shift)) D, where D gives every variable a size of 1.
"""

import abc
import math
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ....linalg.chordal import Elimination, complete
from ...problem.model import Problem
from . import iterative
from .path import BoxedQuadratic, Direction, Path
from .program import Program, TiedProgram

_LARGEST_FRONT = 8000  # unknowns in one Cholesky factorisation: half a gigabyte, and several seconds
_MERGED = 1.2  # cliques are joined up to this multiple of the largest, since fewer cost less Python
# A completion aims a little below the cliques' own floor, which keeps their separators definite through
# rounding: for X by this share of its height, and for the dual by this share of its largest entry.
_BELOW_FOR_X, _BELOW_FOR_DUAL = 0.1, 1e-15


def seconds_to_eliminate(fronts: Any, passed: Any, size: int) -> float:
    """For a step: Python, the fronts' assembly and elimination, and the scaling of cliques of that size."""
    each = 1e-4 + 5e-9 * fronts**2 + 8e-12 * (fronts**3 - passed**3) + 5e-7 * size**2
    return 6e-4 + float(np.sum(each)) if 0 < np.max(fronts) <= _LARGEST_FRONT else math.inf


class InteriorForm(abc.ABC):
    """`pattern` marks the entries that the cliques must cover, and `variable` those that may change."""

    stiff_products = 0  # of `iterative`, if that is the cheaper way to solve the Newton equations

    def __init__(self, problem: Problem, pattern: Array, variable: Array) -> None:
        self.problem, self.variable = problem, variable
        self._elimination = elimination = Elimination.of(pattern)
        largest = elimination.earlier.sum(axis=1).max() + 1
        self.cliques = elimination.cliques(int(_MERGED * largest) + 2)
        size = max(len(clique.members) for clique in self.cliques)
        self.seconds_a_step = seconds_to_eliminate(*self.front_sizes(), size)

    def _count(self, members: Array) -> float:
        """Of the variables among these members."""
        inside = self.variable.take(members, 0).take(members, 1)
        return (inside.sum() + inside.trace()) / 2

    def front_sizes(self) -> tuple[Array, Array]:
        """Each clique's order in its part of the Newton equations, and how much of it is passed on."""
        sizes = [(self._count(members), self._count(members[:shared])) for members, shared, _ in self.cliques]
        fronts, passed = np.transpose(sizes)
        return fronts, passed

    def start(self, shift: Array) -> Path:
        problem, roots = self.problem, np.sqrt(self.problem.sizes)
        if problem.ties:  # they do not survive an uneven scaling
            roots[:] = roots.max()
        self._shift, self._units = shift, np.outer(roots, roots)
        self._target, self._lower, self._upper = (
            (M - np.diag(shift)) / self._units for M in (problem.target, *problem.binding_box())
        )
        self._weight = np.square(problem.H() * self._units)
        self._unit = self._weight[self._lower < self._upper].max(initial=0.0) or 1.0
        self._weight /= self._unit
        return self._path()

    def _entries(self, program: Program) -> tuple[tuple[Array, Array], Array]:
        """Where the variables are, and how often each stands in the matrix."""
        self._program = program
        where = program.rows, program.columns
        if self.problem.ties:
            return where, program.gather(np.ones(program.constant.shape))
        return where, np.where(program.rows == program.columns, 1.0, 2.0)

    @abc.abstractmethod
    def _path(self) -> Path: ...

    @abc.abstractmethod
    def answer(self, path: Path) -> tuple[Array, Array]:
        """X, which is in the box, and its dual."""

    @abc.abstractmethod
    def change(self, path: Path, step: Direction, H: Array | float = 1.0) -> float:
        """‖H ∘ ΔX‖ / ‖H ∘ X‖, for the step's change ΔX to the entries that count."""

    def sensitivity(self, path: Path) -> float:
        """How far X moves, relative to its size, for each unit of room above the floor."""
        return self.change(path, path.response())

    def gap(self, path: Path) -> float:
        """In the units of half the squared distance."""
        return path.gap * self._unit


class Entries(InteriorForm):
    """The variables are the free entries. Those with no weight and no bound need lie in no clique."""

    def __init__(self, problem: Problem) -> None:
        lower, upper = problem.binding_box()
        counts = np.greater(problem.H(), 0) | np.isfinite(lower) | np.isfinite(upper)
        super().__init__(problem, counts | bool(problem.ties), lower < upper)
        # Cliques then share only entries that count, so an entry with no weight lies in just one of them.
        if self._elimination.chordal and counts.diagonal().all() and len(self.cliques) > 1:
            self._iterate_if_cheaper()

    def _iterate_if_cheaper(self) -> None:
        """Consider conjugate gradients. Elimination must be possible too, since they may fall back on it."""
        if not iterative.seconds_a_step(self.cliques, 0) < self.seconds_a_step < math.inf:
            return
        unmerged = self._elimination.cliques()  # these hold no unknown entry
        X = self.problem.nearest()
        stride = len(unmerged) // len(self.cliques)
        sample = [X[np.ix_(clique.members, clique.members)] for clique in unmerged[::stride]]
        products = iterative.stiff_products(sample)
        if (seconds := iterative.seconds_a_step(self.cliques, products)) < self.seconds_a_step:
            self.seconds_a_step, self.stiff_products = seconds, products

    def _new_program(self) -> Program:
        parts = self.cliques, self.variable, self._constant
        if self.problem.ties:
            return TiedProgram(*parts, self.problem.ties.index)
        if self.stiff_products:
            return iterative.IterativeProgram(*parts, self.stiff_products)
        return Program(*parts)

    def _path(self) -> Path:
        self._constant = np.where(self.variable, 0.0, self._lower)
        where, copies = self._entries(program := self._new_program())
        weight = copies * self._weight[where]
        self._norms = np.sqrt(copies) * self._units[where]
        self._counts = (weight > 0) | (not weight.any())
        linear = weight * self._target[where]
        objective = BoxedQuadratic(weight, linear, self._lower[where], self._upper[where])
        return Path(program, objective, 1.0 * np.equal(*where))

    def answer(self, path: Path) -> tuple[Array, Array]:
        X = self._program.matrix(path.x, self._constant.copy()) * self._units + np.diag(self._shift)
        X = self.problem.clip(X)
        height = np.abs(self._shift - self.problem.floor)
        completed = complete(X, self.cliques, self._shift - _BELOW_FOR_X * height)
        X = X if completed is None else self.problem.clip(completed)
        return X, self._program.total(path.S) * self._unit / self._units

    def change(self, path: Path, step: Direction, H: Array | float = 1.0) -> float:
        norms = self._norms * np.broadcast_to(H, self._units.shape)[self._program.rows, self._program.columns]
        size = math.hypot(np.linalg.norm(H * self._constant * self._units), np.linalg.norm(norms * path.x))
        return float(np.linalg.norm((norms * step.x)[self._counts]) / (size or 1.0))


class Multipliers(InteriorForm):
    """For a matrix held at zero outside a sparse pattern. The variables are the dual's entries inside it.

        minimise ½ Σ S²/weight over the free entries + ⟨S, the target or the fixed value⟩.

    The cliques of S must be semidefinite, and their multipliers add up to the matrix. There may be no
    bound, and no free entry without weight.
    """

    def __init__(self, problem: Problem) -> None:
        lower, upper = problem.binding_box()
        super().__init__(problem, (lower != 0) | (upper != 0), np.ones(lower.shape, bool))

    def _path(self) -> Path:
        program = Program(self.cliques, self.variable, np.zeros(self._units.shape))
        where, copies = self._entries(program)
        free = (self._lower < self._upper)[where]
        weight = np.divide(copies, self._weight[where], out=np.zeros(len(free)), where=free)
        values = np.where(free, self._target[where], self._lower[where])
        unbounded = np.full(len(free), np.inf)
        return Path(program, BoxedQuadratic(weight, -copies * values, -unbounded, unbounded), 2 - copies)

    def answer(self, path: Path) -> tuple[Array, Array]:
        X = self.problem.clip(self._program.total(path.S) * self._units + np.diag(self._shift))
        S = self._program.matrix(path.x, np.zeros(X.shape))
        # Any completion proves the same bound, since X is held at zero there. This one is semidefinite.
        completed = complete(S, self.cliques, np.full(len(S), -_BELOW_FOR_DUAL * np.abs(S).max()))
        return X, (np.zeros(X.shape) if completed is None else completed) * self._unit / self._units

    def sensitivity(self, path: Path) -> float:
        return 0.0  # not measured: here the floor is no part of the cones

    def change(self, path: Path, step: Direction, H: Array | float = 1.0) -> float:
        move, X = (H * self._program.total(stack) * self._units for stack in (path.unscaled(step.S), path.S))
        return float(np.linalg.norm(move) / (np.linalg.norm(X) or 1.0))
