"""The prox of an entrywise function under linear constraints, by Newton's method on their multipliers.

Let x(p) minimise F(x) − ⟨p, x⟩, for a strongly convex F that holds the box. Under lower ≤ Ax ≤ upper the
minimiser is x(p + Aᵀλ), where λ minimises the dual

    F*(p + Aᵀλ) − Σ min(λ_k lower_k, λ_k upper_k).

The first term is piecewise quadratic, with the gradient Ax and the Hessian A diag(x′) Aᵀ. Each step minimises
its quadratic model plus the second term exactly, and then searches along the line. That is the proximal
Newton method of Lee, Sun and Saunders (2014). Unlike a plain active set it cannot cycle.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from .linear import Linear
from .minimisers import Minimiser

_PATIENCE = 12  # steps in which the error must halve
_MOST_TRIALS = 60  # of a line search
# The model's ridge, relative to the Hessian where nothing is clipped. It bounds the first steps where the
# dual is flat, and falls by the last factor at each, until it only keeps redundant constraints solvable.
_FIRST_RIDGE, _LEAST_RIDGE, _FALL = 1e-6, 1e-13, 30.0
_FAR_WITHIN = 0.01  # of what is allowed; a singular result has no margin to absorb more
# An earlier Hessian serves while each step leaves less than this share of the error, and the line search
# keeps more than this share of the step.
_STALE = 0.1
_SHORT, _LONG = 0.1, 1e-3  # the slope, as a share of the first, at which a step is just too short or too long


class Multipliers:
    """Each solve starts from the `values` and the Hessian of the last."""

    def __init__(self, linear: Linear) -> None:
        self.linear, self.values = linear, np.zeros(len(linear.names))
        self.last_step = self.values  # if the constraints conflict, it tends to the proof of that
        self._hessian: Array | None = None  # over the minimiser's typical slope

    def set_limits(self, lower: Array, upper: Array) -> None:
        self.linear = dataclasses.replace(self.linear, lower=lower, upper=upper)

    def solve(self, minimiser: Minimiser, p: Array, x: Array, allowed: Array) -> bool:
        """Into x, and spending p. Returns whether every constraint came within what it is `allowed`.

        A step usually lands far within that. So one is taken unless the start is that near too.
        """
        linear, ridge = self.linear, _FIRST_RIDGE
        if self.values.any():
            p += linear.adjoint(self.values)
        minimiser(p, x)
        errors = [np.inf]
        while len(errors) <= _PATIENCE or min(errors[-_PATIENCE:]) < min(errors[:-_PATIENCE]) / 2:
            gradient = linear.values(x)
            error = np.max(np.abs(self._wanted(gradient) - gradient) / allowed)
            if not error > (1 if len(errors) > 1 else _FAR_WITHIN):
                return error <= 1
            if self._hessian is None or error > _STALE * errors[-1]:
                self._hessian = minimiser.hessian(linear, p, x) / minimiser.slope
            diagonal = np.maximum(linear.squares, self._hessian.diagonal())
            model = minimiser.slope * (self._hessian + np.diag(ridge * np.where(diagonal, diagonal, 1.0)))
            step = _minimum(model, gradient, self.values, linear.lower, linear.upper) - self.values
            if error == errors[-1] and not step.any():  # the multipliers have no digits left to move
                break
            if (length := self._search(minimiser, step, gradient, p, x)) < _STALE:
                self._hessian = None
            self.last_step = length * step
            self.values = self.values + self.last_step
            ridge = max(ridge / _FALL, _LEAST_RIDGE)
            errors.append(error)
        return False

    def _wanted(self, values: Array) -> Array:
        """A constraint with a multiplier must lie on its limit."""
        lower, upper = self.linear.lower, self.linear.upper
        return np.where(self.values > 0, lower, np.where(self.values < 0, upper, values.clip(lower, upper)))

    def _search(self, minimiser: Minimiser, step: Array, gradient: Array, p: Array, x: Array) -> float:
        """Move p and x along the step, and return its length. The second term is taken as its chord."""
        linear, before, after = self.linear, self.values, self.values + step
        first = float(np.sum(_excess(after, gradient, linear) - _excess(before, gradient, linear)))
        direction, start, origin = linear.adjoint(step), p.copy(), x.copy()

        def slope(length: float) -> float:
            updates.copy(start, p)
            updates.add_multiple(length, direction, p)
            minimiser(p, x)
            return first + updates.dot(direction, x - origin)

        return _root(slope, first)


def _excess(multipliers: Array, values: Array, linear: Linear) -> Array:
    """λ·(value − the limit that λ goes with)."""
    return multipliers * (values - linear.limits(multipliers))


def _root(slope: Callable[[float], float], first: float) -> float:
    """A length of at most 1 at which a rising slope is about zero. `slope` was last called there."""
    low, at_low, length = 0.0, first, 1.0
    high, at_high = length, slope(length)
    if at_high <= -_LONG * first or not first < 0:
        return length
    for trial in range(_MOST_TRIALS):
        # The secant is exact between two kinks. Every other trial narrows the bracket, whatever its scale.
        length = low + (high - low) * at_low / (at_low - at_high)
        if trial % 2:
            length = (low * high) ** 0.5 if low else high / 10
        found = slope(length)
        if _SHORT * first <= found <= -_LONG * first:
            break
        if found < 0:
            low, at_low = length, found
        else:
            high, at_high = length, found
    return length


def _minimum(model: Array, gradient: Array, start: Array, lower: Array, upper: Array) -> Array:
    """Of ½ dᵀ model d + gradientᵀd − Σ min(λ lower, λ upper), for λ = start + d.

    With the signs of λ held, that is a linear system. A multiplier that would change sign stops at zero and
    leaves. Once none would, the violated constraints join. Each round lowers the value, so none repeats.
    """
    is_equality, multipliers = lower == upper, start.copy()
    signs = np.where(is_equality, 1.0, np.sign(start))
    for _ in range(10 * len(start) + 10):
        values, active = gradient + model @ (multipliers - start), np.flatnonzero(signs)
        if len(active):
            wanted = np.where(signs > 0, lower, upper)[active] - values[active]
            move, failed = dposv(model[np.ix_(active, active)], wanted)[1:]
            if failed:
                break
            now = multipliers[active]
            is_turning = (signs[active] * (now + move) < 0) & ~is_equality[active]
            if is_turning.any():
                lengths = -now[is_turning] / move[is_turning]
                multipliers[active] += lengths.min() * move
                leaving = active[is_turning][lengths == lengths.min()]
                multipliers[leaving] = signs[leaving] = 0.0
                continue
            multipliers[active] += move
            values += model[:, active] @ move
        joining = np.where(signs == 0, np.sign(values.clip(lower, upper) - values), 0.0)
        if not joining.any():
            break
        signs += joining
    return multipliers
