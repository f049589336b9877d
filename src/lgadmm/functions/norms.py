"""Norms of a variable's entries."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array
from lgadmm_kernels.scheme import shrink_groups

from .base import Convex, length
from .form import Shape
from .layout import layout_of
from .parameters import amount, nonnegative
from .sets import water_level


class L1Norm(Convex):
    """Σ weight·|x|."""

    _entrywise = True

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._weight = nonnegative("weight", weight)
        self._layout = layout_of(weight=weight)

    def __call__(self, x: ArrayLike) -> float:
        return float(np.sum(self._weight * np.abs(x)))

    def prox(self, v: ArrayLike, step: Any) -> Array:
        threshold = step * self._weight
        return v - np.minimum(np.maximum(v, -threshold), threshold)


class L2Norm(Convex):
    """weight·‖x‖₂; the Frobenius norm of a matrix."""

    def __init__(self, weight: float = 1.0) -> None:
        self._weight = amount("weight", weight)

    def __call__(self, x: ArrayLike) -> float:
        return self._weight * length(np.asarray(x))

    def prox(self, v: ArrayLike, step: float) -> Array:
        v = np.asarray(v)
        return v * (max(1 - step * self._weight / length(v), 0.0) if v.any() else 0.0)


class LinfNorm(Convex):
    """weight·max |x|."""

    _any_steps = True

    def __init__(self, weight: float = 1.0) -> None:
        self._weight = amount("weight", weight)

    def __call__(self, x: ArrayLike) -> float:
        return self._weight * float(np.abs(x).max())

    def prox(self, v: ArrayLike, step: Any) -> Array:
        level = max(water_level(np.abs(v), 1 / step, self._weight), 0.0)
        return np.clip(v, -level, level)


class GroupNorm(Convex):
    """Σ_g weight_g·‖x_g‖₂. `groups` gives each entry of x its group's label, and broadcasts to x's shape.

    `weight` is one number, a mapping from labels, or one for each group in the sorted order of the labels.
    """

    def __init__(self, groups: ArrayLike, weight: Any = 1.0) -> None:
        labels, positions = np.unique(groups, return_inverse=True)
        self._groups, self._count = positions.reshape(np.shape(groups)), len(labels)
        self._flat: dict[Shape, Array] = {}
        self._layout = layout_of(groups=groups)
        if hasattr(weight, "keys"):  # a dict, or a pandas Series
            by_label = dict(weight)
            missing = [label for label in labels.tolist() if label not in by_label]
            if missing:
                raise ValueError(f"weight has no entry for the group {missing[0]!r}")
            weight = [by_label[label] for label in labels.tolist()]
        self._weight = nonnegative("weight", weight)
        if self._weight.shape not in ((), labels.shape):
            raise ValueError(
                f"weight must be a number or one for each of the {len(labels)} groups, "
                f"not of shape {self._weight.shape}"
            )

    def _ties(self, shape: Shape) -> Array:
        if shape not in self._flat:
            self._flat[shape] = np.broadcast_to(self._groups, shape).flatten()
        return self._flat[shape]

    def __call__(self, x: ArrayLike) -> float:
        return float(
            np.sum(self._weight * np.sqrt(np.bincount(self._ties(np.shape(x)), np.square(x).ravel())))
        )

    def prox(self, v: ArrayLike, step: Any) -> Array:
        v = np.asarray(v, dtype=float)
        step = np.ravel(step) if np.ndim(step) else float(step)  # an array is equal within each group
        weight, out = self._weight if self._weight.ndim else float(self._weight), np.empty(v.size)
        shrink_groups(v.ravel(), self._ties(v.shape), step, weight, np.zeros(self._count), out)
        return out.reshape(v.shape)
