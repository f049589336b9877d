"""Norms of a variable's entries. A norm is its own recession function."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting import proxes

from .asymptotics import Ray
from .base import Compiled, Convex
from .form import Shape
from .layout import layout_of
from .losses import Kink
from .parameters import amount, nonnegative
from .sets import water_level
from .table import Parts


class L1Norm(Kink):
    """Σ weight·|x|."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._layout = layout_of(weight=weight)
        weight = nonnegative("weight", weight)
        self._core = Parts(proxes.KINK, (-weight, weight, 0.0))


class L2Norm(Compiled):
    """weight·‖x‖₂; the Frobenius norm of a matrix."""

    def __init__(self, weight: float = 1.0) -> None:
        self._core = Parts(proxes.GROUP_NORM, (amount("weight", weight),))

    def _recession(self, v: Array) -> Ray:
        return Ray(v, self(v), self._core.parameters[0])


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

    def _recession(self, v: Array) -> Ray:
        return Ray(v, self(v), self._weight)


class GroupNorm(Compiled):
    """Σ_g weight_g·‖x_g‖₂. `groups` gives each entry of x its group's label, and broadcasts to x's shape.

    `weight` is one number, a mapping from labels, or one for each group in the sorted order of the labels.
    """

    def __init__(self, groups: ArrayLike, weight: Any = 1.0) -> None:
        labels, positions = np.unique(groups, return_inverse=True)
        positions = positions.reshape(np.shape(groups))
        self._layout = layout_of(groups=groups)
        if hasattr(weight, "keys"):  # a dict, or a pandas Series
            by_label = dict(weight)
            missing = [label for label in labels.tolist() if label not in by_label]
            if missing:
                raise ValueError(f"weight has no entry for the group {missing[0]!r}")
            weight = [by_label[label] for label in labels.tolist()]
        weight = nonnegative("weight", weight)
        if weight.shape not in ((), labels.shape):
            raise ValueError(
                f"weight must be a number or one for each of the {len(labels)} groups, "
                f"not of shape {weight.shape}"
            )
        self._core = Parts(proxes.GROUP_NORM, (weight[positions] if weight.ndim else weight,), positions)

    def _ties(self, shape: Shape) -> Array:
        return np.full(shape, self._core.groups).ravel()

    def _recession(self, v: Array) -> Ray:
        return Ray(v, self(v), self._core.parameters[0])
