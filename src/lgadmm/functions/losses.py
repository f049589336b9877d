"""Losses: sums of a function of each entry. Their formulas are in `lgadmm_kernels.splitting.proxes`."""

import math

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting import proxes

from .asymptotics import Ray, entrywise_ray
from .base import Compiled
from .layout import layout_of
from .parameters import amount, finite, nonnegative, signs
from .table import Parts


class _Entrywise(Compiled):
    _entrywise = True


class Kink(_Entrywise):
    """Σ max(left·(x − at), right·(x − at)), with those three parameters."""

    def _recession(self, v: Array) -> Ray:
        left, right, _ = self._core.parameters
        return entrywise_ray(v, left, right)


class Huber(_Entrywise):
    """Σ weight·h(x), where h(x) = ½x² for |x| ≤ delta, and delta·(|x| − ½ delta) beyond."""

    def __init__(self, delta: float = 1.0, weight: ArrayLike = 1.0) -> None:
        self._core = Parts(proxes.HUBER, (nonnegative("weight", weight), amount("delta", delta)))
        self._layout = layout_of(weight=weight)

    def _recession(self, v: Array) -> Ray:
        weight, delta = self._core.parameters
        return entrywise_ray(v, -weight * delta, weight * delta)


class Logistic(_Entrywise):
    """Σ weight·log(1 + exp(−labels·x)), for labels of −1 and 1."""

    def __init__(self, labels: ArrayLike = 1.0, weight: ArrayLike = 1.0) -> None:
        self._core = Parts(proxes.LOGISTIC, (nonnegative("weight", weight), signs(labels)))
        self._layout = layout_of(labels=labels, weight=weight)

    def _recession(self, v: Array) -> Ray:
        weight, labels = self._core.parameters
        return entrywise_ray(v, -weight * (labels > 0), weight * (labels < 0))


class Hinge(Kink):
    """Σ weight·max(1 − labels·x, 0), for labels of −1 and 1."""

    def __init__(self, labels: ArrayLike = 1.0, weight: ArrayLike = 1.0) -> None:
        self._layout = layout_of(labels=labels, weight=weight)
        labels, weight = signs(labels), nonnegative("weight", weight)
        self._core = Parts(proxes.KINK, (-weight * (labels > 0), weight * (labels < 0), labels))


class Quantile(Kink):
    """Σ weight·max(level·x, (level − 1)·x), for x an observation less its prediction."""

    def __init__(self, level: ArrayLike = 0.5, weight: ArrayLike = 1.0) -> None:
        self._layout = layout_of(level=level, weight=weight)
        level, weight = finite("level", level), nonnegative("weight", weight)
        if ((level < 0) | (level > 1)).any():
            raise ValueError(f"level must lie between 0 and 1, but is {level}")
        self._core = Parts(proxes.KINK, (weight * (level - 1), weight * level, 0.0))


class Entropy(_Entrywise):
    """Σ weight·x·log x, on x ≥ 0. It is the entropy's negative, so minimising it maximises that."""

    _bounds = 0.0, math.inf

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._core = Parts(proxes.ENTROPY, (nonnegative("weight", weight),))
        self._layout = layout_of(weight=weight)

    def __call__(self, x: ArrayLike) -> float:
        return super().__call__(x) if np.min(x) >= 0 else math.inf

    def _recession(self, v: Array) -> Ray:
        (weight,) = self._core.parameters
        return entrywise_ray(v, -math.inf, np.where(weight > 0, math.inf, 0.0))
