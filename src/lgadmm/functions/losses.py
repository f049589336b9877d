"""Losses: sums of a function of each entry."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, wrightomega, xlogy

from lgadmm_kernels.jit import Array

from .base import Convex
from .layout import layout_of
from .parameters import amount, finite, nonnegative, signs


class _Entrywise(Convex):
    _entrywise = True


class Huber(_Entrywise):
    """Σ weight·h(x), where h(x) = ½x² for |x| ≤ delta, and delta·(|x| − ½ delta) beyond."""

    def __init__(self, delta: float = 1.0, weight: ArrayLike = 1.0) -> None:
        self._delta, self._weight = amount("delta", delta), nonnegative("weight", weight)
        self._layout = layout_of(weight=weight)

    def __call__(self, x: ArrayLike) -> float:
        inner = np.minimum(np.abs(x), self._delta)
        return float(np.sum(self._weight * inner * (np.abs(x) - 0.5 * inner)))

    def prox(self, v: ArrayLike, step: Any) -> Array:
        step = step * self._weight
        return v - step * np.clip(v / (1 + step), -self._delta, self._delta)


class Logistic(_Entrywise):
    """Σ weight·log(1 + exp(−labels·x)), for labels of −1 and 1."""

    def __init__(self, labels: ArrayLike = 1.0, weight: ArrayLike = 1.0) -> None:
        self._labels, self._weight = signs(labels), nonnegative("weight", weight)
        self._layout = layout_of(labels=labels, weight=weight)

    def __call__(self, x: ArrayLike) -> float:
        return float(np.sum(self._weight * np.logaddexp(0.0, -self._labels * x)))

    def prox(self, v: ArrayLike, step: Any) -> Array:
        # Solve z − u = step·σ(−z). Its only inflection is at 0, so Newton's method from there is monotone.
        u, step = self._labels * v, step * self._weight
        z = np.clip(0.0, u, u + step)
        for _ in range(800):  # a step gains at least about 1, and exp underflows at 745
            miss = expit(-z)
            change = (z - u - step * miss) / (1 + step * miss * (1 - miss))
            z = z - change
            if not (np.abs(change) > 1e-9 * (1 + np.abs(z))).any():
                break
        return self._labels * z


class Hinge(_Entrywise):
    """Σ weight·max(1 − labels·x, 0), for labels of −1 and 1."""

    def __init__(self, labels: ArrayLike = 1.0, weight: ArrayLike = 1.0) -> None:
        self._labels, self._weight = signs(labels), nonnegative("weight", weight)
        self._layout = layout_of(labels=labels, weight=weight)

    def __call__(self, x: ArrayLike) -> float:
        return float(np.sum(self._weight * np.maximum(1 - self._labels * x, 0.0)))

    def prox(self, v: ArrayLike, step: Any) -> Array:
        margin = self._labels * v
        return self._labels * np.clip(1.0, margin, margin + step * self._weight)


class Quantile(_Entrywise):
    """Σ weight·max(level·x, (level − 1)·x), for x an observation less its prediction."""

    def __init__(self, level: ArrayLike = 0.5, weight: ArrayLike = 1.0) -> None:
        self._layout = layout_of(level=level, weight=weight)
        level, weight = finite("level", level), nonnegative("weight", weight)
        if ((level < 0) | (level > 1)).any():
            raise ValueError(f"level must lie between 0 and 1, but is {level}")
        self._slopes = weight * (level - 1), weight * level

    def __call__(self, x: ArrayLike) -> float:
        return float(np.sum(np.maximum(self._slopes[0] * x, self._slopes[1] * x)))

    def prox(self, v: ArrayLike, step: Any) -> Array:
        return v - np.clip(v, step * self._slopes[0], step * self._slopes[1])


class Entropy(_Entrywise):
    """Σ weight·x·log x, on x ≥ 0. It is the entropy's negative, so minimising it maximises that."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._weight = nonnegative("weight", weight)
        self._layout = layout_of(weight=weight)

    def __call__(self, x: ArrayLike) -> float:
        return float(np.sum(self._weight * xlogy(x, x))) if np.min(x) >= 0 else math.inf

    def prox(self, v: ArrayLike, step: Any) -> Array:
        # x/step solves w + log w = v/step − 1 − log step, which defines Wright's ω.
        step = step * self._weight
        with np.errstate(all="ignore"):
            x = step * wrightomega(v / step - 1 - np.log(step))
        return np.where(np.isfinite(x), x, np.maximum(v, 0.0))  # the limit as the step vanishes
