"""Scheme (6) with two blocks: a semidefinite Y, and an X that holds the distance and the box, with Y = X.

With P = 0, X and the multiplier y are both functions of one matrix, `state` = X − y/ρ. An iteration is
then: X = prox(state); Y = the projection of V = 2X − state; state += γ(Y − X).
"""

import math

import numpy as np

from lgadmm_kernels import tuning, updates
from lgadmm_kernels.jit import Array

from ..iteration.anderson import Anderson
from ..iteration.driver import Iteration, Method, Status
from ..iteration.penalty import Penalty
from .certificates import refute
from .cone import Cone
from .face import Face
from .finish import Finisher
from .problem import EPS, Problem
from .start import Start
from .structure import Structure
from .validity import Floor

GAMMA = 1.8


class Admm(Method):
    """Solves every problem. With `accelerate` off, ρ is fixed and the iterates are exactly scheme (6)'s."""

    name = "lgadmm"

    def __init__(
        self, problem: Problem, structure: Structure, tol: float, start: Start | None, accelerate: bool = True
    ) -> None:
        self._problem, self._coupled, self._goal = problem, structure.coupled, min(tol, 1e-3)
        self._finisher = Finisher(problem, structure, tol)
        self.folded = folded = self._finisher.folded
        self._box = folded.weight, folded.lower, folded.upper
        face = None if structure.null is None else Face(structure.null / folded.scale[:, None])
        self._cone = Cone(problem.n, face, approximate=accelerate)

        self._penalty = Penalty(1.0, accelerate)
        self.state = folded.target.clip(folded.lower, folded.upper)
        if start is not None:
            self._penalty = Penalty(start.rho or 1.0, first_window=20 if start.rho else 2)
            outer = np.outer(folded.scale, folded.scale)
            multiplier = start.dual / (outer * folded.unit * self._penalty.rho)
            self.state = folded.pack((start.matrix - np.diag(folded.shift)) * outer + multiplier)
        size = len(self.state)
        self._image, self._V, self.Y = np.empty((3, size))
        self._anderson = Anderson(size) if accelerate else None
        self._tracks, self._gauge = np.zeros((2, size)), (np.empty(size), np.empty(3))
        tuning.reset_gauge(self._gauge[1])

        sizes = self._finisher.floor.sizes
        self._diagonal_size = math.sqrt(sizes.min() * sizes.sum())
        self._gap = self._residual = self._best = self._reviewed = math.inf
        self._insist, self._shifted = start is not None, False  # a warm start is past float32's reach
        self._count, self._next_review = 0, 8

    @property
    def floor(self) -> Floor:
        return self._finisher.floor

    def step(self) -> Iteration:
        folded, rho = self.folded, self._penalty.rho
        updates.reflect_box(self.state, folded.target, *self._box, rho, self._V)
        self._shifted |= self._cone.project(self._V, self.Y, self._gap, self._insist)
        self._gap, residual, size = updates.relax(
            self.state, self._V, self.Y, folded.metric, GAMMA, self._image
        )
        size = math.hypot(size, updates.norm(folded.shift) / math.sqrt(2)) or 1.0
        self._count, self._residual, self._best = (
            self._count + 1,
            residual / size,
            min(self._best, residual / size),
        )
        return Iteration(residual=self._error(residual, size), primal_residual=self._residual, rho=rho)

    def _error(self, residual: float, size: float) -> float:
        metric = self.folded.metric
        ratio = tuning.gauge(self.Y, residual, metric, *self._gauge)
        if not self._coupled:  # the final rescaling spreads an error on the diagonal over its whole row
            ratio = max(ratio, 4 * size / self._diagonal_size)
        if ratio * residual > self._goal * size:
            return ratio * residual / size
        # Entries of little weight move too slowly for the gauge to have seen them.
        pull = updates.unsettled(self.state, self._image, self._V, *self._box, metric)
        return max(ratio * residual, tuning.CAUTION * self._penalty.rho / GAMMA * pull) / size

    def verdict(self, record: Iteration) -> Status | None:
        if not math.isfinite(self._gap):
            return Status.NUMERICAL_FAILURE
        at_rounding = self._residual < 1e-11 and self._gap <= 30 * EPS * updates.norm(self._V)
        near = record.residual <= self._goal or at_rounding
        self._insist = near and not self._cone.exact
        if near and self._cone.exact and not self._economise():
            if self._finisher.accepts(self.Y, self._residual, self._cone.spectrum.double.square):
                return Status.CONVERGED
            self._goal = min(self._goal, record.residual) / 3
        if self._count >= self._next_review:
            self._review()
        return None

    def advance(self) -> None:
        if self._penalty.due() and self._rebalance():
            return
        if self._anderson:
            self._anderson.advance(self.state, self._image, self._shifted)
        else:
            self.state[:] = self._image
        self._shifted = False

    def _rebalance(self) -> bool:
        """Adapt ρ. If it changes, take the plain step and restate it for the new ρ."""
        rho, moves = self._penalty.rho, updates.track(self.Y, self._V, self._tracks)
        factor = self._penalty.rebalance(*moves) if self._count > 1 and self._residual > 1e3 * EPS else 1.0
        if factor == 1.0:
            return False
        updates.reflect_box(self._image, self.folded.target, *self._box, rho, self._V)
        updates.restate(self._image, self._V, factor, self._tracks, self.state)
        if self._anderson:
            self._anderson.restart()
        return True

    def _review(self) -> None:
        """Now and then: if progress is slow, look for a proof of infeasibility, or for surplus to give up."""
        slow, stalled = self._best > 0.5 * self._reviewed, self._best > 0.97 * self._reviewed
        self._reviewed, self._next_review = self._best, self._count + min(self._count // 2, 200)
        if self._residual < 1e-3:
            self._economise()
        if slow and self._coupled:
            # If cone and box do not meet, Y − X tends to the shortest step between them, and the dual grows
            # along it. The first proves a wide gap sooner, the second a narrow one.
            for direction in self._image - self.state, self.Y - self._V:
                S = self._cone.nearest_dual(self.folded.unpack(direction))
                refute(self._problem, S * np.outer(self.folded.scale, self.folded.scale))
            if stalled and self._count > 30 and self._finisher.concede(self._best):
                self._note_shift()

    def _economise(self) -> bool:
        lowered = self._finisher.economise(self.Y, self._V, self._penalty.rho, self._gap)
        if lowered:
            self._note_shift()
        return lowered

    def _note_shift(self) -> None:
        self._shifted, self._best, self._reviewed = True, math.inf, math.inf

    def answer(self) -> tuple[Array, Array]:
        """The matrix and its dual. Ends the solve."""
        self._anderson, X = None, self._finisher.matrix  # the history's memory is the dual's
        if X is None:
            self._cone.project(self._V, self.Y, 0.0, insist=True)
            X = self._finisher.candidate(self.Y)
        if self._finisher.unmoved:
            return X, np.zeros(X.shape)
        S = self._cone.dual(self._V, self.Y)
        scale = self.folded.scale * math.sqrt(self._penalty.rho * self.folded.unit)
        S *= np.outer(scale, scale)
        return X, S
