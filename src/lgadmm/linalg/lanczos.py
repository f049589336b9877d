"""The ends of a symmetric operator's spectrum, from its products alone."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array


def spectrum_ends(apply: Callable[[Array], Array], size: int, steps: int = 60) -> tuple[float, float]:
    """The least and largest eigenvalue of a symmetric operator, from inside, by Lanczos' method.

    Sixty steps bring each within 1% of the spectrum's width with overwhelming probability, and are cut
    short, with an exact answer, if there are fewer distinct eigenvalues.
    """
    vector, previous = np.random.default_rng(0).standard_normal(size), np.zeros(size)
    vector /= updates.norm(vector)
    diagonal: list[float] = []
    below = [0.0]
    for _ in range(min(2 * size, steps)):
        following = apply(vector) - below[-1] * previous
        diagonal.append(updates.dot(following, vector))
        following -= diagonal[-1] * vector
        below.append(updates.norm(following))
        if not below[-1] > 1e-10 * max(map(abs, diagonal)):
            break
        vector, previous = following / below[-1], vector
    if not math.isfinite(below[-1]):
        return math.nan, math.nan
    values = scipy.linalg.eigvalsh_tridiagonal(np.array(diagonal), np.array(below[1:-1]))
    return float(values[0]), float(values[-1])
