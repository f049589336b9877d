"""Indicator functions of convex sets. The prox is the projection, whatever the step."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting import proxes

from .asymptotics import Ray, Support, cone_support, entrywise_ray, vertex
from .base import ROUNDING, Compiled, Convex, indicator, length, name_of
from .form import Shape
from .layout import layout_of, layout_of_system
from .parameters import amount, finite, linear_system
from .table import Parts, columns_of


def water_level(values: Array, widths: Any, total: float) -> float:
    """The level at which Σ widths·max(values − level, 0) equals `total`."""
    if not np.ndim(widths):
        volumes = np.cumsum(np.sort(values, axis=None)[::-1])
        return float(np.max((volumes - total / widths) / np.arange(1, values.size + 1)))
    order = np.argsort(-values, axis=None)
    values, widths = values.ravel()[order], widths.ravel()[order]
    return float(np.max((np.cumsum(widths * values) - total) / np.cumsum(widths)))


class _Set(Convex):
    _constant = True

    def __call__(self, x: ArrayLike) -> float:
        x = np.asarray(x, dtype=float)
        return indicator(length(self.prox(x, 1.0) - x) <= ROUNDING * max(length(x), 1.0))


class Box(_Set):
    """lower ≤ x ≤ upper, entry by entry."""

    _entrywise = True

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self._lower, self._upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
        self._bounds = self._lower, self._upper
        self._layout = layout_of(lower=lower, upper=upper)
        crossed = np.atleast_1d(
            ~(self._lower <= self._upper) | (self._lower == np.inf) | (self._upper == -np.inf)
        )
        if crossed.any():
            raise ValueError(f"the bounds cross, or are NaN, at index {np.argwhere(crossed)[0].tolist()}")

    def prox(self, v: ArrayLike, step: Any) -> Array:
        return np.minimum(np.maximum(v, self._lower), self._upper)

    def _parts(self, shape: Shape) -> Parts:
        return Parts(box=(self._lower, self._upper))

    def _recession(self, v: Array) -> Ray:
        left = np.where(self._lower > -np.inf, -np.inf, 0.0)
        right = np.where(self._upper < np.inf, np.inf, 0.0)
        return entrywise_ray(v, left, right)

    def _added_to(self, other: Convex) -> Convex | None:
        return _Boxed(other, self) if other._entrywise else None


class _Boxed(Convex):
    """f + box, for an entrywise f. On a line, the constrained minimiser is the free one, clipped."""

    _entrywise = True

    def __init__(self, f: Convex, box: Box) -> None:
        self._f, self._box, self._constant = f, box, f._constant
        self._bounds = np.maximum(f._bounds[0], box._lower), np.minimum(f._bounds[1], box._upper)
        if f(self.prox(0.0, 1.0)) == np.inf:
            raise ValueError(f"the sum is nowhere finite: the box lies outside the domain of {name_of(f)}")

    def __call__(self, x: ArrayLike) -> float:
        return self._f(x) + self._box(x)

    def prox(self, v: ArrayLike, step: Any) -> Array:
        return self._box.prox(self._f.prox(v, step), step)

    def _parts(self, shape: Shape) -> Parts | None:
        parts = self._f._parts(shape)
        return parts and parts.boxed(self._box._lower, self._box._upper)

    def _attained(self, x: Array) -> float:
        return self._f._attained(x)

    def _recession(self, v: Array) -> Ray:
        return self._f._recession(self._box._recession(v).direction)

    def _times(self, factor: float) -> Convex:
        return _Boxed(self._f._times(factor), self._box)

    def _added_to(self, other: Convex) -> Convex | None:
        return _Boxed(self._f + other, self._box) if other._entrywise else None


class NonNegative(Box):
    """x ≥ 0."""

    def __init__(self) -> None:
        super().__init__(lower=0.0)


class Ball(_Set, Compiled):
    """‖x − center‖₂ ≤ radius."""

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self._core = Parts(proxes.BALL, (amount("radius", radius), finite("center", center)))
        self._layout = layout_of(center=center)

    def _support(self, u: Array) -> Support:
        radius, center = self._core.parameters
        return Support(u, center + radius * u / (length(u) or 1.0))


class L1Ball(_Set):
    """Σ |x − center| ≤ radius."""

    _any_steps = True

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self._surface, self._center = Simplex(amount("radius", radius)), finite("center", center)
        self._layout = layout_of(center=center)

    def prox(self, v: ArrayLike, step: Any) -> Array:
        offset = v - self._center
        if np.abs(offset).sum() <= self._surface._total:
            return np.broadcast_to(v, offset.shape).astype(float)
        return self._center + np.sign(offset) * self._surface.prox(np.abs(offset), step)

    def _support(self, u: Array) -> Support:
        return Support(u, self._center + np.sign(u) * vertex(np.abs(u), self._surface._total))


class SecondOrderCone(_Set, Compiled):
    """‖x[1:]‖₂ ≤ x[0]. Each column of a matrix is a cone of its own."""

    _core = Parts(proxes.CONE)

    def _ties(self, shape: Shape) -> Array:
        return np.full(shape, columns_of(shape)).ravel()

    def _recession(self, v: Array) -> Ray:
        return Ray(self.prox(v, 1.0))

    def _support(self, u: Array) -> Support:
        return cone_support(u, self.prox(u, 1.0))


class Simplex(_Set):
    """x ≥ 0 and Σ x = total."""

    _any_steps = True

    def __init__(self, total: float = 1.0) -> None:
        self._total = amount("total", total)

    def prox(self, v: ArrayLike, step: Any) -> Array:
        step = step if np.ndim(step) else 1.0
        heights = np.divide(v, step)
        heights = heights - heights.max()  # so that large entries do not round the total away
        return step * np.maximum(heights - water_level(heights, step, self._total), 0.0)

    def _support(self, u: Array) -> Support:
        return Support(u, vertex(u, self._total))


class Affine(_Set):
    """A x = b. Rows may be redundant. A sparse A is made dense."""

    def __init__(self, A: Any, b: ArrayLike) -> None:
        self._layout = layout_of_system(A, b)
        A, b = linear_system(A, b)
        A = A if isinstance(A, np.ndarray) else A.toarray()
        units = np.abs(A).max(axis=1, initial=0.0)  # a row in small units must not pass for a redundant one
        units[units == 0] = 1.0
        A, b = (A.T / units).T, (b.T / units).T
        left, singular, rows = np.linalg.svd(A, full_matrices=False)
        rank = int((singular > singular[0] * max(A.shape) * np.finfo(float).eps).sum())
        self._rows, self._levels = rows[:rank], (left[:, :rank] / singular[:rank]).T @ b
        if length(left[:, :rank] @ (left[:, :rank].T @ b) - b) > ROUNDING * length(b):
            raise ValueError("the set is empty: A x = b has no solution")

    def prox(self, v: ArrayLike, step: Any) -> Array:
        """A far point lands beside the set, by the rounding of its own size, and so is projected again."""
        x = v - self._rows.T @ (excess := self._rows @ v - self._levels)
        return x - self._rows.T @ (self._rows @ x - self._levels) if length(excess) > length(x) else x

    def _recession(self, v: Array) -> Ray:
        return Ray(v - self._rows.T @ (self._rows @ v))

    def _support(self, u: Array) -> Support:
        return Support(self._rows.T @ (self._rows @ u), self._rows.T @ self._levels)
