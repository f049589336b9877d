"""Following the central path, with the scaling of Nesterov and Todd (1998) and Mehrotra's corrector (1992).

    minimise ½ Σ weight·x² − linearᵀx   over lower ≤ x ≤ upper,   with each clique Z = Z(x) semidefinite.

On the path, each clique's multiplier S has Z S = μI, and each bound's has slack·multiplier = μ. With K for
the matrix that has K Z K = S, and Z* for the adjoint of x → Z(x), Newton's step towards it solves

    (weight + multiplier/slack)·Δx + Z*(K Z(Δx) K) = r.

The predictor aims at μ = 0. How far it can go sets the corrector's μ. x need not start feasible.

Z and S are not stored, but G and a diagonal Λ, with G Z Gᵀ = Λ, S = Gᵀ Λ G and K = GᵀG. That keeps every
matrix that is factorised well conditioned, however near to singular Z and S become (Vandenberghe, 2010).
"""

from typing import NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from .program import Program

_INSIDE = 0.3  # how far from its bounds x starts, if they allow
_TO_THE_EDGE = 0.9, 0.99  # the share of the way that a step goes: if that is short, and if it is full
_LEAST_CENTRING = 1e-3  # a step aims at no smaller a share of the gap. Off the path, the dual ends less exact


class BoxedQuadratic(NamedTuple):
    weight: Array
    linear: Array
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
    def __init__(self, program: Program, objective: BoxedQuadratic, guess: Array) -> None:
        self._program, self._objective = program, objective
        lower, upper = objective.lower, objective.upper
        inside = np.minimum((upper - lower) / 2, _INSIDE)
        self.x = guess.clip(lower + inside, upper - inside)
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self._bounded, self._sign = np.r_[below, above], np.r_[np.ones(len(below)), -np.ones(len(above))]
        self._slack = np.r_[(self.x - lower)[below], (upper - self.x)[above]].clip(inside[self._bounded])

        count, size, _ = program.constant.shape
        # Start from Z = z·I and S = s·I, as large as the data suggest.
        z = max(np.abs(self._cliques()).max(), 1.0)
        s = np.abs(objective.weight * self.x - objective.linear).max() or 1.0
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
        primal = inverse @ self._primal_residual @ inverse.mT
        dual = self._gradient - program.gather(self.S) - bounds
        return float(max(np.abs(primal).max(), np.abs(dual).max()))

    def predict(self) -> Direction | None:
        """Newton's step to the optimum itself. None if rounding prevents it."""
        program, objective, G = self._program, self._objective, self._G
        barrier = np.bincount(self._bounded, self._multiplier / self._slack, program.count)
        self._diagonal = self._values[:, None] * np.eye(G.shape[1])
        self._primal_residual = _symmetric(G @ self._cliques() @ G.mT) - self._diagonal
        self._gradient = objective.weight * self.x - objective.linear
        try:
            self._solve = program.factorise(objective.weight + barrier, G)
            return self._direction(np.zeros(G.shape), np.zeros(len(self._slack)))
        except np.linalg.LinAlgError:
            return None

    def _direction(self, wanted: Array, wanted_of_bounds: Array) -> Direction:
        """Towards Z S = `wanted`, and slack·multiplier = `wanted_of_bounds`.

        In the scaling, Λ + ΔZ + ΔS is the T that solves (ΛT + TΛ)/2 = wanted.
        """
        program, G, values = self._program, self._G, self._values
        T = 2 * wanted / (values[:, None] + values[:, :, None])
        r = program.gather(self.unscaled(T - self._primal_residual)) - self._gradient
        r += np.bincount(self._bounded, self._sign * wanted_of_bounds / self._slack, program.count)
        dx = self._solve(r)
        dZ = _symmetric(G @ program.spread(dx) @ G.mT) + self._primal_residual
        slack = self._sign * dx[self._bounded]
        multiplier = (wanted_of_bounds - self._multiplier * slack) / self._slack - self._multiplier
        return Direction(dx, dZ, T - self._diagonal - dZ, slack, multiplier)

    def response(self) -> Direction:
        """How the solution moves for each unit by which the cliques' floor is raised."""
        program, G = self._program, self._G
        residual = -G @ G.mT
        dx = self._solve(-program.gather(self.unscaled(residual)))
        dZ = G @ program.spread(dx) @ G.mT + residual
        return Direction(dx, dZ, -dZ, np.empty(0), np.empty(0))

    def _longest(self, step: Direction, is_predictor: bool = False) -> float:
        """The length of the step at which a cone's edge is met; 2 if that is further."""
        roots = np.sqrt(self._values[:, None] * self._values[:, :, None])
        of_Z = np.linalg.eigvalsh(step.Z / roots)
        of_S = -1 - of_Z if is_predictor else np.linalg.eigvalsh(step.S / roots)  # there ΔZ + ΔS = −Λ
        of_bounds = np.r_[step.slack / self._slack, step.multiplier / self._multiplier]
        return float(-1 / np.r_[of_bounds, of_Z.min(), of_S.min(), -0.5].min())

    def advance(self, predictor: Direction) -> float:
        """Take the corrected step, and return its length."""
        length = min(self._longest(predictor, True), 1.0)
        of_cliques = _symmetric(predictor.Z @ predictor.S)
        of_bounds = predictor.slack * predictor.multiplier
        second_order = np.trace(of_cliques, 0, 1, 2).sum() + of_bounds.sum()
        predicted_gap = (1 - length) * self.gap + length**2 * second_order
        # Mehrotra's cube of the predicted fall, with a lower power after a short step.
        centring = np.clip(predicted_gap / self.gap, 0, 1) ** (1 + 2 * length**2)
        mu = max(centring, _LEAST_CENTRING) * self.gap / self._degree
        step = self._direction(mu * np.eye(self._G.shape[1]) - of_cliques, mu - of_bounds)
        longest = self._longest(step)
        length = min(float(np.interp(longest, (0, 1), _TO_THE_EDGE)) * longest, 1.0)
        self.x = self.x + length * step.x
        self._slack = self._slack + length * step.slack
        self._multiplier = self._multiplier + length * step.multiplier
        self._rescale(self._diagonal + length * step.Z, self._diagonal + length * step.S)
        return length

    def _rescale(self, Z: Array, S: Array) -> None:
        """Find the scaling under which the new Z and S, given in the old one, are again one diagonal."""
        of_Z, of_S = np.linalg.cholesky(Z), np.linalg.cholesky(S)
        left, self._values, _ = np.linalg.svd(of_S.mT @ of_Z)
        self._G = (of_S @ left / np.sqrt(self._values[:, None])).mT @ self._G
