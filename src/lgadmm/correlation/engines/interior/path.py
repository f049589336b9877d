"""Following the central path, with Nesterov and Todd's scaling and Mehrotra's corrector.

Minimise ½ Σ weight·x² − pullᵀx over lower ≤ x ≤ upper, with each clique Z of the program semidefinite. S is
the cliques' multiplier. Neither is stored: G Z Gᵀ = Λ and S = Gᵀ Λ G, for a diagonal Λ. That keeps every
matrix that is factorised well conditioned, however near to singular Z and S become. x need not start
feasible.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from .program import Program

_INSIDE = 0.3  # how far from its bounds x starts, if they allow
_TO_THE_EDGE = 0.9, 0.99  # the share of the way that a step goes: if that is short, and if it is full
_LEAST_CENTRING = 1e-3  # a step aims at no smaller a share of the gap, so that the path stays near


@dataclasses.dataclass(frozen=True)
class Objective:
    weight: Array
    pull: Array
    lower: Array
    upper: Array


class Direction(NamedTuple):
    """Z and S are scaled. `slack` and `multiplier` are those of the finite bounds."""

    x: Array
    Z: Array
    S: Array
    slack: Array
    multiplier: Array


def _symmetric(stack: Array) -> Array:
    return (stack + stack.mT) / 2


class Path:
    def __init__(self, program: Program, objective: Objective, guess: Array) -> None:
        self._program, self._objective = program, objective
        lower, upper = objective.lower, objective.upper
        inside = np.minimum((upper - lower) / 2, _INSIDE)
        self.x = guess.clip(lower + inside, upper - inside)
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self._bounded, self._sign = np.r_[below, above], np.r_[np.ones(len(below)), -np.ones(len(above))]
        self._slack = np.r_[(self.x - lower)[below], (upper - self.x)[above]].clip(inside[self._bounded])

        count, size, _ = program.constant.shape
        z = max(np.abs(self._cliques()).max(), 1.0)
        s = np.abs(objective.weight * self.x - objective.pull).max() or 1.0
        self._G = np.tile(np.eye(size) * (s / z) ** 0.25, (count, 1, 1))
        self._values = np.full((count, size), (s * z) ** 0.5)
        self._multiplier = s * z / self._slack
        self._degree = count * size + len(self._slack)

    def _cliques(self) -> Array:
        return self._program.constant + self._program.spread(self.x)

    def unscaled(self, scaled_multiplier: Array) -> Array:
        return self._G.mT @ scaled_multiplier @ self._G

    @property
    def S(self) -> Array:
        return (self._G.mT * self._values[:, None]) @ self._G

    @property
    def gap(self) -> float:
        return float(np.sum(self._values**2) + np.sum(self._slack * self._multiplier))

    @property
    def infeasibility(self) -> float:
        """The largest residual of the two linear conditions. Just after `predict`."""
        program, inverse = self._program, np.linalg.inv(self._G)
        bounds = np.bincount(self._bounded, self._sign * self._multiplier, program.count)
        primal = inverse @ self._misfit @ inverse.mT
        return float(
            max(np.abs(primal).max(), np.abs(self._gradient - program.gather(self.S) - bounds).max())
        )

    def predict(self) -> Direction | None:
        """Newton's step to the optimum itself, which also estimates the error.

        None if rounding prevents it.
        """
        program, objective, G = self._program, self._objective, self._G
        barrier = np.bincount(self._bounded, self._multiplier / self._slack, program.count)
        self._diagonal = self._values[:, None] * np.eye(G.shape[1])
        self._misfit = _symmetric(G @ self._cliques() @ G.mT) - self._diagonal
        self._gradient = objective.weight * self.x - objective.pull
        try:
            self._solve = program.factorise(objective.weight + barrier, G)
            return self._direction(np.zeros(G.shape), np.zeros(len(self._slack)))
        except np.linalg.LinAlgError:
            return None

    def _direction(self, aim: Array, aims: Array) -> Direction:
        """Towards Z S = `aim`, with the sum of the scaled steps aim/Λ − Λ; and slack·multiplier = `aims`."""
        program, G, values = self._program, self._G, self._values
        ahead = 2 * aim / (values[:, None] + values[:, :, None])
        pull = program.gather(self.unscaled(ahead - self._misfit)) - self._gradient
        pull += np.bincount(self._bounded, self._sign * aims / self._slack, program.count)
        dx = self._solve(pull)
        dZ = _symmetric(G @ program.spread(dx) @ G.mT) + self._misfit
        slack = self._sign * dx[self._bounded]
        multiplier = (aims - self._multiplier * slack) / self._slack - self._multiplier
        return Direction(dx, dZ, ahead - self._diagonal - dZ, slack, multiplier)

    def response(self) -> Direction:
        """How the solution moves for each unit by which the cliques' floor is raised."""
        program, G = self._program, self._G
        misfit = -G @ G.mT
        dx = self._solve(-program.gather(self.unscaled(misfit)))
        dZ = G @ program.spread(dx) @ G.mT + misfit
        return Direction(dx, dZ, -dZ, np.empty(0), np.empty(0))

    def _reach(self, step: Direction) -> float:
        """The length of the step at which a cone's edge is met; 2 if that is further."""
        roots = np.sqrt(self._values[:, None] * self._values[:, :, None])
        least = np.linalg.eigvalsh(np.concatenate([step.Z / roots, step.S / roots])).min()
        ratios = np.r_[step.slack / self._slack, step.multiplier / self._multiplier, least, -0.5]
        return float(-1 / ratios.min())

    def advance(self, predictor: Direction) -> float:
        """Take the corrected step, and return its length."""
        length = min(self._reach(predictor), 1.0)
        second = _symmetric(predictor.Z @ predictor.S), predictor.slack * predictor.multiplier
        reached = (1 - length) * self.gap + length**2 * (np.trace(second[0], 0, 1, 2).sum() + second[1].sum())
        aim = (
            max(np.clip(reached / self.gap, 0, 1) ** (1 + 2 * length**2), _LEAST_CENTRING)
            * self.gap
            / self._degree
        )
        step = self._direction(aim * np.eye(self._G.shape[1]) - second[0], aim - second[1])
        reach = self._reach(step)
        length = min(float(np.interp(reach, (0, 1), _TO_THE_EDGE)) * reach, 1.0)
        self.x = self.x + length * step.x
        self._slack, self._multiplier = (
            self._slack + length * step.slack,
            self._multiplier + length * step.multiplier,
        )
        self._rescale(self._diagonal + length * step.Z, self._diagonal + length * step.S)
        return length

    def _rescale(self, Z: Array, S: Array) -> None:
        """Find the scaling under which the new Z and S, given in the old one, are again one diagonal."""
        of_Z, of_S = np.linalg.cholesky(Z), np.linalg.cholesky(S)
        left, self._values, _ = np.linalg.svd(of_S.mT @ of_Z)
        self._G = (of_S @ left / np.sqrt(self._values[:, None])).mT @ self._G
