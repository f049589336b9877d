"""Linear terms and squared distances, which can be added to any function at no cost to its prox."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array

from .asymptotics import Ray, Support, entrywise_ray
from .base import Convex, name_of
from .form import Form, Shape
from .layout import layout_of
from .parameters import finite, nonnegative
from .table import Parts


class Tilt(Convex):
    """½ Σ curvature·(x − center)² + Σ slope·x."""

    _entrywise = True

    def __init__(self, curvature: Any, center: Any, slope: Any) -> None:
        self._curvature, self._center, self._slope = curvature, center, slope
        self._pull = np.asarray(curvature * center - slope)
        self._curved = bool(np.any(curvature))
        self._constant = not (self._curved or np.any(slope))

    def __call__(self, x: ArrayLike) -> float:
        x = np.asarray(x)
        return float(np.sum(0.5 * self._curvature * (x - self._center) ** 2 + self._slope * x))

    def prox(self, v: ArrayLike, step: Any) -> Array:
        x = v + step * self._pull
        return x / (1 + step * self._curvature) if self._curved else x

    def _form(self, shape: Shape) -> Form:
        return Form(np.full(shape, self._curvature, float).ravel(), np.full(shape, self._pull, float).ravel())

    def _parts(self, shape: Shape) -> Parts:
        return Parts(tilt=(self._curvature, self._center, self._slope))

    def _recession(self, v: Array) -> Ray:
        steepness = np.where(self._curvature > 0, np.inf, 0.0)
        return entrywise_ray(v, self._slope - steepness, self._slope + steepness)

    def _times(self, factor: float) -> "Tilt":
        return Tilt(factor * self._curvature, self._center, factor * self._slope)

    def _added_to(self, other: Convex) -> Convex:
        return Tilted(other, self)


class Zero(Tilt):
    """0: a free variable."""

    def __init__(self) -> None:
        super().__init__(0.0, 0.0, 0.0)


class Linear(Tilt):
    """Σ c·x."""

    def __init__(self, c: ArrayLike) -> None:
        super().__init__(0.0, 0.0, finite("c", c))
        self._layout = layout_of(c=c)


class SquaredDistance(Tilt):
    """½ Σ weight·(x − center)². A weight for each entry can be added only to an entrywise function."""

    def __init__(self, center: ArrayLike = 0.0, weight: ArrayLike = 1.0) -> None:
        super().__init__(nonnegative("weight", weight), finite("center", center), 0.0)
        self._layout = layout_of(center=center, weight=weight)


class Tilted(Convex):
    """f + tilt. Completing the square turns its prox into f's, at a shifted point and with a shorter step."""

    def __init__(self, f: Convex, tilt: Tilt) -> None:
        self._f, self._tilt = f, tilt
        self._entrywise, self._constant = f._entrywise, f._constant and tilt._constant
        self._bounds = f._bounds
        if np.ndim(tilt._curvature) and not f._entrywise:
            raise ValueError(
                f"a squared distance with a weight for each entry has no closed-form prox together with "
                f"{name_of(f)}; give it a block of its own"
            )

    def __call__(self, x: ArrayLike) -> float:
        return self._f(x) + self._tilt(x)

    def prox(self, v: ArrayLike, step: Any) -> Array:
        return self._f.prox(self._tilt.prox(v, step), step / (1 + step * self._tilt._curvature))

    def _ties(self, shape: Shape) -> Array | None:
        return self._f._ties(shape)

    def _form(self, shape: Shape) -> Form | None:
        form = self._f._form(shape)
        return form and form.plus(self._tilt._form(shape))

    def _parts(self, shape: Shape) -> Parts | None:
        parts = self._f._parts(shape)
        return parts and parts.tilted(*self._tilt._parts(shape).tilt)

    def _attained(self, x: Array) -> float:
        return self._f._attained(x) + self._tilt(x)

    def _recession(self, v: Array) -> Ray:
        ray = self._f._recession(self._tilt._recession(v).direction)
        return ray.plus(self._tilt._recession(ray.direction))

    def _support(self, u: Array) -> Support | None:
        return self._f._support(u)

    def _times(self, factor: float) -> Convex:
        return Tilted(self._f._times(factor), self._tilt._times(factor))

    def _added_to(self, other: Convex) -> Convex:
        return Tilted(self._f + other, self._tilt)
