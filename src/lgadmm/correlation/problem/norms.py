"""The l1 and max norms, and the bound that a dual gives on a distance in each.

Every valid X has ⟨G, X⟩ ≥ `least`, where G is the dual S plus the linear constraints' Σ λ_k A_k. Neither
bound depends on the dual's scale.
"""

import math
from typing import Literal, get_args

import numpy as np

from lgadmm_kernels.jit import Array

from .features import L1, MAX

NormName = Literal["frobenius", "l1", "max"]
NORMS = get_args(NormName)
FEATURES = {"l1": L1, "max": MAX}

_MOST_STEPS = 100  # of Newton's method, each of which is a bound already


def size(norm: str, weighted: Array) -> float:
    if norm == "frobenius":
        return float(np.sqrt(np.einsum("ij,ij", weighted, weighted)))
    return float(np.abs(weighted).sum() if norm == "l1" else np.abs(weighted).max())


def bound(norm: str, G: Array, least: float, C: Array, H: Array, box: tuple[Array, Array]) -> float:
    """The least distance in the box at which ⟨G, X⟩ can reach `least`.

    Start from the box's nearest point to C. Each entry can then add to the product by moving the way of G_ij.
    """
    start = C.clip(*box)
    moved, lacking = H * np.abs(start - C), least - float(np.einsum("ij,ij", G, start))
    if not lacking > 0:
        return size(norm, moved)
    space = np.where(G > 0, box[1] - start, start - box[0])
    helps = (G != 0) & (space > 0)
    is_free = helps & (H == 0)
    lacking -= float(np.sum(np.abs(G[is_free]) * space[is_free]))
    if not lacking > 0:
        return size(norm, moved)
    helps &= ~is_free
    gains, spaces = np.abs(G[helps]) / H[helps], (H * space)[helps]  # for each unit of distance; and those
    if norm == "l1":
        return float(moved.sum()) + _cheapest_first(gains, spaces, lacking)
    return _all_together(gains, spaces, moved[helps], float(moved.max()), lacking)


def _cheapest_first(gains: Array, spaces: Array, lacking: float) -> float:
    """A fractional knapsack: the entries move in the order of their gains, each as far as it can."""
    if not len(gains):
        return 0.0
    order = np.argsort(-gains)
    gains, spaces = gains[order], spaces[order]
    totals = np.cumsum(gains * spaces)
    last = min(int(np.searchsorted(totals, lacking)), len(gains) - 1)
    return float(spaces[:last].sum() + (lacking - (totals[last - 1] if last else 0.0)) / gains[last])


def _all_together(gains: Array, spaces: Array, moved: Array, level: float, lacking: float) -> float:
    """The r at which Σ gain·min(r − moved, space) is what is lacking. Newton's steps stay below it."""
    for _ in range(_MOST_STEPS):
        left = lacking - float(np.sum(gains * np.minimum(level - moved, spaces)))
        slope = float(gains[level - moved < spaces].sum())
        if not (slope and left > level * slope * math.ulp(1.0) * len(gains)):
            break
        level += left / slope
    return level
