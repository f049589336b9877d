"""For each norm, the x in a box that minimises  distance(x) + ρ/2 ‖x‖² − ⟨p, x⟩,  on packed matrices.

With p = ρv that is the prox at v. Their formulas are in `lgadmm_kernels.distances`.
"""

import abc

import numpy as np

from lgadmm_kernels import distances
from lgadmm_kernels.jit import Array

from .linear import Linear


class Minimiser(abc.ABC):
    """x(p). The weights are about 1."""

    def __init__(self, target: Array, weight: Array, lower: Array, upper: Array, rho: float = 1.0) -> None:
        self.data, self.rho = (target, weight, lower, upper), rho

    @property
    def slope(self) -> float:
        """A typical dx/dp, of an entry that is free to move."""
        return 1 / self.rho

    @abc.abstractmethod
    def __call__(self, p: Array, x: Array) -> None: ...

    @abc.abstractmethod
    def hessian(self, linear: Linear, p: Array, x: Array) -> Array:
        """A (dx/dp) Aᵀ, at the last call."""

    def _is_inside(self, x: Array) -> Array:
        return (self.data[2] < x) & (x < self.data[3])


class Squares(Minimiser):
    """½ Σ weight·(x − target)². ρ may be zero if no weight is."""

    @property
    def slope(self) -> float:
        return 1 / (1 + self.rho)

    def __call__(self, p: Array, x: Array) -> None:
        distances.of_squares(p, self.data, self.rho, x)

    def hessian(self, linear: Linear, p: Array, x: Array) -> Array:
        return linear.gram(self._is_inside(x) / (self.data[1] + self.rho))


class Absolute(Minimiser):
    """Σ weight·|x − target|."""

    def __call__(self, p: Array, x: Array) -> None:
        distances.of_absolute(p, self.data, self.rho, x)

    def hessian(self, linear: Linear, p: Array, x: Array) -> Array:
        target, weight, *_ = self.data
        return linear.gram((self._is_inside(x) & ((x != target) | (weight == 0))) / self.rho)


class Largest(Minimiser):
    """The largest weight·|x − target|, which is its `level`."""

    level = 0.0

    def __call__(self, p: Array, x: Array) -> None:
        self.level = distances.of_largest(p, self.data, self.rho, self.level, x)

    def hessian(self, linear: Linear, p: Array, x: Array) -> Array:
        """The entries at the level move as one, with it, unless the box holds it."""
        (target, weight, lower, upper), is_inside = self.data, self._is_inside(x)
        wanted = p / self.rho - target
        is_at_level = is_inside & (weight * np.abs(wanted) > self.level)
        out = linear.gram((is_inside & ~is_at_level) / self.rho)
        if is_at_level.any() and self.level > np.max(weight * np.abs(target.clip(lower, upper) - target)):
            together = np.divide(np.sign(wanted), weight, out=np.zeros(len(x)), where=is_at_level)
            values = linear.values(together)
            out += np.outer(values, values) / (self.rho * np.square(together).sum())
        return out
