"""Ranges in closed form. Each takes A = the matrix less the floor, with a diagonal of about 1."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from lgadmm_kernels.jit import Array

from ...linalg.products import gram
from ...linalg.spectrum import eigh

_NULL = 1e-15  # what an eigenvalue of zero is taken to be; an entry that it pins gets its root as a range
_PARALLEL = 1e-6  # a cosine this near to ±1 is computed again, without cancellation


def with_the_others_held(A: Array, rounding: float) -> tuple[Array, Array]:
    """How far down and up each entry can move. NaN if A is not semidefinite.

    With K = A⁻¹, a move δ multiplies the determinant by (1 + δK_ij)² − δ²K_ii K_jj. Its roots end the range.
    """
    values, vectors = eigh(A)
    if values[0] < -rounding:
        return np.full(A.shape, np.nan), np.full(A.shape, np.nan)
    halves = vectors / np.sqrt(values.clip(_NULL))
    lengths = np.linalg.norm(halves, axis=1)
    halves /= lengths[:, None]
    cosines = gram(halves)  # K_ij / √(K_ii K_jj)
    above, below = 1 - cosines, 1 + cosines
    for side, sign in (above, -1), (below, 1):
        for i, j in np.argwhere(side < _PARALLEL):
            side[i, j] = np.sum((halves[i] + sign * halves[j]) ** 2) / 2
    with np.errstate(divide="ignore"):
        return -1 / (np.outer(lengths, lengths) * below), 1 / (np.outer(lengths, lengths) * above)


def across_a_separator(A: Array, known: Array, linked: Array, pairs: Array) -> tuple[Array, Array]:
    """The least and greatest value of each unknown pair; NaN where this formula does not apply.

    It does if the pair's common neighbours are all known to each other, and nothing else `linked` joins the
    two. Their partial correlation, given those neighbours, is then free to be anything. So with s for those,
    A_ij ranges over A_is A_ss⁻¹ A_sj ± √(r_i r_j), where r_i = A_ii − A_is A_ss⁻¹ A_si.
    """
    ends = np.full((2, len(pairs)), np.nan)
    by_separator = dict[tuple[bytes, int], list[int]]()
    for k, (i, j) in enumerate(pairs):
        by_separator.setdefault(((known[i] & known[j]).tobytes(), k if linked[i, j] else -1), []).append(k)
    for (key, own_bound), chosen in by_separator.items():
        separator, (i, j) = np.frombuffer(key, bool), pairs[chosen].T
        if not known[np.ix_(separator, separator)].all():
            continue
        rest = linked & ~separator & ~separator[:, None]
        if own_bound >= 0:
            rest[i, j] = rest[j, i] = False
        sides = connected_components(rest, directed=False)[1]
        values, vectors = np.linalg.eigh(A[np.ix_(separator, separator)])
        sound = values > len(A) * _NULL
        explained = A[:, separator] @ (vectors[:, sound] / np.sqrt(values[sound]))
        spread = np.sqrt((A.diagonal() - np.sum(explained**2, axis=1)).clip(0))
        centre = np.einsum("ka,ka->k", explained[i], explained[j])
        radius = spread[i] * spread[j]
        ends[:, chosen] = np.where(sides[i] != sides[j], [centre - radius, centre + radius], np.nan)
    return ends[0], ends[1]
