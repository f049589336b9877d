"""The projection on the matrices whose condition number is capped."""

import numpy as np

from lgadmm_kernels.jit import Array


def clip_spectrum(values: Array, cap: float, offset: float) -> Array:
    """The nearest ascending values that lie between some u ≥ 0 and cap·u + offset.

    A matrix's projection keeps its eigenvectors, and clips its eigenvalues so (Tanaka and Nakata, 2014). Half
    the derivative of the squared distance in u is

        Σ (u − λ)₊ − cap·Σ (λ − cap·u − offset)₊.

    That rises, and is linear between the corners at which an eigenvalue begins or ceases to be clipped.
    """
    least = max(-offset / (cap - 1), 0.0) if cap > 1 else 0.0
    corners = np.unique(np.r_[least, values, (values - offset) / cap].clip(least))
    tops = cap * corners + offset
    raised, not_lowered = np.searchsorted(values, corners), np.searchsorted(values, tops)
    sum_of_raised = np.r_[0.0, np.cumsum(values)][raised]
    sum_of_lowered = np.r_[np.cumsum(values[::-1])[::-1], 0.0][not_lowered]
    slopes = raised * corners - sum_of_raised + cap * ((len(values) - not_lowered) * tops - sum_of_lowered)
    k = int(np.argmax(slopes >= 0)) if slopes[-1] >= 0 else len(corners) - 1
    u = np.interp(0.0, slopes[k - 1 : k + 1], corners[k - 1 : k + 1]) if k else least
    return values.clip(u, max(cap * u + offset, u))
