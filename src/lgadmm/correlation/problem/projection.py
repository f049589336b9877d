"""The projection on a box and linear constraints together."""

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.projection import as_packed, unpacked
from .linear import Linear
from .minimisers import Squares
from .multipliers import Multipliers

SHARE_OF_ROUNDING = 0.2  # that a solve for the multipliers may use up; the rest is for the way back


def project(X: Array, box: tuple[Array, Array], linear: Linear) -> Array:
    """Of a matrix in the box, with each variable scaled to a size of about 1. A failure stays in the box."""
    scale = np.ldexp(1.0, -np.frexp(X.diagonal())[1] // 2)  # a power of 2 scales exactly
    outer = np.outer(scale, scale)
    start, lower, upper = (as_packed(A * outer) for A in (X, *box))
    x, allowed = np.empty(len(start)), SHARE_OF_ROUNDING * linear.rounding(X)
    nothing = np.zeros(len(start))
    Multipliers(linear.scaled(scale)).solve(Squares(nothing, nothing, lower, upper), start, x, allowed)
    return (unpacked(x) / outer).clip(*box)
