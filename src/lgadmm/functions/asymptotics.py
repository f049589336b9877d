"""What a function does far away, which decides whether a problem has a solution.

    the recession function                 f∞(v) = lim (f(x + t v) − f(x))/t, as t → ∞
    the support function of the domain     σ(u) = sup {uᵀx : f(x) < ∞}

Each is finite on a cone only (Rockafellar, Convex Analysis, sections 8 and 13), and a direction that comes
from an iteration lies just outside it. So a function answers with a nearby direction in the cone, and the
value there.
"""

from typing import Any, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

# A second derivative below this share of its terms is what the rounding of their sum could leave of zero.
FLAT = 32 * float(np.finfo(float).eps)
CANCELLED = 1e-5  # the most that a sum which should be zero may be of its own terms


class Ray(NamedTuple):
    """f∞(`direction`) = `slope`. The default is the ray of length zero, which every function has.

    `coefficients` bounds the size of each entry's coefficient in the slope. `error` is how far each entry may
    be from a direction on which f∞ is exactly finite. The arrays broadcast to the variable's shape.
    """

    direction: Any = 0.0
    slope: float = 0.0
    coefficients: Any = 0.0
    error: Any = 0.0

    def times(self, factor: float) -> "Ray":
        return self._replace(slope=factor * self.slope, coefficients=factor * self.coefficients)

    def plus(self, other: "Ray") -> "Ray":
        """Of the sum of two functions, along the same direction."""
        coefficients = self.coefficients + other.coefficients
        return Ray(self.direction, self.slope + other.slope, coefficients, self.error + other.error)


class Support(NamedTuple):
    """σ(`normal`) = normalᵀ`point`. The default is that of the whole space, which holds every domain."""

    normal: Any = 0.0
    point: Any = 0.0


def entrywise_ray(v: Array, left: Any, right: Any) -> Ray:
    """Of a sum of functions of one entry, whose derivatives tend to `left` at −∞ and to `right` at +∞.

    Such a limit is infinite where the domain ends, or where the function grows faster than any line.
    """
    slopes = np.where(v > 0, right, left)
    is_open = np.isfinite(slopes)
    direction, slopes = np.where(is_open, v, 0.0), np.where(is_open, slopes, 0.0)
    sizes = [np.where(np.isfinite(side), np.abs(side), 0.0) for side in (left, right)]
    return Ray(direction, float(np.sum(slopes * direction)), np.maximum(*sizes))


def is_null(M: Any, v: Array) -> bool:
    """Whether each entry of M v is what is left of terms that cancel."""
    return bool((np.abs(M @ v) <= CANCELLED * (abs(M) @ np.abs(v))).all())


def quadratic_ray(v: Array, product: Array | None, diagonal: Array, q: Any) -> Ray:
    """Of ½ xᵀP x + qᵀx, for which f∞(v) = qᵀv where P v = 0. `diagonal` is P's.

    `product` is P v, or None if that is plainly not zero. Unless it is zero, the ray keeps those entries of v
    in which P has no part.
    """
    if product is not None and np.sum(v * product) <= FLAT * np.sum(diagonal * v**2):
        error = np.abs(product) / np.where(diagonal > 0, diagonal, 1.0)
    else:
        v, error = np.where(diagonal > 0, 0.0, v), np.zeros(v.shape)
    return Ray(v, float(np.sum(q * v)), np.abs(q), error)


def box_support(u: Array, lower: Any, upper: Any) -> Support:
    """σ(u) = Σ max(lower·u, upper·u), over the entries where that is finite."""
    corner = np.where(u > 0, upper, lower)
    is_bounded = np.isfinite(corner)
    return Support(np.where(is_bounded, u, 0.0), np.where(is_bounded, corner, 0.0))


def cone_support(u: Array, projection: Array) -> Support:
    """σ is zero on the polar cone, which by Moreau's theorem holds u less its `projection` on the cone."""
    return Support(u - projection)


def vertex(u: Array, height: float) -> Array:
    """`height` at u's largest entry, and zero at the others."""
    point = np.zeros(u.shape)
    point.flat[np.argmax(u)] = height
    return point
