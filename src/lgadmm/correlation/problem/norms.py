"""The l1 and max norms, and the bound that a dual gives on a distance in each.

Every valid X has ⟨G, X⟩ ≥ `least`, where G is the dual S plus the linear constraints' Σ λ_k A_k. Neither
bound depends on the dual's scale.
"""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np

from lgadmm_kernels.jit import Array

from .features import L1, MAX

NormName = Literal["frobenius", "l1", "max"]
NORMS = get_args(NormName)
FEATURES = {"l1": L1, "max": MAX}

_MOST_STEPS = 100  # of Newton's method, each of which is a bound already
_USUALLY_MOVED = 0.05  # the share of the entries that is sorted, if they are enough to give the l1 bound


def size(norm: str, weighted: Array) -> float:
    if norm == "frobenius":
        return float(np.sqrt(np.einsum("ij,ij", weighted, weighted)))
    return float(np.abs(weighted).sum() if norm == "l1" else np.abs(weighted).max())


class Bound(NamedTuple):
    """`scale` times G is the multiplier of the distance itself: the bound's derivative by `least`."""

    distance: float
    scale: float = 0.0


def bound(norm: str, G: Array, least: float, C: Array, H: Array, box: tuple[Array, Array]) -> Bound:
    """The least distance in the box at which ⟨G, X⟩ can reach `least`.

    Start from the box's nearest point to C. Each entry can then add to the product by moving the way of G_ij.
    """
    start = C.clip(*box)
    moved, lacking = H * np.abs(start - C), least - float(np.einsum("ij,ij", G, start))
    space = np.where(G > 0, box[1] - start, start - box[0])
    helps = (G != 0) & (space > 0)
    is_free = helps & (H == 0)
    lacking -= float(np.sum(np.abs(G[is_free]) * space[is_free]))
    helps &= ~is_free
    if not (lacking > 0 and helps.any()):
        return Bound(size(norm, moved))
    # What a unit of distance adds to the product, and how many units there is room for.
    gains, spaces = np.abs(G[helps]) / H[helps], H[helps] * space[helps]
    if norm == "l1":
        return _cheapest_first(gains, spaces, float(moved.sum()), lacking)
    return _all_together(gains, spaces, moved[helps], float(moved.max()), lacking)


def _cheapest_first(gains: Array, spaces: Array, distance: float, lacking: float) -> Bound:
    """A fractional knapsack: the entries move in the order of their gains, each as far as it can."""
    candidates = np.flatnonzero(gains >= np.quantile(gains, 1 - _USUALLY_MOVED, method="lower"))
    if np.sum(gains[candidates] * spaces[candidates]) > lacking:
        gains, spaces = gains[candidates], spaces[candidates]
    order = np.argsort(-gains)
    gains, spaces = gains[order], spaces[order]
    totals = np.cumsum(gains * spaces)
    last = min(int(np.searchsorted(totals, lacking)), len(gains) - 1)
    left = lacking - (totals[last - 1] if last else 0.0)
    return Bound(float(distance + spaces[:last].sum() + left / gains[last]), float(1 / gains[last]))


def _all_together(gains: Array, spaces: Array, moved: Array, level: float, lacking: float) -> Bound:
    """The r at which Σ gain·min(r − moved, space) is what is lacking. Newton's steps stay below it."""
    scale = 0.0
    for _ in range(_MOST_STEPS):
        left = lacking - float(np.sum(gains * np.minimum(level - moved, spaces)))
        slope = float(gains[level - moved < spaces].sum())
        if not (slope and left > level * slope * math.ulp(1.0) * len(gains)):
            break
        level, scale = level + left / slope, 1 / slope
    return Bound(level, scale)
