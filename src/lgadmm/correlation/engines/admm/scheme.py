"""Scheme (6) for a calibration, with nothing added.

There are m = 2 blocks, and the constraint is Y − X = 0:

    f₁(Y) = 0 if Y is semidefinite, else ∞                  A₁ = I
    f₂(X) = ½ Σ weight·(X − target)² within the box         A₂ = −I

With P = 0 the paper's four steps are:

    1. Y⁺ = the projection of X + y/ρ on the cone
    2. h  = γY⁺ + (1 − γ)X
    3. X⁺ = the prox of f₂/ρ at h − y/ρ
    4. y⁺ = y − ρ(h − X⁺)

Steps 3 and 4 read h and y only as `state` = h − y/ρ, and leave y⁺/ρ = X⁺ − state. So `state` is all that is
kept, and an iteration starts with those two steps of the one before.
"""

import math
from typing import Protocol

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ....linalg.projection import Cone, Projected

GAMMA = 1.8  # the paper finds γ near 2 the fastest; under acceleration a little less measures best


def seconds_an_iteration(n: int) -> float:
    """In nominal seconds: Python, the passes over the entries, and the projection."""
    return 4e-5 + 2e-8 * n**2 + 2e-11 * n**3


class Prox(Protocol):
    """f₂, as in `PackedProblem`."""

    metric: Array  # weights squares, so that norms are in the caller's units

    def reflect(self, state: Array, rho: float, out: Array) -> None:
        """out = 2X − state, for X the prox of f₂/ρ at `state`."""


class TwoBlockScheme:
    """After a step, `V` is X + y/ρ, `Y` its projection, `image` the next state, and `residual` ‖Y − X‖."""

    def __init__(self, problem: Prox, cone: Cone, state: Array) -> None:
        self._problem, self._cone, self.state = problem, cone, state
        self.image, self.V, self.Y = np.empty((3, len(state)))
        self.residual = math.inf
        self.projected = Projected(is_exact=False)

    def step(self, rho: float, exact: bool) -> tuple[float, float]:
        """Returns ‖Y − X‖ and ‖Y‖ in the caller's units. The projection may err by the last residual."""
        problem = self._problem
        # Steps 3 and 4: X = prox(state), and V = X + y/ρ = 2X − state.
        problem.reflect(self.state, rho, self.V)
        # Step 1.
        self.projected = self._cone.project(self.V, self.Y, 0.0 if exact else self.residual)
        # Step 2: h − y/ρ = state + γ(Y − X).
        self.residual, residual, size = updates.relax(
            self.state, self.V, self.Y, problem.metric, GAMMA, self.image
        )
        return residual, size

    def change_rho(self, rho: float, factor: float) -> None:
        """Move to the image, restated for the penalty factor·ρ: X and y stay, so state = X − y/(factor·ρ)."""
        self._problem.reflect(self.image, rho, self.V)
        self.state[:] = (1 + 1 / factor) / 2 * self.image
        updates.add_multiple((1 - 1 / factor) / 2, self.V, self.state)
        self._cone.shrink_dual(factor)
